/* SMC HRL thermo-chiller. Section numbers are those of its communication manual. */
#include "table.h"

enum {
    DISPLAYS = 0x38,
    STATUS = 0x3C,
    OPERATION = 0x42,
    SELECTION = 0x43,
};

/* The bits of OPERATION. RUN is also the run flag in STATUS. */
enum {
    RUN = 1,
    MODE_REQUEST = 2,
    ALARM_RESET = 4,
};

#define STOP_ALARM 2 /* in STATUS */

enum display_item {
    SHOW_NOTHING,
    SHOW_AMBIENT,
    SHOW_EXTERNAL_TUNING,
    SHOW_EXCHANGER_INLET,
    SHOW_MAINTENANCE,
    SHOW_REFRIGERANT_PRESSURE,
};

#define DISPLAY_COUNT 4
#define TUNING_OFF (-3276) /* 0xF334, section 3.13.7 */

static const struct choice display_items[] = {
    {SHOW_NOTHING, "none"},
    {SHOW_AMBIENT, "ambient_temperature"},
    {SHOW_EXTERNAL_TUNING, "external_tuning_temperature"},
    {SHOW_EXCHANGER_INLET, "ch1_exchanger_inlet_temperature"},
    {SHOW_MAINTENANCE, "maintenance_notices"},
    {SHOW_REFRIGERANT_PRESSURE, "refrigerant_pressure"},
    {0, NULL},
};

static double displayed(const struct readings *readings, enum display_item item)
{
    unsigned selection = reading(readings, SPACE_INPUT, SELECTION);
    for (unsigned display = 0; display < DISPLAY_COUNT; display++)
        if ((selection >> 4 * display & 0xF) == item)
            return (int16_t)reading(readings, SPACE_INPUT, DISPLAYS + display);
    return NAN;
}

static double ambient(const struct readings *readings, double raw)
{
    (void)raw;
    return displayed(readings, SHOW_AMBIENT) / 10;
}

static double external_tuning(const struct readings *readings, double raw)
{
    (void)raw;
    double tenths = displayed(readings, SHOW_EXTERNAL_TUNING);
    return tenths == TUNING_OFF ? NAN : tenths / 10;
}

static double exchanger_inlet(const struct readings *readings, double raw)
{
    (void)raw;
    return displayed(readings, SHOW_EXCHANGER_INLET) / 10;
}

static double maintenance(const struct readings *readings, double raw)
{
    (void)raw;
    double word = displayed(readings, SHOW_MAINTENANCE);
    return word < 0 ? word + 0x10000 : word;
}

static double refrigerant_pressure(const struct readings *readings, double raw)
{
    (void)raw;
    return displayed(readings, SHOW_REFRIGERANT_PRESSURE) / 100;
}

static double as_read(const struct readings *readings, double raw)
{
    (void)readings;
    return raw;
}

static double valid_selections(const struct readings *readings, double value)
{
    (void)readings;
    for (unsigned word = (unsigned)value; word; word >>= 4)
        if ((word & 0xF) > SHOW_REFRIGERANT_PRESSURE)
            return NAN;
    return value;
}

static void requested_run(const struct readings *readings, uint16_t *words)
{
    words[0] = readings->requested != 0 ? RUN : 0;
}

/*
 * The run flag lags the run level by a time that the manual does not give. Until it has followed,
 * it does not tell what the chiller is about to do.
 */
enum {
    NOTE_ASKED_AT, /* 0 while no level is awaited */
    NOTE_LEVEL,
    NOTE_REVERSED, /* the other level is on its way too, so a flag that agrees proves nothing */
};

#define LONGEST_LAG (2 * MINUTE)

static bool shows(const struct readings *readings, unsigned bit)
{
    return reading(readings, SPACE_INPUT, STATUS) & bit;
}

static bool awaits_level(const struct readings *readings)
{
    return readings->notes[NOTE_ASKED_AT] &&
           readings->now - readings->notes[NOTE_ASKED_AT] < LONGEST_LAG;
}

static void note_level(struct readings *readings, const uint16_t *raw)
{
    int64_t *notes = readings->notes;
    notes[NOTE_REVERSED] =
        awaits_level(readings) && (notes[NOTE_REVERSED] || notes[NOTE_LEVEL] != (raw[0] & RUN));
    notes[NOTE_ASKED_AT] = readings->now;
    notes[NOTE_LEVEL] = raw[0] & RUN;
}

