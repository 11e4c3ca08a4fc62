/* The rules for writes that hold for every driver: what the device receives, and nothing else. */
#include "fixture.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <math.h>

#define HEATER_VIEW 11
#define HEATPUMP_VIEW 14
#define OVEN_VIEW 15

static int write_words(unsigned unit, unsigned address, unsigned count, const uint16_t *words)
{
    client_start_write(client, unit, 16, span_of(SPACE_HOLDING, address, count), words);
    return client_finish(client);
}

static int write_coil(unsigned unit, unsigned address, uint16_t value)
{
    client_start_write(client, unit, 5, span_of(SPACE_COIL, address, 1), &value);
    return client_finish(client);
}

static void nothing_is_written_unasked(void **state)
{
    (void)state;
    world_run(world, MINUTE);
    for (size_t i = 0; i < world->wire_count; i++)
        wire_break(&world->wires[i]);
    assert_true(world_reload(world, standard_config("", "poll_ms=500;")));
    world_run(world, MINUTE);
    plant_wind_down(world->plant);
    world_run(world, MINUTE);
    for (size_t i = 0; i < plant_settings(world->plant)->device_count; i++)
        assert_writes(plant_settings(world->plant)->devices[i].name, "");
}

static void a_value_is_rounded_to_the_step_and_reads_back_at_once(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "heater.power_override", 42.46), 0);
    assert_writes("heater", "6:768=425");
    assert_true(client_get(client, "heater.power_override") == 42.5);
    assert_int_equal(client_set(client, "heatpump.floor_debug_segment_time", 31), 0);
    assert_writes("heatpump", "16:8=36");
}

static void the_whole_request_is_checked_before_anything_is_sent(void **state)
{
    (void)state;
    /* 2 and 3 for DI1 and DI2; a good value before an unassigned address; halves of an f32 */
    assert_int_equal(write_words(1, 1120, 2, (uint16_t[]){1, 2}), EXCEPTION_VALUE);
    assert_int_equal(write_words(1, 1123, 2, (uint16_t[]){1, 1}), EXCEPTION_ADDRESS);
    assert_int_equal(write_words(1, 1122, 3, (uint16_t[]){7, 1, 1}), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, 1, 1100, 0x4200), EXCEPTION_ADDRESS);
    assert_int_equal(write_words(1, 1101, 2, (uint16_t[]){0, 0}), EXCEPTION_ADDRESS);
    assert_int_equal(write_coil(1, 1145, 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_set(client, "heater.output_voltage", 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, 1, 1020, 2), EXCEPTION_VALUE);
    assert_int_equal(client_write_word(client, 1, 0, 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, 1, 9000, 1), EXCEPTION_ADDRESS);
    static const double bad[] = {100.01, -1.01, -0.5, NAN, INFINITY, -INFINITY};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(client_set(client, "heater.power_override", bad[i]), EXCEPTION_VALUE);
    client->session.may_write = false;
    assert_int_equal(client_set(client, "heater.power_override", 50), EXCEPTION_FUNCTION);
    assert_int_equal(client_set(client, "heater.output_voltage", 1), EXCEPTION_FUNCTION);
    assert_int_equal(client_write_word(client, HEATER_VIEW, 0x300, 1), EXCEPTION_FUNCTION);
    world_run(world, 5 * SECOND);
    assert_writes("heater", "");
    assert_int_equal(world_status(world, "heater")->last_write, EXCEPTION_FUNCTION);
}

static bool is_second_override(const struct request *request)
{
    return request->writes && request->span.address == 0x30A;
}

static void several_points_go_in_order_and_stop_at_the_first_failure(void **state)
{
    (void)state;
    stage("heater", MISHAP_EXCEPTION, 3, -1, is_second_override);
    assert_int_equal(write_words(1, 1120, 4, (uint16_t[]){1, 1, 1, 1}), EXCEPTION_VALUE);
    assert_writes("heater", "6:777=1 6:778=1");
    assert_int_equal(world_log_count(world, "write heater."), 4);
    assert_int_equal(world_log_count(world, "-1 -> 1: exception 03, not sent, because another"), 2);
}

