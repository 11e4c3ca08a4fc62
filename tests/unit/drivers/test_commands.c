/* What the chiller, the regulator, the heat pump and the controller each receive. */
#include "fixture.h"

#include <mbgate/base/memory.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

#define SMC_STATUS 0x3C

static void smc_runs_and_stops_only_in_remote_mode(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "chiller.run", 0), EXCEPTION_FAILURE);
    assert_int_equal(world_log_count(world, "request_remote"), 1);
    assert_writes("chiller", "6:66=0");
    control("chiller", "remote", 1);
    assert_int_equal(client_set(client, "chiller.run", 0), 0);
    assert_true(client_get(client, "chiller.run") == 0);
    assert_int_equal(client_set(client, "chiller.run", 1), 0);
    assert_writes("chiller", "6:66=0 6:66=1");
}

static void smc_requests_carry_the_fresh_run_flag_and_make_an_edge_each_time(void **state)
{
    (void)state;
    for (int round = 0; round < 4; round++) {
        /* At the panel, after the last poll: the cache has the opposite. */
        int running = round % 2;
        world_run(world, 2 * SECOND);
        control("chiller", "remote", 0);
        control("chiller", "run", running);
        assert_int_equal(client_set(client, "chiller.request_remote", 1), 0);
        assert_writes("chiller", running ? "6:66=1 6:66=3" : "6:66=0 6:66=2");
        assert_int_equal(client_set(client, "chiller.reset_alarm", 1), 0);
        assert_writes("chiller", running ? "6:66=1 6:66=5" : "6:66=0 6:66=4");
        assert_int_equal(peek("chiller", SPACE_INPUT, SMC_STATUS) & 1, running);
        assert_int_equal(client_set(client, "chiller.ch1_setpoint", 10 + round), 0);
        world_take_writes(world, "chiller");
    }
}

static void smc_reset_right_after_an_unverified_stop_does_not_restart_it(void **state)
{
    (void)state;
    fixture_restart("", "verify_writes=false;");
    control("chiller", "remote", 1);
    stage("chiller", MISHAP_IGNORED, 0, 1, request_writes); /* its run flag will lag */
    struct client *other = client_create(world);
    client_start_set(other, "chiller.run", 0);
    client_start_set(client, "chiller.reset_alarm", 1);
    world_run(world, 900 * MILLISECOND);
    control("chiller", "run", 0);
    assert_int_equal(client_finish(client), 0);
    assert_writes("chiller", "6:66=0 6:66=0 6:66=4");
    client_destroy(other);
}

static void smc_alarm_reset_does_not_restart_a_tripped_chiller(void **state)
{
    (void)state;
    control("chiller", "remote", 1);
    assert_int_equal(client_set(client, "chiller.run", 1), 0);
    poke("chiller", SPACE_INPUT, 0x3D, 1);
    world_run(world, 2 * SECOND);
    assert_int_equal(world_status(world, "chiller")->alarm, ALARM_FAULT);
    assert_int_equal(client_set(client, "chiller.reset_alarm", 1), 0);
    assert_writes("chiller", "6:66=1 6:66=0 6:66=4");
    assert_true(client_get(client, "chiller.run") == 0);
    assert_int_equal(world_status(world, "chiller")->alarm, ALARM_NONE);
}

static bool reads_smc_status(const struct request *request)
{
    return !request->writes && request->span.address == SMC_STATUS;
}

static void smc_requests_send_nothing_without_a_fresh_run_flag(void **state)
{
    (void)state;
    stage("chiller", MISHAP_DEAF, 0, -1, reads_smc_status);
    assert_int_equal(client_set(client, "chiller.request_remote", 1), EXCEPTION_NO_ANSWER);
    assert_writes("chiller", "");
}

