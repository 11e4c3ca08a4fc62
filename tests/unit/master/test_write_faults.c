/* Writes among clients and devices that do not behave. */
#include "fixture.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

#define SERIAL "serial=\"/virtual/1\"; baud=19200; format=\"8N1\";"
#define THREE "a,0300h,rw\nb,0301h,rw\nc,0302h,rw\n"

static void power_up(void)
{
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    world_run(world, 15 * SECOND);
    assert_writes("ssa", "6:1=1 6:3=2100 6:2=1");
}

static int write_words(unsigned unit, unsigned address, unsigned count, const uint16_t *words)
{
    client_start_write(client, unit, 16, span_of(SPACE_HOLDING, address, count), words);
    return client_finish(client);
}

static void swapped_words_are_refused_and_the_log_names_word_order(void **state)
{
    (void)state;
    assert_int_equal(write_words(1, 5002, 2, (uint16_t[]){0x0000, 0x42C8}), EXCEPTION_VALUE);
    assert_int_equal(write_words(1, 1010, 2, (uint16_t[]){0x0000, 0xBF80}), EXCEPTION_VALUE);
    assert_int_equal(write_words(1, 2004, 2, (uint16_t[]){0x28F6, 0x41A0}), EXCEPTION_VALUE);
    assert_int_equal(write_words(1, 4022, 2, (uint16_t[]){0x0000, 0x4248}), EXCEPTION_VALUE);
    assert_int_equal(world_log_count(world, "word_order"), 4);
    assert_writes("oven", "");
    assert_writes("heater", "");
    assert_writes("chiller", "");
}

static void a_value_that_is_merely_out_of_range_does_not_seem_swapped(void **state)
{
    (void)state;
    for (int tenths = 3280; tenths < 20000; tenths += 211)
        assert_int_equal(client_set(client, "chiller.ch1_setpoint", tenths / 10.0),
                         EXCEPTION_VALUE);
    assert_int_equal(client_set(client, "chiller.ch1_setpoint", 999), EXCEPTION_VALUE);
    assert_int_equal(world_log_count(world, "-> 999: exception 03"), 1);
    assert_int_equal(world_log_count(world, "word_order"), 0);
    /* 20.1 and 20.3, which become -1.1e8 and 2.7e23. */
    assert_int_equal(write_words(1, 2004, 2, (uint16_t[]){0xCCCD, 0x41A0}), EXCEPTION_VALUE);
    assert_int_equal(write_words(1, 2004, 2, (uint16_t[]){0x6666, 0x41A2}), EXCEPTION_VALUE);
    assert_int_equal(world_log_count(world, "word_order"), 2);
}

static void a_reset_carries_a_stop_that_the_chiller_has_yet_to_follow(void **state)
{
    (void)state;
    control("chiller", "remote", 1);
    control("chiller", "lag_ms", 30000);
    assert_int_equal(client_write_word(client, 12, 0x42, 0), 0);
    world_run(world, 20 * SECOND);
    assert_int_equal(client_set(client, "chiller.reset_alarm", 1), 0);
    assert_int_equal(client_set(client, "chiller.request_remote", 1), EXCEPTION_FAILURE);
    assert_writes("chiller", "6:66=0 6:66=0 6:66=4");
}

static void a_level_that_was_ignored_in_local_mode_is_not_acted_on_later(void **state)
{
    (void)state;
    for (int waits = 0; waits <= 1; waits++) {
        fixture_restart("", "");
        control("chiller", "run", 0);
        assert_int_equal(client_set(client, "chiller.run", 1), EXCEPTION_FAILURE);
        assert_int_equal(client_set(client, "chiller.request_remote", 1), EXCEPTION_FAILURE);
        assert_int_equal(world_log_count(world, "write run back"), 1);
        if (waits)
            world_run(world, 2 * MINUTE);
        else
            assert_int_equal(client_set(client, "chiller.run", 0), 0);
        world_take_writes(world, "chiller");
        assert_int_equal(client_set(client, "chiller.request_remote", 1), 0);
        assert_writes("chiller", "6:66=0 6:66=2");
    }
}

