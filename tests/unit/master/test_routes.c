/* Slaves without a driver. */
#include "fixture.h"

#include <mbgate/base/memory.h>

#include <stdio.h>
#include <string.h>

#define LINE "lines=({name=\"l\"; serial=\"/virtual/1\"; baud=19200; format=\"8N1\";});"
#define HEATER \
    "devices=({name=\"heater\"; driver=\"shimaden-pac46\"; line=\"l\"; address=9; block=1; " \
    "unit=11; " \
    "options={rated_current=100;};});"
#define ROUTES \
    "routes=({units=\"20-21\"; line=\"l\"; timeout_ms=300;}, " \
    "{unit=50; line=\"l\"; address=7; writable=true; timeout_ms=300;});"
#define CROWD 16

static void start(const char *config)
{
    fixture_tear_down(NULL);
    world = world_create(config);
    client = client_create(world);
    world_run(world, SECOND);
}

/* The register's value, or less the exception code. */
static int read_one(unsigned unit, unsigned address)
{
    client_start_read(client, unit, span_of(SPACE_HOLDING, address, 1));
    return client_finish(client) ? -client->outcome : get_be16(client->reply.bytes + 2);
}

static void requests_and_replies_pass_and_only_a_writable_route_writes(void **state)
{
    (void)state;
    start(LINE HEATER ROUTES);
    poke("unit20", SPACE_HOLDING, 0x300, 123);
    assert_int_equal(read_one(20, 0x300), 123);
    assert_int_equal(read_one(20, 5), -EXCEPTION_ADDRESS);
    assert_int_equal(read_one(22, 0x300), -EXCEPTION_NO_PATH);
    assert_int_equal(client_write_word(client, 20, 0x300, 1), EXCEPTION_FUNCTION);
    assert_int_equal(client_write_word(client, 50, 0x300, 456), 0);
    assert_int_equal(client_write_word(client, 50, 0x300, 5000), EXCEPTION_VALUE);
    client->session.may_write = false;
    assert_int_equal(client_write_word(client, 50, 0x300, 1), EXCEPTION_FUNCTION);
    assert_writes("unit20", "");
    assert_writes("unit50", "6:768=456 6:768=5000");
    assert_int_equal(
        world_log_count(world, "write unit 50 holding:768 by tester: unknown -> raw 456: ok"), 1);
    assert_int_equal(world_log_count(world, "write unit"), 4);
}

static void no_function_that_might_write_passes_a_route_that_only_reads(void **state)
{
    (void)state;
    static const uint8_t reading[] = {1, 2, 3, 4, 7, 11, 12, 17, 20, 24};
    start(LINE ROUTES);
    for (unsigned function = 1; function < FC_EXCEPTION_FLAG; function++) {
        unsigned before = world_slave(world, "unit20")->requests;
        client_send(client, 20, &(struct pdu){5, {(uint8_t)function, 0, 1, 0, 1}});
        client_finish(client);
        bool passed = world_slave(world, "unit20")->requests > before;
        assert_int_equal(passed, memchr(reading, (int)function, sizeof reading) != NULL);
        assert_true(passed || client->outcome == EXCEPTION_FUNCTION);
    }
}

static void a_write_is_never_sent_twice_and_says_whether_it_was_sent(void **state)
{
    (void)state;
    start(LINE "routes=({unit=50; line=\"l\"; writable=true; retries=5; timeout_ms=300;});");
    stage("unit50", MISHAP_MUTE, 0, 1, request_writes);
    assert_int_equal(client_write_word(client, 50, 0x300, 1), EXCEPTION_NO_ANSWER);
    stage("unit50", MISHAP_DEAF, 0, 1, NULL);
    assert_int_equal(read_one(50, 0x300), 1);
    assert_int_equal(client_write_word(client, 50, 0x300, 2), 0);
    world->wires[0].unplugged = true;
    wire_break(&world->wires[0]);
    assert_int_equal(client_write_word(client, 50, 0x300, 3), EXCEPTION_NO_PATH);
    assert_int_equal(read_one(50, 0x300), -EXCEPTION_NO_PATH);
    world->wires[0].unplugged = false;
    world_run(world, 4 * SECOND);
    assert_int_equal(read_one(50, 0x300), 2);
    assert_writes("unit50", "6:768=1 6:768=2");
}

static void a_late_reply_never_answers_a_later_request(void **state)
{
    (void)state;
    for (int late_ms = 290; late_ms < 1200; late_ms += 23) {
        start(LINE ROUTES);
        for (unsigned i = 0; i < 4; i++)
            poke("unit20", SPACE_HOLDING, 0x300 + i, 100 + (int)i);
        stage("unit20", MISHAP_LATE, late_ms, 1, NULL);
        for (unsigned i = 0; i < 12; i++) {
            int value = read_one(20, 0x300 + i % 4);
            assert_true(value == 100 + (int)(i % 4) || value == -EXCEPTION_NO_ANSWER);
        }
        world_run(world, 6 * SECOND);
        assert_int_equal(read_one(20, 0x301), 101);
    }
}

