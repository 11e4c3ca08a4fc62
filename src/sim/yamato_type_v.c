/* Yamato TYPE V controller, in an oven. Registers go by the manual's reference numbers. */
#include "kind.h"

#include <math.h>
#include <string.h>

#define REFERENCE(number) ((number) > 40000 ? HOLDING((number)-40001) : INPUT((number)-30001))

enum {
    TEMPERATURE = REFERENCE(30101),
    DECIMALS = REFERENCE(30102),
    TARGET = REFERENCE(30103),
    WORKING_TARGET = REFERENCE(30104),
    ERRORS = REFERENCE(30108),
    PATTERN_AND_STEP = REFERENCE(30110),
    STEP_TIME_LEFT = REFERENCE(30111),
    START_TIME_LEFT = REFERENCE(30112),
    STOP_TIME_LEFT = REFERENCE(30113),
    STATUS = REFERENCE(30117),
    HOURS_POWERED = REFERENCE(30131),
    HOURS_RUN = REFERENCE(30132),
    ENERGY = REFERENCE(30133),
    CARBON = REFERENCE(30135),
    PRESENT_POWER = REFERENCE(30137),
    PROGRAM = REFERENCE(31001),

    SETPOINT = REFERENCE(40001),
    AUTO_START_SETPOINT = REFERENCE(40002),
    ENERGY_COPY = REFERENCE(40027),
    CARBON_COPY = REFERENCE(40029),
    MODE = REFERENCE(46001),
    RUN = REFERENCE(46002),
};

/* Offsets within a program step. */
enum {
    STEP_TEMPERATURE = 3,
    STEP_HOURS,
    STEP_MINUTES,
    STEP_SIZE = 15
};
enum oven_mode {
    MODE_FIXED,
    MODE_AUTO_START,
    MODE_AUTO_STOP,
    MODE_PROGRAM,
    MODE_TIMED,
    MODE_LOCAL
};

enum {
    COUNTING_TO_START = BIT(0),
    COUNTING_TO_STOP = BIT(1),
    COUNTING_TO_PROGRAM = BIT(3),
    COUNTING_STEP = BIT(4),
    REMOTE = BIT(5),
    POWER_KEY_ON = BIT(9),
};

#define OUT_OF_RANGE 0x11
#define NOT_NOW 0x12
#define STEPS 99

/* Assumed: the limits depend on the oven, and the timers' registers are not known. */
#define LEAST_DEGREES (-40)
#define MOST_DEGREES 400
#define START_DELAY 120.0
#define STOP_DELAY 5400.0
#define AMBIENT 23.0
#define CARBON_PER_KWH 0.555

static const struct area areas[] = {
    {TEMPERATURE, STATUS},
    {HOURS_POWERED, PRESENT_POWER},
    {PROGRAM, PROGRAM + (STEPS * STEP_SIZE) - 1},
    {SETPOINT, REFERENCE(40030)},
    {REFERENCE(41001), REFERENCE(41030)},
    {MODE, REFERENCE(46009)},
    {0},
};

#define SETTING(first, last, least, most, initial) \
    { \
        REFERENCE(first), REFERENCE(last), least, most, initial \
    }
#define UNKNOWN(first, last) SETTING(first, last, INT16_MIN, INT16_MAX, 0)

static const struct setting settings[] = {
    SETTING(40001, 40001, INT16_MIN, INT16_MAX, 650), /* the range depends on the decimals */
    SETTING(40002, 40002, INT16_MIN, INT16_MAX, -50),
    UNKNOWN(40003, 40015),
    SETTING(40016, 40016, 0, 59, 0), /* quick auto stop: timer minutes */
    SETTING(40017, 40017, 0, 23, 0), /* hour */
    SETTING(40018, 40018, 0, 59, 0), /* minute */
    UNKNOWN(40019, 40026),
    UNKNOWN(41001, 41005),
    SETTING(41006, 41006, 0, 23, 0), /* calendar: hour */
    SETTING(41007, 41007, 0, 59, 0), /* minute */
    SETTING(41008, 41008, 0, 3, 1),  /* refrigerator control */
    UNKNOWN(41009, 41013),
    SETTING(41014, 41014, 1, 96, 24), /* defrost: cycle */
    SETTING(41015, 41015, 0, 59, 5),  /* duration */
    SETTING(41016, 41018, 0, 10, 10), /* fan speeds */
    SETTING(41019, 41021, 0, 4, 0),   /* dampers */
    SETTING(41022, 41030, 0, 1, 0),   /* event outputs */
    SETTING(46001, 46001, MODE_FIXED, MODE_LOCAL, MODE_LOCAL),
    SETTING(46002, 46004, 0, 1, 0), /* run, protocol, data length */
    UNKNOWN(46005, 46009),
    {0},
};

