/* Faults on a line, in virtual time. */
#include "fixture.h"

#include <mbgate/base/memory.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

static const char *const names[] = {"heater", "chiller", "ssa", "heatpump", "oven"};
static const char *const tags[] = {"heater.output_voltage", "chiller.ch1_temperature",
                                   "ssa.water_flow", "heatpump.outdoor_temperature",
                                   "oven.temperature"};

static const struct line_status *line_of(const char *device)
{
    return line_status(
        plant_line(world->plant, (size_t)(world_slave(world, device)->wire - world->wires)));
}

/* Whether the block is readable; if so, it must be as it was. */
static bool block_is_unchanged(unsigned block, const struct pdu *before)
{
    client_start_read(client, 1, span_of(SPACE_HOLDING, block * BLOCK_WORDS, 125));
    if (client->outcome == 0)
        assert_memory_equal(client->reply.bytes, before->bytes, before->length);
    return client->outcome == 0;
}

static void a_late_reply_is_never_stored_under_other_addresses(void **state)
{
    (void)state;
    fixture_restart("", "poll_ms=200; slow_poll_ms=200;");
    for (unsigned block = 1; block <= 5; block++) {
        client_start_read(client, 1, span_of(SPACE_HOLDING, block * BLOCK_WORDS, 125));
        struct pdu before = client->reply;
        for (int late_ms = 250; late_ms < 3500; late_ms += block == 1 ? 47 : 390) {
            stage(names[block - 1], MISHAP_LATE, late_ms, 1 + late_ms % 2, NULL);
            for (usec_t end = world->now + 16 * SECOND; world->now < end;
                 world_run(world, 30 * MILLISECOND))
                block_is_unchanged(block, &before);
        }
        world_run(world, 15 * SECOND);
        assert_true(block_is_unchanged(block, &before));
    }
}

static int busy_replies, lateness_ms, requests_seen;

static struct mishap lost_then_busy_then_late(struct slave *slave, const struct request *request)
{
    (void)slave;
    (void)request;
    int turn = requests_seen++;
    if (turn == 0)
        return (struct mishap){MISHAP_DEAF};
    if (turn <= busy_replies)
        return (struct mishap){MISHAP_EXCEPTION, EXCEPTION_BUSY};
    return (struct mishap){turn == busy_replies + 1 ? MISHAP_LATE : MISHAP_NONE, lateness_ms};
}

static unsigned first_count, repeats_too_soon;

static struct mishap watch_for_a_repeat(struct slave *slave, const struct request *request)
{
    if (requests_seen == 0)
        first_count = request->span.count;
    else if (requests_seen <= busy_replies + 1)
        repeats_too_soon += request->span.count == first_count;
    return lost_then_busy_then_late(slave, request);
}

static void a_busy_answer_to_a_probe_brings_another_probe(void **state)
{
    (void)state;
    lateness_ms = 2600;
    for (busy_replies = 1; busy_replies <= 3; busy_replies++) {
        fixture_start_generic("serial=\"/virtual/1\"; baud=19200; format=\"8N1\";",
                              "a,0300h,r\nb,0301h,r\nc,0302h,r\nd,0303h,r\ne,0304h,r\n", "");
        world_run(world, 3 * SECOND);
        requests_seen = 0;
        world_slave(world, "m")->decide = watch_for_a_repeat;
        world_run(world, MINUTE);
        assert_true(requests_seen > 20);
        assert_int_equal(repeats_too_soon, 0);
    }
}

static usec_t shortest_gap;

static void measure_gap(void *owner, const struct traffic *traffic)
{
    usec_t *replied_at = owner;
    if (traffic->kind == TRAFFIC_REPLY)
        *replied_at = world->now;
    else if (*replied_at)
        shortest_gap = usec_min(shortest_gap, world->now - *replied_at);
}

static void the_rtu_gap_counts_at_least_eleven_bits_a_character(void **state)
{
    (void)state;
    static const struct {
        unsigned baud;
        const char *format;
        usec_t gap;
    } cases[] = {{9600, "8N1", 4011},
                 {9600, "8E1", 4011},
                 {9600, "8E2", 4375},
                 {19200, "8N1", 2006},
                 {38400, "8N1", 1750}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char line[80];
        snprintf(line, sizeof line, "serial=\"/virtual/1\"; baud=%u; format=\"%s\";", cases[i].baud,
                 cases[i].format);
        fixture_start_generic(line, "a,0300h,rw\n", "poll_ms=0;");
        usec_t replied_at = 0;
        shortest_gap = NEVER;
        plant_set_tap(world->plant, (struct line_tap){measure_gap, &replied_at});
        world_run(world, SECOND);
        plant_set_tap(world->plant, (struct line_tap){0});
        assert_int_equal(shortest_gap, cases[i].gap);
    }
}

