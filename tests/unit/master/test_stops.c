/* The four rules for stops, for each driver and by each way of writing. */
#include "fixture.h"

#include <mbgate/base/memory.h>

#include <stdio.h>
#include <string.h>

#define MAP 2
#define VIEW 11
#define NEIGHBOUR_VIEW 12
#define ROUTE 30
#define BROADCAST 40
#define CROWD 40

static const struct machine {
    const char *keys;
    const char *point;
    int off;
    unsigned address;
    uint16_t off_word, on_word;
    const char *stop, *start; /* as the device gets them */
    const char *setting;      /* which reads back */
    double low;
    enum space status_space;
    unsigned status;
} machines[] = {
    // clang-format off
    {"driver=\"shimaden-pac46\"; options={rated_current=100;};", "stop_output", 1, 0x310, 1, 0, "6:784=1", "6:784=0", "power_override", 10, SPACE_HOLDING, 0x310},
    {"driver=\"smc-hrl\";", "run", 0, 0x42, 0, 1, "6:66=0", "6:66=1", "ch1_setpoint", 11, SPACE_INPUT, 0x3C},
    {"driver=\"yamato-type-v\";", "run", 0, 6001, 0, 1, "6:6001=0", "6:6001=1", "defrost_cycle", 10, SPACE_HOLDING, 6001},
    {"driver=\"sinclair\";", "power", 0, 42, 0x55, 0xAA, "16:42=85", "16:42=170", "tank_setpoint", 51, SPACE_HOLDING, 42},
    {"driver=\"rk-ssa\";", "dc_enable", 0, 1, 0, 1, "6:1=0", "6:1=1", "clock_minute", 10, SPACE_HOLDING, 1},
    {NULL, "run", 0, 0x302, 0, 1, "6:770=0", "6:770=1", "speed", 10, SPACE_HOLDING, 0x302},
    // clang-format on
};
static const struct machine *const generic = &machines[COUNT_OF(machines) - 1];

enum way {
    TABLE,
    THROUGH_VIEW,
    THROUGH_MAP,
    WAY_COUNT,
};

static const struct machine *machine;
static enum way way;
static struct client *crowd[CROWD];
static char wire_log[4096]; /* each request on the line, as "m:6 neighbour:3" */

static void note_request(struct slave *slave, const struct request *request,
                         const struct pdu *reply)
{
    (void)reply;
    size_t used = strlen(wire_log);
    snprintf(wire_log + used, sizeof wire_log - used, "%s:%u ", slave->name, request->function);
}

/* The machine shares its line with a heater, a routed slave and a broadcast. */
static const char *config(const char *name, const char *line_keys, const char *keys)
{
    static char text[2048];
    char driver[256];
    char map[128];
    snprintf(driver, sizeof driver,
             "driver=\"generic\"; stops={run=0; fan=0;}; options={points=\"%s\"; "
             "addressing=\"wire\"; table=\"holding\";};",
             fixture_file(0, "name,address,type,access\nrun,770.0,bool,rw\nboost,770.1,bool,rw\n"
                             "lamp,770.4,bool,rw\nspeed,768,u16,rw\nfan,771,u16,rw\n"));
    snprintf(map, sizeof map, "address,tag\n0,%s.%s\n1,neighbour.memory_mode\n", name,
             machine->point);
    snprintf(
        text, sizeof text,
        "lines=({name=\"l\"; tcp=\"virtual.invalid\"; %s});"
        "devices=({name=\"%s\"; line=\"l\"; address=1; block=1; unit=11; raw_writes=true; %s %s},"
        "{name=\"neighbour\"; driver=\"shimaden-pac46\"; line=\"l\"; address=2; block=2; unit=12; "
        "raw_writes=true; settle_ms=5000; options={rated_current=100;};});"
        "routes=({unit=30; line=\"l\"; timeout_ms=5000;}%s); maps=({unit=2; file=\"%s\";});",
        line_keys, name, machine->keys ? machine->keys : driver, keys,
        strstr(line_keys, "rtu") ? ", {unit=40; line=\"l\"; address=0; writable=true;}" : "",
        fixture_file(1, map));
    return text;
}

static void start_set(struct client *by, const char *point, double value)
{
    char tag[64];
    snprintf(tag, sizeof tag, "%s.%s", plant_settings(world->plant)->devices[0].name, point);
    client_start_set(by, tag, value);
}

static int set(const char *point, double value)
{
    start_set(client, point, value);
    return client_finish(client);
}

static void start_switching(struct client *by, bool on)
{
    uint16_t value = (uint16_t)(on ? !machine->off : machine->off);
    uint16_t word = on ? machine->on_word : machine->off_word;
    if (way == TABLE)
        start_set(by, machine->point, value);
    else if (way == THROUGH_MAP)
        client_start_write(by, MAP, 6, span_of(SPACE_HOLDING, 0, 1), &value);
    else if (machine == generic)
        client_start_mask(by, VIEW, machine->address, 0xFFFE, word);
    else
        client_start_write(by, VIEW, 6, span_of(SPACE_HOLDING, machine->address, 1), &word);
}

