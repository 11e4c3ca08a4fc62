/* A trip of the failsafe holds, whatever a frozen SCADA goes on writing. */
#include "fixture.h"

#include <mbgate/base/memory.h>
#include <mbgate/config/config.h>

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#define MAP 2
#define ROUTE 30
#define BROADCAST 40
#define BY_HEARTBEAT "feed=\"heartbeat\";"
#define ACTIONS \
    "actions=({tag=\"ssa.power_off\"; value=1;}, {tag=\"heater.control_input_override\"; " \
    "value=0;}," \
    "{tag=\"chiller.run\"; value=1;});"

/* The map's rows. */
enum {
    HEARTBEAT,
    OVERRIDE,
    STOP_OUTPUT,
    OVEN_SETPOINT,
    ACKNOWLEDGED,
};

static struct client *plc, *standby;

static const char *config_of(const char *devices, const char *keys)
{
    static char text[8192];
    snprintf(text, sizeof text,
             "%s failsafe={timeout_ms=1500; clients=[\"192.0.2.10\", \"192.0.2.11\"]; %s};"
             "routes=({unit=30; line=\"bus\"; timeout_ms=20000;});"
             "maps=({unit=2; file=\"%s\";});",
             devices, keys,
             fixture_file(0, "address,tag,type\n0,gateway.failsafe_heartbeat\n"
                             "1,heater.control_input_override,i16\n2,heater.stop_output\n"
                             "3,oven.setpoint,i16\n4,gateway.failsafe_acknowledged\n"));
    return text;
}

static struct client *connect_from(const char *address)
{
    struct client *connected = client_create(world);
    inet_pton(AF_INET6, address, &connected->session.address);
    return connected;
}

static int tear_down(void **state)
{
    for (struct client **each = (struct client *[]){plc, standby, NULL}; *each; each++)
        client_destroy(*each);
    plc = standby = NULL;
    return fixture_tear_down(state);
}

static void start_with(const char *config)
{
    tear_down(NULL);
    world = world_create(config);
    client = client_create(world);
    plc = connect_from("::ffff:192.0.2.10");
    standby = connect_from("::ffff:192.0.2.11");
    world_run(world, 2500 * MILLISECOND);
}

static void start(const char *keys)
{
    start_with(config_of(standard_config("", "settle_ms=2000;"), keys));
    control("chiller", "remote", 1);
}

static unsigned word_at(unsigned address)
{
    client_start_read(client, 1, span_of(SPACE_HOLDING, address, 1));
    return get_be16(client->reply.bytes + 2);
}

static enum failsafe_state state_now(void)
{
    return failsafe_status(service_failsafe(world->service)).state;
}

static int write_rows(struct client *by, unsigned first, unsigned count, const uint16_t *words)
{
    client_start_write(by, MAP, 16, span_of(SPACE_HOLDING, first, count), words);
    return client_finish(by);
}

static int beat(struct client *by, unsigned value)
{
    return client_write_word(by, 1, FAILSAFE_HEARTBEAT_ADDRESS, value);
}

static int acknowledge(struct client *by, unsigned value)
{
    return client_write_word(by, 1, FAILSAFE_ACKNOWLEDGED_ADDRESS, value);
}

static void trip(void)
{
    beat(plc, 1);
    world_run(world, 5 * SECOND);
    assert_int_equal(state_now(), FAILSAFE_TRIPPED);
    for (const char *const *name = (const char *[]){"ssa", "heater", "chiller", NULL}; *name;
         name++)
        world_take_writes(world, *name);
}

static void a_frozen_plc_does_not_undo_an_action(void **state)
{
    (void)state;
    for (usec_t phase = 0; phase < 300 * MILLISECOND; phase += 23 * MILLISECOND) {
        start(BY_HEARTBEAT ACTIONS);
        assert_int_equal(write_rows(plc, HEARTBEAT, 2, (uint16_t[]){7, 80}), 0);
        world_run(world, phase);
        for (int scan = 0; scan < 20; scan++) {
            write_rows(plc, HEARTBEAT, 2, (uint16_t[]){7, 80});
            world_run(world, 300 * MILLISECOND);
        }
        assert_int_equal(plc->outcome, EXCEPTION_FAILURE);
        assert_int_equal(state_now(), FAILSAFE_TRIPPED);
        assert_writes("heater", "6:774=800 6:774=0");
        assert_int_equal(world_log_count(world, "has not been fed since"), 1);
    }
    /* The request that feeds it comes after the trip. */
    assert_int_equal(write_rows(plc, HEARTBEAT, 2, (uint16_t[]){8, 80}), 0);
    assert_int_equal(state_now(), FAILSAFE_ARMED);
    assert_writes("heater", "6:774=800");
}

