/* The SSA's commands and sequences. */
#include "fixture.h"

#include <mbgate/base/text.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define RF_ON "6:2=1"
#define assert_sequence(expected) \
    assert_true(client_get(client, "ssa.sequence_state") == (expected))

static usec_t write_times[8];
static size_t write_count;

static void note_time(struct slave *slave, const struct request *request, const struct pdu *reply)
{
    (void)slave;
    (void)reply;
    if (request->writes && write_count < 8)
        write_times[write_count++] = world->now;
}

static void time_the_writes(void)
{
    write_count = 0;
    world_slave(world, "ssa")->observe = note_time;
}

static void assert_pause(size_t after_write, usec_t least)
{
    assert_in_range(write_times[after_write + 1] - write_times[after_write], least,
                    least + 50 * MILLISECOND);
}

static void power_up(void)
{
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    world_run(world, 15 * SECOND);
    assert_writes("ssa", "6:1=1 6:3=2100 " RF_ON);
}

static void power_on_and_power_off_keep_their_order_and_pauses(void **state)
{
    (void)state;
    time_the_writes();
    assert_sequence(SEQUENCE_IDLE);
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    assert_sequence(SEQUENCE_RUNNING);
    world_run(world, SECOND);
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    assert_int_equal(client_set(client, "ssa.power_off", 0), 0);
    assert_int_equal(client_set(client, "ssa.reset_faults", 1), EXCEPTION_BUSY);
    world_run(world, 15 * SECOND);
    assert_writes("ssa", "6:1=1 6:3=2100 " RF_ON);
    assert_pause(0, 3 * SECOND);
    assert_pause(1, 9 * SECOND);
    assert_sequence(SEQUENCE_DONE);

    assert_int_equal(client_set(client, "ssa.power_off", 1), 0);
    assert_int_equal(client_set(client, "ssa.power_on", 1), EXCEPTION_BUSY);
    world_run(world, MINUTE);
    assert_writes("ssa", "6:2=0 6:1=0");
    assert_pause(3, 500 * MILLISECOND);
    assert_sequence(SEQUENCE_DONE);
}

static void the_target_voltage_is_held_by_the_gateway_and_required(void **state)
{
    (void)state;
    char config[4096];
    text_copy(config, sizeof config, standard_config("", ""));
    memset(strstr(config, "drain_voltage=40;"), ' ', strlen("drain_voltage=40;"));
    assert_true(world_reload(world, config));
    world_run(world, SECOND);
    assert_true(isnan(client_get(client, "ssa.target_drain_voltage")));
    assert_int_equal(client_set(client, "ssa.power_on", 1), EXCEPTION_FAILURE);
    assert_int_equal(client_set(client, "ssa.target_drain_voltage", 49), EXCEPTION_VALUE);
    assert_int_equal(client_set(client, "ssa.target_drain_voltage", 45.5), 0);
    assert_writes("ssa", "");
    assert_true(world_reload(world, config));
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    world_run(world, 15 * SECOND);
    assert_writes("ssa", "6:1=1 6:3=2390 " RF_ON);
}

static void power_on_is_refused_during_a_fault_or_without_ac(void **state)
{
    (void)state;
    static const struct {
        const char *name;
        long value;
    } causes[] = {{"fault", 570}, {"permit", 4}, {"ac", 0}};
    for (size_t i = 0; i < 3; i++) {
        fixture_restart("", "");
        control("ssa", causes[i].name, causes[i].value); /* after the last poll */
        assert_int_equal(client_set(client, "ssa.power_on", 1), EXCEPTION_FAILURE);
        world_run(world, MINUTE);
        assert_writes("ssa", "");
        assert_sequence(SEQUENCE_IDLE);
    }
}

static void fault(void)
{
    control("ssa", "fault", 530);
}

/* Only the code appears, as if the amplifier had failed to shut itself down. */
static void fault_code_alone(void)
{
    poke("ssa", SPACE_HOLDING, 11, 1);
    poke("ssa", SPACE_HOLDING, 14, 511);
}

static void broken_connection(void)
{
    wire_break(world_slave(world, "ssa")->wire);
}

static void silence(void)
{
    stage("ssa", MISHAP_DEAF, 0, 1, NULL);
}

static void suspend(void)
{
    world->now += MINUTE;
}

static void power_off(void)
{
    client_start_set(client, "ssa.power_off", 1);
}

static void direct_dc_write(void)
{
    client_start_set(client, "ssa.dc_enable", 1);
}

static void direct_rf_write_in_view(void)
{
    client_start_write(client, 13, 6, span_of(SPACE_HOLDING, 2, 1), &(uint16_t){0});
}

static void replacing_reload(void)
{
    assert_true(world_reload(world, standard_config("", "enabled=false;")));
    assert_true(world_reload(world, standard_config("", "")));
}