static void a_start_and_a_stop_that_both_lag_leave_no_start_for_a_reset_to_carry(void **state)
{
    (void)state;
    fixture_restart("", "verify_writes=false; settle_ms=0;");
    control("chiller", "remote", 1);
    control("chiller", "run", 0);
    control("chiller", "lag_ms", 3000);
    assert_int_equal(client_set(client, "chiller.run", 1), 0);
    world_run(world, 2 * SECOND);
    assert_int_equal(client_set(client, "chiller.run", 0), 0);
    world_run(world, SECOND);
    assert_int_equal(client_set(client, "chiller.reset_alarm", 1), 0);
    assert_writes("chiller", "6:66=1 6:66=0 6:66=0 6:66=4");
}

static void power_on_leaves_a_running_amplifier_alone(void **state)
{
    (void)state;
    power_up();
    assert_int_equal(client_set(client, "ssa.target_drain_voltage", 45), 0);
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    world_run(world, MINUTE);
    assert_writes("ssa", "");
    assert_true(client_get(client, "ssa.sequence_state") == SEQUENCE_DONE);
}

static bool switches_dc(const struct request *request)
{
    return request->writes && request->span.address == 1;
}

static void switching_off_is_repeated_and_then_shows_as_a_fault_until_it_is_off(void **state)
{
    (void)state;
    static const enum mishap_kind kinds[] = {MISHAP_DEAF, MISHAP_EXCEPTION, MISHAP_IGNORED};
    for (size_t i = 0; i < 2 * COUNT_OF(kinds); i++) {
        bool lasting = i % 2;
        fixture_restart("", "retries=0;");
        power_up();
        stage("ssa", kinds[i / 2], 5, lasting ? -1 : 1, switches_dc);
        assert_int_equal(client_set(client, "ssa.power_off", 1), 0);
        world_run(world, MINUTE);
        if (lasting)
            assert_memory_equal(world_take_writes(world, "ssa"), "6:2=0 6:1=0 6:1=0 6:1=0 6:1=0",
                                29);
        else
            assert_writes("ssa", "6:2=0 6:1=0 6:1=0");
        assert_int_equal(world_status(world, "ssa")->alarm, lasting ? ALARM_FAULT : ALARM_NONE);
        poke("ssa", SPACE_HOLDING, 1, 0);
        world_run(world, 2 * SECOND);
        poke("ssa", SPACE_HOLDING, 1, 1);
        world_run(world, 2 * SECOND);
        assert_int_equal(world_status(world, "ssa")->alarm, ALARM_NONE);
    }
}

static void a_power_off_that_loses_its_line_shows_as_a_fault(void **state)
{
    (void)state;
    power_up();
    assert_int_equal(client_set(client, "ssa.power_off", 1), 0);
    world_slave(world, "ssa")->wire->unplugged = true;
    wire_break(world_slave(world, "ssa")->wire);
    world_run(world, 10 * SECOND);
    assert_int_equal(world_status(world, "ssa")->alarm, ALARM_FAULT);
}

static void within_one_request_stops_go_first(void **state)
{
    (void)state;
    static const uint16_t zeros[2];
    assert_int_equal(write_words(1, 3040, 2, zeros), 0);
    assert_int_equal(write_words(13, 1, 2, zeros), 0);
    client_start_write(client, 1, 15, span_of(SPACE_COIL, 3040, 2), zeros);
    assert_int_equal(client_finish(client), 0);
    assert_writes("ssa", "6:2=0 6:1=0 6:2=0 6:1=0 6:2=0 6:1=0");
    assert_int_equal(write_words(1, 3040, 2, (uint16_t[]){1, 1}), 0);
    assert_writes("ssa", "6:1=1 6:2=1");
    assert_int_equal(write_words(1, 3020, 2, (uint16_t[]){1, 1}), EXCEPTION_FAILURE);
    world_run(world, MINUTE);
    assert_writes("ssa", "6:2=0 6:1=0");

    assert_int_equal(client_set(client, "heatpump.power", 1), 0);
    assert_int_equal(write_words(1, 4000, 2, (uint16_t[]){5, 0}), 0);
    assert_writes("heatpump", "16:42=170 16:42=85 16:2=5");
}

static void a_busy_device_is_asked_again_for_the_read_back(void **state)
{
    (void)state;
    control("oven", "busy_after_write_ms", 300);
    assert_int_equal(client_set(client, "oven.setpoint", 50), 0);
    assert_int_equal(client_write_word(client, 15, 0, 510), 0);
    assert_writes("oven", "6:0=500 6:0=510");
}

static bool only_reads(const struct request *request)
{
    return !request->writes && strlen(world_slave(world, "oven")->writes) > 0;
}