static void a_value_that_the_device_ignored_or_clamped_is_04(void **state)
{
    (void)state;
    stage("heater", MISHAP_IGNORED, 0, -1, request_writes);
    assert_int_equal(client_set(client, "heater.power_override", 50), EXCEPTION_FAILURE);
    assert_writes("heater", "6:768=500");
    control("chiller", "remote", 1);
    assert_int_equal(client_set(client, "chiller.ch1_setpoint", 90), EXCEPTION_FAILURE);
    assert_writes("chiller", "6:64=900");
    assert_true(client_get(client, "chiller.ch1_setpoint") == 35);
    assert_int_equal(world_log_count(world, "but holds 35"), 1);
}

static void a_device_has_a_second_to_settle(void **state)
{
    (void)state;
    stage("oven", MISHAP_IGNORED, 0, 1, request_writes);
    client_start_set(client, "oven.defrost_cycle", 77);
    world_run(world, 900 * MILLISECOND);
    assert_int_equal(client->outcome, UNANSWERED);
    poke("oven", SPACE_HOLDING, 1013, 77);
    assert_int_equal(client_finish(client), 0);
    assert_writes("oven", "6:1013=77");
}

static void without_verification_a_read_still_shows_the_real_value(void **state)
{
    (void)state;
    fixture_restart("", "verify_writes=false;");
    control("chiller", "remote", 1);
    assert_int_equal(client_set(client, "chiller.ch1_setpoint", 90), 0);
    assert_true(client_get(client, "chiller.ch1_setpoint") == 35);
}

static bool is_read_back(const struct request *request)
{
    return !request->writes && request->span.address == 1013 && request->span.count == 1;
}

static void a_write_that_cannot_be_read_back_is_no_success_and_hides_the_old_value(void **state)
{
    (void)state;
    stage("oven", MISHAP_DEAF, 0, -1, is_read_back);
    assert_int_equal(client_set(client, "oven.defrost_cycle", 77), EXCEPTION_NO_ANSWER);
    assert_true(isnan(client_get(client, "oven.defrost_cycle")));
    world_run(world, 2 * SECOND);
    assert_true(client_get(client, "oven.defrost_cycle") == 77);
}

static void a_setting_is_sent_again_after_a_timeout_but_a_command_is_not(void **state)
{
    (void)state;
    stage("heatpump", MISHAP_MUTE, 0, 1, request_writes);
    assert_int_equal(client_set(client, "heatpump.tank_setpoint", 55), 0);
    assert_writes("heatpump", "16:13=55 16:13=55");
    stage("heatpump", MISHAP_MUTE, 0, 1, request_writes);
    assert_int_equal(client_set(client, "heatpump.reset_faults", 1), EXCEPTION_NO_ANSWER);
    world_run(world, MINUTE);
    assert_writes("heatpump", "16:44=1");
}

static void a_command_acts_on_1_ignores_0_and_reads_0(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "heatpump.reset_faults", 0), 0);
    assert_int_equal(client_set(client, "ssa.power_on", 0), 0);
    assert_writes("ssa", "");
    assert_writes("heatpump", "");
    assert_int_equal(write_coil(1, 4003, 1), 0);
    assert_writes("heatpump", "16:44=1");
    assert_true(client_get(client, "heatpump.reset_faults") == 0);
}

static void a_stored_value_is_not_written_again_unless_a_fresh_read_differs(void **state)
{
    (void)state;
    for (int scan = 0; scan < 20; scan++)
        assert_int_equal(client_set(client, "heater.power_override", 50.04), 0);
    assert_writes("heater", "6:768=500");
    assert_int_equal(world_log_count(world, "write heater.power_override"), 1);
    poke("heater", SPACE_HOLDING, 0x300, 100);
    assert_int_equal(client_set(client, "heater.power_override", 50.04), 0);
    assert_writes("heater", "6:768=500");
    assert_int_equal(world_log_count(world, "by tester: 50.04 repeated 19 more times"), 1);
    assert_int_equal(
        world_log_count(world, "write heater.power_override by tester: 10 -> 50.04: ok"), 1);
}