static int switch_to(bool on)
{
    start_switching(client, on);
    return client_finish(client);
}

static bool is_running(void)
{
    uint16_t mask = machine->on_word ^ machine->off_word;
    return ((peek("m", machine->status_space, machine->status) ^ machine->off_word) & mask) != 0;
}

static void disperse_crowd(void)
{
    for (size_t i = 0; i < CROWD && crowd[i]; i++) {
        client_destroy(crowd[i]);
        crowd[i] = NULL;
    }
}

static int tear_down(void **state)
{
    disperse_crowd();
    return fixture_tear_down(state);
}

static void run_machine(const char *line_keys, const char *keys)
{
    tear_down(NULL);
    world = world_create(config("m", line_keys, keys));
    client = client_create(world);
    for (size_t i = 0; i < CROWD; i++)
        crowd[i] = client_create(world);
    model_control(world_slave(world, "m")->model, "remote", 1);
    model_poke(world_slave(world, "m")->model, SPACE_HOLDING, 6000, 0); /* the oven's remote mode */
    model_poke(world_slave(world, "m")->model, SPACE_HOLDING, 0x302, 0);
    world_run(world, 3 * SECOND);
    assert_int_equal(switch_to(true), 0);
    world_run(world, 3 * SECOND);
    assert_true(is_running());
    world_take_writes(world, "m");
    for (size_t i = 0; i < world->wires->slave_count; i++)
        world->wires->slaves[i].observe = note_request;
    wire_log[0] = '\0';
}

static void for_each_machine_and_way(void (*trial)(void), const char *keys)
{
    for (machine = machines; machine < machines + COUNT_OF(machines); machine++) {
        for (way = TABLE; way < WAY_COUNT; way++) {
            run_machine("", keys);
            trial();
        }
    }
}

