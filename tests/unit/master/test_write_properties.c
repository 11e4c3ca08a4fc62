/*
 * Random writes through the table and the views. What may reach a device is listed here from the
 * manuals, apart from the drivers.
 */
#include "fixture.h"
#include "random.h"

#include <mbgate/base/memory.h>

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define ROUNDS 40000

static const struct permitted {
    const char *device;
    enum space space;
    unsigned first, last;
    int low, high;
} permitted[] = {
    // clang-format off
    {"heater", SPACE_HOLDING, 0x300, 0x308, -1, 1000}, {"heater", SPACE_HOLDING, 0x309, 0x30A, -1, 1},
    {"heater", SPACE_HOLDING, 0x30B, 0x30C, -1, 1000}, {"heater", SPACE_HOLDING, 0x30D, 0x30E, -1, 1},
    {"heater", SPACE_HOLDING, 0x310, 0x311, 0, 1},     {"heater", SPACE_HOLDING, 0x312, 0x312, 0, 1000},
    {"heater", SPACE_HOLDING, 0x313, 0x313, 0, 1},     {"heater", SPACE_HOLDING, 0x314, 0x314, 0, 200},

    {"chiller", SPACE_HOLDING, 0x40, 0x41, -3276, 3276}, {"chiller", SPACE_HOLDING, 0x42, 0x42, 0, 7},
    {"chiller", SPACE_HOLDING, 0x43, 0x43, 0, 0x5555},

    {"ssa", SPACE_HOLDING, 1, 2, 0, 1},      {"ssa", SPACE_HOLDING, 3, 3, 700, 2520},
    {"ssa", SPACE_HOLDING, 4, 4, 1, 2},      {"ssa", SPACE_HOLDING, 4, 4, 4, 4},
    {"ssa", SPACE_HOLDING, 113, 113, 15, 99}, {"ssa", SPACE_HOLDING, 114, 114, 1, 12},
    {"ssa", SPACE_HOLDING, 115, 115, 1, 31}, {"ssa", SPACE_HOLDING, 116, 116, 0, 23},
    {"ssa", SPACE_HOLDING, 118, 118, 0, 59},

#define WORD(address, low, high) {"heatpump", SPACE_HOLDING, address, address, low, high}
    WORD(2, 1, 5),    WORD(3, 1, 3),    WORD(4, 40, 70),   WORD(5, 1, 10),    WORD(6, 25, 35),  WORD(7, 2, 10),
    WORD(8, 12, 72),  WORD(9, 7, 25),   WORD(10, 20, 60),  WORD(11, 18, 30),  WORD(12, 18, 30), WORD(13, 40, 80),
    WORD(14, -20, 18), WORD(15, -20, 18), WORD(16, 40, 55), WORD(17, 10, 37), WORD(18, -20, 9), WORD(19, 22, 30),
    WORD(20, 18, 21), WORD(21, 46, 60), WORD(22, 20, 45),  WORD(23, 26, 48),  WORD(24, 10, 25), WORD(25, 24, 30),
    WORD(26, 18, 23), WORD(27, 15, 25), WORD(28, 7, 14),   WORD(29, 2, 10),   WORD(30, 2, 10),  WORD(31, 2, 8),
    WORD(32, 1, 5),   WORD(33, 1, 10),  WORD(34, 1, 10),   WORD(35, 1, 3),    WORD(36, 1, 2),   WORD(37, 1, 2),
    WORD(38, 0, 50),  WORD(39, 0, 2),   WORD(40, 1, 3),    WORD(41, 1, 3),    WORD(42, 85, 85), WORD(42, 170, 170),
    WORD(43, 0, 100), WORD(44, 1, 1),
    {"heatpump", SPACE_COIL, 8, 11, 0, 1},  {"heatpump", SPACE_COIL, 16, 27, 0, 1}, {"heatpump", SPACE_COIL, 29, 29, 0, 1},
    {"heatpump", SPACE_COIL, 31, 31, 0, 1}, {"heatpump", SPACE_COIL, 33, 37, 0, 1},

    {"oven", SPACE_HOLDING, 0, 1, -1999, 9999},  {"oven", SPACE_HOLDING, 16, 16, 0, 23},
    {"oven", SPACE_HOLDING, 1006, 1006, 0, 59},  {"oven", SPACE_HOLDING, 1007, 1007, 0, 3},
    {"oven", SPACE_HOLDING, 1013, 1013, 1, 96},  {"oven", SPACE_HOLDING, 1014, 1014, 0, 59},
    {"oven", SPACE_HOLDING, 1015, 1017, 0, 10},  {"oven", SPACE_HOLDING, 1018, 1020, 0, 4},
    {"oven", SPACE_HOLDING, 1021, 1025, 0, 1},   {"oven", SPACE_HOLDING, 1027, 1029, 0, 1},
    {"oven", SPACE_HOLDING, 6000, 6000, 0, 5},   {"oven", SPACE_HOLDING, 6001, 6001, 0, 1},
    // clang-format on
};

