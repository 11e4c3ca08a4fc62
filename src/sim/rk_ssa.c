/* R&K CA1300BW1-5867R solid-state amplifier. Table numbers are those of its manual. */
#include "kind.h"

#include <string.h>

enum {
    DC_ENABLE = HOLDING(1),
    RF_ENABLE,
    CONTROL_VOLTAGE,
    FAULT_RESET,
    REBOOT_XPORT,
    REBOOT_SYSTEM,
    AC_ON = HOLDING(10),
    DC_ON,
    RF_ON,
    INTERNAL_FAULT,
    EXTERNAL_FAULT,
    WARNING,
    THERMOSTAT = HOLDING(25),
    WATER_LEAK = HOLDING(28),
    LOST_PHASES = HOLDING(96),
    FAILED_SUPPLY_COUNT,
    FAILED_SUPPLIES = HOLDING(104),
    YEAR = HOLDING(113),
    MONTH,
    DAY,
    HOUR,
    CALENDAR_MINUTE = HOLDING(118),
    VERSIONS = HOLDING(120),
};

#define NO_ACTION 5
#define LEAST_CONTROL 700
#define MOST_CONTROL 2520
#define PERMIT_CODE_BASE 510
#define CODE_REBOOTED 570

enum nature {
    STEADY,
    WITH_RF,     /* rises with the output power */
    HEAT,        /* the same, slowly */
    DRAIN_SUPPLY /* 0 while DC is off, and not watched then */
};

/* Tables 4 and 5. A row of several sensors has consecutive codes. */
static const struct sensor {
    unsigned address, count;
    enum nature nature;
    int idle, full;  /* without RF, and at the highest drain voltage */
    unsigned limits; /* the address of the upper one; the lower follows */
    int upper, lower;
    unsigned latch;
    int code;
} sensors[] = {
    {16, 1, STEADY, 940, 940, 128, 2500, 0, INTERNAL_FAULT, 500}, /* drive */
    {17, 1, WITH_RF, 0, 4400, 130, 5100, 0, INTERNAL_FAULT, 501}, /* forward power */
    {18, 1, WITH_RF, 0, 60, 132, 500, 0, INTERNAL_FAULT, 530},    /* reflected power */
    {22, 1, HEAT, 280, 320, 134, 600, 100, INTERNAL_FAULT, 550},  /* control unit: air */
    {23, 1, STEADY, 9000, 9000, 136, 11700, 6300, WARNING, 503},  /* fan */
    {32, 1, STEADY, 15, 15, 138, 30, 5, WARNING, 1},              /* driver: currents */
    {34, 1, WITH_RF, 0, 60, 140, 115, 0, WARNING, 2},
    {44, 1, STEADY, 120, 120, 142, 140, 100, WARNING, 21}, /* supplies */
    {45, 1, DRAIN_SUPPLY, 0, 0, 144, 480, 100, WARNING, 22},
    {46, 1, HEAT, 310, 380, 146, 600, 100, INTERNAL_FAULT, 31}, /* heat sink */
    {47, 1, STEADY, 7500, 7500, 148, 9750, 5250, WARNING, 41},  /* fan */
    {48, 8, WITH_RF, 0, 85, 150, 115, 0, WARNING, 101},         /* final stage 1: currents */
    {56, 4, WITH_RF, 0, 390, 152, 550, 0, WARNING, 111},        /* module powers */
    {60, 2, DRAIN_SUPPLY, 0, 0, 154, 480, 100, WARNING, 121},
    {62, 1, HEAT, 311, 450, 156, 600, 100, INTERNAL_FAULT, 131}, /* heat sink */
    {63, 1, STEADY, 7510, 7510, 158, 9750, 5250, WARNING, 141},  /* fan */
    {64, 8, WITH_RF, 0, 86, 160, 115, 0, WARNING, 201},          /* final stage 2 */
    {72, 4, WITH_RF, 0, 392, 162, 550, 0, WARNING, 211},
    {76, 2, DRAIN_SUPPLY, 0, 0, 164, 480, 100, WARNING, 221},
    {78, 1, HEAT, 312, 455, 166, 600, 100, INTERNAL_FAULT, 231},
    {79, 1, STEADY, 7520, 7520, 168, 9750, 5250, WARNING, 241},
    {80, 8, WITH_RF, 0, 84, 170, 115, 0, WARNING, 301}, /* final stage 3 */
    {88, 4, WITH_RF, 0, 388, 172, 550, 0, WARNING, 311},
    {92, 2, DRAIN_SUPPLY, 0, 0, 174, 480, 100, WARNING, 321},
    {94, 1, HEAT, 313, 445, 176, 600, 100, INTERNAL_FAULT, 331},
    {95, 1, STEADY, 7530, 7530, 178, 9750, 5250, WARNING, 341},
    {98, 1, HEAT, 290, 400, 180, 600, 100, INTERNAL_FAULT, 404},    /* supply unit air */
    {99, 1, HEAT, 270, 360, 182, 450, 100, INTERNAL_FAULT, 405},    /* heat exchanger air */
    {100, 1, HEAT, 300, 300, 186, 380, 220, INTERNAL_FAULT, 410},   /* water in */
    {101, 1, HEAT, 302, 345, 188, 450, 220, INTERNAL_FAULT, 411},   /* water out */
    {102, 1, STEADY, 350, 350, 0, 0, 0, 0, 0},                      /* moisture */
    {103, 1, STEADY, 200, 200, 184, 300, 100, INTERNAL_FAULT, 409}, /* water flow */
    {105, 4, STEADY, 9000, 9000, 190, 11700, 6300, WARNING, 431},   /* heat exchanger fans */
    {109, 2, STEADY, 7500, 7500, 192, 9750, 5250, WARNING, 435},    /* supply unit fans */
    {111, 1, STEADY, 3700, 3700, 194, 4810, 2590, WARNING, 437},
    {112, 1, STEADY, 7500, 7500, 192, 9750, 5250, WARNING, 438},
};