static void no_code_says_not_sent_or_refused_of_a_write_that_the_device_took(void **state)
{
    (void)state;
    for (int code = 1; code <= EXCEPTION_NO_ANSWER; code++) {
        for (int view = 0; view <= 1; view++) {
            fixture_restart("", "");
            stage("oven", MISHAP_EXCEPTION, code, -1, only_reads);
            assert_int_equal(view ? client_write_word(client, 15, 1013, 5)
                                  : client_set(client, "oven.defrost_cycle", 5),
                             EXCEPTION_NO_ANSWER);
            assert_writes("oven", "6:1013=5");
        }
    }
    stage("heatpump", MISHAP_EXCEPTION, EXCEPTION_BUSY, -1, request_writes);
    assert_int_equal(client_write_word(client, 14, 44, 1), EXCEPTION_FAILURE);
    stage("heatpump", MISHAP_EXCEPTION, EXCEPTION_NO_PATH, -1, request_writes);
    assert_int_equal(client_write_word(client, 14, 44, 1), EXCEPTION_NO_ANSWER);
    assert_writes("heatpump", "16:44=1 16:44=1");
}

static void after_a_wrong_confirmation_the_read_back_decides(void **state)
{
    (void)state;
    for (int verified = 0; verified <= 1; verified++) {
        fixture_restart("", verified ? "" : "verify_writes=false;");
        stage("heater", MISHAP_WRONG_ECHO, 0, -1, request_writes);
        for (int percent = 1; percent <= 4; percent++)
            assert_int_equal(client_set(client, "heater.power_override", percent), 0);
        assert_writes("heater", "6:768=10 6:768=20 6:768=30 6:768=40");
        control("heater", "lag_ms", 60000);
        assert_int_equal(client_set(client, "heater.power_override", 5), EXCEPTION_FAILURE);
        assert_writes("heater", "6:768=50");
        assert_int_equal(world_log_count(world, "heater is "), 1);
    }
}

/* The model behind a generic device lacks FC16. */
static struct mishap take_whole_requests(struct slave *slave, const struct request *request)
{
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    if (!request->writes)
        return (struct mishap){MISHAP_NONE};
    pdu_request_values(request, values);
    for (unsigned i = 0; i < request->span.count; i++)
        model_poke(slave->model, SPACE_HOLDING, request->span.address + i, values[i]);
    return (struct mishap){MISHAP_IGNORED};
}

static void adjacent_generic_points_go_as_one_request(void **state)
{
    (void)state;
    fixture_start_generic(SERIAL, "a,0300h,rw\nb,0301h,w\nc,0302h,rw\nd,0304h,rw\n",
                          "limits={c=[0,9];};");
    world_slave(world, "m")->decide = take_whole_requests;
    assert_int_equal(write_words(1, 1000, 4, (uint16_t[]){1, 2, 3, 4}), 0);
    assert_int_equal(write_words(11, 0x300, 3, (uint16_t[]){5, 6, 7}), 0);
    assert_int_equal(write_words(11, 0x300, 3, (uint16_t[]){5, 6, 10}), EXCEPTION_VALUE);
    assert_writes("m", "16:768=1,2,3 6:772=4 16:768=5,6,7");
    assert_int_equal(world_log_count(world, ": ok"), 7);

    world_slave(world, "m")->decide = NULL;
    stage("m", MISHAP_IGNORED, 0, 1, request_writes);
    assert_int_equal(write_words(11, 0x300, 3, (uint16_t[]){5, 6, 8}), EXCEPTION_FAILURE);
}

static void a_device_without_that_function_gets_them_one_by_one(void **state)
{
    (void)state;
    fixture_start_generic(SERIAL, THREE, "");
    assert_int_equal(write_words(1, 1000, 3, (uint16_t[]){1, 2, 3}), 0);
    assert_writes("m", "16:768=1,2,3 6:768=1 6:769=2 6:770=3");
    assert_int_equal(world_log_count(world, "exception"), 0);
}

static void settle_ms_is_how_long_a_value_may_take(void **state)
{
    (void)state;
    control("oven", "lag_ms", 2000);
    assert_int_equal(client_set(client, "oven.setpoint", 50), EXCEPTION_FAILURE);
    assert_true(world_reload(world, standard_config("", "settle_ms=2500;")));
    assert_int_equal(client_set(client, "oven.setpoint", 60), 0);
    assert_true(client_get(client, "oven.setpoint") == 60);
    assert_writes("oven", "6:0=500 6:0=600");
}