struct oven {
    struct model model;
    bool switched_off;
    double run_seconds;
    double hours_powered, hours_run, kilowatt_hours;
};

/* What the controller is doing at this moment of a run. */
struct oven_phase {
    bool heats, over;
    int target;
    unsigned step;
    unsigned counting; /* a status bit */
    double seconds_left;
};

static struct oven *oven_of(struct model *model)
{
    return CONTAINER_OF(model, struct oven, model);
}

static double counts_per_degree(const struct model *model)
{
    return cell_get(model, DECIMALS) ? 10 : 1;
}

static void start(struct model *model)
{
    static const int program[][3] = {{800, 0, 10}, {1200, 1, 30}, {400, 0, 20}};
    struct oven *self = oven_of(model);
    self->hours_powered = 41000;
    self->hours_run = 1234;
    self->kilowatt_hours = 2345;
    cell_show(model, DECIMALS, 1);
    cell_show(model, TEMPERATURE, lround(AMBIENT * 10));
    for (unsigned i = 0; i < COUNT_OF(program); i++) {
        for (unsigned field = 0; field < 3; field++)
            cell_show(model, PROGRAM + i * STEP_SIZE + STEP_TEMPERATURE + field, program[i][field]);
    }
}

static struct oven_phase program_phase(const struct model *model, double seconds)
{
    for (unsigned i = 0; i < STEPS; i++) {
        unsigned key = PROGRAM + i * STEP_SIZE;
        seconds -= cell_get(model, key + STEP_HOURS) * 3600.0;
        seconds -= cell_get(model, key + STEP_MINUTES) * 60.0;
        if (seconds < 0)
            return (struct oven_phase){.heats = true,
                                       .target = cell_get(model, key + STEP_TEMPERATURE),
                                       .step = i + 1,
                                       .counting = COUNTING_STEP,
                                       .seconds_left = -seconds};
    }
    return (struct oven_phase){.over = true};
}

static struct oven_phase running_phase(const struct model *model, double seconds)
{
    struct oven_phase fixed = {.heats = true, .target = cell_get(model, SETPOINT)};
    struct oven_phase waiting = {.counting = COUNTING_TO_START,
                                 .seconds_left = START_DELAY - seconds};
    switch (cell_get(model, MODE)) {
    case MODE_AUTO_START:
        fixed.target = cell_get(model, AUTO_START_SETPOINT);
        return seconds < START_DELAY ? waiting : fixed;
    case MODE_AUTO_STOP:
        fixed.counting = COUNTING_TO_STOP;
        fixed.seconds_left = STOP_DELAY - seconds;
        return seconds < STOP_DELAY ? fixed : (struct oven_phase){.over = true};
    case MODE_PROGRAM:
        return program_phase(model, seconds);
    case MODE_TIMED:
        waiting.counting = COUNTING_TO_PROGRAM;
        return seconds < START_DELAY ? waiting : program_phase(model, seconds - START_DELAY);
    default:
        return fixed;
    }
}

/* Hours in the high byte, minutes in the low one. */
static void show_time_left(struct model *model, unsigned key, struct oven_phase phase, unsigned bit)
{
    long minutes = phase.counting == bit ? lround(ceil(phase.seconds_left / 60)) : 0;
    cell_show(model, key, minutes / 60 << 8 | minutes % 60);
}

static void show_phase(struct model *model, struct oven_phase phase)
{
    cell_show(model, TARGET, phase.target);
    cell_show(model, WORKING_TARGET, phase.target);
    cell_show(model, PATTERN_AND_STEP, phase.step ? 1 << 8 | phase.step : 0);
    show_time_left(model, STEP_TIME_LEFT, phase, COUNTING_STEP);
    show_time_left(model, START_TIME_LEFT, phase, COUNTING_TO_START);
    show_time_left(model, STOP_TIME_LEFT, phase, COUNTING_TO_STOP);
    cell_show(model, STATUS,
              phase.counting | (cell_get(model, MODE) == MODE_LOCAL ? 0 : REMOTE) |
                  (oven_of(model)->switched_off ? 0 : POWER_KEY_ON));
}