static void only_stops_that_undo_no_action_pass_and_others_still_run_the_plant(void **state)
{
    (void)state;
    start(BY_HEARTBEAT ACTIONS);
    trip();
    assert_int_equal(client_set(plc, "heater.power_override", 50), EXCEPTION_FAILURE);
    assert_int_equal(client_write_word(standby, 11, 0x306, 500), EXCEPTION_FAILURE);
    client_start_mask(plc, 11, 0x306, 0xFFF0, 1);
    assert_int_equal(client_finish(plc), EXCEPTION_FAILURE);
    assert_int_equal(client_set(plc, "ssa.power_on", 1), EXCEPTION_FAILURE);
    assert_int_equal(client_set(plc, "chiller.run", 0), EXCEPTION_FAILURE);
    assert_int_equal(client_write_word(plc, 12, 0x42, 0), EXCEPTION_FAILURE);
    assert_int_equal(world_log_count(world, "would undo its action on chiller.run"), 2);
    assert_int_equal(client_set(plc, "ssa.rf_enable", 0), 0);
    assert_int_equal(client_set(plc, "ssa.power_on", 0), 0); /* which a command ignores */
    assert_int_equal(write_rows(plc, OVERRIDE, 3, (uint16_t[]){80, 1, 55}), EXCEPTION_FAILURE);
    world_run(world, MINUTE);
    assert_writes("heater", "6:784=1");
    assert_writes("oven", "6:0=550"); /* it has no action */
    assert_writes("ssa", "6:2=0");
    assert_writes("chiller", "");

    assert_int_equal(client_set(client, "heater.control_input_override", 30), 0);
    world_run(world, MINUTE);
    assert_writes("heater", "6:774=300");
    assert_int_equal(state_now(), FAILSAFE_TRIPPED);
}

static void a_held_write_of_a_whole_register_gives_only_its_stop(void **state)
{
    (void)state;
    char config[1024];
    snprintf(
        config, sizeof config,
        "lines=({name=\"l\"; tcp=\"virtual.invalid\"; framing=\"rtu\";});"
        "devices=({name=\"m\"; driver=\"generic\"; line=\"l\"; block=1; unit=11; raw_writes=true;"
        "stops={run=0;}; options={points=\"%s\"; addressing=\"wire\"; table=\"holding\";};});"
        "routes=({unit=40; line=\"l\"; address=0; writable=true;});"
        "failsafe={timeout_ms=1500; clients=\"192.0.2.10\"; " BY_HEARTBEAT
        "actions=({tag=\"m.speed\"; value=0;});};",
        fixture_file(0, "name,address,type,access\nrun,770.0,bool,rw\nboost,770.1,bool,rw\n"
                        "speed,768,u16,rw\n"));
    start_with(config);
    poke("m", SPACE_HOLDING, 770, 1);
    beat(plc, 1);
    world_run(world, 5 * SECOND);
    assert_int_equal(client_write_word(plc, 11, 770, 2), EXCEPTION_FAILURE);
    world_run(world, SECOND);
    assert_writes("m", "6:768=0 6:770=0");

    assert_int_equal(client_write_word(plc, BROADCAST, 0x305, 1), EXCEPTION_FAILURE);
    assert_int_equal(client_write_word(client, BROADCAST, 0x305, 1), 0);
}

static void two_frozen_clients_do_not_pass_for_a_live_one(void **state)
{
    (void)state;
    start(BY_HEARTBEAT ACTIONS);
    for (int scan = 0; scan < 10; scan++) {
        beat(plc, 7);
        beat(standby, 9);
        world_run(world, 300 * MILLISECOND);
    }
    assert_int_equal(word_at(FAILSAFE_TRIPS_ADDRESS), 1);
    assert_true(state_now() > FAILSAFE_ARMED);

    start(BY_HEARTBEAT ACTIONS);
    trip();
    beat(standby, 9);
    assert_int_equal(state_now(), FAILSAFE_TRIPPED);
    beat(standby, 10);
    assert_int_equal(state_now(), FAILSAFE_ARMED);
}