static const struct area areas[] = {{DC_ENABLE, HOLDING(195)}, {0}};

static const struct setting settings[] = {
    {DC_ENABLE, RF_ENABLE, 0, 1, 0},
    {CONTROL_VOLTAGE, CONTROL_VOLTAGE, LEAST_CONTROL, MOST_CONTROL, LEAST_CONTROL},
    {FAULT_RESET, FAULT_RESET, 1, 4, 0},
    {REBOOT_XPORT, REBOOT_SYSTEM, 1, 1, 0},
    {YEAR, YEAR, 15, 99, 20},
    {MONTH, MONTH, 1, 12, 1},
    {DAY, DAY, 1, 31, 1},
    {HOUR, HOUR, 0, 23, 0},
    {CALENDAR_MINUTE, CALENDAR_MINUTE, 0, 59, 0},
    {0},
};

struct amplifier {
    struct model model;
    unsigned open_permits;
    usec_t reboot_time;
    double calendar_seconds;
};

static struct amplifier *amplifier_of(struct model *model)
{
    return CONTAINER_OF(model, struct amplifier, model);
}

static void start(struct model *model)
{
    static const int versions[] = {2, 5, 1, 3, 1, 4, 1, 2};
    amplifier_of(model)->reboot_time = 6 * SECOND;
    cell_show(model, AC_ON, 1);
    for (unsigned i = 0; i < COUNT_OF(versions); i++)
        cell_show(model, VERSIONS + i, versions[i]);
    for (const struct sensor *sensor = sensors; sensor < sensors + COUNT_OF(sensors); sensor++) {
        cell_show(model, HOLDING(sensor->address), sensor->idle);
        if (sensor->limits) {
            cell_show(model, HOLDING(sensor->limits), sensor->upper);
            cell_show(model, HOLDING(sensor->limits + 1), sensor->lower);
        }
    }
}

static bool inhibited(const struct model *model)
{
    return cell_get(model, INTERNAL_FAULT) || cell_get(model, EXTERNAL_FAULT) ||
           !cell_get(model, AC_ON);
}

static void go_to_default(struct model *model)
{
    cell_store(model, DC_ENABLE, 0);
    cell_store(model, RF_ENABLE, 0);
    cell_store(model, CONTROL_VOLTAGE, LEAST_CONTROL);
    cell_store(model, DC_ON, 0);
    cell_store(model, RF_ON, 0);
}

/* The first cause stays on show until it is reset. */
static void latch(struct model *model, unsigned key, int code)
{
    if (cell_get(model, key))
        return;
    cell_show(model, key, code);
    if (key != WARNING && cell_get(model, key))
        go_to_default(model);
}

