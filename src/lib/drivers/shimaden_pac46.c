/* Shimaden PAC46 power regulator. Section numbers are those of its RS-485 manual. */
#include "table.h"

enum {
    OPTION_RATED_CURRENT,
};

#define MEMORY_MODE 0x311
#define PANEL (-1) /* in an override: the trimmer or terminal is in charge */

static bool is_rated_current(double amperes)
{
    return (amperes >= 20 && amperes <= 300) || amperes == 500 || amperes == 600;
}

static const struct driver_option options[] = {
    [OPTION_RATED_CURRENT] = {"rated_current",
                              "the amperes on the rating plate: 20 to 300, 500 or 600",
                              is_rated_current, .required = true},
};

/* Section 6-2-1: 10 VA a digit up to 300 A, 100 VA in the larger models. */
static double kilovoltamperes(const struct readings *readings, double raw)
{
    return raw / (readings->options[OPTION_RATED_CURRENT] <= 300 ? 100 : 10);
}

static double percent_or_panel(const struct readings *readings, double raw)
{
    (void)readings;
    return raw == PANEL ? PANEL : raw / 10;
}

static double tenths_or_panel(const struct readings *readings, double value)
{
    (void)readings;
    if (value == PANEL)
        return PANEL;
    return value < 0 ? NAN : value * 10;
}

static bool unless_kept_in_ram(const struct readings *readings)
{
    return reading(readings, SPACE_HOLDING, MEMORY_MODE) == 0;
}

// clang-format off
static const struct choice input_overrides[] = {{PANEL, "panel"}, {0, "open"}, {1, "closed"}, {0, NULL}};
static const struct choice output_overrides[] = {{PANEL, "panel"}, {0, "off"}, {1, "on"}, {0, NULL}};
static const struct choice control_modes[] = {
    {0, "voltage"}, {1, "current"}, {2, "power"}, {3, "voltage_square"}, {4, "no_feedback"}, {0, NULL}};
static const struct choice memory_modes[] = {{0, "store_all"}, {1, "control_input_in_ram"}, {0, NULL}};
static const struct choice break_alarm_modes[] = {{0, "self_clearing"}, {1, "latched"}, {0, NULL}};

static const struct sequence reset_parameters = {.steps = (const struct step[]){
    {STEP_WRITE, HOLDING(0x315), .value = 1},
    {STEP_READ,  HOLDINGS(0x300, 0x314)},
    {STEP_END},
}};

#define EEPROM SETTING, .stored = always
#define OR_PANEL .decode = percent_or_panel, .encode = tenths_or_panel
#define SIGNED .raw = TYPE_I16