static void a_write_that_arrived_before_the_trip_is_not_sent_after_it(void **state)
{
    (void)state;
    for (int returns = 0; returns <= 1; returns++) {
        start(BY_HEARTBEAT ACTIONS);
        beat(standby, 1);
        stage("oven", MISHAP_IGNORED, 0, 1, request_writes);
        client_start_write(plc, MAP, 6, span_of(SPACE_HOLDING, HEARTBEAT, 1), &(uint16_t){1});
        client_start_set(plc, "oven.setpoint", 55);
        client_start_write(plc, MAP, 6, span_of(SPACE_HOLDING, HEARTBEAT, 1), &(uint16_t){2});
        client_start_set(plc, "ssa.power_on", 1);
        world_run(world, 1700 * MILLISECOND);
        if (returns)
            beat(standby, 2);
        assert_int_equal(client_finish(plc), EXCEPTION_FAILURE);
        assert_int_equal(state_now() == FAILSAFE_ARMED, returns);
        world_run(world, 20 * SECOND);
        assert_null(strstr(world_take_writes(world, "ssa"), "=1"));
    }
}

static void a_closed_connection_is_not_waiting(void **state)
{
    (void)state;
    start(ACTIONS);
    stage("unit30", MISHAP_DEAF, 0, -1, NULL);
    client_start_read(plc, ROUTE, span_of(SPACE_HOLDING, 0x100, 1));
    client_start_read(plc, 1, span_of(SPACE_HOLDING, 0, 1));
    session_hang_up(&plc->session);
    world_run(world, 1600 * MILLISECOND);
    assert_int_equal(state_now(), FAILSAFE_OUTSTANDING);
    world_run(world, MINUTE);
    assert_int_equal(state_now(), FAILSAFE_TRIPPED);
    assert_int_equal(word_at(FAILSAFE_TRIPS_ADDRESS), 1);
}

static const char *one_heater(const char *name, const char *line, const char *point)
{
    static char text[1024];
    snprintf(text, sizeof text,
             "lines=({name=\"%s\"; serial=\"/virtual/1\"; baud=19200; format=\"8N1\";});"
             "devices=({name=\"%s\"; driver=\"shimaden-pac46\"; line=\"%s\"; block=1; "
             "options={rated_current=100;};}); failsafe={timeout_ms=1500; clients=\"192.0.2.10\"; "
             "actions=({tag=\"%s.%s\"; value=1;});};",
             line, name, line, name, point);
    return text;
}

static void an_action_follows_its_device_or_is_logged_as_dropped(void **state)
{
    (void)state;
    for (int removed = 0; removed <= 1; removed++) {
        start_with(one_heater("heater", "bus", "stop_output"));
        beat(plc, 1);
        stage("heater", MISHAP_DEAF, 0, -1, NULL);
        world_run(world, 2 * MINUTE);
        assert_true(world_reload(
            world, one_heater("kiln", "bus", removed ? "memory_mode" : "stop_output")));
        world_run(world, 10 * SECOND);
        assert_int_equal(state_now(), removed ? FAILSAFE_TRIPPED : FAILSAFE_OUTSTANDING);
        world_take_writes(world, "heater");
        stage("heater", MISHAP_NONE, 0, 0, NULL);
        world_run(world, 10 * SECOND);
        assert_writes("heater", removed ? "" : "6:784=1");
        assert_int_equal(world_log_count(world, "dropped its action on heater.stop_output"),
                         removed);
        assert_int_equal(world_log_count(world, "has carried out all"), !removed);
        assert_int_equal(world_status(world, "kiln")->alarm, ALARM_NONE);
    }
}

static void an_action_does_not_wait_for_a_write_that_settles(void **state)
{
    (void)state;
    start("actions=({tag=\"heater.stop_output\"; value=1;});");
    beat(plc, 1);
    world_run(world, SECOND);
    stage("heater", MISHAP_IGNORED, 0, 1, request_writes);
    client_start_set(client, "heater.power_override", 50);
    world_run(world, 700 * MILLISECOND);
    assert_int_equal(state_now(), FAILSAFE_TRIPPED);
}

static void a_stop_overrules_an_action_that_would_start_the_device(void **state)
{
    (void)state;
    start(BY_HEARTBEAT ACTIONS);
    control("chiller", "run", 0);
    control("chiller", "remote", 0);
    beat(plc, 1);
    world_run(world, 10 * SECOND);
    assert_int_equal(state_now(), FAILSAFE_OUTSTANDING);
    assert_int_equal(client_set(client, "chiller.run", 0), 0);
    control("chiller", "remote", 1);
    world_take_writes(world, "chiller");
    world_run(world, 2 * MINUTE);
    assert_writes("chiller", "");
    assert_int_equal(world_log_count(world, "dropped its action on chiller.run"), 1);
}