static void a_write_goes_on_a_reopened_line_whatever_was_left_unanswered(void **state)
{
    (void)state;
    for (unsigned failures = 0; failures < 12; failures++) {
        start(LINE ROUTES);
        stage("unit50", MISHAP_DEAF, 0, -1, NULL);
        for (unsigned i = 0; i < failures; i++) {
            assert_int_equal(read_one(50, 0x300), -EXCEPTION_NO_ANSWER);
            world_run(world, 5 * SECOND);
        }
        stage("unit50", MISHAP_DEAF, 0, 0, NULL);
        wire_break(&world->wires[0]);
        world_run(world, MINUTE);
        assert_int_equal(client_write_word(client, 50, 0x300, 7), 0);
        assert_writes("unit50", "6:768=7");
    }
}

static bool is_not_one_register(const struct request *request)
{
    return request->span.count != 1;
}

static void a_slave_that_ignores_probes_still_comes_back(void **state)
{
    (void)state;
    start(LINE ROUTES);
    stage("unit20", MISHAP_DEAF, 0, 1, NULL);
    assert_int_equal(read_one(20, 0x310), -EXCEPTION_NO_ANSWER);
    stage("unit20", MISHAP_DEAF, 0, -1, is_not_one_register);
    for (int second = 0; second < 20; second++, world_run(world, SECOND))
        read_one(20, 0x310);
    assert_int_equal(read_one(20, 0x310), 0);
}

static unsigned answers;

static void ask_again(void *owner)
{
    struct client *asker = owner;
    client_start_read(asker, asker->session.header[MBAP_HEADER - 1],
                      span_of(SPACE_HOLDING, 0x100, 10));
}

static void count_and_ask_again(struct client *asker)
{
    answers += asker->outcome == 0;
    timer_arm(asker->context, world->now + (asker->outcome ? 10 : 1) * MILLISECOND);
}

/* The clients read as fast as they are answered. Returns the polls of the heater meanwhile. */
static unsigned rush(const unsigned *units, size_t count, usec_t duration)
{
    struct client *crowd[CROWD];
    struct timer timers[CROWD];
    for (size_t i = 0; i < count; i++) {
        crowd[i] = client_create(world);
        crowd[i]->answered = count_and_ask_again;
        crowd[i]->context = &timers[i];
        timer_init(&timers[i], &world->clock, ask_again, crowd[i]);
        client_start_read(crowd[i], units[i], span_of(SPACE_HOLDING, 0x100, 10));
    }
    unsigned polls = world_slave(world, "heater")->requests;
    answers = 0;
    world_run(world, duration);
    for (size_t i = 0; i < count; i++) {
        timer_cancel(&timers[i]);
        client_destroy(crowd[i]);
    }
    return world_slave(world, "heater")->requests - polls;
}

static void identical_reads_share_an_exchange_and_the_polls_keep_their_intervals(void **state)
{
    (void)state;
    unsigned units[CROWD];
    for (size_t i = 0; i < CROWD; i++)
        units[i] = 20;
    start(LINE HEATER ROUTES);
    assert_in_range(rush(units, CROWD, MINUTE), 4 * 60 + 2 * 6 - 2, 4 * 60 + 2 * 6 + 2);
    assert_true(answers > 15 * world_slave(world, "unit20")->requests);
}

static void nobody_gets_a_value_from_before_their_own_write(void **state)
{
    (void)state;
    start(LINE ROUTES);
    struct client *other = client_create(world);
    for (unsigned value = 0; value < 100; value++) {
        client_start_write(client, 50, 6, span_of(SPACE_HOLDING, 0x300, 1),
                           &(uint16_t){(uint16_t)value});
        world_run(world, (usec_t)value % 10 * 7 * MILLISECOND);
        client_start_read(other, 50, span_of(SPACE_HOLDING, 0x300, 1));
        assert_int_equal(client_finish(client), 0);
        assert_int_equal(read_one(50, 0x300), value);
        client_finish(other);
    }
    client_destroy(other);
}

static void a_dead_slave_costs_its_neighbours_little_and_comes_back(void **state)
{
    (void)state;
    start(LINE HEATER ROUTES);
    rush((unsigned[]){20}, 1, MINUTE);
    unsigned alone = answers;
    stage("unit21", MISHAP_DEAF, 0, -1, NULL);
    rush((unsigned[]){20, 21, 21}, 3, MINUTE);
    assert_true(answers > 85 * alone / 100);
    assert_int_equal(world_log_count(world, "slave 21 on line l is offline: no reply at all"), 1);
    stage("unit21", MISHAP_NONE, 0, 0, NULL);
    rush((unsigned[]){21}, 1, 15 * SECOND);
    assert_int_equal(world_log_count(world, "slave 21 on line l is online"), 1);
}

