/* R&K CA1300BW1-5867R solid-state amplifier, 4.6 kW. Table numbers are those of its manual. */
#include "rk_ssa_tables.h"
#include "table.h"

enum {
    OPTION_DRAIN_VOLTAGE,
};

enum {
    DC_ENABLE = 1,
    RF_ENABLE = 2,
    CONTROL_VOLTAGE = 3,
    FAULT_RESET = 4,
    AC_ON = 10,
    DC_ON = 11,
    RF_ON = 12,
    INTERNAL_FAULT = 13,
    EXTERNAL_FAULT = 14,
    WARNING_CODE = 15,
    CLOCK_YEAR = 113,
    CLOCK_HOUR = 116,
    CLOCK_MINUTE = 118,
};

enum {
    RESET_INTERNAL = 1,
    RESET_EXTERNAL = 2,
    RESET_WARNING = 4,
};

static bool is_drain_voltage(double volts)
{
    return !isnan(ssa_control_millivolts(NULL, volts));
}

static const struct driver_option options[] = {
    [OPTION_DRAIN_VOLTAGE] = {"drain_voltage", "the volts that power_on sets: 13.5 to 48",
                              is_drain_voltage, .fallback = NAN},
};

static unsigned word(const struct readings *readings, unsigned address)
{
    return reading(readings, SPACE_HOLDING, address);
}

static double target_volts(const struct readings *readings, double raw)
{
    (void)raw;
    return isnan(readings->held) ? readings->options[OPTION_DRAIN_VOLTAGE] : readings->held;
}

static double sequence_state(const struct readings *readings, double raw)
{
    (void)raw;
    return readings->sequence_state;
}

static double permit_open(double code, unsigned line)
{
    unsigned mask = (unsigned)code - SSA_PERMIT_BASE;
    return mask <= SSA_PERMIT_ALL && mask >> (line - 1) & 1;
}

#define PERMIT_HOOK(line) \
    static double permit_##line(const struct readings *readings, double code) \
    { \
        (void)readings; \
        return permit_open(code, line); \
    }
PERMIT_HOOK(1)
PERMIT_HOOK(2)
PERMIT_HOOK(3)
PERMIT_HOOK(4)

static bool has_internal_fault(const struct readings *readings)
{
    return word(readings, INTERNAL_FAULT) != 0;
}

static bool has_external_fault(const struct readings *readings)
{
    return word(readings, EXTERNAL_FAULT) != 0;
}

static bool has_warning(const struct readings *readings)
{
    return word(readings, WARNING_CODE) != 0;
}

static const char *unfit_for_power(const struct readings *readings)
{
    if (has_internal_fault(readings) || has_external_fault(readings))
        return "the amplifier has a fault: remove its cause, then reset_faults";
    return word(readings, AC_ON) ? NULL : "the 480 V AC breaker is off";
}

static bool is_enabled(const struct readings *readings)
{
    return word(readings, DC_ENABLE) && word(readings, RF_ENABLE);
}

static const char *unfit_to_start(const struct readings *readings)
{
    if (isnan(target_volts(readings, 0)) && !is_enabled(readings))
        return "there is no target_drain_voltage: write it, or set options.drain_voltage";
    if (word(readings, RF_ENABLE) && !word(readings, DC_ENABLE))
        return "RF is enabled already and would come on with the DC: power_off first";
    return unfit_for_power(readings);
}

static const char *dc_is_off(const struct readings *readings)
{
    return word(readings, DC_ON) ? NULL : "the DC supply is not on";
}

static const char *unfit_for_voltage(const struct readings *readings)
{
    bool rf = word(readings, RF_ENABLE) || word(readings, RF_ON);
    return rf ? "RF has come on, and the voltage is not changed under it" : dc_is_off(readings);
}

/* The amplifier's outputs, in the order in which they go off. */
enum {
    RF = 1,
    DC = 2,
};

static double off_failed(const struct readings *readings, double raw)
{
    (void)raw;
    return (readings->failed_stops & (RF | DC)) == (RF | DC);
}

static bool never(const struct readings *readings)
{
    (void)readings;
    return false;
}