static const struct point points[] = {
    REAL(0,  "output_voltage",         HOLDING(0x100), 0.1,  "V",   0,  3276.7, "Output voltage, mean of the three phase pairs"),
    REAL(2,  "output_current",         HOLDING(0x101), 0.1,  "A",   0,  3276.7, "Output current, mean of the three phases"),
    REAL(4,  "output_power",           HOLDING(0x102), 0,    "kVA", 0,  3276.7, "Apparent power of all three phases", .decode = kilovoltamperes),
    REAL(6,  "heater_resistance",      HOLDING(0x103), 0.01, "ohm", 0,  327.67, "Estimated heater resistance, in delta; NaN below 10 % of the rated current", NO_VALUE(0)),
    REAL(8,  "control_input",          HOLDING(0x10B), 0.1,  "%",   0,  100,    "Signal at the control terminals"),
    REAL(10, "control_input_override", HOLDING(0x306), 0,    "%",   -1, 100,    "Output demand in place of the control signal; -1 hands it back to the terminals",
         SETTING, OR_PANEL, .stored = unless_kept_in_ram, .has_ram_copy = true, .wear_advice = "set memory_mode (0x311) to 1 to keep it in RAM"),

    FLAG(20, "stop_output",           HOLDING(0x310),    "1 holds the output off, 0 lets it run", WRITABLE, SWITCHES, .off = OFF_AT_1, .stored = always),
    BIT(21,  "phase_fault",           HOLDING(0x104), 0, "A supply phase is missing or out of sequence", FAULT),
    BIT(22,  "frequency_fault",       HOLDING(0x104), 1, "Supply frequency outside 45 to 65 Hz", FAULT),
    FLAG(23, "overcurrent_fault",     HOLDING(0x105),    "Overcurrent", FAULT),
    FLAG(24, "fuse_fault",            HOLDING(0x106),    "A fuse has blown", FAULT),
    FLAG(25, "heater_break_warning",  HOLDING(0x107),    "Heater break", WARNING),
    FLAG(26, "overtemperature_fault", HOLDING(0x108),    "The regulator is too hot", FAULT),
    FLAG(27, "digital_input_1",       HOLDING(0x109),    "Terminal DI1 is closed"),
    FLAG(28, "digital_input_2",       HOLDING(0x10A),    "Terminal DI2 is closed"),
    WORD(29, "supply_status_word",    HOLDING(0x104),    "Supply faults: bit 0 phase, bit 1 frequency", RANGE(0, 3)),

    REAL(40, "uv_voltage", HOLDING(0x116), 0.1, "V", 0, 3276.7, "Output voltage between U and V"),
    REAL(42, "vw_voltage", HOLDING(0x117), 0.1, "V", 0, 3276.7, "Output voltage between V and W"),
    REAL(44, "wu_voltage", HOLDING(0x118), 0.1, "V", 0, 3276.7, "Output voltage between W and U"),
    REAL(46, "u_current",  HOLDING(0x119), 0.1, "A", 0, 3276.7, "Output current in phase U"),
    REAL(48, "v_current",  HOLDING(0x11A), 0.1, "A", 0, 3276.7, "Output current in phase V"),
    REAL(50, "w_current",  HOLDING(0x11B), 0.1, "A", 0, 3276.7, "Output current in phase W"),

    REAL(60, "auto_power_input",      HOLDING(0x10C), 0.1, "%", 0, 100, "Signal at the automatic power terminals"),
    REAL(62, "vr1_input",             HOLDING(0x10D), 0.1, "%", 0, 100, "Signal at terminal VR1"),
    REAL(64, "vr2_input",             HOLDING(0x10E), 0.1, "%", 0, 100, "Signal at terminal VR2"),
    REAL(66, "vr3_input",             HOLDING(0x10F), 0.1, "%", 0, 100, "Signal at terminal VR3"),
    REAL(68, "power_trimmer",         HOLDING(0x110), 0.1, "%", 0, 100, "Position of the POWER trimmer"),
    REAL(70, "soft_start_trimmer",    HOLDING(0x111), 0.1, "%", 0, 100, "Position of the SOFT START trimmer"),
    REAL(72, "heater_break_trimmer",  HOLDING(0x112), 0.1, "%", 0, 100, "Position of the H/B SET trimmer"),
    REAL(74, "auto_power_trimmer",    HOLDING(0x113), 0.1, "%", 0, 100, "Position of the AUTO POWER trimmer"),
    REAL(76, "startup_level_trimmer", HOLDING(0x114), 0.1, "%", 0, 100, "Position of the STARTUP LEV. trimmer"),
    REAL(78, "startup_time_trimmer",  HOLDING(0x115), 0.1, "%", 0, 100, "Position of the STARTUP TIM. trimmer"),

    REAL(100, "power_override",            HOLDING(0x300), 0, "%", -1, 100, "In place of the POWER trimmer; -1 hands it back", EEPROM, OR_PANEL),
    REAL(102, "soft_start_override",       HOLDING(0x301), 0, "%", -1, 100, "In place of the SOFT START trimmer; -1 hands it back", EEPROM, OR_PANEL),
    REAL(104, "heater_break_override",     HOLDING(0x302), 0, "%", -1, 100, "In place of the H/B SET trimmer; -1 hands it back", EEPROM, OR_PANEL),
    REAL(106, "auto_power_override",       HOLDING(0x303), 0, "%", -1, 100, "In place of the AUTO POWER trimmer; -1 hands it back", EEPROM, OR_PANEL),
    REAL(108, "startup_level_override",    HOLDING(0x304), 0, "%", -1, 100, "In place of the STARTUP LEV. trimmer; -1 hands it back", EEPROM, OR_PANEL),
    REAL(110, "startup_time_override",     HOLDING(0x305), 0, "%", -1, 100, "In place of the STARTUP TIM. trimmer; -1 hands it back", EEPROM, OR_PANEL),
    REAL(112, "vr1_input_override",        HOLDING(0x307), 0, "%", -1, 100, "In place of terminal VR1; -1 hands it back", EEPROM, OR_PANEL),
    REAL(114, "vr2_input_override",        HOLDING(0x308), 0, "%", -1, 100, "In place of terminal VR2; -1 hands it back", EEPROM, OR_PANEL),
    REAL(116, "vr3_input_override",        HOLDING(0x30B), 0, "%", -1, 100, "In place of terminal VR3; -1 hands it back", EEPROM, OR_PANEL),
    REAL(118, "auto_power_input_override", HOLDING(0x30C), 0, "%", -1, 100, "In place of the automatic power terminals; -1 hands it back", EEPROM, OR_PANEL),
    POINT(120, "digital_input_1_override",     TYPE_I16, HOLDING(0x309), "In place of terminal DI1", EEPROM, SIGNED, .choices = input_overrides),
    POINT(121, "digital_input_2_override",     TYPE_I16, HOLDING(0x30A), "In place of terminal DI2", EEPROM, SIGNED, .choices = input_overrides),
    POINT(122, "alarm_output_override",        TYPE_I16, HOLDING(0x30D), "Forces the alarm output", EEPROM, SIGNED, .choices = output_overrides),
    POINT(123, "heater_break_output_override", TYPE_I16, HOLDING(0x30E), "Forces the heater break output", EEPROM, SIGNED, .choices = output_overrides),

    REAL(140, "heater_break_delay",        HOLDING(0x312), 1,   "s", 0, 1000, "From a heater break to its alarm output", EEPROM),
    REAL(142, "control_input_lower_limit", HOLDING(0x314), 0.1, "%", 0, 20,   "Control signal above which the output starts", EEPROM),
    MODE(144, "heater_break_output_mode",  HOLDING(0x313), break_alarm_modes, "Whether the heater break output stays on until power-off", EEPROM),
    MODE(145, "memory_mode",               HOLDING(0x311), memory_modes,      "Whether control_input_override goes to EEPROM like the other settings", EEPROM),

    MODE(160,    "control_mode",     HOLDING(0x30F), control_modes, "The quantity fed back; a change restarts the regulator and interrupts its output", EEPROM, .hazardous = true, .once = true, .restart_ms = 8000),
    COMMAND(161, "reset_parameters", HOLDING(0x315),                "Factory values for all settings but control_mode (register 0x315); clears stop_output, and so can start the heater", .hazardous = true,
            .outputs = 1 | OUTPUTS_OF_SITE, .off = OFF_NEVER, .sequence = &reset_parameters),
};
// clang-format on

static bool looks_like_one(const uint16_t *values)
{
    for (unsigned flag = 5; flag < 10; flag++)
        if (values[flag] > 1)
            return false;
    return values[4] <= 3;
}

static const struct heading headings[] = {
    {0, "Output"},
    {20, "Operation and alarms"},
    {40, "Phases"},
    {60, "Inputs and trimmers"},
    {100, "Overrides"},
    {140, "Settings"},
    {0},
};

const struct driver shimaden_pac46 = {
    .name = "shimaden-pac46",
    .title = "Shimaden PAC46 power regulator",
    .points = points,
    .point_count = COUNT_OF(points),
    .headings = headings,
    .options = options,
    .option_count = COUNT_OF(options),
    .link = {.framings = "rtu mbap",
             .bauds = "9600 19200",
             .rtu_formats = "8N1 8E1 8O1",
             .first_address = 1,
             .last_address = 99,
             .default_address = 1},
    .functions = FUNCTION(3) | FUNCTION(6),
    .only_space = SPACE_HOLDING,
    .max_registers = 10,
    .gap_ms = 3,
    .timeout_ms = 300, /* its reply delay can be set to 200 ms */
    .retries = 2,
    .signature = {HOLDINGS(0x100, 0x109), looks_like_one},
};