static const char *const names[] = {"heater", "chiller", "ssa", "heatpump", "oven"};
static uint64_t seed;
static unsigned long writes_seen;

static bool is_permitted(const char *device, unsigned space, unsigned address, int value)
{
    for (const struct permitted *row = permitted; row < permitted + COUNT_OF(permitted); row++)
        if (strcmp(row->device, device) == 0 && row->space == space && address >= row->first &&
            address <= row->last && value >= row->low && value <= row->high)
            return true;
    return false;
}

static void check_write(struct slave *slave, const struct request *request, const struct pdu *reply)
{
    (void)reply;
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    if (!request->writes)
        return;
    writes_seen++;
    pdu_request_values(request, values);
    for (unsigned i = 0; i < request->span.count; i++)
        if (!is_permitted(slave->name, request->span.space, request->span.address + i,
                          (int16_t)values[i]))
            fail_msg("MBGATE_SEED=%" PRIu64 ": %s received %d at %u", seed, slave->name,
                     (int16_t)values[i], request->span.address + i);
}

static double number_near_limits(uint64_t *random, const struct point *point)
{
    static const double odd[] = {NAN, INFINITY, -INFINITY, -0.0, 1e38, -1e38, 1e-40, 65536, -0.5};
    double high = point_has_range(point) ? point->max : 5;
    double edge = random_percent(random, 50) ? point->min : high;
    int dice = random_between(random, 0, 9);
    if (dice == 0)
        return odd[random_between(random, 0, COUNT_OF(odd) - 1)];
    if (dice < 6)
        return edge + random_between(random, -20, 20) * (dice < 3 ? 0.013 : 0.5);
    return point->min + (high - point->min) * random_between(random, 0, 1000) / 1000;
}

/* Mostly a value for the point, in table or raw form; sometimes anything. */
static void fill_words(uint64_t *random, const struct point *point, bool view, uint16_t words[8])
{
    for (size_t i = 0; i < 8; i++)
        words[i] = (uint16_t)(random_percent(random, 20) ? random_between(random, 0, 65535)
                                                         : random_between(random, -2, 12));
    double number = number_near_limits(random, point);
    enum type type = view ? TYPE_I16 : point->type;
    value_t value;
    if (view && point->type == TYPE_F32)
        number /= point->scale != 0 ? point->scale : 0.1;
    if (type != TYPE_TEXT && random_percent(random, 85) && value_from_number(type, number, &value))
        value_to_words(value, type_words(type), false, false, words);
}

