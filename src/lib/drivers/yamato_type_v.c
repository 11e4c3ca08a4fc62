/*
 * Yamato TYPE V controller. Only parts of its manual were to be had. A register known by its
 * position alone is read-only and says "inferred"; unknown ones are left to the device view.
 */
#include "table.h"

/* By the manual's reference numbers. */
#define ADDRESS(reference) ((reference) % 10000 - 1)
#define DECIMALS 30102

static double digits_per_degree(const struct readings *readings)
{
    unsigned decimals = reading(readings, SPACE_INPUT, ADDRESS(DECIMALS));
    return decimals == 0 ? 1 : decimals == 1 ? 10 : NAN;
}

static double degrees(const struct readings *readings, double raw)
{
    return raw / digits_per_degree(readings);
}

static double digits(const struct readings *readings, double value)
{
    double raw = round(value * digits_per_degree(readings));
    return raw >= -1999 && raw <= 9999 ? raw : NAN;
}

/* Hours in the high byte, minutes in the low. */
static double packed_minutes(const struct readings *readings, double raw)
{
    (void)readings;
    unsigned word = (uint16_t)(int)raw;
    return (word >> 8) * 60 + (word & 0xFF);
}

/* Two registers: up to 999 units, then thousands. */
static double units_and_thousands(const struct readings *readings, double raw)
{
    (void)readings;
    uint32_t words = (uint32_t)raw;
    return (words >> 16) + 1000.0 * (words & 0xFFFF);
}

// clang-format off
static const struct choice modes[] = {
    {0, "fixed"}, {1, "auto_start"}, {2, "auto_stop"}, {3, "program"}, {4, "timed_program"}, {5, "local"}, {0, NULL}};
static const struct choice refrigerator_modes[] = {{0, "none"}, {1, "two_position"}, {2, "cycle"}, {3, "continuous"}, {0, NULL}};
static const struct choice damper_openings[] = {{0, "closed"}, {1, "quarter"}, {2, "half"}, {3, "three_quarters"}, {4, "open"}, {0, NULL}};
static const struct choice data_lengths[] = {{0, "seven_bits"}, {1, "eight_bits"}, {0, NULL}};

#define IN(reference) INPUT(ADDRESS(reference))
#define INS(first, last) INPUTS(ADDRESS(first), ADDRESS(last))
#define HOLD(reference) HOLDING(ADDRESS(reference))
#define HOLDS(first, last) HOLDINGS(ADDRESS(first), ADDRESS(last))
#define BY_DECIMALS .depends = IN(DECIMALS), .decode = degrees
#define SETPOINT SETTING, BY_DECIMALS, .encode = digits, .hint = "the controller clamps setpoints to its own limits"
#define INFERRED .optional = true
#define PACKED_TIME .decode = packed_minutes, .derived = true
#define SUM .raw = TYPE_U32, .decode = units_and_thousands, .derived = true, RANGE(0, 999999), SLOW