static void a_write_that_changes_the_value_back_is_logged_but_a_fight_is_not(void **state)
{
    (void)state;
    for (int scan = 1; scan <= 50; scan++) {
        poke("heater", SPACE_HOLDING, 0x300, 100);
        assert_int_equal(client_set(client, "heater.power_override", 50), 0);
        assert_int_equal(world_log_count(world, "by tester: 10 -> 50: ok"), scan < 6 ? scan : 6);
    }
}

static void refused_writes_are_logged_and_a_flood_of_them_is_not(void **state)
{
    (void)state;
    client_set(client, "heater.power_override", 101);
    assert_int_equal(
        world_log_count(world, "write heater.power_override by tester: -1 -> 101: exception 03, "
                               "not a value that the point takes: -1 to 100 %"),
        1);
    write_words(1, 1120, 2, (uint16_t[]){1, 2});
    assert_int_equal(world_log_count(world, "write heater.digital_input_"), 2);
    size_t lines = world->log_lines;
    for (int i = 0; i < 5000; i++)
        client_set(client, "heater.power_override", 200 + i);
    assert_true(world->log_lines - lines <= 100);
    client_set(client, "heater.power_override", 1);
    assert_int_equal(world_log_count(world, "-1 -> 1: ok"), 1);
}

static void writable_limits_the_table_and_the_view_alike(void **state)
{
    (void)state;
    fixture_restart("", "writable=false;");
    assert_int_equal(client_set(client, "heater.power_override", 50), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, HEATER_VIEW, 0x300, 500), EXCEPTION_ADDRESS);
    assert_true(world_reload(world, standard_config("", "writable=[\"*_*_*\"];")));
    assert_int_equal(client_write_word(client, HEATER_VIEW, 0x300, 500), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, HEATER_VIEW, 0x301, 500), 0);
    assert_writes("heater", "6:769=500");
}

static void raw_writes_reach_only_unknown_registers_that_are_not_hazardous(void **state)
{
    (void)state;
    assert_int_equal(client_write_word(client, OVEN_VIEW, 3, 9), EXCEPTION_ADDRESS);
    fixture_restart("", "raw_writes=true;");
    assert_int_equal(write_words(OVEN_VIEW, 3, 2, (uint16_t[]){9, 8}), 0);
    assert_writes("oven", "6:3=9 6:4=8");
    client_start_read(client, OVEN_VIEW, span_of(SPACE_HOLDING, 4, 1));
    assert_int_equal(get_be16(client->reply.bytes + 2), 8);
    assert_int_equal(client_write_word(client, OVEN_VIEW, 1026, 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, OVEN_VIEW, 6003, 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, OVEN_VIEW, 6006, 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, OVEN_VIEW, 1013, 97), EXCEPTION_VALUE);
    assert_writes("oven", "");
}

static void the_view_translates_to_the_devices_write_functions(void **state)
{
    (void)state;
    assert_int_equal(write_words(HEATER_VIEW, 0x300, 2, (uint16_t[]){10, 20}), 0);
    assert_writes("heater", "6:768=10 6:769=20");
    assert_int_equal(client_write_word(client, HEATPUMP_VIEW, 13, 60), 0);
    assert_int_equal(write_coil(HEATPUMP_VIEW, 21, 1), 0);
    assert_writes("heatpump", "16:13=60 15:21=1");
    assert_int_equal(write_coil(HEATER_VIEW, 0, 1), EXCEPTION_FUNCTION);
}

static void a_write_to_an_offline_device_is_tried_once_now(void **state)
{
    (void)state;
    stage("heater", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, 5 * SECOND);
    assert_state("heater", DEVICE_OFFLINE);
    assert_int_equal(client_set(client, "heater.power_override", 50), EXCEPTION_NO_ANSWER);
    assert_writes("heater", "6:768=500");
    stage("heater", MISHAP_NONE, 0, 0, NULL);
    assert_int_equal(client_set(client, "heater.power_override", 60), 0);
    world_run(world, MINUTE);
    assert_writes("heater", "6:768=600");
}

