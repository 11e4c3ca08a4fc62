/* Sinclair air-to-water heat pump. Section numbers are those of its Modbus manual. */
#include "table.h"

enum {
    OPTION_SENSOR_RESOLUTION,
    OPTION_HEATING_ONLY,
};

enum {
    WORD_POWER = 42,
    WORD_UNIT_STATUS = 117,
    WORD_FIRST_SENSOR = 118,
    WORD_SATURATION = 124,
    WORD_LAST_SENSOR = 131,
    COIL_DISINFECTION = 23,
    COIL_FLOOR_DEBUG = 24,
    COIL_TANK = 29,
};

enum {
    MODE_HEAT = 1,
    MODE_HOT_WATER,
    MODE_COOL_AND_HOT_WATER,
    MODE_HEAT_AND_HOT_WATER,
    MODE_COOL,
};

enum {
    STATUS_COOL = 1,
    STATUS_HEAT = 2,
    STATUS_HOT_WATER = 6,
    STATUS_OFF = 8,
};

#define POWER_ON 0xAA
#define POWER_OFF 0x55

static bool is_resolution(double degrees)
{
    return degrees == 1 || degrees == 0.1;
}

static const struct driver_option options[] = {
    [OPTION_SENSOR_RESOLUTION] = {"sensor_resolution", "the sensors' step in °C: 1 or 0.1",
                                  is_resolution, .fallback = 1},
    [OPTION_HEATING_ONLY] = {"heating_only", "true if the unit cannot cool", NULL},
};

static double sensor(const struct readings *readings, double raw)
{
    return raw * readings->options[OPTION_SENSOR_RESOLUTION];
}

static const char *wrong_resolution(const struct readings *readings)
{
    if (readings->options[OPTION_SENSOR_RESOLUTION] != 1)
        return NULL;
    for (unsigned word = WORD_FIRST_SENSOR; word <= WORD_LAST_SENSOR; word++) {
        int degrees = (int16_t)reading(readings, SPACE_HOLDING, word);
        if (degrees < (word == WORD_SATURATION ? -40 : -30) || degrees > 150)
            return "a sensor reads outside -30 to 150 °C; if this unit counts in tenths of a "
                   "degree, set options.sensor_resolution = 0.1";
    }
    return NULL;
}

/* Section 5.2: the unit acknowledges the writes below, and ignores them. */

static const char *no_tank(const struct readings *readings)
{
    return reading(readings, SPACE_COIL, COIL_TANK)
               ? NULL
               : "the unit would ignore it: it has no water tank (tank_fitted is 0)";
}

static const char *mode_ignored(const struct readings *readings)
{
    /* Under an external thermostat the unit can run while word 42 says off. */
    unsigned status = reading(readings, SPACE_HOLDING, WORD_UNIT_STATUS);
    if (reading(readings, SPACE_HOLDING, WORD_POWER) == POWER_ON || status == STATUS_COOL ||
        status == STATUS_HEAT || status == STATUS_HOT_WATER)
        return "the unit would ignore it: the mode changes only while the unit is off";
    double mode = readings->requested;
    if (readings->options[OPTION_HEATING_ONLY] != 0 &&
        (mode == MODE_COOL || mode == MODE_COOL_AND_HOT_WATER))
        return "the unit would ignore it: it cannot cool (options.heating_only)";
    return mode == MODE_HEAT || mode == MODE_COOL ? NULL : no_tank(readings);
}

static const char *disinfecting(const struct readings *readings)
{
    return reading(readings, SPACE_COIL, COIL_DISINFECTION)
               ? "the unit would ignore it: switch disinfection off first"
               : NULL;
}

static const char *drying_the_floor(const struct readings *readings)
{
    return reading(readings, SPACE_COIL, COIL_FLOOR_DEBUG)
               ? "the unit would ignore it: switch floor_debug off first"
               : NULL;
}

// clang-format off
static const struct step while_off[] = {
    {STEP_READ, HOLDING(WORD_POWER)},
    {STEP_READ, HOLDING(WORD_UNIT_STATUS)},
    {STEP_READ, COIL(COIL_TANK)},
    {STEP_CHECK, .objection = mode_ignored},
    {STEP_END},
};
static const struct step with_tank[] = {{STEP_READ, COIL(COIL_TANK)}, {STEP_CHECK, .objection = no_tank}, {STEP_END}};
static const struct step without_disinfection[] = {{STEP_READ, COIL(COIL_DISINFECTION)}, {STEP_CHECK, .objection = disinfecting}, {STEP_END}};
static const struct step without_floor_debug[] = {{STEP_READ, COIL(COIL_FLOOR_DEBUG)}, {STEP_CHECK, .objection = drying_the_floor}, {STEP_END}};