static const struct point points[] = {
    REAL(0, "temperature",        IN(30101),   0, CELSIUS, -1999, 9999, "Measured temperature", BY_DECIMALS),
    REAL(2, "setpoint",           HOLD(40001), 0, CELSIUS, -1999, 9999, "Setpoint for fixed temperature operation; at most 999.9 with one decimal", SETPOINT),
    REAL(4, "target_temperature", IN(30103),   0, CELSIUS, -1999, 9999, "Temperature that the running operation aims at; 0 in standby", BY_DECIMALS),
    REAL(6, "working_setpoint",   IN(30104),   0, CELSIUS, -1999, 9999, "Setpoint in force at this moment", BY_DECIMALS),
    REAL(8,  "auto_start_remaining", IN(30112), 0, "min", 0, 5999, "Time until the automatic start (inferred)", PACKED_TIME, INFERRED),
    REAL(10, "auto_stop_remaining",  IN(30113), 0, "min", 0, 5999, "Time until the automatic stop", PACKED_TIME),
    WORD(12, "program_pattern", IN(30110), "Running program; 0 in standby", .mask = 0xFF00),
    WORD(13, "program_step",    IN(30110), "Running step of the program; 0 in standby", .mask = 0x00FF),

    MODE(20, "mode", HOLD(46001), modes, "Kind of operation; all but local are remote, and leaving remote switches the controller off", WRITABLE, .once = true),
    FLAG(21, "run",  HOLD(46002),        "1 starts the operation and 0 stops it, in a remote mode", WRITABLE, SWITCHES, .once = true),

    BIT(30, "auto_start_counting",         IN(30117), 0, "The auto start timer counts"),
    BIT(31, "auto_stop_counting",          IN(30117), 1, "The auto stop timer counts"),
    BIT(32, "quick_auto_stop_counting",    IN(30117), 2, "The quick auto stop timer counts"),
    BIT(33, "program_auto_start_counting", IN(30117), 3, "The program auto start timer counts"),
    BIT(34, "step_time_counting",          IN(30117), 4, "The step timer counts"),
    BIT(35, "remote",                      IN(30117), 5, "The controller is in remote mode"),
    BIT(36, "defrosting",                  IN(30117), 6, "A defrost is under way"),
    BIT(37, "repeating",                   IN(30117), 7, "The program is repeating steps"),
    BIT(38, "quick_auto_stop_on",          IN(30117), 8, "Quick auto stop is switched on"),
    BIT(39, "power_key_on",                IN(30117), 9, "The power key is on"),

    BIT(50, "sensor_fault",             IN(30108), 0,  "Temperature sensor failed", FAULT),
    BIT(51, "ssr_short_fault",          IN(30108), 1,  "The solid-state relay is shorted", FAULT),
    BIT(52, "heater_break_fault",       IN(30108), 2,  "The heater circuit is open", FAULT),
    BIT(53, "fan_fault",                IN(30108), 3,  "Fan failed", FAULT),
    BIT(54, "damper_fault",             IN(30108), 4,  "Damper failed", FAULT),
    BIT(55, "overheat_protector_fault", IN(30108), 5,  "The independent overheat protector has tripped", FAULT),
    BIT(56, "phase_fault",              IN(30108), 6,  "Three-phase supply error", FAULT),
    BIT(57, "main_relay_fault",         IN(30108), 7,  "Main relay failed", FAULT),
    BIT(58, "refrigerator_fault",       IN(30108), 8,  "Refrigerator error", FAULT),
    BIT(59, "ram_fault",                IN(30108), 9,  "RAM error", FAULT),
    BIT(60, "eeprom_fault",             IN(30108), 10, "EEPROM error", FAULT),
    BIT(61, "auto_tune_fault",          IN(30108), 11, "Auto-tuning failed", FAULT),
    BIT(62, "external_fault",           IN(30108), 12, "External error input", FAULT),
    BIT(63, "inverter_fault",           IN(30108), 13, "Inverter error", FAULT),
    BIT(64, "high_pressure_fault",      IN(30108), 14, "Pressure too high", FAULT),
    BIT(65, "overload_fault",           IN(30108), 15, "Overload", FAULT),
    BIT(66, "water_level_warning",      IN(30109), 0,  "Water level alert", WARNING),
    BIT(67, "door_open_warning",        IN(30109), 1,  "The door is open", WARNING),
    BIT(68, "overheat_warning",         IN(30109), 2,  "The software overheat limit is exceeded", WARNING),

    WORD(80, "status_word",  IN(30117), "All status bits"),
    WORD(81, "fault_word",   IN(30108), "All fault bits"),
    WORD(82, "warning_word", IN(30109), "All warning bits"),
    WORD(83, "program_word", IN(30110), "Program in the high byte, step in the low"),
    WORD(84, "decimals",     IN(30102), "Decimals of the temperatures on the controller", RANGE(0, 1)),
    WORD(85, "power_level",  IN(30137), "Present power consumption; its scale is unknown", RANGE(0, 999)),
    WORD(86, "auto_start_remaining_word", IN(30112), "Hours in the high byte, minutes in the low (inferred)", INFERRED),
    WORD(87, "auto_stop_remaining_word",  IN(30113), "Hours in the high byte, minutes in the low"),

    POINT(100, "powered_hours", TYPE_U32, IN(30131),         "Time with power on", .units = "h", RANGE(0, 65535), SLOW),
    POINT(102, "run_hours",     TYPE_U32, IN(30132),         "Time in operation", .units = "h", RANGE(0, 65535), SLOW),
    POINT(104, "energy",        TYPE_F32, INS(30133, 30134), "Energy used in all", .units = "kWh", SUM),
    POINT(106, "co2_emission",  TYPE_F32, INS(30135, 30136), "CO2 emitted in all", .units = "kg", SUM),
    REAL(110, "energy_kwh_part", IN(30133), 1, "kWh", 0, 999, "The part of energy below 1 MWh", SLOW),
    REAL(112, "energy_mwh_part", IN(30134), 1, "MWh", 0, 999, "The whole MWh of energy", SLOW),
    REAL(114, "co2_kg_part",     IN(30135), 1, "kg",  0, 999, "The part of co2_emission below a tonne", SLOW),
    REAL(116, "co2_tonne_part",  IN(30136), 1, "t",   0, 999, "The whole tonnes of co2_emission", SLOW),
    REAL(118, "holding_energy_kwh_part", HOLD(40027), 1, "kWh", 0, 999, "kWh part of the energy total among the settings (inferred)", SLOW, INFERRED),
    REAL(120, "holding_energy_mwh_part", HOLD(40028), 1, "MWh", 0, 999, "MWh part of the energy total among the settings", SLOW),
    REAL(122, "holding_co2_kg_part",     HOLD(40029), 1, "kg",  0, 999, "kg part of the CO2 total among the settings", SLOW),
    REAL(124, "holding_co2_tonne_part",  HOLD(40030), 1, "t",   0, 0,   "Tonne part of the CO2 total among the settings (inferred)", SLOW, INFERRED),

    REAL(200, "auto_start_setpoint",           HOLD(40002), 0, CELSIUS, -1999, 9999, "Setpoint for auto start operation; at most 999.9 with one decimal", SETPOINT),
    REAL(202, "quick_auto_stop_timer_minutes", HOLD(40016), 1, "min",   0,     59,   "Minutes of the quick auto stop timer (inferred)", SLOW, INFERRED),
    WORD(204, "quick_auto_stop_hour",          HOLD(40017), "Hour of the quick auto stop's time of day", SETTING, RANGE(0, 23)),
    WORD(205, "quick_auto_stop_minute",        HOLD(40018), "Minute of the quick auto stop's time of day (inferred)", SLOW, RANGE(0, 59), INFERRED),

    WORD(300, "clock_hour",           HOLD(41006), "Hour on the controller's clock (inferred)", SLOW, RANGE(0, 23), INFERRED),
    WORD(301, "clock_minute",         HOLD(41007), "Minute on the controller's clock; a write zeroes the seconds", SETTING, RANGE(0, 59)),
    MODE(302, "refrigerator_mode",    HOLD(41008), refrigerator_modes, "How the refrigerator is controlled", SETTING),
    REAL(310, "defrost_cycle",        HOLD(41014), 1, "h",   1, 96, "Time between defrosts", SETTING),
    REAL(312, "defrost_duration",     HOLD(41015), 1, "min", 0, 59, "Length of a defrost", SETTING),
    WORD(320, "fan_speed_standby",    HOLD(41016), "Fan speed in standby", SETTING, RANGE(0, 10)),
    WORD(321, "fan_speed_running",    HOLD(41017), "Fan speed in operation", SETTING, RANGE(0, 10)),
    WORD(322, "fan_speed_end",        HOLD(41018), "Fan speed after the operation", SETTING, RANGE(0, 10)),
    MODE(323, "damper_standby",       HOLD(41019), damper_openings, "Damper in standby", SETTING),
    MODE(324, "damper_running",       HOLD(41020), damper_openings, "Damper in operation", SETTING),
    MODE(325, "damper_end",           HOLD(41021), damper_openings, "Damper after the operation", SETTING),
    FLAG(326, "event_1_standby",      HOLD(41022), "Event output 1 in standby", SETTING),
    FLAG(327, "event_1_running",      HOLD(41023), "Event output 1 in operation", SETTING),
    FLAG(328, "event_1_end",          HOLD(41024), "Event output 1 after the operation", SETTING),
    FLAG(329, "event_2_standby",      HOLD(41025), "Event output 2 in standby", SETTING),
    FLAG(330, "event_2_running",      HOLD(41026), "Event output 2 in operation", SETTING),
    FLAG(331, "event_2_end",          HOLD(41027), "Event output 2 after the operation (inferred)", SLOW, INFERRED),
    FLAG(332, "event_3_standby",      HOLD(41028), "Event output 3 in standby", SETTING),
    FLAG(333, "event_3_running",      HOLD(41029), "Event output 3 in operation", SETTING),
    FLAG(334, "event_3_end",          HOLD(41030), "Event output 3 after the operation", SETTING),

    WORD(400, "link_protocol",    HOLD(46003),               "Code for ASCII or RTU (inferred)", SLOW, INFERRED),
    MODE(401, "link_data_length", HOLD(46004), data_lengths, "Data bits of the serial link; a change can cut the gateway off", SETTING, .hazardous = true, .once = true),
    WORD(402, "link_parity",      HOLD(46005),               "Code for the parity (inferred)", SLOW, INFERRED),
};