static void a_latch_binds_every_client_until_it_is_acknowledged(void **state)
{
    (void)state;
    start(BY_HEARTBEAT ACTIONS "latch=true;");
    trip();
    assert_int_equal(client_set(client, "heater.power_override", 50), EXCEPTION_FAILURE);
    assert_int_equal(acknowledge(client, 1), 0); /* but it is not fed */
    assert_int_equal(write_rows(plc, HEARTBEAT, 2, (uint16_t[]){2, 80}), EXCEPTION_FAILURE);
    assert_int_equal(state_now(), FAILSAFE_LATCHED);
    assert_int_equal(world_log_count(world, "has not been acknowledged"), 2);
    assert_int_equal(client_set(client, "heater.stop_output", 1), 0);
    assert_int_equal(acknowledge(client, 2), 0);
    standby->session.may_write = false;
    assert_int_equal(acknowledge(standby, 1), EXCEPTION_FUNCTION);
    assert_true(world_reload(
        world, config_of(standard_config("", ""), BY_HEARTBEAT ACTIONS "latch=true;")));
    assert_int_equal(state_now(), FAILSAFE_LATCHED);
    assert_writes("heater", "6:784=1");

    assert_int_equal(write_rows(plc, HEARTBEAT, 5, (uint16_t[]){3, 80, 0, 55, 1}), 0);
    assert_int_equal(state_now(), FAILSAFE_ARMED);
    assert_writes("heater", "6:774=800 6:784=0");
    assert_int_equal(word_at(FAILSAFE_ACKNOWLEDGED_ADDRESS), 1);
}

static void a_value_that_stood_there_at_the_trip_acknowledges_nothing(void **state)
{
    (void)state;
    start(BY_HEARTBEAT ACTIONS "latch=true;");
    acknowledge(plc, 1);
    trip();
    beat(plc, 2);
    assert_int_equal(acknowledge(plc, 1), 0);
    assert_int_equal(state_now(), FAILSAFE_LATCHED);
    acknowledge(plc, 0);
    acknowledge(plc, 1);
    assert_int_equal(state_now(), FAILSAFE_ARMED);
}

static void under_a_latch_actions_go_on_and_a_new_loss_is_a_new_trip(void **state)
{
    (void)state;
    start(ACTIONS "latch=true;");
    stage("heater", MISHAP_EXCEPTION, 4, -1, request_writes);
    beat(plc, 1);
    world_run(world, 3 * SECOND);
    stage("heater", MISHAP_NONE, 0, 0, NULL);
    for (int scan = 0; scan < 10; scan++, world_run(world, SECOND))
        beat(plc, 1);
    assert_int_equal(state_now(), FAILSAFE_LATCHED);
    assert_int_equal(peek("heater", SPACE_HOLDING, 0x306), 0);
    world_run(world, 5 * SECOND);
    assert_int_equal(state_now(), FAILSAFE_TRIPPED);
    acknowledge(plc, 1);
    assert_int_equal(state_now(), FAILSAFE_LATCHED);

    assert_true(world_reload(world, config_of(standard_config("", ""), ACTIONS)));
    assert_int_equal(state_now(), FAILSAFE_ARMED);
    assert_int_equal(client_set(client, "heater.power_override", 50), 0);
}

static void the_read_back_of_an_older_stop_does_not_pass_for_an_action(void **state)
{
    (void)state;
    start("actions=({tag=\"heater.stop_output\"; value=1;});");
    control("heater", "lag_ms", 800);
    beat(plc, 1);
    world_run(world, SECOND);
    struct client *other = client_create(world);
    client_start_set(client, "heater.stop_output", 1);
    world_run(world, 300 * MILLISECOND);
    client_start_set(other, "heater.stop_output", 0);
    world_run(world, 10 * SECOND);
    client_destroy(other);
    assert_writes("heater", "6:784=1 6:784=0 6:784=1");
}

static bool switches_rf(const struct request *request)
{
    return request->writes && request->span.address == 2;
}

static void the_dc_goes_off_though_rf_will_not(void **state)
{
    (void)state;
    for (int lost = 0; lost <= 1; lost++) {
        start("actions=({tag=\"ssa.rf_enable\"; value=0;}, {tag=\"ssa.dc_enable\"; value=0;});");
        assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
        world_run(world, 15 * SECOND);
        stage("ssa", lost ? MISHAP_DEAF : MISHAP_EXCEPTION, EXCEPTION_FAILURE, -1, switches_rf);
        beat(plc, 1);
        world_run(world, 10 * SECOND);
        assert_int_equal(peek("ssa", SPACE_HOLDING, 1), 0);
        assert_int_equal(state_now(), FAILSAFE_TRIPPED);
    }
}