#define EVERY_WAY(name, keys) \
    static void name##_trial(void); \
    static void name(void **state) \
    { \
        (void)state; \
        for_each_machine_and_way(name##_trial, keys); \
    } \
    static void name##_trial(void)

static void assert_stop_is_next(void)
{
    wire_log[0] = '\0';
    assert_int_equal(switch_to(false), 0);
    char expected[32];
    snprintf(expected, sizeof expected, "%sm:%.*s ", machine == generic ? "m:3 " : "",
             (int)strcspn(machine->stop, ":"), machine->stop);
    assert_memory_equal(wire_log, expected, strlen(expected));
    assert_false(is_running());
}

static size_t outstanding_stops(const char *name)
{
    struct outstanding_stop stop;
    size_t count = 0;
    while (
        writer_outstanding_stop(device_writer(plant_find_device(world->plant, name)), count, &stop))
        count++;
    return count;
}

static bool is_a_stop(const struct request *request)
{
    return request->writes && request->span.address == machine->address;
}

EVERY_WAY(a_stop_overtakes_a_full_queue_and_routed_reads, "")
{
    for (unsigned i = 0; i < CROWD; i++) {
        if (i % 8 == 7)
            client_start_read(crowd[i], ROUTE, span_of(SPACE_HOLDING, 0x100 + i / 8, 1));
        else if (i % 2)
            start_set(crowd[i], machine->setting, machine->low + i / 4.0);
        else
            client_start_set(crowd[i], "neighbour.power_override", i);
    }
    assert_int_equal(crowd[CROWD - 2]->outcome, EXCEPTION_BUSY);
    world_step(world, NEVER);
    assert_stop_is_next();
}

EVERY_WAY(a_write_that_settles_holds_neither_a_stop_nor_the_line, "settle_ms=5000;")
{
    stage("m", MISHAP_IGNORED, 0, 1, request_writes);
    stage("neighbour", MISHAP_IGNORED, 0, 1, request_writes);
    start_set(crowd[0], machine->setting, machine->low);
    client_start_set(crowd[1], "neighbour.power_override", 50);
    world_run(world, 1234 * MILLISECOND);
    assert_stop_is_next();
    client_start_read(client, ROUTE, span_of(SPACE_HOLDING, 0x100, 1));
    assert_int_equal(client_finish(client), 0);
    world_run(world, 2 * SECOND);
    assert_in_range(device_age(plant_find_device(world->plant, "neighbour")), 0,
                    1200 * MILLISECOND);
    assert_int_equal(crowd[0]->outcome, UNANSWERED);
    assert_int_equal(client_finish(crowd[0]), EXCEPTION_FAILURE);
}

EVERY_WAY(a_stop_does_not_age_behind_its_own_connection_or_an_exchange, "")
{
    stage("unit30", MISHAP_DEAF, 0, -1, NULL);
    client_start_read(client, ROUTE, span_of(SPACE_HOLDING, 0x100, 1));
    assert_int_equal(switch_to(false), 0);
    assert_int_equal(switch_to(true), 0);
    client_start_read(crowd[0], ROUTE, span_of(SPACE_HOLDING, 0x100, 1));
    world_run(world, 500 * MILLISECOND);
    assert_int_equal(switch_to(false), 0);
    assert_false(is_running());
}

EVERY_WAY(time_in_which_the_gateway_did_not_run_counts_against_a_stop, "")
{
    stage("neighbour", MISHAP_IGNORED, 0, 1, request_writes);
    client_start_set(crowd[0], "neighbour.power_override", 50);
    start_switching(crowd[0], false);
    world_run(world, 300 * MILLISECOND);
    start_switching(client, false);
    world->now += 10 * SECOND;
    assert_int_equal(client_finish(client), EXCEPTION_BUSY);
    assert_int_equal(client_finish(crowd[0]), EXCEPTION_BUSY);
    world_run(world, MINUTE);
    assert_writes("m", "");
}

EVERY_WAY(a_reload_does_not_make_a_stop_wait_or_fail, "")
{
    stage("neighbour", MISHAP_IGNORED, 0, 1, request_writes);
    client_start_set(crowd[0], "neighbour.power_override", 50);
    world_run(world, 500 * MILLISECOND);
    usec_t asked_at = world->now;
    assert_true(world_reload(world, config("m", "gap_ms=1;", "")));
    start_switching(client, false);
    assert_true(world_reload(world, config("renamed", "gap_ms=2;", "")));
    assert_int_equal(client_finish(client), 0);
    assert_in_range(world->now - asked_at, 0, 500 * MILLISECOND);
    assert_writes("m", machine->stop);
    assert_int_equal(crowd[0]->outcome, EXCEPTION_NO_ANSWER);
}

EVERY_WAY(a_stop_that_is_under_way_outlasts_a_reload_at_any_step, "")
{
    for (unsigned events = 0; events == 0 || client->outcome == UNANSWERED; events++) {
        run_machine("", "");
        start_switching(client, false);
        for (unsigned i = 0; i < events && client->outcome == UNANSWERED; i++)
            world_step(world, NEVER);
        int before = client->outcome;
        assert_true(world_reload(world, config("renamed", "gap_ms=2;", "")));
        assert_int_equal(client_finish(client), 0);
        assert_false(is_running());
        client->outcome = before;
    }
}

EVERY_WAY(an_older_start_never_follows_a_stop, "settle_ms=2000;")
{
    stage("m", MISHAP_IGNORED, 0, 1, request_writes);
    start_set(crowd[0], machine->setting, machine->low);
    start_switching(crowd[0], true); /* on its connection, where the device cannot see it yet */
    start_switching(crowd[1], true); /* in the device's queue */
    world_run(world, 500 * MILLISECOND);
    world_take_writes(world, "m");
    assert_int_equal(switch_to(false), 0);
    assert_int_equal(crowd[1]->outcome, EXCEPTION_FAILURE);
    assert_int_equal(client_finish(crowd[0]), EXCEPTION_FAILURE);
    assert_writes("m", machine->stop);
    assert_true(world_log_count(world, "it would undo the stop") > 0);
}

EVERY_WAY(a_start_that_follows_a_stop_on_one_connection_goes, "")
{
    start_switching(client, false);
    assert_int_equal(switch_to(true), 0);
    world_run(world, MINUTE);
    assert_true(is_running());
}

EVERY_WAY(equal_stops_are_one_and_a_repeated_stop_starves_no_poll, "poll_ms=500;")
{
    for (size_t i = 0; i < CROWD; i++)
        start_switching(crowd[i], false);
    for (size_t i = 0; i < CROWD; i++)
        assert_int_equal(client_finish(crowd[i]), 0);
    assert_writes("m", machine->stop);
    world_run(world, SECOND);
    world_take_writes(world, "m");
    for (usec_t end = world->now + 20 * SECOND; world->now < end; world_step(world, end)) {
        for (size_t i = 0; i < 4; i++)
            if (!crowd[i]->pending)
                start_switching(crowd[i], false);
        assert_in_range(device_age(plant_find_device(world->plant, "neighbour")), 0, 2 * SECOND);
    }
    if (!strstr(machine->stop, "6:66=") && !strstr(machine->stop, "6:1="))
        assert_writes("m", "");
    assert_int_equal(set(machine->setting, machine->low), 0);
}

EVERY_WAY(a_lost_stop_is_repeated_and_a_lost_reply_is_not, "retries=0;")
{
    stage("m", MISHAP_DEAF, 0, 2, is_a_stop);
    assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
    assert_int_equal(outstanding_stops("m"), 1);
    world_run(world, 10 * SECOND);
    assert_false(is_running());
    assert_int_equal(outstanding_stops("m"), 0);
    assert_int_equal(world_log_count(world, "has taken effect"), 1);

    run_machine("", "retries=0;");
    world_run(world, 2 * MINUTE); /* a start through the chiller's view is not read back */
    stage("m", MISHAP_MUTE, 0, 1, is_a_stop);
    assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
    world_run(world, 2 * MINUTE);
    assert_writes("m", machine->stop);
    assert_int_equal(world_status(world, "m")->alarm, ALARM_NONE);
}

/* It may be the late reply to another write, while the stop itself was lost. */
EVERY_WAY(a_wrong_confirmation_does_not_end_a_stop, "")
{
    stage("m", MISHAP_WRONG_ECHO, UNHEARD, 3, is_a_stop);
    assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
    assert_int_equal(outstanding_stops("m"), 1);
    world_run(world, 30 * SECOND);
    assert_false(is_running());
    assert_int_equal(outstanding_stops("m"), 0);
}

EVERY_WAY(a_lost_stop_is_not_taken_for_done_while_a_start_still_lags, "retries=0;")
{
    assert_int_equal(switch_to(false), 0);
    world_run(world, 2 * SECOND);
    control("m", "lag_ms", 6000);
    switch_to(true);
    stage("m", MISHAP_DEAF, 0, 1, is_a_stop);
    assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
    world_run(world, 30 * SECOND);
    assert_false(is_running());
}

EVERY_WAY(a_stop_stands_through_an_outage_and_a_new_name, "")
{
    stage("m", MISHAP_DEAF, 0, -1, NULL);
    assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
    world->wires->unplugged = true;
    wire_break(world->wires);
    world_run(world, 10 * SECOND);
    assert_true(world_reload(world, config("renamed", "", "")));
    world_run(world, 10 * SECOND);
    assert_int_equal(outstanding_stops("renamed"), 1);
    world->wires->unplugged = false;
    stage("m", MISHAP_NONE, 0, 0, NULL);
    world_run(world, 10 * SECOND);
    assert_false(is_running());
}

EVERY_WAY(after_60_s_it_is_a_fault_until_it_is_seen_off_or_started, "")
{
    for (int started = 0; started <= 1; started++) {
        stage("m", MISHAP_DEAF, 0, -1, is_a_stop);
        usec_t asked_at = world->now;
        assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
        world_run(world, asked_at + 30 * SECOND - world->now);
        assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
        world_run(world, asked_at + 59 * SECOND - world->now);
        assert_int_not_equal(world_status(world, "m")->alarm, ALARM_FAULT);
        world_run(world, 5 * SECOND);
        assert_int_equal(world_status(world, "m")->alarm, ALARM_FAULT);
        stage("m", MISHAP_NONE, 0, 0, NULL);
        world_take_writes(world, "m");
        world_run(world, 5 * MINUTE);
        assert_writes("m", "");
        assert_int_equal(world_status(world, "m")->alarm, ALARM_FAULT);
        if (started)
            assert_int_equal(switch_to(true), 0);
        else if (machine->status_space == SPACE_INPUT)
            control("m", "run", 0);
        else
            poke("m", SPACE_HOLDING, machine->status, machine->off_word);
        world_run(world, 2 * SECOND);
        assert_int_equal(world_status(world, "m")->alarm, ALARM_NONE);
        assert_int_equal(switch_to(true), 0);
        world_run(world, 2 * SECOND);
    }
}

EVERY_WAY(a_newer_start_ends_the_repeats, "retries=0;")
{
    stage("m", MISHAP_DEAF, 0, 1, is_a_stop);
    assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
    world_take_writes(world, "m");
    assert_int_equal(switch_to(true), 0);
    world_run(world, 2 * MINUTE);
    assert_true(is_running());
    assert_null(strstr(world_take_writes(world, "m"), machine->stop));
    assert_int_equal(world_status(world, "m")->alarm, ALARM_NONE);
}

EVERY_WAY(a_stop_that_was_answered_or_got_0A_is_not_sent_later, "")
{
    for (enum mishap_kind kind = MISHAP_EXCEPTION; kind <= MISHAP_IGNORED; kind++) {
        stage("m", kind, EXCEPTION_FAILURE, 1, is_a_stop);
        switch_to(false);
        world_run(world, 2 * MINUTE);
        assert_writes("m", machine->stop);
    }
    world->wires->unplugged = true;
    wire_break(world->wires);
    assert_int_equal(switch_to(false), EXCEPTION_NO_PATH);
    world->wires->unplugged = false;
    world_run(world, 2 * MINUTE);
    assert_writes("m", "");
    assert_int_equal(world_status(world, "m")->alarm, ALARM_NONE);
}

EVERY_WAY(a_start_that_is_on_the_wire_does_not_end_a_newer_stop, "")
{
    start_switching(crowd[0], true);
    while (!world_slave(world, "m")->writes[0] && crowd[0]->pending)
        world_step(world, NEVER);
    stage("m", MISHAP_DEAF, 0, 1, is_a_stop);
    assert_int_equal(switch_to(false), 0);
    assert_false(is_running());
}

EVERY_WAY(a_start_that_got_0A_does_not_end_the_repeats, "")
{
    stage("m", MISHAP_DEAF, 0, -1, is_a_stop);
    assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
    world->wires->unplugged = true;
    wire_break(world->wires);
    assert_int_equal(switch_to(true), EXCEPTION_NO_PATH);
    world->wires->unplugged = false;
    stage("m", MISHAP_NONE, 0, 0, NULL);
    world_run(world, 20 * SECOND);
    assert_false(is_running());
}

EVERY_WAY(the_end_of_an_older_try_does_not_end_a_newer_stop, "settle_ms=8000; retries=0;")
{
    stage("m", MISHAP_IGNORED, 0, 1, is_a_stop);
    start_switching(crowd[0], false);
    world_run(world, 1500 * MILLISECOND);
    stage("m", MISHAP_DEAF, 0, -1, is_a_stop);
    assert_int_equal(switch_to(false), EXCEPTION_NO_ANSWER);
    world_run(world, 10 * SECOND);
    stage("m", MISHAP_NONE, 0, 0, NULL);
    world_run(world, 10 * SECOND);
    assert_false(is_running());
}

EVERY_WAY(a_stop_that_is_ignored_and_comes_on_ever_new_connections_piles_nothing_up,
          "settle_ms=5000;")
{
    stage("m", MISHAP_IGNORED, 0, -1, is_a_stop);
    for (unsigned scan = 0; scan < 600; scan++) {
        client_destroy(crowd[0]);
        crowd[0] = client_create(world);
        start_switching(crowd[0], false);
        world_run(world, 100 * MILLISECOND);
    }
    assert_state("neighbour", DEVICE_ONLINE);
    world_run(world, 15 * SECOND);
    assert_false(plant_is_writing(world->plant));
}

EVERY_WAY(the_retry_of_a_stop_still_goes_before_a_route, "")
{
    stage("unit30", MISHAP_DEAF, 0, -1, NULL);
    stage("m", MISHAP_DEAF, 0, 1, is_a_stop);
    start_switching(client, false);
    world_run(world, 100 * MILLISECOND);
    client_start_read(crowd[0], ROUTE, span_of(SPACE_HOLDING, 0x100, 1));
    assert_int_equal(client_finish(client), 0);
    assert_int_equal(crowd[0]->outcome, UNANSWERED);
}

static int write_words(unsigned unit, unsigned address, unsigned count, const uint16_t *words)
{
    client_start_write(client, unit, 16, span_of(SPACE_HOLDING, address, count), words);
    return client_finish(client);
}

static bool is_no_stop(const struct request *request)
{
    return request->writes && !is_a_stop(request);
}

static void in_one_request_the_stop_goes_first_and_is_not_dropped(void **state)
{
    (void)state;
    machine = &machines[1];
    way = TABLE;
    run_machine("", "");
    stage("m", MISHAP_EXCEPTION, EXCEPTION_VALUE, -1, is_no_stop);
    assert_int_equal(write_words(VIEW, 0x41, 2, (uint16_t[]){222, 0}), EXCEPTION_VALUE);
    assert_writes("m", "6:66=0 6:65=222");

    machine = machines;
    run_machine("", "");
    assert_int_equal(write_words(VIEW, 0x310, 2, (uint16_t[]){1, 7}), EXCEPTION_VALUE);
    assert_writes("m", ""); /* a request that fails the checks sends nothing */

    /* Another device's full queue is no such check. */
    for (unsigned i = 0; i < CROWD; i++)
        client_start_set(crowd[i], "neighbour.power_override", i);
    assert_int_equal(write_words(MAP, 0, 2, (uint16_t[]){1, 1}), EXCEPTION_FAILURE);
    assert_writes("m", "6:784=1");
}

static void a_refused_stop_is_tried_once_more_after_the_other_points(void **state)
{
    (void)state;
    assert_int_equal(write_words(1, 5020, 2, (uint16_t[]){0, 0}), 0);
    assert_writes("oven", "6:6001=0 6:6000=0 6:6001=0");
    assert_int_equal(write_words(1, 5020, 2, (uint16_t[]){5, 0}), 0);
    assert_int_equal(write_words(1, 5020, 2, (uint16_t[]){5, 0}), 0);
    assert_writes("oven", "6:6000=5 6:6000=5");
}

static void a_stop_that_settles_holds_up_no_other_in_its_request(void **state)
{
    (void)state;
    machine = generic;
    way = TABLE;
    run_machine("", "settle_ms=5000;");
    stage("m", MISHAP_IGNORED, 0, 1, request_writes);
    client_start_write(client, VIEW, 16, span_of(SPACE_HOLDING, 770, 2), (uint16_t[]){0, 0});
    world_run(world, 300 * MILLISECOND);
    assert_writes("m", "6:770=0 6:771=0");
}

static void a_write_of_another_bit_reads_again_and_carries_the_stop(void **state)
{
    (void)state;
    machine = generic;
    way = TABLE;
    for (int variant = 0; variant < 4; variant++) {
        run_machine("", "");
        control("m", "lag_ms", variant / 2 * 800);
        if (variant % 2)
            client_start_mask(crowd[0], VIEW, 770, 0xFFFD, 2);
        else
            start_set(crowd[0], "boost", 1);
        while (!strstr(wire_log, "m:3"))
            world_step(world, NEVER);
        assert_int_equal(switch_to(false), 0);
        assert_int_equal(client_finish(crowd[0]), 0);
        assert_writes("m", "6:770=0 6:770=2");
    }
}

static void the_second_try_of_a_bit_carries_a_stop_that_could_not_be_sent(void **state)
{
    (void)state;
    machine = generic;
    way = TABLE;
    for (int lost = 1; lost <= 8; lost++) {
        run_machine("", "timeout_ms=100;");
        stage("m", MISHAP_DEAF, 0, 1, request_writes);
        start_set(crowd[0], "boost", 1);
        while (!strstr(wire_log, "m:6"))
            world_step(world, NEVER);
        assert_writes("m", "6:770=3");
        stage("m", MISHAP_DEAF, 0, lost, NULL);
        switch_to(false);
        client_finish(crowd[0]);
        world_run(world, 20 * SECOND);
        assert_null(strstr(world_take_writes(world, "m"), "=3"));
        assert_false(is_running());
    }
}

static void a_stop_does_not_wait_for_an_earlier_bit_nor_undo_it(void **state)
{
    (void)state;
    machine = generic;
    way = TABLE;
    run_machine("", "verify_writes=false; settle_ms=2000;");
    control("m", "lag_ms", 1500);
    assert_int_equal(set("boost", 1), 0);
    usec_t asked_at = world->now;
    assert_int_equal(switch_to(false), 0);
    assert_in_range(world->now - asked_at, 0, 200 * MILLISECOND);
    assert_writes("m", "6:770=3 6:770=2");
}

static void bits_of_one_register_go_as_one_write(void **state)
{
    (void)state;
    machine = generic;
    way = TABLE;
    for (uint16_t run = 0; run <= 1; run++) {
        run_machine("", "");
        poke("m", SPACE_HOLDING, 770, 0x12 + !run);
        unsigned first = find_tag(world, "m.run").address;
        assert_int_equal(find_tag(world, "m.boost").address, first + 1);
        assert_int_equal(write_words(1, first, 2, (uint16_t[]){run, 0}), 0);
        assert_writes("m", run ? "6:770=17" : "6:770=16");
    }
}

static void each_register_is_left_alone_until_it_has_followed(void **state)
{
    (void)state;
    machine = generic;
    way = TABLE;
    run_machine("", "verify_writes=false; settle_ms=2000;");
    poke("m", SPACE_HOLDING, 770, 0x03);
    control("m", "lag_ms", 1500);
    client_start_mask(client, VIEW, 770, 0xFFFD, 0);
    start_set(client, "speed", 5);
    client_start_mask(client, VIEW, 770, 0xFFEF, 0x10);
    assert_int_equal(client_finish(client), 0);
    assert_writes("m", "6:770=1 6:768=5 6:770=17");
}

static void a_broadcast_is_a_write_to_each_device_on_its_line(void **state)
{
    (void)state;
    machine = machines;
    way = TABLE;
    run_machine("framing=\"rtu\";", "");
    assert_int_equal(client_write_word(client, BROADCAST, 0x300, 555), 0);
    poke("m", SPACE_HOLDING, 0x300, 555); /* the wire gives a broadcast to nobody */
    world_run(world, 500 * MILLISECOND);
    assert_true(client_get(client, "m.power_override") == 55.5);

    for (uint16_t stops = 0; stops <= 1; stops++) {
        client_start_write(crowd[0], BROADCAST, 6, span_of(SPACE_HOLDING, 0x310, 1), &stops);
        assert_int_equal(switch_to(false), 0);
        assert_int_equal(client_finish(crowd[0]), stops ? 0 : EXCEPTION_FAILURE);
    }
}

static void reset_parameters_is_a_start(void **state)
{
    (void)state;
    fixture_add_keys("heater", "unlock=[\"reset_parameters\"];");
    struct client *other = client_create(world);
    client_start_set(other, "heater.reset_parameters", 1);
    assert_int_equal(client_set(client, "heater.stop_output", 1), 0);
    assert_int_equal(other->outcome, EXCEPTION_FAILURE);
    assert_writes("heater", "6:784=1");
    client_destroy(other);
}

static void power_up(void)
{
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    world_run(world, 15 * SECOND);
    world_take_writes(world, "ssa");
}

static void power_off_goes_on_after_a_lost_link_at_any_step(void **state)
{
    (void)state;
    for (usec_t lost_after = 0; lost_after < 600 * MILLISECOND; lost_after += 50 * MILLISECOND) {
        for (usec_t outage = 200 * MILLISECOND; outage < 10 * MINUTE; outage *= 1000) {
            fixture_restart("", "");
            power_up();
            struct wire *wire = world_slave(world, "ssa")->wire;
            assert_int_equal(client_set(client, "ssa.power_off", 1), 0);
            world_run(world, lost_after);
            wire->unplugged = true;
            wire_break(wire);
            world_run(world, outage);
            wire->unplugged = false;
            world_run(world, 10 * SECOND);
            assert_writes("ssa", "6:2=0 6:1=0");
            assert_int_equal(world_status(world, "ssa")->alarm, ALARM_NONE);
        }
    }
}

static void rf_goes_off_before_dc_though_requests_are_lost(void **state)
{
    (void)state;
    power_up();
    stage("ssa", MISHAP_DEAF, 0, 1, request_writes);
    assert_int_equal(write_words(13, 1, 2, (uint16_t[]){0, 0}), 0);
    assert_writes("ssa", "6:2=0 6:2=0 6:1=0");

    power_up();
    stage("ssa", MISHAP_DEAF, 0, -1, NULL);
    assert_int_equal(write_words(13, 1, 2, (uint16_t[]){0, 0}), EXCEPTION_NO_ANSWER);
    world_run(world, 20 * SECOND);
    stage("ssa", MISHAP_NONE, 0, 0, NULL);
    world_take_writes(world, "ssa");
    world_run(world, 10 * SECOND);
    assert_writes("ssa", "6:2=0 6:1=0");
}

static void taking_rf_off_does_not_bar_the_dc(void **state)
{
    (void)state;
    assert_int_equal(write_words(13, 1, 2, (uint16_t[]){1, 0}), 0);
    assert_writes("ssa", "6:2=0 6:1=1");
}

static void a_stop_that_could_not_be_written_is_an_error_in_the_file(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"stops={setpiont=20;};", "the nearest is \"setpoint\""},
        {"stops={temperature=0;};", "read-only"},
        {"stops={run=1;};", "switches the device on"},
        {"stops={mode=\"lokal\";};", "5 local"},
        {"stops={setpoint=[1,2];};", "must be a number"},
        {"stops={setpoint=20;}; limits={setpoint=[30,90];};", "within 30 to 90"},
        {"stops={setpoint=20;}; writable=[\"run\"];", "writable"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        fixture_restart("", "");
        assert_false(world_reload(world, config_with_keys("oven", cases[i][0])));
        if (!world_log_count(world, cases[i][1]))
            fail_msg("%s", world->log);
    }
}