static void note_flag(struct readings *readings, struct span span)
{
    int64_t *notes = readings->notes;
    bool followed = shows(readings, RUN) == notes[NOTE_LEVEL] && !notes[NOTE_REVERSED];
    bool tripped = shows(readings, STOP_ALARM) && !shows(readings, RUN) && notes[NOTE_LEVEL];
    if (span_contains(span, (struct span)INPUT(STATUS)) && (followed || tripped))
        notes[NOTE_ASKED_AT] = 0;
}

static bool awaits_stop(const struct readings *readings)
{
    return awaits_level(readings) && !readings->notes[NOTE_LEVEL];
}

/* Either it lags, or it is in local mode and has ignored the level. No register tells which. */
static const char *level_in_doubt(const struct readings *readings)
{
    if (awaits_level(readings) && shows(readings, RUN) != readings->notes[NOTE_LEVEL])
        return "the chiller has not followed the last write to run, and this might undo it; wait, "
               "or write run back to the present state";
    if (shows(readings, RUN) && shows(readings, STOP_ALARM))
        return "an alarm is stopping the chiller, and this might start it again; wait, or write "
               "run = 0";
    return NULL;
}

/* In local mode a reset does nothing at all, so it can safely carry a stop that is awaited. */
static const char *start_in_doubt(const struct readings *readings)
{
    return awaits_stop(readings) ? NULL : level_in_doubt(readings);
}

static void present_run(const struct readings *readings, uint16_t *words)
{
    words[0] = shows(readings, RUN) && !awaits_stop(readings) ? RUN : 0;
}

static void present_run_and_mode_request(const struct readings *readings, uint16_t *words)
{
    present_run(readings, words);
    words[0] |= MODE_REQUEST;
}

static void present_run_and_alarm_reset(const struct readings *readings, uint16_t *words)
{
    present_run(readings, words);
    words[0] |= ALARM_RESET;
}

// clang-format off
static const struct sequence run = {.steps = (const struct step[]){
    {STEP_WRITE,  INPUT(OPERATION), .compute = requested_run},
    {STEP_EXPECT, INPUT(STATUS), .mask = RUN,
     .hint = "the chiller obeys only in remote mode (request_remote), without a stop alarm, and with DIO Run/Stop off"},
    {STEP_END},
}};

/*
 * The run level shares its word with both requests (section 3.13.9), so each write carries the run
 * flag from a read just before it. The first write lowers the request, to make a real edge.
 */
static const struct sequence request_remote = {.steps = (const struct step[]){
    {STEP_EXPECT, INPUT(STATUS), .objection = level_in_doubt},
    {STEP_WRITE,  INPUT(OPERATION), .compute = present_run},
    {STEP_EXPECT, INPUT(STATUS), .objection = level_in_doubt},
    {STEP_WRITE,  INPUT(OPERATION), .compute = present_run_and_mode_request},
    {STEP_END},
}};

static const struct sequence reset_alarm = {.steps = (const struct step[]){
    {STEP_EXPECT, INPUT(STATUS), .objection = start_in_doubt},
    {STEP_WRITE,  INPUT(OPERATION), .compute = present_run},
    {STEP_EXPECT, INPUT(STATUS), .objection = start_in_doubt},
    {STEP_WRITE,  INPUT(OPERATION), .compute = present_run_and_alarm_reset},
    {STEP_READ,   INPUTS(STATUS, 0x3F)},
    {STEP_END},
}};

#define SETPOINT WRITABLE, .stored = always, .hint = "the chiller clamps setpoints, and takes them only in remote mode (request_remote)"
#define SHOWN(hook) .depends = INPUT(SELECTION), .decode = (hook), .derived = true
#define SELECTS WRITABLE, .read_back = INPUTS(DISPLAYS, SELECTION), .hint = "the chiller may need remote mode (request_remote)"
#define ETHERNET IDENTITY, .network_only = true, .optional = true
/* Alarm ALn is bit n - 1 of the three alarm words. */
#define ALARM(n, label, ...) BIT(99 + (n), label, INPUT(0x3D + ((n) - 1) / 16), ((n) - 1) % 16, __VA_ARGS__)