static const struct region regions[] = {
    {REGION_READABLE, INS(30101, 30117)},
    {REGION_RESERVED, INS(30118, 30130)},
    {REGION_READABLE, HOLDS(40001, 40030)},
    {REGION_READABLE, HOLDS(41006, 41030)},
    {REGION_LOCKED,   HOLDS(46003, 46999)}, /* where the link settings end is unknown */
};

static const struct device_exception exceptions[] = {
    {0x11, 0x03, "the value is outside the controller's range"},
    {0x12, 0x04, "it cannot be set now; run, for one, needs a remote mode"},
};
// clang-format on

static bool looks_like_one(const uint16_t *values)
{
    return values[DECIMALS - 30101] <= 1 && values[30109 - 30101] <= 7 &&
           values[30117 - 30101] < 1U << 10;
}

static const struct heading headings[] = {
    {0, "Temperature and program"},
    {20, "Operation"},
    {50, "Alarms"},
    {80, "Status words"},
    {100, "Counters"},
    {200, "Timers"},
    {300, "Settings"},
    {400, "Link"},
    {0},
};

const struct driver yamato_type_v = {
    .name = "yamato-type-v",
    .title = "Yamato TYPE V controller",
    .points = points,
    .point_count = COUNT_OF(points),
    .headings = headings,
    .regions = regions,
    .region_count = COUNT_OF(regions),
    .exceptions = exceptions,
    .exception_count = COUNT_OF(exceptions),
    .link = {.bauds = "9600 19200 38400",
             .first_address = 1,
             .last_address = 247,
             .default_address = 1},
    .functions = FUNCTION(3) | FUNCTION(4) | FUNCTION(6),
    /* The manual's read limit and line release time are unknown; these are cautious. */
    .max_registers = 32,
    .gap_ms = 10,
    .timeout_ms = 500, /* its reply delay can be set to 250 ms */
    .retries = 2,
    .signature = {INS(30101, 30117), looks_like_one},
};