static void a_reload_adds_and_removes_a_stop(void **state)
{
    (void)state;
    for (int declared = 1; declared >= 0; declared--) {
        fixture_add_keys("oven", declared ? "retries=0; stops={setpoint=20;};" : "retries=0;");
        assert_int_equal(client_set(client, "oven.setpoint", 90), 0);
        stage("oven", MISHAP_DEAF, 0, 1, request_writes);
        assert_int_equal(client_write_word(client, 15, 0, 200), EXCEPTION_NO_ANSWER);
        world_run(world, 20 * SECOND);
        assert_writes("oven", declared ? "6:0=900 6:0=200 6:0=200" : "6:0=900 6:0=200");
    }
}

static void a_repeated_stop_does_not_keep_writing_an_old_bit(void **state)
{
    (void)state;
    machine = generic;
    way = TABLE;
    run_machine("", "verify_writes=false;");
    control("m", "lag_ms", 100);
    assert_int_equal(set("lamp", 1), 0);
    for (int scan = 0; scan < 20; scan++) {
        if (scan == 10)
            poke("m", SPACE_HOLDING, 770, 2); /* at the panel */
        assert_int_equal(write_words(1, find_tag(world, "m.run").address, 2, (uint16_t[]){0, 1}),
                         0);
        world_run(world, 300 * MILLISECOND);
        if (scan == 5)
            world_take_writes(world, "m");
    }
    assert_writes("m", "");
}