static void a_late_confirmation_does_not_confirm_the_next_command(void **state)
{
    (void)state;
    stage("heatpump", MISHAP_LATE, 1300, 1, request_writes);
    assert_int_equal(client_set(client, "heatpump.reset_faults", 1), EXCEPTION_NO_ANSWER);
    stage("heatpump", MISHAP_DEAF, 0, 1, request_writes);
    assert_int_equal(client_set(client, "heatpump.reset_faults", 1), EXCEPTION_NO_ANSWER);
    assert_writes("heatpump", "16:44=1 16:44=1");
}

static void an_echo_is_noticed_and_never_passes_for_a_confirmation(void **state)
{
    (void)state;
    fixture_restart("", "verify_writes=false;");
    struct wire *wire = world_slave(world, "oven")->wire;
    wire->echoes = true;
    wire_break(wire);
    stage("oven", MISHAP_DEAF, 0, -1, request_writes);
    assert_int_equal(client_set(client, "oven.mode", 0), EXCEPTION_NO_ANSWER); /* before any read */
    stage("oven", MISHAP_NONE, 0, 0, NULL);
    assert_int_equal(client_set(client, "oven.mode", 0), 0);
    world_run(world, MINUTE);
    assert_state("oven", DEVICE_ONLINE);
    assert_int_equal(world_log_count(world, "set echo = true"), 1);
}

static void noise_and_pieces_cost_no_request(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        stage(names[i], MISHAP_NOISE, 0, 10, NULL);
        world_run(world, 15 * SECOND);
        assert_int_equal(line_of(names[i])->noise_bytes, 40);
        stage(names[i], MISHAP_PIECES, 0, 10, NULL);
        world_run(world, 15 * SECOND);
        assert_int_equal(world_status(world, names[i])->failures, 0);
    }
}

static void three_failures_make_a_device_offline_and_it_returns_by_itself(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        stage(names[i], MISHAP_DEAF, 0, 2, NULL);
        world_run(world, 20 * SECOND);
        assert_int_equal(world_log_count(world, "is offline"), i);
        stage(names[i], MISHAP_DEAF, 0, -1, NULL);
        while (world_status(world, names[i])->failures < 5)
            world_step(world, NEVER);
        assert_state(names[i], DEVICE_OFFLINE);
        assert_true(isnan(client_get(client, tags[i])));
        assert_int_equal(client->outcome, EXCEPTION_NO_ANSWER);

        world_run(world, 10 * MINUTE);
        assert_int_equal(plant_answering_count(world->plant), 5);
        assert_int_equal(world_log_count(world, "is offline: no reply at all: check the"), i + 1);
        stage(names[i], MISHAP_NONE, 0, 0, NULL);
        world_run(world, 15 * SECOND);
        assert_state(names[i], DEVICE_ONLINE);
    }
}

static void garbled_replies_point_to_the_line_settings(void **state)
{
    (void)state;
    stage("heater", MISHAP_CORRUPT, 4, -1, NULL);
    world_run(world, MINUTE);
    assert_int_equal(
        world_log_count(
            world,
            "heater is offline: checksum errors or garbled replies: check the baud rate, parity"),
        1);
    assert_int_equal(world_status(world, "heater")->results[RESULT_BAD_CHECKSUM],
                     world_status(world, "heater")->failures);
}

static void a_flapping_device_line_or_alarm_cannot_flood_the_log(void **state)
{
    (void)state;
    struct wire *wire = world_slave(world, "heatpump")->wire;
    size_t lines = world->log_lines;
    for (int flap = 0; flap < 900; flap++) {
        stage("heater", MISHAP_DEAF, 0, flap % 4 ? 0 : 3, NULL);
        wire_break(wire);
        poke("oven", SPACE_INPUT, 108, flap % 2);
        world_run(world, 4 * SECOND);
    }
    assert_true(world->log_lines - lines < 800); /* in an hour, from 3000 changes */
    world->log_length = 0;
    world_run(world, 10 * MINUTE);
    assert_int_equal(world_log_count(world, "offline") + world_log_count(world, "is down"), 0);
}

static usec_t dead_time;
static usec_t probe_sent_at;

static void time_dead_probes(void *owner, const struct traffic *traffic)
{
    (void)owner;
    if (traffic->kind != TRAFFIC_REQUEST || strcmp(traffic->line->name, "bus") != 0)
        return;
    dead_time += probe_sent_at ? world->now - probe_sent_at : 0;
    probe_sent_at = traffic->exchange->unit == 2 ? world->now : 0;
    if (probe_sent_at)
        assert_int_equal(get_be16(traffic->exchange->request.bytes + 3), 1);
}

