/* Sinclair air-to-water heat pump. Section numbers are those of its Modbus manual. */
#include "kind.h"

#include <math.h>
#include <string.h>

enum {
    MODE = HOLDING(2),
    DISINFECTION_SETPOINT = HOLDING(4),
    FLOOR_FIRST = HOLDING(5),
    FLOOR_SETPOINT = HOLDING(6),
    FLOOR_LAST = HOLDING(8),
    COOL_SETPOINT = HOLDING(9),
    HEAT_SETPOINT = HOLDING(10),
    ROOM_COOL_SETPOINT = HOLDING(11),
    ROOM_HEAT_SETPOINT = HOLDING(12),
    TANK_SETPOINT = HOLDING(13),
    POWER = HOLDING(42),
    ERROR_RESET = HOLDING(44),
    UNIT_STATUS = HOLDING(117),
    FIRST_SENSOR = HOLDING(118),
    TANK = HOLDING(128),
    LAST_SENSOR = HOLDING(131),
    THERMOSTAT = HOLDING(132),
    FLOOR_TARGET = HOLDING(133),
    DISINFECTION_STATE = HOLDING(135),
    WEATHER_TARGET = HOLDING(137),
    SET_FREQUENCY = HOLDING(142),
    FREQUENCY = HOLDING(143),

    FAST_HOT_WATER = COIL(18),
    HEAT_PRIORITY = COIL(20),
    QUIET = COIL(21),
    WEATHER_DEPENDENT = COIL(22),
    DISINFECTION = COIL(23),
    FLOOR_DEBUG = COIL(24),
    HAS_TANK = COIL(29),
    COMPRESSOR = COIL(80),
    FAN = COIL(81),
    REVERSING_VALVE = COIL(83),
    PUMP = COIL(175),
    TANK_VALVE = COIL(178),
};

enum heat_pump_mode {
    MODE_HEAT = 1,
    MODE_HOT_WATER,
    MODE_COOL_HOT_WATER,
    MODE_HEAT_HOT_WATER,
    MODE_COOL
};
enum status {
    STATUS_COOL = 1,
    STATUS_HEAT = 2,
    STATUS_HOT_WATER = 6,
    STATUS_OFF = 8
};

#define POWER_ON 0xAA
#define POWER_OFF 0x55
#define OUTDOOR (-7)
#define INDOOR 20

static const struct area areas[] = {{HOLDING(0), HOLDING(166)}, {COIL(0), COIL(199)}, {0}};
static const struct area error_coils[] = {
    {COIL(64), COIL(67)}, {COIL(88), COIL(109)}, {COIL(128), COIL(160)}, {COIL(184), COIL(191)}};

#define WORD(address, least, most, initial) \
    { \
        HOLDING(address), HOLDING(address), least, most, initial \
    }

static const struct setting settings[] = {
    WORD(2, 1, 5, MODE_HEAT),
    WORD(3, 1, 3, 1),       /* optional e-heater */
    WORD(4, 40, 70, 70),    /* disinfection */
    WORD(5, 1, 10, 1),      /* floor debug: segments */
    WORD(6, 25, 35, 25),    /* first temperature */
    WORD(7, 2, 10, 5),      /* step */
    WORD(8, 12, 72, 0),     /* hours; the manual's default is outside its range */
    WORD(9, 7, 25, 18),     /* water out, cooling */
    WORD(10, 20, 60, 45),   /* water out, heating */
    WORD(11, 18, 30, 24),   /* room, cooling */
    WORD(12, 18, 30, 20),   /* room, heating */
    WORD(13, 40, 80, 50),   /* tank */
    WORD(14, -20, 18, -15), /* e-heater on */
    WORD(15, -20, 18, -20), /* other heat source on */
    WORD(16, 40, 55, 50),   /* heat pump maximum */
    WORD(17, 10, 37, 25),   /* heating curve, upper and lower: ambient */
    WORD(18, -20, 9, -20),
    WORD(19, 22, 30, 24), /* room */
    WORD(20, 18, 21, 18),
    WORD(21, 46, 60, 55), /* water */
    WORD(22, 20, 45, 40),
    WORD(23, 26, 48, 40), /* cooling curve, upper and lower: ambient */
    WORD(24, 10, 25, 25),
    WORD(25, 24, 30, 27), /* room */
    WORD(26, 18, 23, 22),
    WORD(27, 15, 25, 15), /* water */
    WORD(28, 7, 14, 7),
    WORD(29, 2, 10, 5),  /* differences: cooling */
    WORD(30, 2, 10, 10), /* heating */
    WORD(31, 2, 8, 5),   /* hot water */
    WORD(32, 1, 5, 2),   /* room */
    WORD(33, 1, 10, 3),  /* run times */
    WORD(34, 1, 10, 5),
    WORD(35, 1, 3, 1),   /* other heat source logic */
    WORD(36, 1, 2, 1),   /* tank heater logic */
    WORD(37, 1, 2, 1),   /* e-heater logic */
    WORD(38, 0, 50, 16), /* current limit */
    WORD(39, 0, 2, 0),   /* thermostat */
    WORD(40, 1, 3, 3),   /* force mode */
    WORD(41, 1, 3, 3),   /* air removal */
    WORD(42, POWER_OFF, POWER_ON, POWER_OFF),
    WORD(43, 0, 100, 30), /* power limit */
    WORD(44, 0, 1, 0),
    /* The example in 4.5.4 writes across reserved coils, and succeeds. */
    {COIL(0), COIL(37), 0, 1, 0},
    {0},
};