static void smc_displays_are_decoded_and_a_selection_keeps_the_others(void **state)
{
    (void)state;
    assert_true(isnan(client_get(client, "chiller.ambient_temperature")));
    assert_int_equal(client->outcome, 0);
    assert_int_equal(client_set(client, "chiller.display_3_selection", 1), 0);
    assert_true(client_get(client, "chiller.ambient_temperature") ==
                (float)(peek("chiller", SPACE_INPUT, 0x3A) / 10.0));
    assert_int_equal(client_set(client, "chiller.display_1_selection", 5), 0);
    assert_int_equal(client_set(client, "chiller.display_2_selection", 2), 0);
    assert_int_equal(client_set(client, "chiller.display_selections", 0x0160), EXCEPTION_VALUE);
    assert_int_equal(client_write_word(client, 12, 0x43, 0x0006), EXCEPTION_VALUE);
    assert_writes("chiller", "6:67=256 6:67=261 6:67=293");

    poke("chiller", SPACE_INPUT, 0x38, 215);
    poke("chiller", SPACE_INPUT, 0x39, 0xF334);
    poke("chiller", SPACE_INPUT, 0x3A, -55);
    world_run(world, 2 * SECOND);
    assert_true(client_get(client, "chiller.refrigerant_pressure") == 2.15F);
    assert_true(isnan(client_get(client, "chiller.external_tuning_temperature")));
    assert_true(client_get(client, "chiller.ambient_temperature") == -5.5);
}

static void smc_operation_word_is_written_only_through_the_view(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "chiller.operation_word", 3), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, 12, 0x42, 8), EXCEPTION_VALUE);
    assert_int_equal(client_write_word(client, 12, SMC_STATUS, 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, 12, 0x42, 3), 0);
    assert_writes("chiller", "6:66=3");
}

static void pac46_hands_control_back_with_minus_one(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "heater.control_input_override", 0), 0);
    assert_int_equal(client_set(client, "heater.control_input_override", -1), 0);
    assert_int_equal(client_write_word(client, 11, 0x306, (uint16_t)-2), EXCEPTION_VALUE);
    assert_writes("heater", "6:774=0 6:774=65535");
    assert_true(client_get(client, "heater.control_input_override") == -1);
}

static void pac46_hazards_are_locked_until_unlocked_by_name(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "heater.control_mode", 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, 11, 0x30F, 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, 11, 0x315, 1), EXCEPTION_ADDRESS);
    fixture_add_keys("heater", "unlock=[\"reset_parameters\"];");
    assert_int_equal(client_set(client, "heater.control_mode", 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_set(client, "heater.power_override", 50), 0);
    assert_int_equal(client_set(client, "heater.reset_parameters", 1), 0);
    assert_true(client_get(client, "heater.power_override") == -1);
    assert_writes("heater", "6:768=500 6:789=1");
}

static void pac46_restart_after_a_mode_change_is_ridden_out(void **state)
{
    (void)state;
    fixture_add_keys("heater", "unlock=[\"control_mode\"];");
    control("heater", "restart_ms", 4000);
    unsigned neighbours_requests = world_slave(world, "heater2")->requests;
    assert_int_equal(client_set(client, "heater.control_mode", 2), 0);
    assert_true(world_slave(world, "heater2")->requests - neighbours_requests >= 9);
    world_run(world, MINUTE);
    assert_writes("heater", "6:783=2");
    assert_true(client_get(client, "heater.control_mode") == 2);
    assert_int_equal(world_log_count(world, "heater is "), 1); /* online, at the start */
}

static void pac46_warns_once_of_eeprom_wear_unless_the_demand_stays_in_ram(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "heater2.memory_mode", 1), 0);
    for (int percent = 1; percent <= 40; percent++) {
        assert_int_equal(client_set(client, "heater.control_input_override", percent), 0);
        assert_int_equal(client_set(client, "heater2.control_input_override", percent), 0);
    }
    assert_int_equal(world_log_count(world, "is written often"), 1);
    assert_int_equal(world_log_count(world, "heater.control_input_override is written often"), 1);
    world_take_writes(world, "heater2");
    assert_int_equal(client_set(client, "heater2.control_input_override", 40), 0);
    assert_writes("heater2", "6:774=400");
}

static void sinclair_power_is_a_bool(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "heatpump.power", 1), 0);
    assert_true(client_get(client, "heatpump.power") == 1);
    assert_int_equal(client_write_word(client, 14, 42, 1), EXCEPTION_VALUE);
    assert_int_equal(client_write_word(client, 14, 42, 0x55), 0);
    assert_true(client_get(client, "heatpump.power") == 0);
    assert_writes("heatpump", "16:42=170 16:42=85");
}

