/* Shimaden PAC46 power regulator: a 400 V, 100 A unit that feeds three heaters in delta. */
#include "kind.h"

#include <math.h>
#include <string.h>

enum {
    VOLTAGE = HOLDING(0x100),
    CURRENT,
    POWER,
    RESISTANCE,
    SUPPLY_FAULT,
    OVER_CURRENT,
    FUSE_BLOWN,
    HEATER_BREAK,
    OVERHEATED,
    CONTROL_TERMINAL = HOLDING(0x10B),
    POWER_TRIMMER = HOLDING(0x110),
    SOFT_START_TRIMMER,
    PHASE_VOLTAGES = HOLDING(0x116),
    PHASE_CURRENTS = HOLDING(0x119),

    POWER_SETTING = HOLDING(0x300),
    SOFT_START_SETTING,
    CONTROL_SETTING = HOLDING(0x306),
    CONTROL_MODE = HOLDING(0x30F),
    STOP_OUTPUT,
    MEMORY_MODE,
    INPUT_LOWER_LIMIT = HOLDING(0x314),
    RESET_PARAMETERS,
};

#define PANEL (-1)
#define RATED_VOLTS 400.0
#define RATED_AMPERES 100.0
#define HEATER_OHMS 8.0

static const struct area areas[] = {
    {VOLTAGE, PHASE_CURRENTS + 2}, {POWER_SETTING, RESET_PARAMETERS}, {0}};

static const struct setting settings[] = {
    {HOLDING(0x300), HOLDING(0x308), PANEL, 1000, PANEL}, /* trimmers, control input, VR1, VR2 */
    {HOLDING(0x309), HOLDING(0x30A), PANEL, 1, PANEL},    /* DI1, DI2 */
    {HOLDING(0x30B), HOLDING(0x30C), PANEL, 1000, PANEL}, /* VR3, automatic power input */
    {HOLDING(0x30D), HOLDING(0x30E), PANEL, 1, PANEL},    /* alarm outputs */
    {CONTROL_MODE, CONTROL_MODE, 0, 4, 0},
    {STOP_OUTPUT, MEMORY_MODE, 0, 1, 0},
    {HOLDING(0x312), HOLDING(0x312), 0, 1000, 0}, /* heater break delay */
    {HOLDING(0x313), HOLDING(0x313), 0, 1, 0},    /* heater break latching */
    {INPUT_LOWER_LIMIT, INPUT_LOWER_LIMIT, 0, 200, 30},
    {RESET_PARAMETERS, RESET_PARAMETERS, 0, 1, 0},
    {0},
};

struct regulator {
    struct model model;
    double output; /* as a fraction of the rated voltage */
    usec_t restart_time;
};

static struct regulator *regulator_of(struct model *model)
{
    return CONTAINER_OF(model, struct regulator, model);
}

static double fraction(const struct model *model, unsigned setting, unsigned panel)
{
    int value = cell_get(model, setting);
    return (value == PANEL ? cell_get(model, panel) : value) / 1000.0;
}

static bool blocked(const struct model *model)
{
    return model->now < model->away_until || cell_get(model, STOP_OUTPUT) ||
           cell_get(model, SUPPLY_FAULT) || cell_get(model, OVER_CURRENT) ||
           cell_get(model, FUSE_BLOWN) || cell_get(model, OVERHEATED);
}

static double demand(const struct model *model)
{
    double input = fraction(model, CONTROL_SETTING, CONTROL_TERMINAL);
    if (input <= cell_get(model, INPUT_LOWER_LIMIT) / 1000.0)
        return 0;
    double share = fmin(fmax(input * fraction(model, POWER_SETTING, POWER_TRIMMER), 0), 1);
    int mode = cell_get(model, CONTROL_MODE);
    bool sets_power = mode == 2 || mode == 3;
    return sets_power ? sqrt(share) : share;
}

