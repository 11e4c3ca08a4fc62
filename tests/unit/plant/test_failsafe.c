/* What happens when the SCADA is lost. */
#include "fixture.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#define CLIENTS "clients=[\"192.0.2.10\", \"192.0.2.11\"];"
#define ACTIONS \
    "actions=({tag=\"ssa.power_off\"; value=1;}, {tag=\"heater.control_input_override\"; " \
    "value=0;});"
#define USUAL "timeout_ms=5000;" CLIENTS ACTIONS

static bool configure(const char *keys)
{
    char config[8192];
    snprintf(config, sizeof config, "%s failsafe={%s};", standard_config("", ""), keys);
    return world_reload(world, config);
}

static unsigned word(unsigned address)
{
    client_start_read(client, 1, span_of(SPACE_HOLDING, address, 1));
    return get_be16(client->reply.bytes + 2);
}

/* One request over a new connection. A negative value is a read. Returns its outcome. */
static int visit(const char *address, int heartbeat)
{
    struct client *scada = client_create(world);
    inet_pton(AF_INET6, address, &scada->session.address);
    scada->session.may_write = false;
    if (heartbeat < 0)
        client_start_read(scada, 1, span_of(SPACE_HOLDING, 0, 1));
    else
        client_write_word(scada, 1, 901, (unsigned)heartbeat);
    int outcome = scada->outcome;
    client_destroy(scada);
    return outcome;
}

#define SCADA "::ffff:192.0.2.10"
#define STANDBY "::ffff:192.0.2.11"
#define STRANGER "::ffff:192.0.2.12"
#define READS (-1)

static void run_plant(const char *keys)
{
    assert_true(configure(keys));
    assert_int_equal(client_set(client, "heater.control_input_override", 80), 0);
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    world_run(world, 15 * SECOND);
    world_take_writes(world, "ssa");
    world_take_writes(world, "heater");
}

static void it_trips_once_for_each_loss_and_restores_nothing(void **state)
{
    (void)state;
    assert_int_equal(word(900), FAILSAFE_NONE);
    run_plant(USUAL);
    assert_int_equal(word(900), FAILSAFE_WAITING);
    for (unsigned loss = 1; loss <= 2; loss++) {
        for (int i = 0; i < 10; i++) {
            visit(i % 2 ? SCADA : STANDBY, READS);
            world_run(world, 4900 * MILLISECOND);
            visit(STRANGER, READS);
            assert_int_equal(word(900), FAILSAFE_ARMED);
        }
        assert_writes("ssa", "");
        assert_writes("heater", "");
        world_run(world, 200 * MILLISECOND);
        assert_int_equal(word(900), FAILSAFE_OUTSTANDING);
        assert_writes("heater", ""); /* in order */
        world_run(world, 10 * MINUTE);
        assert_writes("ssa", "6:2=0 6:1=0");
        assert_writes("heater", loss == 1 ? "6:774=0" : "");
        assert_int_equal(word(900), FAILSAFE_TRIPPED);
        assert_int_equal(word(902), loss);
    }
    assert_int_equal(world_log_count(world, "write ssa.power_off by failsafe"), 2);
}

static void only_a_changed_heartbeat_from_its_clients_feeds_it(void **state)
{
    (void)state;
    assert_int_equal(visit(SCADA, 1), EXCEPTION_FUNCTION);
    assert_true(configure(USUAL "feed=\"heartbeat\";"));
    assert_int_equal(visit(STRANGER, 1), EXCEPTION_FUNCTION);
    assert_int_equal(client_write_word(client, 1, 901, 1), EXCEPTION_FUNCTION);
    visit(SCADA, READS);
    assert_int_equal(word(900), FAILSAFE_WAITING);
    for (int beat = 0; beat < 10; beat++) {
        world_run(world, 4 * SECOND);
        assert_int_equal(visit(SCADA, beat), 0);
    }
    assert_int_equal(word(901), 9);
    assert_int_equal(word(902), 0);
    for (int i = 0; i < 10; i++) {
        world_run(world, SECOND);
        visit(SCADA, 9);
        visit(SCADA, READS);
    }
    assert_int_equal(word(900), FAILSAFE_TRIPPED);
}

static void armed_from_the_start_it_needs_no_first_contact(void **state)
{
    (void)state;
    assert_true(configure(USUAL "arm=\"start\";"));
    assert_int_equal(word(900), FAILSAFE_ARMED);
    world_run(world, 10 * SECOND);
    assert_writes("heater", "6:774=0");
}

static void an_action_that_fails_holds_up_no_other_and_is_tried_until_it_works(void **state)
{
    (void)state;
    for (int trouble = 0; trouble < 4; trouble++) {
        fixture_restart("", "");
        run_plant(USUAL);
        visit(SCADA, READS);
        world_run(world, 4900 * MILLISECOND);
        struct wire *wire = world_slave(world, "ssa")->wire;
        wire->unplugged = trouble == 0;
        if (trouble == 0)
            wire_break(wire);
        else
            stage("ssa",
                  (enum mishap_kind[]){MISHAP_DEAF, MISHAP_EXCEPTION, MISHAP_IGNORED}[trouble - 1],
                  4, -1, trouble > 1 ? request_writes : NULL);
        world_run(world, 1500 * MILLISECOND);
        assert_writes("heater", "6:774=0");
        world_run(world, 10 * MINUTE);
        assert_int_equal(word(900), FAILSAFE_OUTSTANDING);
        wire->unplugged = false;
        stage("ssa", MISHAP_NONE, 0, 0, NULL);
        world_run(world, trouble > 1 ? 40 * SECOND : 10 * SECOND);
        assert_int_equal(word(900), FAILSAFE_TRIPPED);
        assert_int_equal(peek("ssa", SPACE_HOLDING, 11), 0);
        assert_writes("heater", "");
    }
}