/* Units in one register and thousands in the next, in both spaces. */
static void show_total(struct model *model, unsigned key, unsigned copy, double total)
{
    cell_show(model, key, (long)total % 1000);
    cell_show(model, key + 1, (long)total / 1000 % 1000);
    cell_show(model, copy, cell_get(model, key));
    cell_show(model, copy + 1, cell_get(model, key + 1));
}

static void step_counters(struct oven *self, double hours, double kilowatts)
{
    struct model *model = &self->model;
    self->hours_powered += hours;
    self->hours_run += cell_get(model, RUN) ? hours : 0;
    self->kilowatt_hours += kilowatts * hours;
    cell_show(model, HOURS_POWERED, (long)self->hours_powered);
    cell_show(model, HOURS_RUN, (long)self->hours_run);
    show_total(model, ENERGY, ENERGY_COPY, self->kilowatt_hours);
    show_total(model, CARBON, CARBON_COPY, self->kilowatt_hours * CARBON_PER_KWH);
    cell_follow(model, PRESENT_POWER, kilowatts * 100, 0.05);
}

static void step(struct model *model)
{
    struct oven *self = oven_of(model);
    double seconds = model->frozen ? 0 : model->elapsed;
    bool runs = cell_get(model, RUN);
    self->run_seconds = runs ? self->run_seconds + seconds : 0;
    struct oven_phase phase =
        runs ? running_phase(model, self->run_seconds) : (struct oven_phase){0};
    if (phase.over)
        cell_show(model, RUN, 0);
    show_phase(model, phase);

    double scale = counts_per_degree(model);
    bool heats = phase.heats && !cell_get(model, ERRORS);
    double degrees = heats ? phase.target / scale : AMBIENT;
    cell_drift(model, TEMPERATURE, (degrees + 0.3 * cell_wobble(model, TEMPERATURE)) * scale,
               heats ? 20 : 90);
    step_counters(self, seconds / 3600, fmin(fabs(degrees - AMBIENT) / 100, 5));
}

static void change_mode(struct model *model, int mode)
{
    if (mode == cell_get(model, MODE))
        return;
    oven_of(model)->run_seconds = 0;
    oven_of(model)->switched_off = mode == MODE_LOCAL;
    if (mode == MODE_LOCAL)
        cell_store(model, RUN, 0);
}

static unsigned write_register(struct model *model, unsigned key, int value)
{
    double degrees = value / counts_per_degree(model);
    bool is_temperature = key == SETPOINT || key == AUTO_START_SETPOINT;
    if (is_temperature && (degrees < LEAST_DEGREES || degrees > MOST_DEGREES))
        return OUT_OF_RANGE;
    if (key == RUN && cell_get(model, MODE) == MODE_LOCAL)
        return NOT_NOW;
    if (key == MODE)
        change_mode(model, value);
    cell_store(model, key, value);
    return 0;
}

/* Moving the decimal point does not change how hot anything is. */
static void poked(struct model *model, unsigned key, int before)
{
    if (key != DECIMALS)
        return;
    double factor = counts_per_degree(model) / (before ? 10 : 1);
    cell_rescale(model, TEMPERATURE, factor);
    cell_rescale(model, SETPOINT, factor);
    cell_rescale(model, AUTO_START_SETPOINT, factor);
    for (unsigned i = 0; i < STEPS; i++)
        cell_rescale(model, PROGRAM + i * STEP_SIZE + STEP_TEMPERATURE, factor);
}

static bool control(struct model *model, const char *name, long value)
{
    if (strcmp(name, "power_key") != 0)
        return false;
    oven_of(model)->switched_off = !value;
    return true;
}

const struct kind yamato_type_v_kind = {
    .traits.name = "yamato-type-v",
    .traits.factory_baud = 9600,
    .traits.reply_delay = 5 * MILLISECOND,
    .traits.release = 10 * MILLISECOND,
    .size = sizeof(struct oven),
    .functions = BIT(3) | BIT(4) | BIT(6),
    .longest_read = 32,
    .bad_address = EXCEPTION_ADDRESS,
    .bad_count = EXCEPTION_VALUE,
    .bad_value = OUT_OF_RANGE,
    .areas = areas,
    .settings = settings,
    .start = start,
    .step = step,
    .write = write_register,
    .control = control,
    .poked = poked,
};