static void sinclair_writes_that_the_unit_would_ignore_are_refused_with_the_reason(void **state)
{
    (void)state;
    static const struct {
        enum space space;
        unsigned address;
        int state;
        const char *tag;
        double value;
        const char *reason;
    } cases[] = {
        {SPACE_HOLDING, 42, 0xAA, "heatpump.mode", 5, "only while the unit is off"},
        {SPACE_HOLDING, 117, 2, "heatpump.mode", 5, "only while the unit is off"},
        {SPACE_COIL, 29, 0, "heatpump.mode", 2, "no water tank"},
        {SPACE_COIL, 29, 0, "heatpump.mode", 3, "no water tank"},
        {SPACE_COIL, 29, 0, "heatpump.mode", 4, "no water tank"},
        {SPACE_COIL, 29, 0, "heatpump.disinfection", 1, "no water tank"},
        {SPACE_COIL, 29, 0, "heatpump.fast_hot_water", 1, "no water tank"},
        {SPACE_COIL, 29, 0, "heatpump.hot_water_before_cooling", 1, "no water tank"},
        {SPACE_COIL, 29, 0, "heatpump.hot_water_before_heating", 1, "no water tank"},
        {SPACE_COIL, 23, 1, "heatpump.disinfection_setpoint", 60, "switch disinfection off"},
        {SPACE_COIL, 24, 1, "heatpump.floor_debug_segments", 4, "switch floor_debug off"},
        {SPACE_COIL, 24, 1, "heatpump.floor_debug_first_temperature", 30, "switch floor_debug off"},
        {SPACE_COIL, 24, 1, "heatpump.floor_debug_temperature_step", 3, "switch floor_debug off"},
        {SPACE_COIL, 24, 1, "heatpump.floor_debug_segment_time", 48, "switch floor_debug off"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        fixture_restart("", "");
        poke("heatpump", cases[i].space, cases[i].address,
             cases[i].state); /* after the last poll */
        assert_int_equal(client_set(client, cases[i].tag, cases[i].value), EXCEPTION_FAILURE);
        assert_int_equal(world_log_count(world, cases[i].reason), 1);
        assert_writes("heatpump", "");
    }
}

static void sinclair_mode_changes_while_off_and_cooling_needs_a_unit_that_cools(void **state)
{
    (void)state;
    client_start_write(client, 1, 16, span_of(SPACE_HOLDING, 4000, 2), (uint16_t[]){4, 1});
    assert_int_equal(client_finish(client), 0);
    assert_int_equal(client_set(client, "heatpump.power", 0), 0);
    assert_writes("heatpump", "16:2=4 16:42=170 16:42=85");
    fixture_add_keys("heatpump", "options={heating_only=true;};");
    assert_int_equal(client_set(client, "heatpump.mode", 5), EXCEPTION_FAILURE);
    assert_int_equal(client_write_word(client, 14, 2, 3), EXCEPTION_FAILURE);
    assert_int_equal(world_log_count(world, "it cannot cool"), 2);
    assert_writes("heatpump", "");
}

static void yamato_exceptions_pass_the_view_unchanged_and_become_standard_in_the_table(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "oven.run", 1), EXCEPTION_FAILURE);
    assert_int_equal(client_write_word(client, 15, 6001, 1), 0x12);
    assert_int_equal(client_set(client, "oven.setpoint", 900), EXCEPTION_VALUE);
    assert_int_equal(client_write_word(client, 15, 0, 9000), 0x11);
    assert_int_equal(client_set(client, "oven.setpoint", 1000), EXCEPTION_VALUE);
    assert_writes("oven", "6:6001=1 6:6001=1 6:0=9000 6:0=9000");
}

static void yamato_runs_in_a_remote_mode_and_shows_its_program(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "oven.mode", 3), 0);
    assert_int_equal(client_set(client, "oven.run", 1), 0);
    assert_writes("oven", "6:6000=3 6:6001=1");
    poke("oven", SPACE_INPUT, 109, 0x0207);
    poke("oven", SPACE_INPUT, 130, 50000);
    world_run(world, 11 * SECOND);
    assert_true(client_get(client, "oven.remote") == 1);
    assert_true(client_get(client, "oven.program_pattern") == 2);
    assert_true(client_get(client, "oven.program_step") == 7);
    assert_true(client_get(client, "oven.powered_hours") == 50000);
}