static void step_sensor(struct model *model, const struct sensor *sensor, unsigned key)
{
    /* Table 6 is a straight line to within its rounding. */
    double tenth_volts = 135 + 345.0 * (cell_get(model, CONTROL_VOLTAGE) - LEAST_CONTROL) /
                                   (MOST_CONTROL - LEAST_CONTROL);
    double load = cell_get(model, RF_ON) ? tenth_volts * tenth_volts / (480 * 480) : 0;
    double target = sensor->idle + load * (sensor->full - sensor->idle);
    if (sensor->nature == DRAIN_SUPPLY)
        cell_follow(model, key, cell_get(model, DC_ON) ? tenth_volts : 0, 0);
    else if (sensor->nature == HEAT)
        cell_drift(model, key, target + 3 * cell_wobble(model, key), 20);
    else
        cell_follow(model, key, target, 0.005);
}

static void step_outputs(struct model *model)
{
    cell_show(model, DC_ON, cell_get(model, DC_ENABLE) && !inhibited(model));
    cell_show(model, RF_ON, cell_get(model, RF_ENABLE) && cell_get(model, DC_ON));
    for (const struct sensor *sensor = sensors; sensor < sensors + COUNT_OF(sensors); sensor++) {
        for (unsigned i = 0; i < sensor->count; i++)
            step_sensor(model, sensor, HOLDING(sensor->address + i));
    }
}

static void watch_limits(struct model *model, const struct sensor *sensor)
{
    if (!sensor->limits || (sensor->nature == DRAIN_SUPPLY && !cell_get(model, DC_ON)))
        return;
    for (unsigned i = 0; i < sensor->count; i++) {
        int value = cell_get(model, HOLDING(sensor->address + i));
        if (value > cell_get(model, HOLDING(sensor->limits)) ||
            value < cell_get(model, HOLDING(sensor->limits + 1)))
            latch(model, sensor->latch, sensor->code + (int)i);
    }
}

static void watch_supplies(struct model *model)
{
    unsigned phases = cell_bits(model, LOST_PHASES) & 7;
    if (phases)
        latch(model, INTERNAL_FAULT, phases == 7 ? 580 : 401 + __builtin_ctz(phases));
    unsigned word = cell_bits(model, FAILED_SUPPLIES);
    unsigned failed = (word & 0x3F) | (word >> 8 & 7) << 6;
    cell_show(model, FAILED_SUPPLY_COUNT, __builtin_popcount(failed));
    if (failed)
        latch(model, WARNING, 421 + __builtin_ctz(failed));
    if (__builtin_popcount(failed) >= 4)
        latch(model, INTERNAL_FAULT, 420);
}

static void watch_interlocks(struct model *model)
{
    if (cell_get(model, THERMOSTAT))
        latch(model, INTERNAL_FAULT, 560);
    if (cell_get(model, WATER_LEAK))
        latch(model, INTERNAL_FAULT, 502);
    unsigned open = amplifier_of(model)->open_permits;
    if (!open)
        return;
    latch(model, EXTERNAL_FAULT, PERMIT_CODE_BASE + (int)open);
    unsigned latched = (cell_bits(model, EXTERNAL_FAULT) - PERMIT_CODE_BASE) & 0xF;
    cell_show(model, EXTERNAL_FAULT, PERMIT_CODE_BASE + (latched | open));
}

static void step_calendar(struct amplifier *self)
{
    struct model *model = &self->model;
    self->calendar_seconds += model->frozen ? 0 : model->elapsed;
    int minutes = (int)(self->calendar_seconds / 60);
    if (minutes == 0)
        return;
    self->calendar_seconds -= minutes * 60.0;
    struct tm date = {.tm_year = 100 + cell_get(model, YEAR),
                      .tm_mon = cell_get(model, MONTH) - 1,
                      .tm_mday = cell_get(model, DAY),
                      .tm_hour = cell_get(model, HOUR),
                      .tm_min = cell_get(model, CALENDAR_MINUTE) + minutes};
    timegm(&date); /* carries the minutes over */
    cell_show(model, YEAR, date.tm_year % 100);
    cell_show(model, MONTH, date.tm_mon + 1);
    cell_show(model, DAY, date.tm_mday);
    cell_show(model, HOUR, date.tm_hour);
    cell_show(model, CALENDAR_MINUTE, date.tm_min);
}