static void nothing_is_begun_once_the_scada_is_back(void **state)
{
    (void)state;
    for (usec_t back_after = 0; back_after < 3 * SECOND; back_after += 37 * MILLISECOND) {
        fixture_restart("", "");
        assert_true(configure("timeout_ms=1000;" CLIENTS
                              "actions=({tag=\"oven.setpoint\"; value=20;}, "
                              "{tag=\"heater.stop_output\"; value=true;});"));
        visit(SCADA, READS);
        stage("oven", MISHAP_DEAF, 0, -1, request_writes);
        world_run(world, SECOND + back_after);
        world_take_writes(world, "oven");
        world_take_writes(world, "heater");
        for (int i = 0; i < 40; i++) {
            visit(SCADA, READS);
            world_run(world, 500 * MILLISECOND);
        }
        assert_writes("oven", "");
        assert_writes("heater", "");
    }
}

static void a_reload_neither_trips_it_nor_resets_its_timer(void **state)
{
    (void)state;
    run_plant(USUAL);
    visit(SCADA, READS);
    for (int i = 0; i < 4; i++) {
        world_run(world, 1200 * MILLISECOND);
        assert_true(configure(i < 2 ? USUAL : "timeout_ms=1000;" CLIENTS ACTIONS));
    }
    world_run(world, 100 * MILLISECOND);
    assert_int_equal(word(900), FAILSAFE_ARMED);
    world_run(world, 200 * MILLISECOND);
    assert_true(configure(USUAL));
    world_run(world, 5 * SECOND);
    assert_true(configure(USUAL));
    world_run(world, MINUTE);
    assert_writes("ssa", "6:2=0 6:1=0");
    assert_int_equal(word(902), 1);
    assert_true(world_reload(world, standard_config("", "")));
    assert_int_equal(word(900), FAILSAFE_NONE);
}

static void the_gateways_own_delays_do_not_count_against_the_scada(void **state)
{
    (void)state;
    assert_true(configure("timeout_ms=500;" CLIENTS ACTIONS));
    visit(SCADA, READS);
    world->now += MINUTE;
    world_run(world, 100 * MILLISECOND);
    struct client *scada = client_create(world);
    inet_pton(AF_INET6, SCADA, &scada->session.address);
    control("oven", "lag_ms", 900);
    assert_int_equal(client_set(scada, "oven.setpoint", 50), 0);
    world_run(world, 400 * MILLISECOND);
    assert_int_equal(word(902), 0);
    world_run(world, 200 * MILLISECOND);
    assert_int_equal(word(902), 1);
    client_destroy(scada);
}

static void an_action_that_would_be_refused_is_an_error_in_the_file(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"", "tag=\"heater.stop_outptu\"; value=1;", "the nearest is heater.stop_output"},
        {"", "tag=\"heater.output_voltage\"; value=1;", "read-only"},
        {"", "tag=\"heater.control_mode\"; value=1;", "unlock"},
        {"", "tag=\"heater.power_override\"; value=101;", "-1 to 100 %"},
        {"", "tag=\"heater.power_override\"; value=-0.5;", "-1 to 100 %"},
        {"", "tag=\"oven.mode\"; value=\"lokal\";", "5 local"},
        {"", "tag=\"ssa.power_off\"; value=0;", "a command ignores 0"},
        {"", "tag=\"ssa.power_off\";", "value is missing"},
        {"", "tag=\"oven.run\"; value=1;}, {tag=\"oven.run\"; value=0;", "has an action already"},
        {"writable=[\"run\"];", "tag=\"oven.setpoint\"; value=20;", "writable"},
        {"limits={setpoint=[30,90];};", "tag=\"oven.setpoint\"; value=20;", "within 30 to 90"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char config[8192];
        fixture_restart("", "");
        snprintf(config, sizeof config, "%s failsafe={" CLIENTS "actions=({%s});};",
                 config_with_keys("oven", cases[i][0]), cases[i][1]);
        assert_false(world_reload(world, config));
        if (!world_log_count(world, cases[i][2]))
            fail_msg("%s", world->log);
    }
    assert_false(configure(ACTIONS));
    assert_false(configure(CLIENTS));
    assert_false(configure("clients=[];" ACTIONS));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(it_trips_once_for_each_loss_and_restores_nothing),
        WORLD_TEST(only_a_changed_heartbeat_from_its_clients_feeds_it),
        WORLD_TEST(armed_from_the_start_it_needs_no_first_contact),
        WORLD_TEST(an_action_that_fails_holds_up_no_other_and_is_tried_until_it_works),
        WORLD_TEST(nothing_is_begun_once_the_scada_is_back),
        WORLD_TEST(a_reload_neither_trips_it_nor_resets_its_timer),
        WORLD_TEST(the_gateways_own_delays_do_not_count_against_the_scada),
        WORLD_TEST(an_action_that_would_be_refused_is_an_error_in_the_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