struct heat_pump {
    struct model model;
    bool heating_only;
    double counts_per_degree;
};

static struct heat_pump *heat_pump_of(struct model *model)
{
    return CONTAINER_OF(model, struct heat_pump, model);
}

static bool mode_cools(int mode)
{
    return mode == MODE_COOL || mode == MODE_COOL_HOT_WATER;
}

static bool mode_needs_tank(int mode)
{
    return mode != MODE_HEAT && mode != MODE_COOL;
}

static bool has_error(const struct model *model)
{
    for (size_t i = 0; i < COUNT_OF(error_coils); i++) {
        for (unsigned key = error_coils[i].first; key <= error_coils[i].last; key++) {
            if (cell_get(model, key))
                return true;
        }
    }
    return false;
}

static void clear_errors(struct model *model)
{
    for (size_t i = 0; i < COUNT_OF(error_coils); i++) {
        for (unsigned key = error_coils[i].first; key <= error_coils[i].last; key++)
            cell_store(model, key, 0);
    }
}

static enum status current_status(const struct model *model)
{
    int mode = cell_get(model, MODE);
    if (cell_get(model, POWER) != POWER_ON)
        return STATUS_OFF;
    if (mode == MODE_HOT_WATER)
        return STATUS_HOT_WATER;
    return mode_cools(mode) ? STATUS_COOL : STATUS_HEAT;
}

/* A straight line from the warmest water in the coldest weather to the opposite corner. */
static int weather_target(const struct model *model)
{
    double warm = cell_get(model, HOLDING(17));
    double cold = cell_get(model, HOLDING(18));
    double mildness = fmin(fmax((OUTDOOR - cold) / fmax(warm - cold, 1), 0), 1);
    int upper = cell_get(model, HOLDING(21));
    return upper - (int)lround(mildness * (upper - cell_get(model, HOLDING(22))));
}

static double water_target(const struct model *model, enum status status)
{
    if (status == STATUS_OFF)
        return INDOOR;
    if (status == STATUS_HOT_WATER)
        return cell_get(model, TANK_SETPOINT) + 5;
    if (status == STATUS_COOL)
        return cell_get(model, COOL_SETPOINT);
    return cell_get(model, cell_get(model, WEATHER_DEPENDENT) ? WEATHER_TARGET : HEAT_SETPOINT);
}

static void step_sensors(struct model *model, enum status status)
{
    double load = status != STATUS_OFF;
    double outdoor = OUTDOOR + 0.8 * cell_wobble(model, FIRST_SENSOR);
    double water = water_target(model, status);
    double spread = load * (status == STATUS_COOL ? -5 : 5);
    bool heats_tank = status != STATUS_OFF && mode_needs_tank(cell_get(model, MODE));
    unsigned tank_setpoint = cell_get(model, DISINFECTION) ? DISINFECTION_SETPOINT : TANK_SETPOINT;
    unsigned room_setpoint = status == STATUS_COOL ? ROOM_COOL_SETPOINT : ROOM_HEAT_SETPOINT;
    const double targets[] = {
        outdoor,
        INDOOR + 55 * load,         /* discharge */
        outdoor - 5 * load,         /* defrost */
        outdoor - 3 * load,         /* suction */
        outdoor + 20 * load,        /* economizer in */
        outdoor + 25 * load,        /* economizer out */
        fmin(water + 3 * load, 70), /* saturation at the discharge pressure */
        water,
        water, /* after the e-heater */
        water - spread,
        heats_tank ? cell_get(model, tank_setpoint) : 42,
        status == STATUS_OFF ? INDOOR : cell_get(model, room_setpoint),
        water + 2 * spread, /* gas pipe */
        water - spread,     /* liquid pipe */
    };
    for (unsigned i = 0; i < COUNT_OF(targets); i++) {
        double counts = targets[i] * heat_pump_of(model)->counts_per_degree;
        cell_drift(model, FIRST_SENSOR + i, counts, FIRST_SENSOR + i == TANK ? 60 : 15);
    }
}