static const char *code_remains(const struct readings *readings)
{
    bool any =
        has_internal_fault(readings) || has_external_fault(readings) || has_warning(readings);
    return any ? "a fault or warning is still there: its cause has not gone" : NULL;
}

static void target_control_voltage(const struct readings *readings, uint16_t *words)
{
    words[0] = (uint16_t)lround(ssa_control_millivolts(readings, target_volts(readings, 0)));
}

static struct tm local_time(const struct readings *readings)
{
    struct tm time = {0};
    tzset(); /* localtime_r() alone keeps the zone that it saw first */
    localtime_r(&readings->wall_time, &time);
    return time;
}

static const char *host_clock_unset(const struct readings *readings)
{
    int year = local_time(readings).tm_year + 1900;
    return year >= 2015 && year <= 2099 ? NULL : "the host's clock is not between 2015 and 2099";
}

static void date_and_hour(const struct readings *readings, uint16_t *words)
{
    struct tm time = local_time(readings);
    words[0] = (uint16_t)(time.tm_year % 100);
    words[1] = (uint16_t)(time.tm_mon + 1);
    words[2] = (uint16_t)time.tm_mday;
    words[3] = (uint16_t)time.tm_hour;
}

static void minute(const struct readings *readings, uint16_t *words)
{
    words[0] = (uint16_t)local_time(readings).tm_min;
}

// clang-format off
#define STATUS HOLDINGS(DC_ENABLE, WARNING_CODE)

/* The order is the manual's (section 2.2.2); the waits are those of SLAC's control software. */
static const struct sequence power_on = {.interruptible = true, .applies_held = true, .abort_if = unfit_for_power, .steps = (const struct step[]){
    {STEP_READ,   STATUS},
    {STEP_CHECK,  .objection = unfit_to_start},
    {STEP_ACCEPT},
    {STEP_FINISH, .only_if = is_enabled, .hint = "it is on already"},
    {STEP_WRITE,  HOLDING(DC_ENABLE), .value = 1},
    {STEP_EXPECT, HOLDING(DC_ENABLE), .then_wait_ms = 3000},
    {STEP_READ,   STATUS},
    {STEP_CHECK,  .objection = unfit_for_voltage},
    {STEP_WRITE,  HOLDING(CONTROL_VOLTAGE), .compute = target_control_voltage},
    {STEP_EXPECT, HOLDING(CONTROL_VOLTAGE), .then_wait_ms = 9000},
    {STEP_READ,   STATUS},
    {STEP_CHECK,  .objection = dc_is_off},
    {STEP_WRITE,  HOLDING(RF_ENABLE), .value = 1},
    {STEP_EXPECT, HOLDING(RF_ON), .hint = "RF did not come on"},
    {STEP_READ,   STATUS},
    {STEP_END},
}};

/* If RF will not go off, taking the DC away matters all the more. */
static const struct sequence power_off = {.steps = (const struct step[]){
    {STEP_WRITE,  HOLDING(RF_ENABLE), .value = 0, .output = RF, .carry_on = true},
    {STEP_ACCEPT},
    {STEP_EXPECT, HOLDING(RF_ON), .carry_on = true, .then_wait_ms = 500, .hint = "RF did not go off"},
    {STEP_WRITE,  HOLDING(DC_ENABLE), .value = 0},
    {STEP_EXPECT, HOLDING(DC_ON), .hint = "DC did not go off"},
    {STEP_READ,   STATUS},
    {STEP_END},
}};

static const struct sequence reset_faults = {.interruptible = true, .steps = (const struct step[]){
    {STEP_READ,  STATUS},
    {STEP_ACCEPT},
    {STEP_WRITE, HOLDING(FAULT_RESET), .value = RESET_INTERNAL, .only_if = has_internal_fault, .then_wait_ms = 500},
    {STEP_WRITE, HOLDING(FAULT_RESET), .value = RESET_EXTERNAL, .only_if = has_external_fault, .then_wait_ms = 500},
    {STEP_WRITE, HOLDING(FAULT_RESET), .value = RESET_WARNING,  .only_if = has_warning,        .then_wait_ms = 500},
    {STEP_READ,  STATUS},
    {STEP_CHECK, .objection = code_remains},
    {STEP_END},
}};