static void bits_are_not_merged_into_a_register_that_has_yet_to_follow(void **state)
{
    (void)state;
    fixture_restart("", "verify_writes=false;");
    control("chiller", "lag_ms", 800);
    assert_int_equal(client_set(client, "chiller.display_1_selection", 1), 0);
    assert_int_equal(client_set(client, "chiller.display_2_selection", 2), 0);
    assert_writes("chiller", "6:67=1 6:67=33");
}

static struct mishap ignore_reads_and_second_write(struct slave *slave,
                                                   const struct request *request)
{
    bool ignored = !request->writes || ++slave->mishap_count == 2;
    return (struct mishap){ignored ? MISHAP_DEAF : MISHAP_NONE};
}

static void writes_go_on_to_a_device_that_ignores_reads(void **state)
{
    (void)state;
    static const char *const lists[] = {"a,0300h,w\n", "a,0300h,w\nb,0301h,r\n"};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        fixture_start_generic(SERIAL, lists[i], "");
        world_slave(world, "m")->decide = ignore_reads_and_second_write;
        world_run(world, 10 * SECOND);
        assert_int_equal(client_set(client, "m.a", 1), 0);
        assert_int_equal(client_set(client, "m.a", 2), EXCEPTION_NO_ANSWER);
        assert_int_equal(client_set(client, "m.a", 3), 0);
        assert_int_equal(client_set(client, "m.a", 4), 0);
        assert_writes("m", "6:768=1 6:768=2 6:768=3 6:768=4");
    }
}

static void a_device_with_nothing_to_read_is_online_once_it_has_answered(void **state)
{
    (void)state;
    fixture_start_generic(SERIAL, "a,0300h,w\n", "");
    world_slave(world, "m")->wire->echoes = true;
    world_run(world, 5 * MINUTE);
    assert_state("m", DEVICE_STARTING);
    assert_null(plant_stalled_line(world->plant));
    stage("m", MISHAP_DEAF, 0, 1, request_writes);
    assert_int_equal(client_set(client, "m.a", 1), EXCEPTION_NO_ANSWER);
    assert_int_equal(client_set(client, "m.a", 2), 0);
    assert_state("m", DEVICE_ONLINE);
}

static void a_write_is_skipped_only_if_the_stored_value_is_known(void **state)
{
    (void)state;
    static const char override[] = "heater.control_input_override";
    assert_int_equal(client_set(client, override, 80), 0);
    assert_int_equal(client_set(client, "heater.memory_mode", 1), 0);
    assert_int_equal(client_set(client, override, 0), 0);
    assert_int_equal(client_set(client, "heater.memory_mode", 0), 0);
    assert_int_equal(client_set(client, override, 0), 0);
    assert_int_equal(client_set(client, override, 0), 0);
    assert_writes("heater", "6:774=800 6:785=1 6:774=0 6:785=0 6:774=0");
    /* What an earlier process did is not known either. */
    assert_int_equal(client_set(client, "heater2.control_input_override", -1), 0);
    assert_writes("heater2", "6:774=65535");
}

static void a_write_that_is_held_up_half_way_is_not_finished_late(void **state)
{
    (void)state;
    stage("oven", MISHAP_DEAF, 0, 1, request_writes);
    client_start_set(client, "oven.defrost_cycle", 5);
    while (!world_slave(world, "oven")->writes[0])
        world_step(world, NEVER);
    world->now += 20 * SECOND;
    assert_int_equal(client_finish(client), EXCEPTION_NO_ANSWER);
    assert_writes("oven", "6:1013=5");
}

static void the_echo_on_a_view_needs_its_device(void **state)
{
    (void)state;
    struct pdu echo = {5, {FC_DIAGNOSTICS, 0, 0, 0x12, 0x34}};
    client_send(client, 13, &echo);
    assert_int_equal(client->outcome, 0);
    stage("ssa", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, 20 * SECOND);
    client_send(client, 13, &echo);
    assert_int_equal(client->outcome, EXCEPTION_NO_ANSWER);
    client_send(client, 1, &echo);
    assert_int_equal(client->outcome, 0);
}