static const struct point points[] = {
    REAL(0,  "ch1_temperature",  INPUT(0x30), 0.1,  CELSIUS, -327.6,  327.6,  "CH1 fluid temperature at the outlet"),
    REAL(2,  "ch2_temperature",  INPUT(0x31), 0.1,  CELSIUS, -327.6,  327.6,  "CH2 fluid temperature at the outlet"),
    REAL(4,  "ch1_setpoint",     INPUT(0x40), 0.1,  CELSIUS, -327.6,  327.6,  "CH1 temperature setpoint; the chiller clamps it to its model's range", SETPOINT),
    REAL(6,  "ch2_setpoint",     INPUT(0x41), 0.1,  CELSIUS, -327.6,  327.6,  "CH2 temperature setpoint; the chiller clamps it to its model's range", SETPOINT),
    REAL(8,  "ch1_pressure",     INPUT(0x34), 0.01, "MPa",   -32.76,  32.76,  "CH1 fluid pressure at the outlet"),
    REAL(10, "ch2_pressure",     INPUT(0x35), 0.01, "MPa",   -32.76,  32.76,  "CH2 fluid pressure at the outlet"),
    REAL(12, "ch1_flow",         INPUT(0x36), 0.1,  "L/min", -3276.8, 3276.7, "CH1 fluid flow"),
    REAL(14, "ch2_flow",         INPUT(0x37), 0.1,  "L/min", -3276.8, 3276.7, "CH2 fluid flow"),
    REAL(16, "ch1_conductivity", INPUT(0x32), 0.1,  "uS/cm", -3276.8, 3276.7, "CH1 fluid conductivity; 0 without option D1"),
    REAL(18, "ch2_conductivity", INPUT(0x33), 0.1,  "uS/cm", -3276.8, 3276.7, "CH2 fluid conductivity"),

    REAL(20, "ambient_temperature",             INPUTS(0x38, 0x3B), 0, CELSIUS, -327.6, 327.6, "Air temperature; NaN unless a data display selects it", SHOWN(ambient)),
    REAL(22, "external_tuning_temperature",     INPUTS(0x38, 0x3B), 0, CELSIUS, -327.6, 327.6, "External tuning sensor; NaN unless tuning is on and a data display selects it", SHOWN(external_tuning)),
    REAL(24, "ch1_exchanger_inlet_temperature", INPUTS(0x38, 0x3B), 0, CELSIUS, -327.6, 327.6, "CH1 heat exchanger inlet; NaN unless a data display selects it", SHOWN(exchanger_inlet)),
    REAL(26, "refrigerant_pressure",            INPUTS(0x38, 0x3B), 0, "MPa",   -32.76, 32.76, "High side of the refrigerant circuit; NaN unless a data display selects it", SHOWN(refrigerant_pressure)),
    REAL(28, "maintenance_notices",             INPUTS(0x38, 0x3B), 0, NULL,    0,      65535, "Word of maintenance flags; NaN unless a data display selects it", SHOWN(maintenance)),

    BIT(40,     "run",            INPUT(STATUS), 0, "The chiller runs; write 1 to start and 0 to stop, in remote mode", WRITABLE, SWITCHES, .sequence = &run, .note_write = note_level),
    COMMAND(41, "request_remote", NO_SOURCE,        "Take remote control; the chiller neither starts nor stops", .sequence = &request_remote),
    COMMAND(42, "reset_alarm",    NO_SOURCE,        "Reset alarms, in remote mode; the chiller neither starts nor stops", .sequence = &reset_alarm),

    BIT(50, "stop_alarm",           INPUT(STATUS), 1,  "An alarm has stopped the chiller", FAULT),
    BIT(51, "continue_alarm",       INPUT(STATUS), 2,  "An alarm is active that lets the chiller run", WARNING),
    BIT(52, "maintenance_due",      INPUT(STATUS), 3,  "A maintenance notice is active"),
    BIT(53, "ch1_ready",            INPUT(STATUS), 4,  "CH1 has settled at its setpoint (TEMP READY)"),
    BIT(54, "ch2_ready",            INPUT(STATUS), 5,  "CH2 has settled at its setpoint (TEMP READY)"),
    BIT(55, "temperature_out",      INPUT(STATUS), 6,  "The TEMP OUT condition is met"),
    BIT(56, "external_tuning_on",   INPUT(STATUS), 12, "External tuning is switched on"),
    BIT(57, "warm_up_on",           INPUT(STATUS), 13, "The warm-up function is switched on"),
    BIT(58, "startup_operation_on", INPUT(STATUS), 14, "Startup operation is switched on"),
    BIT(59, "antifreeze_on",        INPUT(STATUS), 15, "Freeze protection is switched on"),

    WORD(70, "status_word",    INPUT(STATUS),    "All status bits"),
    WORD(71, "alarm_word_1",   INPUT(0x3D),      "Alarms AL01 to AL16, from bit 0"),
    WORD(72, "alarm_word_2",   INPUT(0x3E),      "Alarms AL17 to AL32, from bit 0"),
    WORD(73, "alarm_word_3",   INPUT(0x3F),      "Alarms AL33 to AL48, from bit 0"),
    WORD(74, "operation_word", INPUT(OPERATION), "Run level, mode request and alarm reset as last written; only the device view writes it", WRITABLE, SWITCHES, RANGE(0, 7), .view_only = true, .once = true, .unverified = true,
         .note_write = note_level, .read_back = INPUTS(STATUS, OPERATION)),

    MODE(80,  "display_1_selection", INPUT(SELECTION), display_items, "What data display 1 shows", SELECTS, .mask = 0x000F),
    MODE(81,  "display_2_selection", INPUT(SELECTION), display_items, "What data display 2 shows", SELECTS, .mask = 0x00F0),
    MODE(82,  "display_3_selection", INPUT(SELECTION), display_items, "What data display 3 shows", SELECTS, .mask = 0x0F00),
    MODE(83,  "display_4_selection", INPUT(SELECTION), display_items, "What data display 4 shows", SELECTS, .mask = 0xF000),
    WORD(84,  "display_selections",  INPUT(SELECTION),                "All four selections, a nibble each with display 1 lowest; each 0 to 5", SELECTS, RANGE(0, 0x5555), .decode = as_read, .encode = valid_selections),
    POINT(85, "display_1", TYPE_I16, INPUT(0x38), "Data display 1, unscaled", .raw = TYPE_I16),
    POINT(86, "display_2", TYPE_I16, INPUT(0x39), "Data display 2, unscaled", .raw = TYPE_I16),
    POINT(87, "display_3", TYPE_I16, INPUT(0x3A), "Data display 3, unscaled", .raw = TYPE_I16),
    POINT(88, "display_4", TYPE_I16, INPUT(0x3B), "Data display 4, unscaled", .raw = TYPE_I16),

    ALARM(1,  "ch1_low_level_fault",              "AL01 CH1 tank level far too low", FAULT),
    ALARM(2,  "ch1_low_level_warning",            "AL02 CH1 tank level low", WARNING),
    ALARM(3,  "ch2_low_level_fault",              "AL03 CH2 tank level far too low", FAULT),
    ALARM(4,  "ch2_low_level_warning",            "AL04 CH2 tank level low", WARNING),
    ALARM(6,  "fan_alarm",                        "AL06 Fan failed (air-cooled models)", WARNING),
    ALARM(7,  "exhaust_fan_alarm",                "AL07 Exhaust fan failed (water-cooled models)", WARNING),
    ALARM(9,  "ch1_high_temperature_fault",       "AL09 CH1 fluid far too hot", FAULT),
    ALARM(10, "ch1_high_temperature_alarm",       "AL10 CH1 fluid too warm", WARNING),
    ALARM(11, "ch1_low_temperature_alarm",        "AL11 CH1 fluid too cold", WARNING),
    ALARM(12, "ch1_ready_alarm",                  "AL12 CH1 TEMP READY alarm", WARNING),
    ALARM(13, "ch2_high_temperature_fault",       "AL13 CH2 fluid far too hot", FAULT),
    ALARM(14, "ch2_high_temperature_alarm",       "AL14 CH2 fluid too warm", WARNING),
    ALARM(15, "ch2_low_temperature_alarm",        "AL15 CH2 fluid too cold", WARNING),
    ALARM(16, "ch2_ready_alarm",                  "AL16 CH2 TEMP READY alarm", WARNING),
    ALARM(17, "ch1_exchanger_inlet_fault",        "AL17 CH1 heat exchanger inlet far too hot", FAULT),
    ALARM(18, "ch1_pressure_sensor_alarm",        "AL18 CH1 pressure sensor failed", WARNING),
    ALARM(19, "ch1_high_pressure_alarm",          "AL19 CH1 pressure high", WARNING),
    ALARM(20, "ch1_low_pressure_alarm",           "AL20 CH1 pressure low", WARNING),
    ALARM(21, "ch2_pressure_sensor_alarm",        "AL21 CH2 pressure sensor failed (in doubt: the manual's bit table says CH2 heat exchanger inlet too hot)", WARNING),
    ALARM(22, "ch2_high_pressure_fault",          "AL22 CH2 pressure far too high (in doubt: the manual's bit table says CH2 pressure sensor failed)", FAULT),
    ALARM(23, "ch2_high_pressure_alarm",          "AL23 CH2 pressure high", WARNING),
    ALARM(24, "ch2_low_pressure_alarm",           "AL24 CH2 pressure low", WARNING),
    ALARM(25, "ch2_low_pressure_fault",           "AL25 CH2 pressure far too low", FAULT),
    ALARM(26, "ch2_flow_sensor_alarm",            "AL26 CH2 flow sensor failed", WARNING),
    ALARM(27, "ch2_high_conductivity_alarm",      "AL27 CH2 conductivity high", WARNING),
    ALARM(28, "ch1_high_conductivity_alarm",      "AL28 CH1 conductivity high (option D1)", WARNING),
    ALARM(30, "digital_input_1_alarm",            "AL30 Signal on contact input 1", WARNING),
    ALARM(31, "digital_input_2_alarm",            "AL31 Signal on contact input 2", WARNING),
    ALARM(33, "ch2_low_flow_fault",               "AL33 CH2 flow far too low", FAULT),
    ALARM(34, "communication_alarm",              "AL34 No request came within the monitoring time", WARNING),
    ALARM(35, "ambient_temperature_alarm",        "AL35 Air temperature out of range", WARNING),
    ALARM(36, "maintenance_alarm",                "AL36 Maintenance due", WARNING),
    ALARM(37, "refrigeration_circuit_alarm",      "AL37 Refrigeration circuit failed", WARNING),
    ALARM(38, "sensor_alarm",                     "AL38 A sensor failed", WARNING),
    ALARM(39, "controller_alarm",                 "AL39 Controller failed", WARNING),
    ALARM(40, "compressor_inverter_alarm",        "AL40 Compressor inverter error", WARNING),
    ALARM(41, "compressor_inverter_link_alarm",   "AL41 No link to the compressor inverter", WARNING),
    ALARM(42, "ch1_pump_inverter_alarm",          "AL42 CH1 pump inverter error", WARNING),
    ALARM(43, "ch1_pump_inverter_link_alarm",     "AL43 No link to the CH1 pump inverter", WARNING),
    ALARM(44, "ch2_pump_inverter_alarm",          "AL44 CH2 pump inverter error", WARNING),
    ALARM(45, "ch2_pump_inverter_link_alarm",     "AL45 No link to the CH2 pump inverter", WARNING),

    POINT(200, "model",                   TYPE_TEXT, INPUTS(0x50, 0x5F), "Model name; Ethernet only", ETHERNET),
    POINT(216, "serial_number",           TYPE_TEXT, INPUTS(0x60, 0x62), "Serial number; Ethernet only", ETHERNET),
    POINT(220, "control_program_number",  TYPE_U32,  INPUTS(0x63, 0x64), "Program number of the control board; Ethernet only", ETHERNET, .raw = TYPE_U32),
    POINT(222, "display_program_number",  TYPE_U32,  INPUTS(0x66, 0x67), "Program number of the display; Ethernet only", ETHERNET, .raw = TYPE_U32),
    WORD(224,  "control_program_version",            INPUT(0x65),        "Program version of the control board; Ethernet only", ETHERNET),
    WORD(225,  "display_program_version",            INPUT(0x68),        "Program version of the display; Ethernet only", ETHERNET),
};