static void send_random_write(uint64_t *random)
{
    const struct device_settings *device =
        &plant_settings(world->plant)->devices[random_between(random, 0, COUNT_OF(names) - 1)];
    const struct point *point;
    do
        point = &device->driver
                     ->points[random_between(random, 0, (int)device->driver->point_count - 1)];
    while (point->access == ACCESS_READ && random_percent(random, 85));

    bool view = random_percent(random, 50);
    bool bits = random_percent(
        random, (view ? point->source.space == SPACE_COIL : point->type == TYPE_BOOL) ? 50 : 3);
    int address = view ? point->source.address : (int)device->block * BLOCK_WORDS + point->offset;
    address += random_percent(random, 15) ? random_between(random, address < 3 ? 0 : -3, 3) : 0;
    unsigned count = view || point->type == TYPE_TEXT ? 1 : point_words(point);
    if (random_percent(random, 20))
        count = (unsigned)random_between(random, 1, 8);
    uint16_t words[8];
    fill_words(random, point, view, words);
    bool single = count == 1 && random_percent(random, 50);
    unsigned function = bits ? (single ? 5 : 15) : (single ? 6 : 16);
    client_start_write(client, view ? (unsigned)device->unit : 1, function,
                       span_of(bits ? SPACE_COIL : SPACE_HOLDING, (unsigned)address, count), words);
    assert_int_not_equal(client_finish(client), UNANSWERED);
}

static void no_out_of_range_read_only_or_locked_value_reaches_a_device(void **state)
{
    (void)state;
    uint64_t random = seed = chosen_seed(1);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        world_slave(world, names[i])->observe = check_write;
    for (int round = 0; round < ROUNDS; round++)
        send_random_write(&random);
    print_message("# seed %" PRIu64 ": %lu writes reached a device\n", seed, writes_seen);
    assert_true(writes_seen > ROUNDS / 10);
}

/* A device that holds whatever it is given, so that the whole range can be seen to come back. */
static struct mishap hold_anything(struct slave *slave, const struct request *request)
{
    if (!request->writes)
        return (struct mishap){MISHAP_NONE};
    uint16_t value;
    pdu_request_values(request, &value);
    assert_true(model_poke(slave->model, request->span.space, request->span.address, value));
    return (struct mishap){MISHAP_IGNORED};
}

static unsigned long round_trip(const char *tag, double value, double tolerance)
{
    int outcome = client_set(client, tag, value);
    double read = client_get(client, tag);
    if (outcome != 0 || !(fabs(read - (float)value) <= tolerance))
        fail_msg("%s: wrote %g, got exception %d, read %g", tag, value, outcome, read);
    return 1;
}

static bool has_only_some_steps(const char *tag, double value)
{
    if (strcmp(tag, "chiller.display_selections") == 0)
        return (((unsigned)value + 0x2222) | (unsigned)value) & 0x8888; /* a nibble above 5 */
    if (strncmp(tag, "oven.", 5) == 0 && strstr(tag, "setpoint"))
        return value < -199.95 || value > 999.95; /* with one decimal */
    return strstr(tag, "_override") && value > -1 && value < 0;
}

static unsigned long walk_range(const char *tag, const struct point *point)
{
    unsigned long count = 0;
    for (const struct choice *choice = point->choices; choice && choice->name; choice++)
        count += round_trip(tag, choice->value, 0);
    if (point->type == TYPE_BOOL)
        return round_trip(tag, 1, 0) + round_trip(tag, 0, 0);
    double step = point->raw_step           ? point->raw_step
                  : point->type != TYPE_F32 ? 1
                  : point->scale != 0       ? point->scale
                                            : 0.1;
    /* The drain voltage's curve has steps of 1 mV, which make up to 0.025 V. */
    double tolerance = strcmp(tag, "ssa.drain_voltage") == 0 ? 0.013 : 0;
    for (long i = lround(point->min / step); !point->choices && i <= lround(point->max / step); i++)
        if (!has_only_some_steps(tag, (double)i * step))
            count += round_trip(tag, (double)i * step, tolerance);
    return count;
}