static const struct choice modes[] = {
    {MODE_HEAT, "heat"}, {MODE_HOT_WATER, "hot_water"}, {MODE_COOL_AND_HOT_WATER, "cool_and_hot_water"},
    {MODE_HEAT_AND_HOT_WATER, "heat_and_hot_water"}, {MODE_COOL, "cool"}, {0, NULL}};
static const struct choice statuses[] = {
    {STATUS_COOL, "cool"}, {STATUS_HEAT, "heat"}, {STATUS_HOT_WATER, "hot_water"}, {STATUS_OFF, "off"}, {0, NULL}};
static const struct choice heater_sets[] = {{1, "one_set"}, {2, "two_sets"}, {3, "off"}, {0, NULL}};
static const struct choice thermostats[] = {{0, "none"}, {1, "air"}, {2, "air_and_hot_water"}, {0, NULL}};
static const struct choice cool_heat_off[] = {{1, "cool"}, {2, "heat"}, {3, "off"}, {0, NULL}};
static const struct choice air_removals[] = {{1, "air"}, {2, "tank"}, {3, "off"}, {0, NULL}};
static const struct choice disinfection_states[] = {{0, "off"}, {1, "running"}, {2, "done"}, {3, "failed"}, {0, NULL}};

/* The manual marks every word unsigned, but temperatures below zero come as two's complement. */
#define SENSOR(at, label, word, ...) REAL(at, label, HOLDING(word), 0, CELSIUS, -30, 150, __VA_ARGS__, .decode = sensor)
#define DEGREES(at, label, word, low, high, ...) REAL(at, label, HOLDING(word), 1, CELSIUS, low, high, __VA_ARGS__, SETTING)
/* But for those that an operator watches, a coil's offset is 200 more than its address. */
#define STATE(coil, label, ...) FLAG(200 + (coil), label, COIL(coil), __VA_ARGS__)