static void a_mask_on_a_control_word_is_a_stop_and_follows_a_renamed_point(void **state)
{
    (void)state;
    static const char *const names[] = {"run", "pump"};
    char lists[2][128];
    char configs[2][512];
    for (unsigned i = 0; i < 2; i++) {
        snprintf(lists[i], sizeof lists[i],
                 "name,address,type,access\n%s,770.0,bool,rw\nword,770,i16,rw\nx,768,u16,rw\n",
                 names[i]);
        snprintf(configs[i], sizeof configs[i],
                 "lines=({name=\"l\"; tcp=\"virtual.invalid\";}); devices=({name=\"m\"; "
                 "driver=\"generic\"; line=\"l\"; block=1; "
                 "settle_ms=5000; stops={%s=0;}; options={points=\"%s\"; addressing=\"wire\"; "
                 "table=\"holding\";};});",
                 names[i], fixture_file(i, lists[i]));
    }
    tear_down(NULL);
    world = world_create(configs[0]);
    client = client_create(world);
    crowd[0] = client_create(world);
    poke("m", SPACE_HOLDING, 770, 5);
    stage("m", MISHAP_IGNORED, 0, 1, request_writes);
    client_start_set(crowd[0], "m.x", 7);
    world_run(world, SECOND);
    client_start_mask(client, 1, find_tag(world, "m.word").address, 0xFFFE, 0);
    assert_int_equal(client_finish(client), 0);
    assert_writes("m", "6:768=7 6:770=4");

    poke("m", SPACE_HOLDING, 770, 5);
    client_start_set(client, "m.run", 0);
    assert_true(world_reload(world, configs[1]));
    assert_int_equal(client_finish(client), 0);
    assert_writes("m", "6:770=4");
}