static void a_full_queue_gets_06(void **state)
{
    (void)state;
    struct client *crowd[QUEUE_LIMIT];
    start(LINE ROUTES);
    for (unsigned i = 0; i < QUEUE_LIMIT; i++)
        client_start_read(crowd[i] = client_create(world), 20, span_of(SPACE_HOLDING, i, 1));
    assert_int_equal(read_one(21, 0x300), -EXCEPTION_BUSY);
    for (unsigned i = 0; i < QUEUE_LIMIT; i++)
        client_destroy(crowd[i]);
    world_run(world, 5 * SECOND);
    assert_int_equal(read_one(21, 0x310), 0);
}

static void a_broadcast_goes_once_is_answered_here_and_the_line_rests(void **state)
{
    (void)state;
    start(LINE "routes=({unit=0; line=\"l\"; address=0; writable=true;}, {unit=20; line=\"l\";});");
    assert_int_equal(read_one(0, 0x300), -EXCEPTION_FUNCTION);
    assert_int_equal(client_write_word(client, 0, 0x300, 5), 0);
    usec_t answered_at = world->now;
    assert_int_equal(read_one(20, 0x310), 0);
    assert_in_range(world->now - answered_at, 200 * MILLISECOND, 250 * MILLISECOND);
    assert_int_equal(line_status(plant_line(world->plant, 0))->requests, 2);
}

static void a_reload_that_closes_a_route_drops_the_writes_that_wait(void **state)
{
    (void)state;
    start(LINE ROUTES);
    assert_int_equal(read_one(50, 0x310), 0);
    client_start_write(client, 50, 6, span_of(SPACE_HOLDING, 0x300, 1), &(uint16_t){1});
    assert_true(world_reload(world, LINE "routes=({unit=50; line=\"l\"; address=7;});"));
    assert_int_equal(client_finish(client), EXCEPTION_FUNCTION);
    assert_int_equal(read_one(50, 0x310), 0);
    assert_writes("unit50", "");
}

static void a_route_that_clashes_is_an_error_in_the_file(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"units=\"5-10\";", "could reach the device \"heater\""},
        {"unit=40; address=9;", "could reach the device \"heater\""},
        {"unit=40; quirks=\"unit-id\";", "could reach the device \"heater\""},
        {"units=\"10-12\";", "is the view of \"heater\""},
        {"unit=1;", "is the table of \"heater\""},
        {"units=\"20-30\";}, {line=\"l\"; unit=25;", "has a route already"},
        {"units=\"30-20\";", "write ids from 0 to 255"},
        {"units=\"20-256\";", "write ids from 0 to 255"},
        {"units=\"20,\";", "write ids from 0 to 255"},
        {"units=\"20-21\"; address=5;", "write unit"},
        {"", "needs either"},
        {"unit=0;", "would be a broadcast"},
        {"unit=40; address=0;", "add writable"},
        {"unit=40; address=0; writable=true;", "raw_writes"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char config[1024];
        start(LINE HEATER);
        snprintf(config, sizeof config, LINE HEATER "routes=({line=\"l\"; %s});", cases[i][0]);
        assert_false(world_reload(world, config));
        if (!world_log_count(world, cases[i][1]))
            fail_msg("%s", world->log);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(requests_and_replies_pass_and_only_a_writable_route_writes),
        WORLD_TEST(no_function_that_might_write_passes_a_route_that_only_reads),
        WORLD_TEST(a_write_is_never_sent_twice_and_says_whether_it_was_sent),
        WORLD_TEST(a_late_reply_never_answers_a_later_request),
        WORLD_TEST(a_write_goes_on_a_reopened_line_whatever_was_left_unanswered),
        WORLD_TEST(a_slave_that_ignores_probes_still_comes_back),
        WORLD_TEST(identical_reads_share_an_exchange_and_the_polls_keep_their_intervals),
        WORLD_TEST(nobody_gets_a_value_from_before_their_own_write),
        WORLD_TEST(a_dead_slave_costs_its_neighbours_little_and_comes_back),
        WORLD_TEST(a_full_queue_gets_06),
        WORLD_TEST(a_broadcast_goes_once_is_answered_here_and_the_line_rests),
        WORLD_TEST(a_reload_that_closes_a_route_drops_the_writes_that_wait),
        WORLD_TEST(a_route_that_clashes_is_an_error_in_the_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