static const struct point points[] = {
    MODE(0,    "mode",        HOLDING(2),   modes,    "Operating mode; changes only while the unit is off", WRITABLE, .before = while_off),
    FLAG(1,    "power",       HOLDING(42),            "Switches the unit on or off; unit_status tells whether it runs", WRITABLE, .on_word = POWER_ON, .off_word = POWER_OFF, .once = true, SWITCHES),
    MODE(2,    "unit_status", HOLDING(117), statuses, "What the unit is doing"),
    COMMAND(3, "reset_faults", HOLDING(44),           "Error reset (word 44)"),

    SENSOR(4,   "water_out_temperature",  125, "Water leaving the plate exchanger"),
    SENSOR(6,   "water_in_temperature",   127, "Water entering the plate exchanger"),
    SENSOR(8,   "outdoor_temperature",    118, "Outdoor air"),
    SENSOR(10,  "tank_temperature",       128, "Hot water tank"),
    SENSOR(12,  "room_temperature",       129, "Remote room sensor"),
    DEGREES(14, "water_out_cool_setpoint", 9,  7,  25, "Leaving water setpoint when cooling"),
    DEGREES(16, "water_out_heat_setpoint", 10, 20, 60, "Leaving water setpoint when heating; low-temperature units stop at 55"),
    DEGREES(18, "room_cool_setpoint",      11, 18, 30, "Room setpoint when cooling"),
    DEGREES(20, "room_heat_setpoint",      12, 18, 30, "Room setpoint when heating"),
    DEGREES(22, "tank_setpoint",           13, 40, 80, "Hot water tank setpoint"),
    REAL(24, "compressor_frequency",        HOLDING(143), 1, "Hz", 0, 100, "Compressor speed"),
    REAL(26, "compressor_target_frequency", HOLDING(142), 1, "Hz", 0, 100, "Compressor speed that the unit asks for"),

    FLAG(28, "compressor_on",           COIL(80),  "The compressor runs"),
    FLAG(29, "water_pump_on",           COIL(175), "The indoor water pump runs"),
    FLAG(30, "outdoor_fan_on",          COIL(81),  "The outdoor fan runs"),
    FLAG(31, "defrosting",              COIL(86),  "A defrost is under way"),
    FLAG(32, "electric_heater_1_on",    COIL(171), "Indoor electric heater 1 is on"),
    FLAG(33, "electric_heater_2_on",    COIL(172), "Indoor electric heater 2 is on"),
    FLAG(34, "tank_heater_on",          COIL(173), "The tank heater is on"),
    FLAG(35, "other_heat_source_on",    COIL(169), "The other heat source is on"),
    FLAG(36, "flow_switch_open",        COIL(170), "The flow switch is open"),
    FLAG(37, "antifreeze_warning",      COIL(67),  "Freeze protection is active", WARNING),
    FLAG(38, "system_protection_fault", COIL(103), "An irrecoverable protection has tripped", FAULT),
    FLAG(39, "indoor_protection_fault", COIL(191), "An irrecoverable protection of the indoor unit has tripped", FAULT),

    SENSOR(40, "discharge_temperature",      119, "Refrigerant leaving the compressor"),
    SENSOR(42, "defrost_temperature",        120, "Defrost sensor"),
    SENSOR(44, "suction_temperature",        121, "Refrigerant entering the compressor"),
    SENSOR(46, "economizer_in_temperature",  122, "Economizer inlet"),
    SENSOR(48, "economizer_out_temperature", 123, "Economizer outlet"),
    REAL(50,   "discharge_saturation_temperature", HOLDING(124), 0, CELSIUS, -40, 70, "Discharge pressure, as a saturation temperature", .decode = sensor),
    SENSOR(52, "optional_water_temperature", 126, "Optional water sensor"),
    SENSOR(54, "gas_pipe_temperature",       130, "Refrigerant gas pipe"),
    SENSOR(56, "liquid_pipe_temperature",    131, "Refrigerant liquid pipe"),
    REAL(58, "weather_dependent_setpoint", HOLDING(137), 1, CELSIUS, 0, 0, "Setpoint that the weather curve gives"),
    REAL(60, "floor_debug_temperature",    HOLDING(133), 1, CELSIUS, 0, 0, "Temperature that the floor debug programme has worked out"),
    REAL(62, "floor_debug_time",           HOLDING(134), 1, "h",     0, 0, "Running time of the floor debug programme"),
    POINT(64, "floor_debug_error_time", TYPE_F32, HOLDING(136), "Time that the floor debug programme has spent in error", .units = "s"),
    MODE(66, "thermostat_status",   HOLDING(132), cool_heat_off,       "What the external thermostat calls for"),
    MODE(67, "disinfection_status", HOLDING(135), disinfection_states, "Progress of the disinfection"),
    WORD(68, "power_word",          HOLDING(42),                       "The switch as the unit holds it: 170 on, 85 off"),

    DEGREES(100, "disinfection_setpoint",         4,  40,  70, "Tank temperature for disinfection", .before = without_disinfection),
    DEGREES(102, "floor_debug_first_temperature", 6,  25,  35, "Temperature of the first floor debug segment", .before = without_floor_debug),
    DEGREES(104, "floor_debug_temperature_step",  7,  2,   10, "Rise from one floor debug segment to the next", .before = without_floor_debug),
    REAL(106,    "floor_debug_segment_time", HOLDING(8), 1, "h", 12, 72, "Length of a floor debug segment, in steps of 12", SETTING, .raw_step = 12, .before = without_floor_debug),
    DEGREES(108, "electric_heater_on_temperature",   14, -20, 18, "Outdoor temperature below which the electric heater may run"),
    DEGREES(110, "other_heat_source_on_temperature", 15, -20, 18, "Outdoor temperature below which the other heat source may run"),
    DEGREES(112, "heat_pump_max_temperature",        16, 40,  55, "Highest water temperature from the heat pump alone"),
    DEGREES(114, "upper_ambient_heat_temperature",   17, 10,  37, "Heating curve: upper outdoor temperature"),
    DEGREES(116, "lower_ambient_heat_temperature",   18, -20, 9,  "Heating curve: lower outdoor temperature"),
    DEGREES(118, "upper_room_heat_temperature",      19, 22,  30, "Heating curve: upper room temperature"),
    DEGREES(120, "lower_room_heat_temperature",      20, 18,  21, "Heating curve: lower room temperature"),
    DEGREES(122, "upper_water_heat_temperature",     21, 46,  60, "Heating curve: upper water temperature; low-temperature units stop at 55"),
    DEGREES(124, "lower_water_heat_temperature",     22, 20,  45, "Heating curve: lower water temperature"),
    DEGREES(126, "upper_ambient_cool_temperature",   23, 26,  48, "Cooling curve: upper outdoor temperature"),
    DEGREES(128, "lower_ambient_cool_temperature",   24, 10,  25, "Cooling curve: lower outdoor temperature"),
    DEGREES(130, "upper_room_cool_temperature",      25, 24,  30, "Cooling curve: upper room temperature"),
    DEGREES(132, "lower_room_cool_temperature",      26, 18,  23, "Cooling curve: lower room temperature"),
    DEGREES(134, "upper_water_cool_temperature",     27, 15,  25, "Cooling curve: upper water temperature"),
    DEGREES(136, "lower_water_cool_temperature",     28, 7,   14, "Cooling curve: lower water temperature"),
    DEGREES(138, "cool_differential",                29, 2,   10, "Temperature difference when cooling"),
    DEGREES(140, "heat_differential",                30, 2,   10, "Temperature difference when heating"),
    DEGREES(142, "hot_water_differential",           31, 2,   8,  "Temperature difference for hot water"),
    DEGREES(144, "room_differential",                32, 1,   5,  "Temperature difference for the room"),
    REAL(146, "cool_run_time", HOLDING(33), 1,   "min", 1, 10, "Run time setting for cooling", SETTING),
    REAL(148, "heat_run_time", HOLDING(34), 1,   "min", 1, 10, "Run time setting for heating", SETTING),
    REAL(150, "current_limit", HOLDING(38), 1,   "A",   0, 50, "Limit of the supply current", SETTING),
    REAL(152, "power_limit",   HOLDING(43), 0.1, "kW",  0, 10, "Limit of the supply power", SETTING),
    MODE(170, "electric_heater_sets",    HOLDING(3),  heater_sets,   "Optional electric heaters in use", SETTING),
    WORD(171, "floor_debug_segments",    HOLDING(5),                 "Number of floor debug segments", SETTING, RANGE(1, 10), .before = without_floor_debug),
    WORD(172, "other_heat_source_logic", HOLDING(35),                "Control logic of the other heat source", SETTING, RANGE(1, 3)),
    WORD(173, "tank_heater_logic",       HOLDING(36),                "Control logic of the tank heater", SETTING, RANGE(1, 2)),
    WORD(174, "electric_heater_logic",   HOLDING(37),                "Control logic of the optional electric heater", SETTING, RANGE(1, 2)),
    MODE(175, "thermostat_type",         HOLDING(39), thermostats,   "What an external thermostat controls", SETTING),
    MODE(176, "force_mode",              HOLDING(40), cool_heat_off, "For service: forced cooling or heating", SETTING),
    MODE(177, "air_removal",             HOLDING(41), air_removals,  "Venting programme", SETTING),

    STATE(8,  "weekly_timer",             "The weekly timer is in use", SETTING),
    STATE(9,  "clock_timer",              "The clock timer is in use", SETTING),
    STATE(10, "temperature_timer",        "The temperature timer is in use", SETTING),
    STATE(11, "gate_control",             "The key card input is in use", SETTING),
    STATE(16, "solar_heater",             "Solar heater on", SETTING),
    STATE(17, "control_by_room",          "1 controls by room temperature, 0 by leaving water", SETTING),
    STATE(18, "fast_hot_water",           "Fast hot water on; needs a tank", SETTING, .before = with_tank),
    STATE(19, "hot_water_before_cooling", "1 gives hot water priority over cooling; needs a tank", SETTING, .before = with_tank),
    STATE(20, "hot_water_before_heating", "1 gives hot water priority over heating; needs a tank", SETTING, .before = with_tank),
    STATE(21, "quiet_mode",               "Quiet mode on", SETTING),
    STATE(22, "weather_dependent",        "The weather curves are in use", SETTING),
    STATE(23, "disinfection",             "Tank disinfection on; follow disinfection_status", SETTING, .before = with_tank),
    STATE(24, "floor_debug",              "The floor debug programme is enabled", SETTING),
    STATE(25, "floor_debug_run",          "For service: 1 starts the floor debug programme, 0 stops it", SETTING, .once = true),
    STATE(26, "emergency_mode",           "For service: emergency mode on", SETTING),
    STATE(27, "other_heat_source_fitted", "Another heat source is installed", SETTING),
    STATE(29, "tank_fitted",              "For service: a hot water tank is installed", SETTING),
    STATE(31, "solar_fitted",             "A solar system is installed", SETTING),
    STATE(33, "room_sensor_fitted",       "The remote room sensor is installed", SETTING),
    STATE(34, "holiday_mode",             "Holiday mode on", SETTING),
    STATE(35, "refrigerant_recovery",     "For service: refrigerant recovery on", SETTING, .once = true),
    STATE(36, "manual_defrost",           "Manual defrost on", SETTING, .once = true),
    STATE(37, "cool_two_way_valve",       "Two-way valve setting for cooling", SETTING),
    STATE(38, "heat_two_way_valve",       "Two-way valve setting for heating"),

    STATE(64,  "indoor_unit_link_fault",         "The wired controller has no link to the indoor unit", FAULT),
    STATE(65,  "outdoor_unit_link_fault",        "The wired controller has no link to the outdoor unit", FAULT),
    STATE(66,  "controller_drive_link_fault",    "The wired controller has no link to the drive", FAULT),
    STATE(83,  "four_way_valve_on",              "The four-way valve is energised"),
    STATE(84,  "crankcase_heater_on",            "The crankcase heater is on"),
    STATE(85,  "underpan_heater_on",             "The underpan heater is on"),
    STATE(87,  "oil_return",                     "An oil return is under way"),
    STATE(88,  "outdoor_sensor_fault",           "Outdoor temperature sensor failed", FAULT),
    STATE(89,  "defrost_sensor_fault",           "Defrost temperature sensor failed", FAULT),
    STATE(90,  "discharge_sensor_fault",         "Discharge temperature sensor failed", FAULT),
    STATE(91,  "suction_sensor_fault",           "Suction temperature sensor failed", FAULT),
    STATE(92,  "outdoor_fan_fault",              "Outdoor fan failed", FAULT),
    STATE(93,  "high_pressure_sensor_fault",     "High pressure sensor failed", FAULT),
    STATE(94,  "high_pressure_fault",            "High pressure protection has tripped", FAULT),
    STATE(95,  "low_pressure_fault",             "Low pressure protection has tripped", FAULT),
    STATE(96,  "high_discharge_fault",           "Discharge temperature protection has tripped", FAULT),
    STATE(97,  "capacity_switch_fault",          "The capacity DIP switches are set wrongly", FAULT),
    STATE(98,  "indoor_outdoor_link_fault",      "No link between the indoor and outdoor units", FAULT),
    STATE(99,  "economizer_in_sensor_fault",     "Economizer inlet sensor failed", FAULT),
    STATE(100, "economizer_out_sensor_fault",    "Economizer outlet sensor failed", FAULT),
    STATE(102, "system_protection_warning",      "A recoverable protection has tripped", WARNING),
    STATE(108, "flow_switch_fault",              "The flow switch protection has tripped", FAULT),
    STATE(109, "four_way_valve_fault",           "Four-way valve error", FAULT),
    STATE(128, "dc_bus_undervoltage_fault",      "DC bus voltage low or dipping", FAULT),
    STATE(129, "dc_bus_overvoltage_fault",       "DC bus voltage high", FAULT),
    STATE(130, "ac_current_fault",               "Input current protection has tripped", FAULT),
    STATE(131, "ipm_fault",                      "Power module (IPM) error", FAULT),
    STATE(132, "pfc_fault",                      "Power factor correction error", FAULT),
    STATE(133, "startup_fault",                  "The compressor did not start", FAULT),
    STATE(134, "phase_fault",                    "A phase is missing", FAULT),
    STATE(135, "drive_reset_fault",              "The drive module is resetting", FAULT),
    STATE(136, "compressor_overcurrent_fault",   "Compressor overcurrent", FAULT),
    STATE(137, "overspeed_fault",                "Compressor overspeed", FAULT),
    STATE(138, "current_sensor_fault",           "Charging circuit or current sensor error", FAULT),
    STATE(139, "desynchronization_fault",        "The compressor has lost synchronism", FAULT),
    STATE(140, "compressor_stall_fault",         "The compressor has stalled", FAULT),
    STATE(141, "drive_communication_fault",      "Drive communication error", FAULT),
    STATE(142, "drive_overtemperature_fault",    "Heat sink, IPM or PFC too hot", FAULT),
    STATE(143, "drive_module_fault",             "Heat sink, IPM or PFC defective", FAULT),
    STATE(146, "charging_circuit_fault",         "Charging circuit error", FAULT),
    STATE(147, "ac_voltage_fault",               "Input voltage error", FAULT),
    STATE(148, "drive_sensor_fault",             "Drive board temperature sensor failed", FAULT),
    STATE(149, "ac_contactor_fault",             "AC contactor protection, or a zero-crossing error at the input", FAULT),
    STATE(150, "temperature_drift_fault",        "Temperature drift protection has tripped", FAULT),
    STATE(151, "sensor_connection_fault",        "The sensor on phase U or V is not connected", FAULT),
    STATE(152, "water_out_sensor_fault",         "Condenser leaving water sensor failed", FAULT),
    STATE(153, "heater_water_out_sensor_fault",  "Electric heater leaving water sensor failed", FAULT),
    STATE(154, "liquid_pipe_sensor_fault",       "Refrigerant liquid sensor failed", FAULT),
    STATE(155, "water_in_sensor_fault",          "Condenser entering water sensor failed", FAULT),
    STATE(156, "tank_sensor_fault",              "Tank temperature sensor failed", FAULT),
    STATE(158, "gas_pipe_sensor_fault",          "Refrigerant gas sensor failed", FAULT),
    STATE(160, "room_sensor_fault",              "Remote room sensor failed", FAULT),
    STATE(176, "two_way_valve_on",               "The circulation two-way valve is on"),
    STATE(177, "plate_heater_on",                "The plate exchanger heater is on"),
    STATE(178, "three_way_valve_on",             "The three-way valve is on"),
    STATE(179, "gate_card_inserted",             "The key card is in"),
    STATE(184, "jumper_cap_fault",               "Jumper cap error", FAULT),
    STATE(185, "electric_heater_1_welded_fault", "The contact of electric heater 1 is welded", FAULT),
    STATE(186, "electric_heater_2_welded_fault", "The contact of electric heater 2 is welded", FAULT),
    STATE(187, "tank_heater_welded_fault",       "The contact of the tank heater is welded", FAULT),
    STATE(188, "water_flow_fault",               "Water flow protection has tripped", FAULT),
    STATE(190, "indoor_protection_warning",      "A recoverable protection of the indoor unit has tripped", WARNING),
};