static void a_dead_slave_takes_at_most_a_tenth_of_the_line_and_is_back_within_15_s(void **state)
{
    (void)state;
    static const char *const keys[] = {"poll_ms=0;", "poll_ms=0; timeout_ms=1000;"};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        fixture_restart("", keys[i]);
        stage("heater2", MISHAP_DEAF, 0, -1, NULL);
        world_run(world, 5 * SECOND);
        dead_time = probe_sent_at = 0;
        plant_set_tap(world->plant, (struct line_tap){time_dead_probes, NULL});
        world_run(world, 100 * SECOND);
        assert_in_range(dead_time, 1, 10 * SECOND);
        while (!probe_sent_at)
            world_step(world, NEVER);
        plant_set_tap(world->plant, (struct line_tap){0});
        stage("heater2", MISHAP_NONE, 0, 0, NULL); /* at the worst moment */
        world_run(world, 15 * SECOND);
        assert_state("heater2", DEVICE_ONLINE);
    }
}

static void no_device_is_starved_on_a_full_line(void **state)
{
    (void)state;
    fixture_restart("", "poll_ms=0;");
    world_run(world, MINUTE);
    unsigned first = world_slave(world, "heater")->requests;
    assert_true(first > 700);
    assert_in_range(world_slave(world, "heater2")->requests, first - 6, first + 6);
    assert_false(isnan(client_get(client, "heater2.power_override")));
}

static void a_mute_adapter_is_reopened(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct wire *wire = world_slave(world, names[i])->wire;
        wire->deaf = true;
        world_run(world, MINUTE);
        assert_int_equal(wire->opens, 2);
        assert_state(names[i], DEVICE_ONLINE);
    }
}

static void one_dead_slave_does_not_get_its_line_reopened(void **state)
{
    (void)state;
    stage("heater2", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, 10 * MINUTE);
    assert_int_equal(world_slave(world, "heater")->wire->opens, 1);
}

static bool covers_0x103(const struct request *request)
{
    return span_overlaps(request->span, span_of(SPACE_HOLDING, 0x103, 1));
}

static void a_refused_register_is_left_out_and_its_neighbours_keep_working(void **state)
{
    (void)state;
    stage("heater", MISHAP_EXCEPTION, 2, -1, covers_0x103);
    world_run(world, 5 * SECOND);
    assert_state("heater", DEVICE_DEGRADED);
    assert_int_equal(
        world_log_count(world,
                        "heater is degraded: it refuses to read heater_resistance (holding:259)"),
        1);
    uint64_t failures = world_status(world, "heater")->failures;
    poke("heater", SPACE_HOLDING, 0x102, 777);
    world_run(world, 5 * SECOND);
    assert_int_equal(world_status(world, "heater")->failures, failures);
    world_run(world, 10 * MINUTE);
    assert_int_equal(world_status(world, "heater")->failures, failures + 5);
    assert_true(isnan(client_get(client, "heater.heater_resistance")));
    assert_int_equal(client->outcome, 0);
    assert_true(client_get(client, "heater.output_power") == 7.77F);

    stage("heater", MISHAP_NONE, 0, 0, NULL); /* the option is fitted */
    world_run(world, 60 * MINUTE);
    assert_state("heater", DEVICE_ONLINE);
}

static bool is_long(const struct request *request)
{
    return request->span.count > 20;
}

static void a_read_beyond_the_devices_limit_is_split_and_remembered(void **state)
{
    (void)state;
    stage("ssa", MISHAP_EXCEPTION, 3, -1, is_long);
    world_run(world, 30 * SECOND);
    uint64_t failures = world_status(world, "ssa")->failures;
    wire_break(world_slave(world, "ssa")->wire);
    world_run(world, 5 * MINUTE);
    assert_int_equal(world_status(world, "ssa")->failures, failures);
    assert_state("ssa", DEVICE_ONLINE);
    assert_true(client_get(client, "ssa.water_flow") > 0);
}

static bool reads_phases(const struct request *request)
{
    return request->span.address == 0x114;
}

static void a_read_that_fails_three_times_goes_stale_alone(void **state)
{
    (void)state;
    static const struct mishap mishaps[] = {{MISHAP_DEAF}, {MISHAP_EXCEPTION, 4}};
    for (size_t i = 0; i < COUNT_OF(mishaps); i++) {
        fixture_restart("", "");
        stage("heater", mishaps[i].kind, mishaps[i].amount, -1, reads_phases);
        while (world_status(world, "heater")->failures < 3) {
            assert_false(isnan(client_get(client, "heater.u_current")));
            world_step(world, NEVER);
        }
        assert_true(isnan(client_get(client, "heater.u_current")));
        world_run(world, MINUTE);
        assert_false(isnan(client_get(client, "heater.output_voltage")));
        assert_state("heater", DEVICE_DEGRADED);
        assert_int_equal(world_log_count(world, "offline"), 0);
    }
}