static void a_line_that_is_down_gives_0a_and_the_write_never_follows(void **state)
{
    (void)state;
    struct wire *wire = world_slave(world, "ssa")->wire;
    wire->unplugged = true;
    wire_break(wire);
    world_run(world, MINUTE);
    assert_int_equal(client_set(client, "ssa.drain_voltage", 30), EXCEPTION_NO_PATH);
    wire->unplugged = false;
    usec_t asked_at = world->now;
    assert_int_equal(client_set(client, "ssa.drain_voltage", 40), 0);
    assert_true(world->now - asked_at < 200 * MILLISECOND); /* it reconnects for the write */
    world_run(world, MINUTE);
    assert_writes("ssa", "6:3=2100");
}

static void
a_write_that_cannot_start_in_time_or_finds_the_queue_full_gets_06_and_is_never_sent(void **state)
{
    (void)state;
    struct client *clients[QUEUE_LIMIT + 1];
    control("chiller", "remote", 1);
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        clients[i] = client_create(world);
        client_start_set(clients[i], "chiller.ch1_setpoint", 5 + 0.1 * (double)i);
    }
    assert_int_equal(clients[QUEUE_LIMIT]->outcome, EXCEPTION_BUSY);
    world_run(world, 3500 * MILLISECOND);
    char expected[WRITES_TEXT_SIZE] = "";
    unsigned late = 0;
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        if (clients[i]->outcome == 0)
            text_append(expected, sizeof expected, "%s6:64=%zu", i ? " " : "", 50 + i);
        else
            assert_int_equal(clients[i]->outcome, EXCEPTION_BUSY);
        late += clients[i]->outcome != 0;
        client_destroy(clients[i]);
    }
    world_run(world, MINUTE);
    assert_in_range(late, 2, QUEUE_LIMIT - 4);
    assert_writes("chiller", expected);
}

static void write_again(struct client *writer)
{
    if (writer->context)
        client_start_set(writer, writer->context, (double)(world->now / MILLISECOND % 1000) / 10);
}

static void a_flood_of_writes_cannot_stop_the_polls(void **state)
{
    (void)state;
    struct client *writers[8];
    stage("heater2", MISHAP_DEAF, 0, -1, request_writes); /* so that each write is slow, too */
    for (size_t i = 0; i < COUNT_OF(writers); i++) {
        writers[i] = client_create(world);
        writers[i]->context = (char *)(i % 2 ? "heater.power_override" : "heater2.power_override");
        writers[i]->answered = write_again;
        write_again(writers[i]);
    }
    for (int second = 0; second < 300; second++) {
        world_run(world, SECOND);
        assert_false(isnan(client_get(client, "heater.output_voltage")));
        assert_false(isnan(client_get(client, "heater.w_current")));
    }
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        client_destroy(writers[i]);
}

static unsigned reads_before_write;

static void count_until_write(struct slave *slave, const struct request *request,
                              const struct pdu *reply)
{
    (void)reply;
    if (request->writes)
        slave->observe = NULL;
    else
        reads_before_write++;
}

static void a_write_goes_next_on_a_saturated_line(void **state)
{
    (void)state;
    fixture_restart("", "poll_ms=0;");
    world_slave(world, "heatpump")->observe = count_until_write;
    assert_int_equal(client_set(client, "heatpump.tank_setpoint", 55), 0);
    assert_int_equal(reads_before_write, 0);
}

static void a_replaced_device_finishes_one_point_and_no_more(void **state)
{
    (void)state;
    client_start_write(client, 1, 16, span_of(SPACE_HOLDING, 1120, 4), (uint16_t[]){1, 1, 1, 1});
    while (!world_slave(world, "heater")->writes[0])
        world_step(world, NEVER);
    assert_true(world_reload(world, standard_config("", "enabled=false;")));
    assert_int_equal(client_finish(client), EXCEPTION_FAILURE);
    world_run(world, MINUTE);
    assert_writes("heater", "6:777=1");
}

static void ignore_resumption(struct session *session)
{
    (void)session;
}