static void start(struct model *model)
{
    /* Control input, automatic power input, VR1-VR3, then the six trimmers. */
    static const int panel[] = {500, 0, 1000, 1000, 1000, 1000, 100, 500, 0, 1000, 0};
    for (unsigned i = 0; i < COUNT_OF(panel); i++)
        cell_show(model, CONTROL_TERMINAL + i, panel[i]);
    regulator_of(model)->output = demand(model);
    regulator_of(model)->restart_time = 2 * SECOND;
}

static double next_output(const struct model *model, double output)
{
    if (blocked(model))
        return 0;
    double target = demand(model);
    if (model->frozen)
        return target;
    double lag = 0.1 + 5 * fabs(fraction(model, SOFT_START_SETTING, SOFT_START_TRIMMER));
    return target + (output - target) * exp(-model->elapsed / lag);
}

static void step(struct model *model)
{
    struct regulator *self = regulator_of(model);
    self->output = next_output(model, self->output);
    double volts = RATED_VOLTS * self->output * (1 + 0.003 * cell_wobble(model, VOLTAGE));
    double amperes = sqrt(3) * volts / HEATER_OHMS;
    cell_follow(model, VOLTAGE, volts * 10, 0);
    cell_follow(model, CURRENT, amperes * 10, 0);
    cell_follow(model, POWER, sqrt(3) * volts * amperes / 10, 0);
    cell_follow(model, RESISTANCE, amperes < RATED_AMPERES / 10 ? 0 : HEATER_OHMS * 100, 0.002);
    for (unsigned phase = 0; phase < 3; phase++) {
        cell_follow(model, PHASE_VOLTAGES + phase, volts * 10, 0.002);
        cell_follow(model, PHASE_CURRENTS + phase, amperes * 10, 0.004);
    }
}

static void reset_parameters(struct model *model)
{
    for (const struct setting *setting = settings; setting->first; setting++) {
        for (unsigned key = setting->first; key <= setting->last && key != CONTROL_MODE; key++)
            cell_store(model, key, setting->initial);
    }
}

static unsigned write_register(struct model *model, unsigned key, int value)
{
    if (key == RESET_PARAMETERS) {
        if (value)
            reset_parameters(model);
        model->stored_writes += value;
        return 0;
    }
    if (key == CONTROL_MODE && value != cell_get(model, key))
        model->away_until = model->now + regulator_of(model)->restart_time;
    model->stored_writes += key != CONTROL_SETTING || !cell_get(model, MEMORY_MODE);
    cell_store(model, key, value);
    return 0;
}

static const char *objection(const struct request *request)
{
    bool covers = span_overlaps(request->span, span_of(SPACE_HOLDING, 0x315, 1));
    return covers && !request->writes ? "a read of the write-only address 0x315" : NULL;
}

static unsigned refusal(const struct request *request)
{
    return objection(request) ? EXCEPTION_ADDRESS : 0;
}

static bool control(struct model *model, const char *name, long value)
{
    if (strcmp(name, "restart_ms") != 0)
        return false;
    regulator_of(model)->restart_time = value * MILLISECOND;
    return true;
}

const struct kind shimaden_pac46_kind = {
    .traits.name = "shimaden-pac46",
    .traits.gateway_options = "rated_current = 100;",
    .traits.factory_baud = 19200,
    .traits.reply_delay = 20 * MILLISECOND,
    .traits.release = 3 * MILLISECOND,
    .size = sizeof(struct regulator),
    .functions = BIT(3) | BIT(6),
    .one_space = SPACE_HOLDING,
    .longest_read = 10,
    .bad_address = EXCEPTION_ADDRESS,
    .bad_count = EXCEPTION_ADDRESS, /* 6-1 has one code for both */
    .bad_value = EXCEPTION_VALUE,
    .areas = areas,
    .settings = settings,
    .start = start,
    .step = step,
    .write = write_register,
    .control = control,
    .objection = objection,
    .refusal = refusal,
};