static bool rf_was_switched_on(void)
{
    return strstr(world_slave(world, "ssa")->writes, RF_ON) != NULL;
}

/* Strikes after each single event of the loop, from the acceptance up to the write of RF on. */
static void strike_at_every_step(void (*strike)(void), bool sees_last_instant)
{
    for (unsigned events = 0;; events++) {
        fixture_tear_down(NULL);
        world = world_create("lines=({name=\"ssa\"; tcp=\"virtual.invalid\";}); "
                             "devices=({name=\"ssa\"; driver=\"rk-ssa\";"
                             "line=\"ssa\"; block=3; unit=13; options={drain_voltage=40;};});");
        client = client_create(world);
        world_run(world, 2500 * MILLISECOND);
        assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
        usec_t accepted_at = world->now;
        for (unsigned i = 0; i < events; i++)
            world_step(world, NEVER);
        if (rf_was_switched_on()) {
            assert_true(events > 40);
            return;
        }
        /* What happens at the amplifier after it has answered the last check cannot be seen. */
        bool past_last_check = world->now - accepted_at > 12 * SECOND &&
                               clock_next(&world->clock) - world->now < 5 * MILLISECOND;
        strike();
        world_run(world, 2 * MINUTE);
        if (sees_last_instant || !past_last_check)
            assert_false(rf_was_switched_on());
        if (strike != fault_code_alone)
            assert_int_equal(peek("ssa", SPACE_HOLDING, 12), 0);
        assert_true(client_get(client, "ssa.sequence_state") != SEQUENCE_RUNNING);
    }
}

static void a_fault_at_any_step_of_power_on_keeps_rf_off(void **state)
{
    (void)state;
    strike_at_every_step(fault, false);
    strike_at_every_step(fault_code_alone, false);
}

static void a_lost_link_at_any_step_of_power_on_keeps_rf_off(void **state)
{
    (void)state;
    strike_at_every_step(broken_connection, true);
    strike_at_every_step(silence, false);
}

static void a_suspend_at_any_step_of_power_on_keeps_rf_off(void **state)
{
    (void)state;
    strike_at_every_step(suspend, true);
}

static void a_power_off_at_any_step_of_power_on_keeps_rf_off(void **state)
{
    (void)state;
    strike_at_every_step(power_off, true);
}

static void a_direct_write_at_any_step_of_power_on_keeps_rf_off(void **state)
{
    (void)state;
    strike_at_every_step(direct_dc_write, true);
    strike_at_every_step(direct_rf_write_in_view, true);
}

static void a_reload_ends_power_on_only_if_it_replaces_the_device(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    world_run(world, 5 * SECOND);
    assert_true(world_reload(world, standard_config("", "poll_ms=700;")));
    world_run(world, 10 * SECOND);
    assert_writes("ssa", "6:1=1 6:3=2100 " RF_ON);

    fixture_restart("", "");
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    world_run(world, 5 * SECOND);
    replacing_reload();
    world_run(world, MINUTE);
    assert_writes("ssa", "6:1=1 6:3=2100");
}

static void power_off_overrules_a_power_on_that_is_still_queued(void **state)
{
    (void)state;
    struct client *other = client_create(world);
    client_start_set(other, "ssa.power_on", 1);
    assert_int_equal(client_set(client, "ssa.power_off", 1), 0);
    assert_int_equal(other->outcome, EXCEPTION_FAILURE);
    world_run(world, MINUTE);
    assert_writes("ssa", "6:2=0 6:1=0");
    client_destroy(other);
}

static void a_step_that_does_not_read_back_ends_power_on(void **state)
{
    (void)state;
    static const char *const sent[] = {"6:1=1", "6:1=1 6:3=2100"};
    for (size_t step = 0; step < 2; step++) {
        fixture_restart("", "verify_writes=false;");
        client_start_set(client, "ssa.power_on", 1);
        world_run(world, (usec_t)step * SECOND);
        stage("ssa", MISHAP_IGNORED, 0, 1, request_writes);
        world_run(world, MINUTE);
        assert_writes("ssa", sent[step]);
        assert_sequence(SEQUENCE_FAILED);
    }
}

static void nothing_switches_on_while_power_off_runs(void **state)
{
    (void)state;
    power_up();
    assert_int_equal(client_set(client, "ssa.power_off", 1), 0);
    assert_int_equal(client_set(client, "ssa.rf_enable", 1), EXCEPTION_BUSY);
    assert_int_equal(client_write_word(client, 13, 1, 1), EXCEPTION_BUSY);
    assert_int_equal(client_set(client, "ssa.rf_enable", 0), 0);
    assert_int_equal(client_set(client, "ssa.power_off", 1), 0);
    world_run(world, MINUTE);
    assert_writes("ssa", "6:2=0 6:2=0 6:1=0");
    assert_sequence(SEQUENCE_DONE);
}