static void step(struct model *model)
{
    step_calendar(amplifier_of(model));
    step_outputs(model);
    bool was_inhibited = inhibited(model);
    for (size_t i = 0; i < COUNT_OF(sensors); i++)
        watch_limits(model, &sensors[i]);
    watch_supplies(model);
    watch_interlocks(model);
    if (inhibited(model) && !was_inhibited)
        step_outputs(model);
}

static void reboot(struct model *model, bool whole_system)
{
    model->away_until = model->now + usec_max(amplifier_of(model)->reboot_time, 1);
    if (!whole_system)
        return;
    go_to_default(model);
    cell_store(model, INTERNAL_FAULT, CODE_REBOOTED);
    cell_store(model, EXTERNAL_FAULT, 0);
    cell_store(model, WARNING, 0);
}

static bool does_nothing(const struct model *model, unsigned key, int value)
{
    if (key == CONTROL_VOLTAGE)
        return value != LEAST_CONTROL && inhibited(model);
    if (key == RF_ENABLE && value && !cell_get(model, DC_ON))
        return true;
    return key <= RF_ENABLE && value && inhibited(model);
}

static unsigned write_register(struct model *model, unsigned key, int value)
{
    if (does_nothing(model, key, value))
        return NO_ACTION;
    if (key == FAULT_RESET && value == 3)
        return EXCEPTION_VALUE;
    if (key == FAULT_RESET) /* a cause that still stands is latched again by the next step */
        cell_store(model, INTERNAL_FAULT + __builtin_ctz(value), 0);
    else if (key == REBOOT_XPORT || key == REBOOT_SYSTEM)
        reboot(model, key == REBOOT_SYSTEM);
    else
        cell_store(model, key, value);
    if (key == DC_ENABLE && !value)
        cell_store(model, RF_ENABLE, 0);
    if (key == CALENDAR_MINUTE)
        amplifier_of(model)->calendar_seconds = 0;
    return 0;
}

static const char *objection(const struct request *request)
{
    bool covers = span_overlaps(request->span, span_of(SPACE_HOLDING, 117, 1));
    return covers && request->writes ? "a write to the unassigned address 117" : NULL;
}

static unsigned refusal(const struct request *request)
{
    bool multiple = request->function == MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
    return multiple && HOLDING(request->span.address) < YEAR ? EXCEPTION_ADDRESS : 0;
}

static void poked(struct model *model, unsigned key, int before)
{
    (void)before;
    if ((key == INTERNAL_FAULT || key == EXTERNAL_FAULT || key == AC_ON) && inhibited(model))
        go_to_default(model);
}

static void force(struct model *model, unsigned key, long value)
{
    cell_store(model, key, value);
    poked(model, key, 0);
}

static bool control(struct model *model, const char *name, long value)
{
    if (strcmp(name, "fault") == 0 && value <= UINT16_MAX)
        force(model, INTERNAL_FAULT, value);
    else if (strcmp(name, "warning") == 0 && value <= UINT16_MAX)
        force(model, WARNING, value);
    else if (strcmp(name, "ac") == 0)
        force(model, AC_ON, value != 0);
    else if (strcmp(name, "permit") == 0 && value <= 0xF)
        amplifier_of(model)->open_permits = (unsigned)value;
    else if (strcmp(name, "away_ms") == 0)
        amplifier_of(model)->reboot_time = value * MILLISECOND;
    else
        return false;
    return true;
}

const struct kind rk_ssa_kind = {
    .traits.name = "rk-ssa",
    .traits.gateway_options = "drain_voltage = 40;",
    .traits.factory_baud = 230400,
    .traits.reply_delay = 2 * MILLISECOND,
    .traits.behind_xport = true,
    .size = sizeof(struct amplifier),
    .functions = BIT(3) | BIT(6) | BIT(8) | BIT(16),
    .one_space = SPACE_HOLDING,
    .longest_read = MODBUS_MAX_READ_REGISTERS,
    .bad_address = EXCEPTION_ADDRESS,
    .bad_count = EXCEPTION_VALUE,
    .bad_value = EXCEPTION_VALUE,
    .areas = areas,
    .settings = settings,
    .start = start,
    .step = step,
    .write = write_register,
    .control = control,
    .objection = objection,
    .refusal = refusal,
    .poked = poked,
};