static const struct driver *start_alone(size_t device)
{
    static const char *const hazards[] = {"\"control_mode\"", "", "", "", "\"link_*\""};
    char config[512];
    snprintf(config, sizeof config,
             "lines=({name=\"l\"; tcp=\"virtual.invalid\";}); devices=({name=\"%s\"; "
             "driver=\"%s\"; line=\"l\"; block=1;"
             "poll_ms=20000; slow_poll_ms=600000; unlock=[%s]; options={%s};});",
             names[device],
             (const char *[]){"shimaden-pac46", "smc-hrl", "rk-ssa", "sinclair",
                              "yamato-type-v"}[device],
             hazards[device], device == 0 ? "rated_current=100;" : "");
    fixture_tear_down(NULL);
    world = world_create(config);
    client = client_create(world);
    world_run(world, SECOND);
    return plant_settings(world->plant)->devices[0].driver;
}

static void every_writable_point_round_trips_at_every_step_of_its_range(void **state)
{
    (void)state;
    unsigned long count = 0;
    for (size_t device = 0; device < COUNT_OF(names); device++) {
        const struct driver *driver = start_alone(device);
        for (const struct point *point = driver->points;
             point < driver->points + driver->point_count; point++) {
            char tag[128];
            snprintf(tag, sizeof tag, "%s.%s", names[device], point->name);
            /* `run` is read from another register than it is written to, so it needs the model. */
            world_slave(world, names[device])->decide = point->sequence ? NULL : hold_anything;
            model_control(world_slave(world, names[device])->model, "remote", 1);
            if (point_writable_in_table(point) && !point->command)
                count += walk_range(tag, point);
        }
    }
    print_message("# %lu values made the round trip\n", count);
    assert_true(count > 50000);
}

static int write_float(unsigned address, double number, bool swapped)
{
    uint16_t words[2];
    value_t value;
    assert_true(value_from_number(TYPE_F32, number, &value));
    value_to_words(value, 2, swapped, false, words);
    client_start_write(client, 1, 16, span_of(SPACE_HOLDING, address, 2), words);
    return client_finish(client);
}

static unsigned long swap_every_step(const char *name)
{
    struct tag tag = find_tag(world, name);
    const struct point *point = tag.point;
    double step = point->scale != 0 ? point->scale : 0.1;
    unsigned long count = 0;
    for (long i = lround(point->min / step); i <= lround(point->max / step); i++) {
        if (i == 0 || has_only_some_steps(name, (double)i * step))
            continue;
        if (write_float(tag.address, (double)i * step, true) == 0 && client_get(client, name) == 0)
            fail_msg("%s: %g with its words swapped became 0", name, (double)i * step);
        count++;
    }
    /* True zeros, and what a controller may compute on its way there. */
    static const double nearly_zero[] = {0, -0.0, 0.04, 0.03125, 0.01, 0.001, 1e-6};
    for (size_t i = 0; point->min <= 0 && i < COUNT_OF(nearly_zero); i++)
        if (write_float(tag.address, nearly_zero[i], false) != 0)
            fail_msg("%s: %g was refused", name, nearly_zero[i]);
    return count;
}

static void no_float_with_its_words_swapped_becomes_a_silent_zero(void **state)
{
    (void)state;
    unsigned long count = 0;
    for (size_t device = 0; device < COUNT_OF(names); device++) {
        const struct driver *driver = start_alone(device);
        world_slave(world, names[device])->decide = hold_anything;
        for (const struct point *point = driver->points;
             point < driver->points + driver->point_count; point++) {
            char tag[128];
            snprintf(tag, sizeof tag, "%s.%s", names[device], point->name);
            if (point_writable_in_table(point) && point->type == TYPE_F32)
                count += swap_every_step(tag);
        }
    }
    print_message("# %lu values were written swapped\n", count);
    assert_true(count > 40000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(no_out_of_range_read_only_or_locked_value_reaches_a_device),
        WORLD_TEST(every_writable_point_round_trips_at_every_step_of_its_range),
        WORLD_TEST(no_float_with_its_words_swapped_becomes_a_silent_zero),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