static void a_value_older_than_ten_intervals_is_stale_before_any_timer_runs(void **state)
{
    (void)state;
    world->now += 9 * SECOND;
    assert_false(isnan(client_get(client, "heater.output_voltage")));
    world->now += 2 * SECOND;
    assert_true(isnan(client_get(client, "heater.output_voltage")));
    assert_false(isnan(client_get(client, "heater.power_override")));
    world->now += 90 * SECOND;
    assert_true(isnan(client_get(client, "heater.power_override")));
}

static void hold_serves_the_last_value_but_invents_none(void **state)
{
    (void)state;
    fixture_restart("on_stale=\"hold\";", "");
    double last = client_get(client, "heater.output_voltage");
    stage("heater", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, MINUTE);
    assert_state("heater", DEVICE_OFFLINE);
    assert_true(last > 0 && client_get(client, "heater.output_voltage") == last);

    assert_true(world_reload(world, standard_config("on_stale=\"hold\";", "enabled=false;")));
    world_run(world, 5 * SECOND);
    assert_state("heater", DEVICE_DISABLED);
    assert_null(world_slave(world, "heater")->wire->open_end);
    assert_int_equal(client_set(client, "heater.power_override", 1), EXCEPTION_NO_PATH);
    assert_true(world_reload(world, standard_config("on_stale=\"hold\";", "")));
    world_run(world, MINUTE);
    client_get(client, "heater.output_voltage");
    assert_int_equal(client->outcome, EXCEPTION_NO_ANSWER);
}

static void a_value_from_before_an_outage_is_not_served_after_it(void **state)
{
    (void)state;
    struct wire *wire = world_slave(world, "heater")->wire;
    wire->unplugged = true;
    wire_break(wire);
    assert_state("heater", DEVICE_OFFLINE);
    poke("heater", SPACE_HOLDING, 0x314, 55);
    wire->unplugged = false;
    for (int look = 0; look < 1000; look++) {
        double value = client_get(client, "heater.control_input_lower_limit");
        assert_true(isnan(value) || value == 5.5);
        world_run(world, MILLISECOND);
    }
    assert_state("heater", DEVICE_ONLINE);
}

static time_t stepped_wall(const struct clock *clock)
{
    return clock_now(clock) % (2 * SECOND) < SECOND ? 0 : INT32_MAX;
}

static void a_stepping_wall_clock_changes_nothing(void **state)
{
    (void)state;
    unsigned before = world_slave(world, "chiller")->requests;
    world->clock.wall = stepped_wall;
    world_run(world, MINUTE);
    assert_int_equal(world_slave(world, "chiller")->requests - before, 60);
    assert_int_equal(plant_answering_count(world->plant), 6);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(a_late_reply_is_never_stored_under_other_addresses),
        WORLD_TEST(the_rtu_gap_counts_at_least_eleven_bits_a_character),
        WORLD_TEST(a_busy_answer_to_a_probe_brings_another_probe),
        WORLD_TEST(a_late_confirmation_does_not_confirm_the_next_command),
        WORLD_TEST(an_echo_is_noticed_and_never_passes_for_a_confirmation),
        WORLD_TEST(noise_and_pieces_cost_no_request),
        WORLD_TEST(three_failures_make_a_device_offline_and_it_returns_by_itself),
        WORLD_TEST(garbled_replies_point_to_the_line_settings),
        WORLD_TEST(a_flapping_device_line_or_alarm_cannot_flood_the_log),
        WORLD_TEST(a_dead_slave_takes_at_most_a_tenth_of_the_line_and_is_back_within_15_s),
        WORLD_TEST(no_device_is_starved_on_a_full_line),
        WORLD_TEST(a_mute_adapter_is_reopened),
        WORLD_TEST(one_dead_slave_does_not_get_its_line_reopened),
        WORLD_TEST(a_refused_register_is_left_out_and_its_neighbours_keep_working),
        WORLD_TEST(a_read_beyond_the_devices_limit_is_split_and_remembered),
        WORLD_TEST(a_read_that_fails_three_times_goes_stale_alone),
        WORLD_TEST(a_value_older_than_ten_intervals_is_stale_before_any_timer_runs),
        WORLD_TEST(hold_serves_the_last_value_but_invents_none),
        WORLD_TEST(a_value_from_before_an_outage_is_not_served_after_it),
        WORLD_TEST(a_stepping_wall_clock_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