static void a_stop_does_not_wait_for_another_port_that_a_reload_replaces(void **state)
{
    (void)state;
    char configs[2][512];
    for (unsigned i = 0; i < 2; i++)
        snprintf(
            configs[i], sizeof configs[i],
            "lines=({name=\"l\"; serial=\"/virtual/1\"; baud=9600; format=\"8N1\"; gap_ms=%u;}, "
            "{name=\"k\"; serial=\"/virtual/2\"; baud=9600; format=\"8N1\"; gap_ms=%u;});"
            "devices=({name=\"m\"; line=\"l\"; block=1; %s}); routes=({unit=30; line=\"k\"; "
            "timeout_ms=20000;});",
            i, i, machines->keys);
    tear_down(NULL);
    world = world_create(configs[0]);
    client = client_create(world);
    crowd[0] = client_create(world);
    stage("unit30", MISHAP_DEAF, 0, -1, NULL);
    client_start_read(crowd[0], ROUTE, span_of(SPACE_HOLDING, 0x100, 1));
    world_run(world, 2 * SECOND);
    assert_true(world_reload(world, configs[1]));
    assert_int_equal(client_set(client, "m.stop_output", 1), 0);
    assert_int_equal(crowd[0]->outcome, UNANSWERED);
}

static void the_chillers_view_keeps_its_edges(void **state)
{
    (void)state;
    control("chiller", "remote", 1);
    for (unsigned i = 0; i < 4; i++) {
        assert_int_equal(client_write_word(client, 12, 0x42, i % 2 ? 0 : 4), 0);
        world_run(world, 2 * SECOND);
    }
    assert_writes("chiller", "6:66=4 6:66=0 6:66=4 6:66=0");
}