/* Address 117 is not in table 4, so the minute goes separately. */
static const struct sequence set_clock = {.steps = (const struct step[]){
    {STEP_CHECK,  .objection = host_clock_unset},
    {STEP_WRITE,  HOLDINGS(CLOCK_YEAR, CLOCK_HOUR), .compute = date_and_hour},
    {STEP_EXPECT, HOLDINGS(CLOCK_YEAR, CLOCK_HOUR)},
    {STEP_WRITE,  HOLDING(CLOCK_MINUTE), .compute = minute},
    {STEP_EXPECT, HOLDING(CLOCK_MINUTE)},
    {STEP_END},
}};

static const struct choice sequence_states[] = {
    {SEQUENCE_IDLE, "idle"}, {SEQUENCE_RUNNING, "running"}, {SEQUENCE_DONE, "done"}, {SEQUENCE_FAILED, "failed"}, {0, NULL}};

/* Scale, units and range by kind of quantity, from table 4. */
#define AIR     0.1, CELSIUS, 0, 125
#define WATER   0.1, CELSIUS, 0, 70
#define FLOW    0.1, "L/min", 0, 80
#define FAN     1,   "rpm",   0, 12000
#define CURRENT 0.1, "A",     0, 20
#define SUPPLY  0.1, "V",     0, 100
#define MODULE  1,   "W",     0, 900
#define OUTPUT  1,   "W",     0, 5100 /* where it trips; the display range of 4500 is less than its rating */
#define DRIVE   1,   "mV",    0, 3300
#define MEASURED(at, label, address, ...) REAL(at, label, HOLDING(address), __VA_ARGS__)

/* A trip limit's offset is twice its address and 244, from 500. Each upper limit has its lower one next. */
#define LIMITS(address, label, kind, what) \
    MEASURED(244 + 2 * (address), label "_upper_limit", address,       kind, "Upper limit for " what, SLOW), \
    MEASURED(246 + 2 * (address), label "_lower_limit", (address) + 1, kind, "Lower limit for " what, SLOW)