static const struct region regions[] = {
    {REGION_RESERVED, INPUTS(0x44, 0x4F)},
    {REGION_RESERVED, INPUTS(0x69, 0x6F)},
};
// clang-format on

static bool looks_like_one(const uint16_t *values)
{
    return (values[STATUS - 0x30] & 0x0F80) == 0 && values[OPERATION - 0x30] <= 7 &&
           !isnan(valid_selections(NULL, values[SELECTION - 0x30]));
}

static const struct heading headings[] = {
    {0, "Measurements and setpoints"},
    {40, "Operation"},
    {70, "Status words"},
    {80, "Data displays"},
    {100, "Alarms"},
    {200, "Identity"},
    {0},
};

const struct driver smc_hrl = {
    .name = "smc-hrl",
    .title = "SMC HRL thermo-chiller",
    .points = points,
    .point_count = COUNT_OF(points),
    .headings = headings,
    .regions = regions,
    .region_count = COUNT_OF(regions),
    .link = {.bauds = "9600 19200",
             .rtu_formats = "8E1",
             .ascii_formats = "7E1",
             .first_address = 1,
             .last_address = 32,
             .default_address = 1},
    .functions = FUNCTION(4) | FUNCTION(6) | FUNCTION(16),
    .only_space = SPACE_INPUT,
    .max_registers = 32,
    .gap_ms = 100,
    .timeout_ms = 1000,
    .retries = 2,
    .longest_poll_ms = 20000,
    .longest_silence_ms = 30000,
    .long_poll_warning = "in remote mode, 30 s without a request raises AL34, which can be set to "
                         "stop the chiller",
    .note_read = note_flag,
    .signature = {INPUTS(0x30, 0x43), looks_like_one},
};