#define STOP_TEST(name) cmocka_unit_test_setup_teardown(name, fixture_set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        STOP_TEST(a_stop_overtakes_a_full_queue_and_routed_reads),
        STOP_TEST(a_write_that_settles_holds_neither_a_stop_nor_the_line),
        STOP_TEST(a_stop_does_not_age_behind_its_own_connection_or_an_exchange),
        STOP_TEST(time_in_which_the_gateway_did_not_run_counts_against_a_stop),
        STOP_TEST(a_reload_does_not_make_a_stop_wait_or_fail),
        STOP_TEST(a_stop_that_is_under_way_outlasts_a_reload_at_any_step),
        STOP_TEST(an_older_start_never_follows_a_stop),
        STOP_TEST(a_start_that_follows_a_stop_on_one_connection_goes),
        STOP_TEST(equal_stops_are_one_and_a_repeated_stop_starves_no_poll),
        STOP_TEST(a_lost_stop_is_repeated_and_a_lost_reply_is_not),
        STOP_TEST(a_wrong_confirmation_does_not_end_a_stop),
        STOP_TEST(a_lost_stop_is_not_taken_for_done_while_a_start_still_lags),
        STOP_TEST(a_stop_stands_through_an_outage_and_a_new_name),
        STOP_TEST(after_60_s_it_is_a_fault_until_it_is_seen_off_or_started),
        STOP_TEST(a_newer_start_ends_the_repeats),
        STOP_TEST(a_stop_that_was_answered_or_got_0A_is_not_sent_later),
        STOP_TEST(in_one_request_the_stop_goes_first_and_is_not_dropped),
        STOP_TEST(a_refused_stop_is_tried_once_more_after_the_other_points),
        STOP_TEST(a_stop_that_settles_holds_up_no_other_in_its_request),
        STOP_TEST(a_write_of_another_bit_reads_again_and_carries_the_stop),
        STOP_TEST(the_second_try_of_a_bit_carries_a_stop_that_could_not_be_sent),
        STOP_TEST(a_stop_does_not_wait_for_an_earlier_bit_nor_undo_it),
        STOP_TEST(bits_of_one_register_go_as_one_write),
        STOP_TEST(each_register_is_left_alone_until_it_has_followed),
        STOP_TEST(a_broadcast_is_a_write_to_each_device_on_its_line),
        STOP_TEST(reset_parameters_is_a_start),
        STOP_TEST(power_off_goes_on_after_a_lost_link_at_any_step),
        STOP_TEST(rf_goes_off_before_dc_though_requests_are_lost),
        STOP_TEST(taking_rf_off_does_not_bar_the_dc),
        STOP_TEST(a_stop_that_could_not_be_written_is_an_error_in_the_file),
        STOP_TEST(a_reload_adds_and_removes_a_stop),
        STOP_TEST(a_start_that_is_on_the_wire_does_not_end_a_newer_stop),
        STOP_TEST(a_start_that_got_0A_does_not_end_the_repeats),
        STOP_TEST(the_end_of_an_older_try_does_not_end_a_newer_stop),
        STOP_TEST(a_stop_that_is_ignored_and_comes_on_ever_new_connections_piles_nothing_up),
        STOP_TEST(the_retry_of_a_stop_still_goes_before_a_route),
        STOP_TEST(a_repeated_stop_does_not_keep_writing_an_old_bit),
        STOP_TEST(a_mask_on_a_control_word_is_a_stop_and_follows_a_renamed_point),
        STOP_TEST(a_stop_does_not_wait_for_another_port_that_a_reload_replaces),
        STOP_TEST(the_chillers_view_keeps_its_edges),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