static void power_off_takes_the_dc_away_even_if_rf_will_not_go_off(void **state)
{
    (void)state;
    power_up();
    stage("ssa", MISHAP_EXCEPTION, 5, 1, request_writes);
    assert_int_equal(client_set(client, "ssa.power_off", 1), EXCEPTION_FAILURE);
    world_run(world, MINUTE);
    assert_writes("ssa", "6:2=0 6:1=0");
    assert_sequence(SEQUENCE_FAILED);
}

static void reset_faults_resets_what_is_there_and_switches_nothing_on(void **state)
{
    (void)state;
    control("ssa", "fault", 570);
    control("ssa", "permit", 9);
    control("ssa", "warning", 41);
    world_run(world, 2 * SECOND);
    assert_true(client_get(client, "ssa.permit_1_open") == 1);
    assert_true(client_get(client, "ssa.permit_2_open") == 0);
    assert_true(client_get(client, "ssa.permit_4_open") == 1);
    time_the_writes();
    assert_int_equal(client_set(client, "ssa.reset_faults", 1), 0);
    world_run(world, MINUTE);
    assert_writes("ssa", "6:4=1 6:4=2 6:4=4");
    assert_pause(0, 500 * MILLISECOND);
    assert_pause(1, 500 * MILLISECOND);
    assert_sequence(SEQUENCE_FAILED); /* the permit lines are still open */

    control("ssa", "permit", 0);
    assert_int_equal(client_set(client, "ssa.reset_faults", 1), 0);
    world_run(world, MINUTE);
    assert_writes("ssa", "6:4=2");
    assert_sequence(SEQUENCE_DONE);
}

static void a_warning_is_cleared_without_interrupting_operation(void **state)
{
    (void)state;
    power_up();
    control("ssa", "warning", 41);
    assert_int_equal(client_set(client, "ssa.reset_faults", 1), 0);
    world_run(world, MINUTE);
    assert_writes("ssa", "6:4=4");
    assert_true(client_get(client, "ssa.rf_on") == 1);
}

static void exception_05_is_a_failure(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "ssa.rf_enable", 1), EXCEPTION_FAILURE);
    assert_int_equal(client_write_word(client, 13, 2, 1), 5);
    assert_writes("ssa", RF_ON " " RF_ON);
}

static void set_clock_writes_local_time_and_leaves_117_alone(void **state)
{
    (void)state;
    setenv("TZ", "XXX-2", 1);
    tzset();
    assert_int_equal(client_set(client, "ssa.set_clock", 1), 0);
    assert_writes("ssa", "16:113=26,12,23,6 6:118=43");
}

static void reboots_are_locked_and_once_unlocked_never_repeated(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "ssa.reboot_xport", 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, 13, 6, 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, 13, 4, 3), EXCEPTION_VALUE);
    assert_writes("ssa", "");
    assert_true(world_reload(world, "lines=({name=\"ssa\"; tcp=\"virtual.invalid\";}); "
                                    "devices=({name=\"ssa\"; driver=\"rk-ssa\";"
                                    "line=\"ssa\"; block=3; unlock=\"reboot_*\";});"));
    assert_int_equal(client_set(client, "ssa.reboot_system", 1), EXCEPTION_NO_ANSWER);
    world_run(world, MINUTE);
    assert_writes("ssa", "6:6=1");
    assert_true(client_get(client, "ssa.internal_fault_code") == 570);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(power_on_and_power_off_keep_their_order_and_pauses),
        WORLD_TEST(the_target_voltage_is_held_by_the_gateway_and_required),
        WORLD_TEST(power_on_is_refused_during_a_fault_or_without_ac),
        WORLD_TEST(a_fault_at_any_step_of_power_on_keeps_rf_off),
        WORLD_TEST(a_lost_link_at_any_step_of_power_on_keeps_rf_off),
        WORLD_TEST(a_suspend_at_any_step_of_power_on_keeps_rf_off),
        WORLD_TEST(a_power_off_at_any_step_of_power_on_keeps_rf_off),
        WORLD_TEST(a_direct_write_at_any_step_of_power_on_keeps_rf_off),
        WORLD_TEST(a_reload_ends_power_on_only_if_it_replaces_the_device),
        WORLD_TEST(power_off_overrules_a_power_on_that_is_still_queued),
        WORLD_TEST(a_step_that_does_not_read_back_ends_power_on),
        WORLD_TEST(nothing_switches_on_while_power_off_runs),
        WORLD_TEST(power_off_takes_the_dc_away_even_if_rf_will_not_go_off),
        WORLD_TEST(reset_faults_resets_what_is_there_and_switches_nothing_on),
        WORLD_TEST(a_warning_is_cleared_without_interrupting_operation),
        WORLD_TEST(exception_05_is_a_failure),
        WORLD_TEST(set_clock_writes_local_time_and_leaves_117_alone),
        WORLD_TEST(reboots_are_locked_and_once_unlocked_never_repeated),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