#define FINAL_AMPLIFIER(at, n, address) \
    MEASURED((at) + 0,  "final_amplifier_" #n "_current_1",             (address) + 0,  CURRENT, "Final amplifier " #n ", current 1"), \
    MEASURED((at) + 2,  "final_amplifier_" #n "_current_2",             (address) + 1,  CURRENT, "Final amplifier " #n ", current 2"), \
    MEASURED((at) + 4,  "final_amplifier_" #n "_current_3",             (address) + 2,  CURRENT, "Final amplifier " #n ", current 3"), \
    MEASURED((at) + 6,  "final_amplifier_" #n "_current_4",             (address) + 3,  CURRENT, "Final amplifier " #n ", current 4"), \
    MEASURED((at) + 8,  "final_amplifier_" #n "_current_5",             (address) + 4,  CURRENT, "Final amplifier " #n ", current 5"), \
    MEASURED((at) + 10, "final_amplifier_" #n "_current_6",             (address) + 5,  CURRENT, "Final amplifier " #n ", current 6"), \
    MEASURED((at) + 12, "final_amplifier_" #n "_current_7",             (address) + 6,  CURRENT, "Final amplifier " #n ", current 7"), \
    MEASURED((at) + 14, "final_amplifier_" #n "_current_8",             (address) + 7,  CURRENT, "Final amplifier " #n ", current 8"), \
    MEASURED((at) + 16, "final_amplifier_" #n "_module_power_1",        (address) + 8,  MODULE,  "Final amplifier " #n ", power of module 1"), \
    MEASURED((at) + 18, "final_amplifier_" #n "_module_power_2",        (address) + 9,  MODULE,  "Final amplifier " #n ", power of module 2"), \
    MEASURED((at) + 20, "final_amplifier_" #n "_module_power_3",        (address) + 10, MODULE,  "Final amplifier " #n ", power of module 3"), \
    MEASURED((at) + 22, "final_amplifier_" #n "_module_power_4",        (address) + 11, MODULE,  "Final amplifier " #n ", power of module 4"), \
    MEASURED((at) + 24, "final_amplifier_" #n "_supply_voltage_1",      (address) + 12, SUPPLY,  "Final amplifier " #n ", supply voltage 1"), \
    MEASURED((at) + 26, "final_amplifier_" #n "_supply_voltage_2",      (address) + 13, SUPPLY,  "Final amplifier " #n ", supply voltage 2"), \
    MEASURED((at) + 28, "final_amplifier_" #n "_heat_sink_temperature", (address) + 14, AIR,     "Final amplifier " #n ", heat sink"), \
    MEASURED((at) + 30, "final_amplifier_" #n "_fan_speed",             (address) + 15, FAN,     "Final amplifier " #n ", fan")

#define FINAL_AMPLIFIER_LIMITS(n, address) \
    LIMITS((address) + 0, "final_amplifier_" #n "_current",               CURRENT, "the currents of final amplifier " #n), \
    LIMITS((address) + 2, "final_amplifier_" #n "_module_power",          MODULE,  "the module powers of final amplifier " #n), \
    LIMITS((address) + 4, "final_amplifier_" #n "_supply_voltage",        SUPPLY,  "the supply voltages of final amplifier " #n), \
    LIMITS((address) + 6, "final_amplifier_" #n "_heat_sink_temperature", AIR,     "the heat sink of final amplifier " #n), \
    LIMITS((address) + 8, "final_amplifier_" #n "_fan_speed",             FAN,     "the fan of final amplifier " #n)

#define SWITCH WRITABLE, .once = true, .stored = never, .read_back = STATUS
#define PERMIT(at, line) FLAG(at, "permit_" #line "_open", HOLDING(EXTERNAL_FAULT), "Permit line " #line " has opened, by the external fault code", .decode = permit_##line, .derived = true)

static const struct point points[] = {
    MEASURED(0, "forward_power",   17, OUTPUT, "RF power delivered"),
    MEASURED(2, "reflected_power", 18, OUTPUT, "RF power reflected"),
    REAL(4,  "drive_power",          HOLDING(16), 0, "dBm", -10,  8.3,  "RF power at the input; NaN outside the detector's table", .decode = ssa_drive_dbm, .derived = true),
    REAL(6,  "drain_voltage",        HOLDING(3),  0, "V",   13.5, 48,   "Drain voltage that the control voltage asks for; NaN outside its table",
         WRITABLE, .decode = ssa_drain_volts, .encode = ssa_control_millivolts, .derived = true),
    REAL(8,  "target_drain_voltage", NO_SOURCE,   0, "V",   13.5, 48,   "Drain voltage that power_on will set; the gateway holds it until it restarts", WRITABLE, .held = true, .decode = target_volts),
    REAL(10, "control_voltage",      HOLDING(3),  1, "mV",  700,  2520, "Control voltage of the drain supply", WRITABLE),
    MEASURED(12, "drive_detector_voltage", 16, DRIVE, "Detector voltage behind drive_power"),

    COMMAND(20, "power_on",       NO_SOURCE, "DC on, then target_drain_voltage, then RF on, in 12 s", .sequence = &power_on, .outputs = RF | DC, .off = OFF_NEVER),
    COMMAND(21, "power_off",      NO_SOURCE, "RF off, then DC off; ends a power_on", .sequence = &power_off, .outputs = RF | DC, .off = OFF_AT_1),
    COMMAND(22, "reset_faults",   NO_SOURCE, "Reset whichever faults and warnings are present; switches nothing on", .sequence = &reset_faults),
    MODE(23,    "sequence_state", NO_SOURCE, sequence_states, "Progress of the last power_on, power_off or reset_faults", .decode = sequence_state),
    FLAG(24, "ac_on", HOLDING(AC_ON), "The 480 V breaker is closed"),
    FLAG(25, "dc_on", HOLDING(DC_ON), "The DC supply is on", .outputs = DC),
    FLAG(26, "rf_on", HOLDING(RF_ON), "RF is on", .outputs = RF),
    WORD(27, "internal_fault_code", HOLDING(INTERNAL_FAULT), "Internal fault", RANGE(0, 580), FAULT,   .explain = ssa_explain_code),
    WORD(28, "external_fault_code", HOLDING(EXTERNAL_FAULT), "External fault", RANGE(0, 525), FAULT,   .explain = ssa_explain_code),
    WORD(29, "warning_code",        HOLDING(WARNING_CODE),   "Warning",        RANGE(0, 503), WARNING, .explain = ssa_explain_code),
    PERMIT(30, 1),
    PERMIT(31, 2),
    PERMIT(32, 3),
    PERMIT(33, 4),
    FLAG(34, "thermostat_fault", HOLDING(25), "The thermostat has tripped", FAULT),
    FLAG(35, "water_leak_fault", HOLDING(28), "The leak sensor is wet", FAULT),
    FLAG(36, "power_off_fault",   NO_SOURCE,   "A power_off has failed, and DC or RF was on when last read", FAULT, .decode = off_failed),

    FLAG(40,    "dc_enable",            HOLDING(DC_ENABLE),   "Switches the DC directly, and ends a power_on", SWITCH, .outputs = DC),
    FLAG(41,    "rf_enable",            HOLDING(RF_ENABLE),   "Switches RF directly, and ends a power_on", SWITCH, .outputs = RF),
    COMMAND(42, "reset_internal_fault", HOLDING(FAULT_RESET), "Reset the internal fault alone (1 to address 4)", .on_word = RESET_INTERNAL, .read_back = STATUS),
    COMMAND(43, "reset_external_fault", HOLDING(FAULT_RESET), "Reset the external fault alone (2 to address 4)", .on_word = RESET_EXTERNAL, .read_back = STATUS),
    COMMAND(44, "reset_warning",        HOLDING(FAULT_RESET), "Reset the warning alone (4 to address 4)",        .on_word = RESET_WARNING,  .read_back = STATUS),

    MEASURED(50, "water_in_temperature",            100, WATER, "Cooling water at the inlet"),
    MEASURED(52, "water_out_temperature",           101, WATER, "Cooling water at the outlet"),
    MEASURED(54, "water_flow",                      103, FLOW,  "Cooling water flow at the outlet"),
    MEASURED(56, "moisture",                        102, 0.1, "%", 0, 99, "Moisture in the power supply unit"),
    MEASURED(58, "control_unit_air_temperature",    22,  AIR,   "Air in the control unit"),
    MEASURED(60, "power_supply_air_temperature",    98,  AIR,   "Air in the power supply unit"),
    MEASURED(62, "exchanger_inlet_air_temperature", 99,  AIR,   "Air entering the heat exchanger"),
    MEASURED(64, "control_unit_fan_speed",          23,  FAN,   "Control unit fan"),
    MEASURED(66, "exchanger_fan_1_speed",           105, FAN,   "Heat exchanger fan 1"),
    MEASURED(68, "exchanger_fan_2_speed",           106, FAN,   "Heat exchanger fan 2"),
    MEASURED(70, "exchanger_fan_3_speed",           107, FAN,   "Heat exchanger fan 3"),
    MEASURED(72, "exchanger_fan_4_speed",           108, FAN,   "Heat exchanger fan 4"),
    MEASURED(74, "power_supply_fan_1_speed",        109, FAN,   "Power supply fan 1"),
    MEASURED(76, "power_supply_fan_2_speed",        110, FAN,   "Power supply fan 2"),
    MEASURED(78, "power_supply_fan_3_speed",        111, FAN,   "Power supply fan 3"),
    MEASURED(80, "power_supply_fan_4_speed",        112, FAN,   "Power supply fan 4"),

    WORD(100, "ac_status_word",        HOLDING(96),     "480 V phases L1 to L3, from bit 0", RANGE(0, 7)),
    BIT(101,  "phase_l1_fault",        HOLDING(96), 0,  "480 V phase L1 lost", FAULT),
    BIT(102,  "phase_l2_fault",        HOLDING(96), 1,  "480 V phase L2 lost", FAULT),
    BIT(103,  "phase_l3_fault",        HOLDING(96), 2,  "480 V phase L3 lost", FAULT),
    WORD(110, "failed_power_supplies", HOLDING(97),     "Number of failed power supplies"),
    WORD(111, "power_supply_word",     HOLDING(104),    "Failed power supplies: 1 to 6 from bit 0, 7 to 9 from bit 8"),
    BIT(112, "power_supply_1_warning", HOLDING(104), 0,  "Power supply 1 failed", WARNING),
    BIT(113, "power_supply_2_warning", HOLDING(104), 1,  "Power supply 2 failed", WARNING),
    BIT(114, "power_supply_3_warning", HOLDING(104), 2,  "Power supply 3 failed", WARNING),
    BIT(115, "power_supply_4_warning", HOLDING(104), 3,  "Power supply 4 failed", WARNING),
    BIT(116, "power_supply_5_warning", HOLDING(104), 4,  "Power supply 5 failed", WARNING),
    BIT(117, "power_supply_6_warning", HOLDING(104), 5,  "Power supply 6 failed", WARNING),
    BIT(118, "power_supply_7_warning", HOLDING(104), 8,  "Power supply 7 failed", WARNING),
    BIT(119, "power_supply_8_warning", HOLDING(104), 9,  "Power supply 8 failed", WARNING),
    BIT(120, "power_supply_9_warning", HOLDING(104), 10, "Power supply 9 failed", WARNING),

    MEASURED(150, "driver_amplifier_current_1",             32, CURRENT, "Driver amplifier, current 1"),
    MEASURED(152, "driver_amplifier_current_2",             34, CURRENT, "Driver amplifier, current 2"),
    MEASURED(154, "driver_amplifier_supply_voltage_1",      44, SUPPLY,  "Driver amplifier, supply voltage 1"),
    MEASURED(156, "driver_amplifier_supply_voltage_2",      45, SUPPLY,  "Driver amplifier, supply voltage 2"),
    MEASURED(158, "driver_amplifier_heat_sink_temperature", 46, AIR,     "Driver amplifier, heat sink"),
    MEASURED(160, "driver_amplifier_fan_speed",             47, FAN,     "Driver amplifier, fan"),
    FINAL_AMPLIFIER(170, 1, 48),
    FINAL_AMPLIFIER(210, 2, 64),
    FINAL_AMPLIFIER(250, 3, 80),

    COMMAND(400, "set_clock",    NO_SOURCE,    "Set the amplifier's calendar to the host's local time", .sequence = &set_clock),
    WORD(401,    "clock_year",   HOLDING(113), "Year on the amplifier's clock, less 2000", SETTING, RANGE(15, 99)),
    WORD(402,    "clock_month",  HOLDING(114), "Month on the amplifier's clock",           SETTING, RANGE(1, 12)),
    WORD(403,    "clock_day",    HOLDING(115), "Day on the amplifier's clock",             SETTING, RANGE(1, 31)),
    WORD(404,    "clock_hour",   HOLDING(116), "Hour on the amplifier's clock",            SETTING, RANGE(0, 23)),
    WORD(405,    "clock_minute", HOLDING(118), "Minute on the amplifier's clock",          SETTING, RANGE(0, 59)),

    WORD(420, "main_software_version",          HOLDING(120), "Software of the main board, first number",    IDENTITY),
    WORD(421, "main_software_revision",         HOLDING(121), "Software of the main board, second number",   IDENTITY),
    WORD(422, "sd_software_version",            HOLDING(122), "Software of the SD board, first number",      IDENTITY),
    WORD(423, "sd_software_revision",           HOLDING(123), "Software of the SD board, second number",     IDENTITY),
    WORD(424, "sub_software_version",           HOLDING(124), "Software of the sub-boards, first number",    IDENTITY),
    WORD(425, "sub_software_revision",          HOLDING(125), "Software of the sub-boards, second number",   IDENTITY),
    WORD(426, "power_supply_software_version",  HOLDING(126), "Software of the power supply, first number",  IDENTITY),
    WORD(427, "power_supply_software_revision", HOLDING(127), "Software of the power supply, second number", IDENTITY),

    COMMAND(450, "reboot_xport",  HOLDING(5), "Restart the network module (address 5); the reply may never come", .hazardous = true),
    COMMAND(451, "reboot_system", HOLDING(6), "Restart the amplifier (address 6); the reply may never come",      .hazardous = true),

    LIMITS(128, "drive_detector_voltage",                 DRIVE,   "the drive detector"),
    LIMITS(130, "forward_power",                          OUTPUT,  "the forward power"),
    LIMITS(132, "reflected_power",                        OUTPUT,  "the reflected power"),
    LIMITS(134, "control_unit_air_temperature",           AIR,     "the air in the control unit"),
    LIMITS(136, "control_unit_fan_speed",                 FAN,     "the control unit fan"),
    LIMITS(138, "driver_amplifier_current_1",             CURRENT, "current 1 of the driver amplifier"),
    LIMITS(140, "driver_amplifier_current_2",             CURRENT, "current 2 of the driver amplifier"),
    LIMITS(142, "driver_amplifier_supply_voltage_1",      SUPPLY,  "supply voltage 1 of the driver amplifier"),
    LIMITS(144, "driver_amplifier_supply_voltage_2",      SUPPLY,  "supply voltage 2 of the driver amplifier"),
    LIMITS(146, "driver_amplifier_heat_sink_temperature", AIR,     "the heat sink of the driver amplifier"),
    LIMITS(148, "driver_amplifier_fan_speed",             FAN,     "the fan of the driver amplifier"),
    FINAL_AMPLIFIER_LIMITS(1, 150),
    FINAL_AMPLIFIER_LIMITS(2, 160),
    FINAL_AMPLIFIER_LIMITS(3, 170),
    LIMITS(180, "power_supply_air_temperature",    AIR,   "the air in the power supply unit"),
    LIMITS(182, "exchanger_inlet_air_temperature", AIR,   "the air entering the heat exchanger"),
    LIMITS(184, "water_flow",                      FLOW,  "the cooling water flow"),
    LIMITS(186, "water_in_temperature",            WATER, "the cooling water at the inlet"),
    LIMITS(188, "water_out_temperature",           WATER, "the cooling water at the outlet"),
    LIMITS(190, "exchanger_fan_speed",             FAN,   "the heat exchanger fans"),
    LIMITS(192, "power_supply_fan_1_2_speed",      FAN,   "power supply fans 1 and 2"),
    LIMITS(194, "power_supply_fan_3_speed",        FAN,   "power supply fan 3"),
};

/* Reads across the unassigned and write-only addresses are known to work. */
static const struct region regions[] = {{REGION_READABLE, HOLDINGS(1, 125)}};

static const struct device_exception exceptions[] = {{0x05, 0x04, "the amplifier did nothing"}};
// clang-format on

static bool looks_like_one(const uint16_t *values)
{
    static const unsigned switches[] = {DC_ENABLE, RF_ENABLE, AC_ON, DC_ON, RF_ON};
    for (size_t i = 0; i < COUNT_OF(switches); i++)
        if (values[switches[i] - DC_ENABLE] > 1)
            return false;
    uint16_t millivolts = values[CONTROL_VOLTAGE - DC_ENABLE];
    return millivolts >= 700 && millivolts <= 2520;
}

static const struct heading headings[] = {
    {0, "Power"},
    {20, "Operation and faults"},
    {40, "Single steps"},
    {50, "Cooling"},
    {100, "Mains and power supplies"},
    {150, "Driver amplifier"},
    {170, "Final amplifier 1"},
    {210, "Final amplifier 2"},
    {250, "Final amplifier 3"},
    {400, "Clock and system"},
    {500, "Trip limits"},
    {0},
};

const struct driver rk_ssa = {
    .name = "rk-ssa",
    .title = "R&K solid-state amplifier",
    .points = points,
    .point_count = COUNT_OF(points),
    .headings = headings,
    .regions = regions,
    .region_count = COUNT_OF(regions),
    .options = options,
    .option_count = COUNT_OF(options),
    .exceptions = exceptions,
    .exception_count = COUNT_OF(exceptions),
    .link = {.framings = "mbap", .last_address = 255},
    .functions = FUNCTION(3) | FUNCTION(6) | FUNCTION(16),
    .only_space = SPACE_HOLDING,
    .max_registers = 125,
    .timeout_ms = 1500,
    .retries = 1,
    .signature = {HOLDINGS(DC_ENABLE, WARNING_CODE), looks_like_one},
};