static const struct region regions[] = {
    {REGION_RESERVED, HOLDINGS(0, 1)},
    {REGION_RESERVED, HOLDINGS(44, 116)}, /* 44 is a command, and reads 0 like any other */
    {REGION_READABLE, HOLDINGS(117, 143)},
    {REGION_RESERVED, HOLDINGS(144, 166)},
    {REGION_RESERVED, COILS(0, 7)},
    {REGION_READABLE, COILS(8, 191)},
    {REGION_RESERVED, COILS(192, 199)},
};
// clang-format on

static bool looks_like_one(const uint16_t *values)
{
    uint16_t power = values[WORD_POWER - 2];
    return values[0] >= MODE_HEAT && values[0] <= MODE_COOL &&
           (power == POWER_ON || power == POWER_OFF);
}

static const struct heading headings[] = {
    {0, "Operation"},
    {4, "Temperatures and setpoints"},
    {24, "Status"},
    {37, "Alarms"},
    {40, "Further measurements"},
    {66, "Status"},
    {100, "Settings"},
    {208, "Switches"},
    {264, "Alarms"},
    {283, "Status"},
    {288, "Alarms"},
    {376, "Status"},
    {384, "Alarms"},
    {0},
};

const struct driver sinclair = {
    .name = "sinclair",
    .title = "Sinclair heat pump",
    .points = points,
    .point_count = COUNT_OF(points),
    .headings = headings,
    .regions = regions,
    .region_count = COUNT_OF(regions),
    .options = options,
    .option_count = COUNT_OF(options),
    .link = {.framings = "rtu mbap",
             .bauds = "9600",
             .other_bauds_exist = true, /* section 4.3 */
             .rtu_formats = "8N1",
             .first_address = 1,
             .last_address = 255,
             .forbidden_address = 126,
             .default_address = 1},
    .functions = FUNCTION(1) | FUNCTION(3) | FUNCTION(15) | FUNCTION(16),
    .only_space = SPACE_HOLDING,
    .max_registers = 43, /* words 2 to 44, the longest read known to work */
    .max_bits = 200,
    .timeout_ms = 1000,
    .retries = 2,
    .suspicion = wrong_resolution,
    .signature = {HOLDINGS(2, 42), looks_like_one},
};