static void a_clients_refused_stop_does_not_outlast_the_action_that_it_equals(void **state)
{
    (void)state;
    start("actions=({tag=\"heater.stop_output\"; value=1;});");
    stage("heater", MISHAP_EXCEPTION, EXCEPTION_FAILURE, -1, request_writes);
    beat(plc, 1);
    world_run(world, 20 * SECOND);
    assert_int_equal(client_set(client, "heater.stop_output", 1), EXCEPTION_FAILURE);
    world_take_writes(world, "heater");
    for (int scan = 0; scan < 60; scan++, world_run(world, SECOND))
        beat(plc, 1);
    assert_writes("heater", "");
}

static bool warns_of_silence(const char *others)
{
    char config[1024];
    struct report report = {0};
    snprintf(config, sizeof config,
             "lines=({name=\"l\"; tcp=\"virtual.invalid\";}); devices=({name=\"cooler\"; "
             "driver=\"smc-hrl\"; line=\"l\"; block=1;}%s);",
             others);
    struct settings *settings = config_parse("site.conf", config, strlen(config), &report);
    assert_non_null(settings);
    bool warned = report.count == 1 && strstr(report.lines[0].text, "\"cooler\"") &&
                  strstr(report.lines[0].text, "AL34");
    settings_release(settings);
    report_release(&report);
    return warned;
}

static void a_long_timeout_beside_a_chiller_earns_a_warning(void **state)
{
    (void)state;
    assert_true(warns_of_silence("); routes=({units=\"20-29\"; line=\"l\"; timeout_ms=35000;}"));
    assert_false(warns_of_silence("); routes=({unit=20; line=\"l\"; timeout_ms=20000;}"));
    assert_true(warns_of_silence(", {name=\"o\"; driver=\"yamato-type-v\"; line=\"l\"; address=2; "
                                 "block=2; timeout_ms=35000;}"));
}

static void each_trip_logs_its_own_writes(void **state)
{
    (void)state;
    start(BY_HEARTBEAT ACTIONS);
    for (unsigned trips = 1; trips <= 8; trips++) {
        beat(plc, trips);
        assert_int_equal(client_set(plc, "heater.control_input_override", 50), 0);
        world_run(world, 5 * SECOND);
        assert_int_equal(state_now(), FAILSAFE_TRIPPED);
        assert_int_equal(world_log_count(world, "override by failsafe: 50 -> 0: ok"), trips);
        assert_int_equal(world_log_count(world, "write ssa.power_off by failsafe"), trips);
    }
}

#define HOLD_TEST(name) cmocka_unit_test_setup_teardown(name, fixture_set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        HOLD_TEST(a_frozen_plc_does_not_undo_an_action),
        HOLD_TEST(only_stops_that_undo_no_action_pass_and_others_still_run_the_plant),
        HOLD_TEST(a_held_write_of_a_whole_register_gives_only_its_stop),
        HOLD_TEST(two_frozen_clients_do_not_pass_for_a_live_one),
        HOLD_TEST(a_write_that_arrived_before_the_trip_is_not_sent_after_it),
        HOLD_TEST(a_closed_connection_is_not_waiting),
        HOLD_TEST(an_action_follows_its_device_or_is_logged_as_dropped),
        HOLD_TEST(an_action_does_not_wait_for_a_write_that_settles),
        HOLD_TEST(a_stop_overrules_an_action_that_would_start_the_device),
        HOLD_TEST(a_latch_binds_every_client_until_it_is_acknowledged),
        HOLD_TEST(a_value_that_stood_there_at_the_trip_acknowledges_nothing),
        HOLD_TEST(under_a_latch_actions_go_on_and_a_new_loss_is_a_new_trip),
        HOLD_TEST(a_long_timeout_beside_a_chiller_earns_a_warning),
        HOLD_TEST(the_read_back_of_an_older_stop_does_not_pass_for_an_action),
        HOLD_TEST(the_dc_goes_off_though_rf_will_not),
        HOLD_TEST(a_clients_refused_stop_does_not_outlast_the_action_that_it_equals),
        HOLD_TEST(each_trip_logs_its_own_writes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