static void each_request_behind_a_slow_one_has_its_own_deadline(void **state)
{
    (void)state;
    static const struct {
        usec_t pause;
        uint16_t address;
    } writes[] = {{0, 5326}, {100 * MILLISECOND, 1145}, {3 * SECOND, 6145}};
    fixture_restart("", "timeout_ms=3500; retries=0;");
    stage("oven", MISHAP_DEAF, 0, -1, request_writes);
    struct session *session = &client->session;
    session->resumed = ignore_resumption;
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        struct frame frame = {.unit = 1};
        world_run(world, writes[i].pause);
        pdu_build_write(&frame.pdu, 6, span_of(SPACE_HOLDING, writes[i].address, 1),
                        &(uint16_t){1});
        session_received(session,
                         frame_encode(FRAMING_MBAP, &frame, session->input + session->input_length),
                         world->now);
        session_work(session);
    }
    while (session_work(session) == SESSION_WAITING)
        world_step(world, NEVER);
    assert_writes("heater", "");
    assert_writes("heater2", "6:785=1");
}

static void a_write_completes_after_its_client_has_gone(void **state)
{
    (void)state;
    struct client *gone = client_create(world);
    client_start_set(gone, "heater.power_override", 50);
    client_destroy(gone);
    world_run(world, SECOND);
    assert_writes("heater", "6:768=500");
}

static void a_poll_begun_before_a_write_does_not_bring_the_old_value_back(void **state)
{
    (void)state;
    fixture_restart("", "poll_ms=0; slow_poll_ms=0;");
    for (int degrees = 40; degrees <= 80; degrees++) {
        stage("heatpump", MISHAP_LATE, 1100, 1, NULL);
        world_run(world, 7 * degrees * MILLISECOND);
        assert_int_equal(client_set(client, "heatpump.tank_setpoint", degrees), 0);
        for (int look = 0; look < 50; look++) {
            assert_true(client_get(client, "heatpump.tank_setpoint") == degrees);
            world_run(world, 20 * MILLISECOND);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(nothing_is_written_unasked),
        WORLD_TEST(a_value_is_rounded_to_the_step_and_reads_back_at_once),
        WORLD_TEST(the_whole_request_is_checked_before_anything_is_sent),
        WORLD_TEST(several_points_go_in_order_and_stop_at_the_first_failure),
        WORLD_TEST(a_value_that_the_device_ignored_or_clamped_is_04),
        WORLD_TEST(a_device_has_a_second_to_settle),
        WORLD_TEST(without_verification_a_read_still_shows_the_real_value),
        WORLD_TEST(a_write_that_cannot_be_read_back_is_no_success_and_hides_the_old_value),
        WORLD_TEST(a_setting_is_sent_again_after_a_timeout_but_a_command_is_not),
        WORLD_TEST(a_command_acts_on_1_ignores_0_and_reads_0),
        WORLD_TEST(a_stored_value_is_not_written_again_unless_a_fresh_read_differs),
        WORLD_TEST(a_write_that_changes_the_value_back_is_logged_but_a_fight_is_not),
        WORLD_TEST(refused_writes_are_logged_and_a_flood_of_them_is_not),
        WORLD_TEST(writable_limits_the_table_and_the_view_alike),
        WORLD_TEST(raw_writes_reach_only_unknown_registers_that_are_not_hazardous),
        WORLD_TEST(the_view_translates_to_the_devices_write_functions),
        WORLD_TEST(a_write_to_an_offline_device_is_tried_once_now),
        WORLD_TEST(a_line_that_is_down_gives_0a_and_the_write_never_follows),
        WORLD_TEST(
            a_write_that_cannot_start_in_time_or_finds_the_queue_full_gets_06_and_is_never_sent),
        WORLD_TEST(a_flood_of_writes_cannot_stop_the_polls),
        WORLD_TEST(a_write_goes_next_on_a_saturated_line),
        WORLD_TEST(a_replaced_device_finishes_one_point_and_no_more),
        WORLD_TEST(each_request_behind_a_slow_one_has_its_own_deadline),
        WORLD_TEST(a_write_completes_after_its_client_has_gone),
        WORLD_TEST(a_poll_begun_before_a_write_does_not_bring_the_old_value_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