static bool covers_inferred_event(const struct request *request)
{
    return span_overlaps(request->span, span_of(SPACE_HOLDING, 1026, 1));
}

static void yamato_is_not_degraded_for_lacking_a_register_that_was_only_inferred(void **state)
{
    (void)state;
    stage("oven", MISHAP_EXCEPTION, 2, -1, covers_inferred_event);
    world_run(world, MINUTE);
    assert_true(world_status(world, "oven")->failures > 0);
    assert_state("oven", DEVICE_ONLINE);
}

static void an_alarm_shows_in_the_summary_and_gets_one_line_coming_and_going(void **state)
{
    (void)state;
    static const struct {
        const char *device;
        enum space space;
        unsigned address;
        int value;
        enum alarm_level level;
        const char *words;
    } cases[] = {
        {"heater", SPACE_HOLDING, 0x106, 1, ALARM_FAULT, "A fuse has blown"},
        {"heater", SPACE_HOLDING, 0x107, 1, ALARM_WARNING, "Heater break"},
        {"chiller", SPACE_INPUT, 0x3D, 2, ALARM_WARNING, "AL02 CH1 tank level low"},
        {"chiller", SPACE_INPUT, 0x3F, 1, ALARM_FAULT, "AL33 CH2 flow far too low"},
        {"heatpump", SPACE_COIL, 129, 1, ALARM_FAULT, "DC bus voltage high"},
        {"oven", SPACE_INPUT, 108, 2, ALARM_WARNING, "The door is open"},
        {"oven", SPACE_INPUT, 107, 0x8000, ALARM_FAULT, "Overload"},
        {"ssa", SPACE_HOLDING, 15, 503, ALARM_WARNING, "503: control unit fan speed"},
        {"ssa", SPACE_HOLDING, 13, 530, ALARM_FAULT, "530: reflected power too high"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        fixture_restart("", "");
        for (unsigned lines = 1; lines <= 2; lines++) {
            poke(cases[i].device, cases[i].space, cases[i].address,
                 lines == 1 ? cases[i].value : 0);
            world_run(world, 20 * SECOND);
            assert_int_equal(world_status(world, cases[i].device)->alarm,
                             lines == 1 ? cases[i].level : ALARM_NONE);
            assert_int_equal(world_log_count(world, cases[i].words), lines);
        }
    }
    stage("ssa", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, 20 * SECOND);
    assert_int_equal(world_status(world, "ssa")->alarm, ALARM_UNKNOWN);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(smc_runs_and_stops_only_in_remote_mode),
        WORLD_TEST(smc_requests_carry_the_fresh_run_flag_and_make_an_edge_each_time),
        WORLD_TEST(smc_reset_right_after_an_unverified_stop_does_not_restart_it),
        WORLD_TEST(smc_alarm_reset_does_not_restart_a_tripped_chiller),
        WORLD_TEST(smc_requests_send_nothing_without_a_fresh_run_flag),
        WORLD_TEST(smc_displays_are_decoded_and_a_selection_keeps_the_others),
        WORLD_TEST(smc_operation_word_is_written_only_through_the_view),
        WORLD_TEST(pac46_hands_control_back_with_minus_one),
        WORLD_TEST(pac46_hazards_are_locked_until_unlocked_by_name),
        WORLD_TEST(pac46_restart_after_a_mode_change_is_ridden_out),
        WORLD_TEST(pac46_warns_once_of_eeprom_wear_unless_the_demand_stays_in_ram),
        WORLD_TEST(sinclair_power_is_a_bool),
        WORLD_TEST(sinclair_writes_that_the_unit_would_ignore_are_refused_with_the_reason),
        WORLD_TEST(sinclair_mode_changes_while_off_and_cooling_needs_a_unit_that_cools),
        WORLD_TEST(yamato_exceptions_pass_the_view_unchanged_and_become_standard_in_the_table),
        WORLD_TEST(yamato_runs_in_a_remote_mode_and_shows_its_program),
        WORLD_TEST(yamato_is_not_degraded_for_lacking_a_register_that_was_only_inferred),
        WORLD_TEST(an_alarm_shows_in_the_summary_and_gets_one_line_coming_and_going),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