static void lost_requests_do_not_leave_the_chiller_silent_for_30_s(void **state)
{
    (void)state;
    for (int lost = 1; lost <= 3; lost++) {
        fixture_restart("", "poll_ms=20000; retries=0;");
        control("chiller", "remote", 1);
        control("chiller", "al34_stops", 1);
        stage("chiller", MISHAP_DEAF, 0, lost, NULL);
        world_run(world, 3 * MINUTE);
        assert_true(client_get(client, "chiller.run") == 1);
    }
}

static void limits_bind_every_way_of_writing(void **state)
{
    (void)state;
    fixture_add_keys("oven", "limits={setpoint=[15, 80.06];};");
    assert_int_equal(client_set(client, "oven.setpoint", 14.9), EXCEPTION_VALUE);
    assert_int_equal(client_set(client, "oven.setpoint", 80.06), EXCEPTION_VALUE); /* by rounding */
    assert_int_equal(client_write_word(client, 15, 0, 802), EXCEPTION_VALUE);
    assert_int_equal(world_log_count(world, "limits keep setpoint within 15 to 80.06"), 3);
    assert_int_equal(client_set(client, "oven.setpoint", 15), 0);
    assert_int_equal(client_write_word(client, 15, 0, 800), 0);
    assert_writes("oven", "6:0=150 6:0=800");

    fixture_add_keys("ssa", "limits={drain_voltage=[20, 38.3];};");
    assert_int_equal(client_set(client, "ssa.control_voltage", 2100), EXCEPTION_VALUE);
    assert_int_equal(client_write_word(client, 13, 3, 2100), EXCEPTION_VALUE);
    assert_int_equal(client_set(client, "ssa.power_on", 1), EXCEPTION_VALUE);
    assert_writes("ssa", "");
    assert_int_equal(client_set(client, "ssa.drain_voltage", 38.3), 0);
    assert_int_equal(client_set(client, "ssa.drain_voltage", 20), 0);
    assert_int_equal(client_set(client, "ssa.target_drain_voltage", 38.3), 0);
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    assert_int_equal(client_set(client, "ssa.target_drain_voltage", 45), 0);
    world_run(world, MINUTE);
    assert_true(client_get(client, "ssa.drain_voltage") < 21);

    fixture_add_keys("ssa", "limits={target_drain_voltage=[20, 30];};");
    assert_int_equal(client_set(client, "ssa.target_drain_voltage", 31), EXCEPTION_VALUE);
    assert_int_equal(client_set(client, "ssa.power_on", 1), EXCEPTION_VALUE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(swapped_words_are_refused_and_the_log_names_word_order),
        WORLD_TEST(a_value_that_is_merely_out_of_range_does_not_seem_swapped),
        WORLD_TEST(a_reset_carries_a_stop_that_the_chiller_has_yet_to_follow),
        WORLD_TEST(a_level_that_was_ignored_in_local_mode_is_not_acted_on_later),
        WORLD_TEST(a_start_and_a_stop_that_both_lag_leave_no_start_for_a_reset_to_carry),
        WORLD_TEST(power_on_leaves_a_running_amplifier_alone),
        WORLD_TEST(switching_off_is_repeated_and_then_shows_as_a_fault_until_it_is_off),
        WORLD_TEST(a_power_off_that_loses_its_line_shows_as_a_fault),
        WORLD_TEST(within_one_request_stops_go_first),
        WORLD_TEST(a_busy_device_is_asked_again_for_the_read_back),
        WORLD_TEST(no_code_says_not_sent_or_refused_of_a_write_that_the_device_took),
        WORLD_TEST(after_a_wrong_confirmation_the_read_back_decides),
        WORLD_TEST(adjacent_generic_points_go_as_one_request),
        WORLD_TEST(a_device_without_that_function_gets_them_one_by_one),
        WORLD_TEST(settle_ms_is_how_long_a_value_may_take),
        WORLD_TEST(bits_are_not_merged_into_a_register_that_has_yet_to_follow),
        WORLD_TEST(writes_go_on_to_a_device_that_ignores_reads),
        WORLD_TEST(a_device_with_nothing_to_read_is_online_once_it_has_answered),
        WORLD_TEST(a_write_is_skipped_only_if_the_stored_value_is_known),
        WORLD_TEST(a_write_that_is_held_up_half_way_is_not_finished_late),
        WORLD_TEST(the_echo_on_a_view_needs_its_device),
        WORLD_TEST(lost_requests_do_not_leave_the_chiller_silent_for_30_s),
        WORLD_TEST(limits_bind_every_way_of_writing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