static int disinfection_state(struct model *model)
{
    double tank = cell_get(model, TANK) / heat_pump_of(model)->counts_per_degree;
    if (!cell_get(model, DISINFECTION))
        return 0;
    return tank + 1 < cell_get(model, DISINFECTION_SETPOINT) ? 1 : 2;
}

static void step(struct model *model)
{
    enum status status = current_status(model);
    bool runs = status != STATUS_OFF && !has_error(model);
    int frequency = cell_get(model, QUIET) ? 40 : 60;
    cell_show(model, UNIT_STATUS, status);
    cell_show(model, COMPRESSOR, runs);
    cell_show(model, FAN, runs);
    cell_show(model, REVERSING_VALVE, runs && status != STATUS_COOL);
    cell_show(model, PUMP, status != STATUS_OFF);
    cell_show(model, TANK_VALVE, status == STATUS_HOT_WATER);
    cell_show(model, SET_FREQUENCY, runs ? frequency : 0);
    cell_follow(model, FREQUENCY, runs ? frequency : 0, 0.03);
    cell_show(model, WEATHER_TARGET, weather_target(model));
    cell_show(model, FLOOR_TARGET,
              cell_get(model, FLOOR_DEBUG) ? cell_get(model, FLOOR_SETPOINT) : 0);
    step_sensors(model, runs ? status : STATUS_OFF);
    cell_show(model, DISINFECTION_STATE, disinfection_state(model));
}

static void start(struct model *model)
{
    heat_pump_of(model)->counts_per_degree = 1;
    cell_show(model, HAS_TANK, 1);
    cell_show(model, THERMOSTAT, 3);
    model->elapsed = INFINITY; /* it has been off for a long time */
    step_sensors(model, STATUS_OFF);
}

/* 5.2 */
static bool ineffective(struct model *model, unsigned key, int value)
{
    bool has_tank = cell_get(model, HAS_TANK);
    if (key == MODE)
        return cell_get(model, POWER) == POWER_ON || (mode_needs_tank(value) && !has_tank) ||
               (mode_cools(value) && heat_pump_of(model)->heating_only);
    if (key == DISINFECTION_SETPOINT)
        return cell_get(model, DISINFECTION);
    if (key >= FLOOR_FIRST && key <= FLOOR_LAST)
        return cell_get(model, FLOOR_DEBUG);
    if (key == DISINFECTION || (key >= FAST_HOT_WATER && key <= HEAT_PRIORITY))
        return !has_tank;
    bool reserved = (key >= COIL(0) && key <= COIL(7)) || (key >= COIL(12) && key <= COIL(15));
    return reserved;
}

static unsigned write_register(struct model *model, unsigned key, int value)
{
    if (key == POWER && value != POWER_ON && value != POWER_OFF)
        return EXCEPTION_VALUE;
    if (key == ERROR_RESET && value)
        clear_errors(model);
    else if (!ineffective(model, key, value))
        cell_store(model, key, value);
    return 0;
}

static unsigned refusal(const struct request *request)
{
    struct span reserved = span_of(SPACE_HOLDING, 45, 72);
    bool crosses =
        span_overlaps(reserved, request->span) && !span_contains(reserved, request->span);
    return crosses ? EXCEPTION_VALUE : 0;
}

static void set_resolution(struct heat_pump *self, double counts_per_degree)
{
    for (unsigned key = FIRST_SENSOR; key <= LAST_SENSOR; key++)
        cell_rescale(&self->model, key, counts_per_degree / self->counts_per_degree);
    self->counts_per_degree = counts_per_degree;
}

static bool control(struct model *model, const char *name, long value)
{
    if (strcmp(name, "heating_only") == 0)
        heat_pump_of(model)->heating_only = value;
    else if (strcmp(name, "tenths") == 0)
        set_resolution(heat_pump_of(model), value ? 10 : 1);
    else
        return false;
    return true;
}

const struct kind sinclair_kind = {
    .traits.name = "sinclair",
    .traits.factory_baud = 9600,
    .traits.reply_delay = 10 * MILLISECOND,
    .traits.hears_broadcasts = true,
    .size = sizeof(struct heat_pump),
    .functions = BIT(1) | BIT(3) | BIT(15) | BIT(16),
    .one_space = SPACE_HOLDING,
    .longest_read = 43,
    /* 4.5.7 has these two the other way round from the standard. */
    .bad_address = EXCEPTION_VALUE,
    .bad_count = EXCEPTION_ADDRESS,
    .bad_value = EXCEPTION_VALUE,
    .areas = areas,
    .settings = settings,
    .start = start,
    .step = step,
    .write = write_register,
    .control = control,
    .refusal = refusal,
};
