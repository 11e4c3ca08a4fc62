/* What a write to a map sends, and what it is answered. */
#include "site.h"

#include <arpa/inet.h>
#include <stdio.h>

#define SETPOINTS \
    HEADER "0,heater.control_input_override,i16,0.1,-32768\n1,heatpump.tank_setpoint,u16\n" \
           "2,oven.setpoint,i16,0.1,9999\n3,gateway.failsafe_heartbeat\n5,heater.output_voltage," \
           "i16\n" \
           "6,oven.setpoint\n"

static void assert_nothing_sent(void)
{
    world_run(world, 5 * SECOND);
    assert_writes("heater", "");
    assert_writes("heatpump", "");
    assert_writes("oven", "");
}

static void one_request_sets_several_devices(void **state)
{
    (void)state;
    load_map(NULL, SETPOINTS);
    assert_int_equal(write_words(MAP, 0, WORDS(425, 55, 1234)), 0);
    assert_reads(0, 3, "425 55 1234");
    assert_int_equal(peek("heater", SPACE_HOLDING, 0x306), 425);
    assert_int_equal(peek("heatpump", SPACE_HOLDING, 13), 55);
    assert_int_equal(peek("oven", SPACE_HOLDING, 0), 1234);
    assert_logged("oven.setpoint");
}

static void a_request_is_checked_whole_before_anything_is_sent(void **state)
{
    (void)state;
    load_map(config_with_keys("oven", "limits={setpoint=[20,200];};"), SETPOINTS);
    assert_int_equal(write_words(MAP, 0, WORDS(425, 81, 1234)), EXCEPTION_VALUE);
    assert_int_equal(world_log_count(world, "another point of the request failed"), 2);
    assert_int_equal(write_words(MAP, 0, WORDS(425, 55, 2001)), EXCEPTION_VALUE);
    assert_int_equal(write_words(MAP, 0, WORDS(425, 55, 1234, 1)), EXCEPTION_ADDRESS);
    assert_int_equal(write_words(MAP, 4, WORDS(0)), EXCEPTION_ADDRESS);
    assert_int_equal(write_words(MAP, 5, WORDS(1, 0x42C8, 0)), EXCEPTION_ADDRESS);
    assert_int_equal(write_words(MAP, 6, WORDS(0x42C8)), EXCEPTION_ADDRESS);
    assert_int_equal(write_words(MAP, 7, WORDS(0, 0)), EXCEPTION_ADDRESS);
    assert_int_equal(write_words(MAP, 900, WORDS(0)), EXCEPTION_ADDRESS);
    client->session.may_write = false;
    assert_int_equal(write_words(MAP, 0, WORDS(425, 55, 1234)), EXCEPTION_FUNCTION);
    assert_int_equal(write_words(MAP, 4, WORDS(0)), EXCEPTION_FUNCTION);
    client->session.may_write = true;
    load_map(config_with_keys("oven", "enabled=false;"), SETPOINTS);
    assert_int_equal(write_words(MAP, 0, WORDS(425, 55, 1234)), EXCEPTION_NO_PATH);
    load_map(config_with_keys("oven", "writable=[\"run\"];"), SETPOINTS);
    assert_int_equal(write_words(MAP, 0, WORDS(425, 55, 1234)), EXCEPTION_ADDRESS);
    assert_nothing_sent();
}

static void not_sent_is_said_only_if_nothing_was(void **state)
{
    (void)state;
    load_map(NULL, SETPOINTS);
    stage("heatpump", MISHAP_EXCEPTION, EXCEPTION_BUSY, -1, NULL);
    world_slave(world, "oven")->wire->unplugged = true;
    wire_break(world_slave(world, "oven")->wire);
    world_run(world, 5 * SECOND);
    assert_int_equal(write_words(MAP, 2, WORDS(1234)), EXCEPTION_NO_PATH);

    load_map(NULL, HEADER "0,oven.setpoint,i16\n1,heater.control_input_override,i16\n");
    assert_int_equal(write_words(MAP, 0, WORDS(100, 42)), EXCEPTION_NO_ANSWER);
    assert_writes("heater", "6:774=420");
}

static void a_silent_device_holds_up_no_other(void **state)
{
    (void)state;
    load_map(NULL, SETPOINTS);
    stage("heater", MISHAP_DEAF, 0, -1, NULL);
    client_start_write(client, MAP, 16, span_of(SPACE_HOLDING, 0, 2), (uint16_t[]){425, 55});
    world_run(world, 500 * MILLISECOND);
    assert_int_equal(peek("heatpump", SPACE_HOLDING, 13), 55);
    assert_int_equal(client_finish(client), EXCEPTION_NO_ANSWER);
}

static void a_write_outlasts_its_client_and_its_map(void **state)
{
    (void)state;
    load_map(NULL, SETPOINTS);
    struct client *hasty = client_create(world);
    client_start_write(hasty, MAP, 16, span_of(SPACE_HOLDING, 0, 3), (uint16_t[]){425, 55, 1234});
    client_destroy(hasty);
    client_start_mask(client, MAP, 1, 0xFFF0, 0);
    assert_true(world_reload(world, standard_config("", "")));
    assert_int_equal(client_finish(client), 0);
    world_run(world, 2 * SECOND);
    assert_int_equal(peek("heatpump", SPACE_HOLDING, 13), 48);
    assert_int_equal(peek("oven", SPACE_HOLDING, 0), 1234);
}

static void what_stands_for_no_value_is_refused(void **state)
{
    (void)state;
    load_map(NULL,
             HEADER "0,oven.setpoint,i16,0.01,32767\n1,heatpump.mode,u16,0.1\n2,heatpump.power\n"
                    "3,oven.setpoint,bcd16\n4,oven.setpoint,f32\n");
    assert_int_equal(write_words(MAP, 0, WORDS(32767)), EXCEPTION_VALUE);
    assert_logged("it is the row's stale code");
    assert_int_equal(write_words(MAP, 1, WORDS(14)), EXCEPTION_VALUE);
    assert_int_equal(write_words(MAP, 2, WORDS(2)), EXCEPTION_VALUE);
    assert_int_equal(write_words(MAP, 3, WORDS(0x1A)), EXCEPTION_VALUE);
    assert_int_equal(write_words(MAP, 4, WORDS(0x7FC0, 0)), EXCEPTION_VALUE);
    assert_nothing_sent();
    assert_int_equal(write_words(MAP, 3, WORDS(0x120)), 0);
    assert_int_equal(peek("oven", SPACE_HOLDING, 0), 1200);
}

static void a_float_with_its_words_swapped_is_refused_in_any_form(void **state)
{
    (void)state;
    load_map(NULL,
             "address,tag,type,scale,offset,word order\n0,oven.setpoint\n2,oven.setpoint,f32,100\n"
             "4,oven.setpoint,f32,,,CDAB\n6,oven.setpoint,f64\n10,oven.setpoint,f32,,50\n"
             "12,heater.stop_output,f32\n");
    assert_int_equal(write_words(MAP, 0, WORDS(0, 0x42C8)), EXCEPTION_VALUE);
    assert_int_equal(write_words(MAP, 2, WORDS(0, 0x3F80)), EXCEPTION_VALUE);
    assert_int_equal(write_words(MAP, 4, WORDS(0x42C8, 0)), EXCEPTION_VALUE);
    assert_int_equal(write_words(MAP, 6, WORDS(0, 0, 0, 0x4059)), EXCEPTION_VALUE);
    assert_int_equal(write_words(MAP, 10, WORDS(0, 0x42C8)), EXCEPTION_VALUE);
    assert_int_equal(write_words(MAP, 12, WORDS(0, 0x3F80)), EXCEPTION_VALUE);
    assert_logged("its words seem swapped");
    assert_nothing_sent();
    assert_int_equal(write_words(MAP, 2, WORDS(0x3FC0, 0)), 0);
    assert_int_equal(peek("oven", SPACE_HOLDING, 0), 1500);
    assert_int_equal(write_words(MAP, 4, WORDS(0, 0x42C8)), 0);
    assert_int_equal(peek("oven", SPACE_HOLDING, 0), 1000);
}

static void coils_and_the_bits_of_a_register_are_written(void **state)
{
    (void)state;
    load_map(NULL, "address,tag,table\n0:0,heater.stop_output\n0:1,heater2.stop_output\n"
                   "1:0,heater.stop_output\n1:8,heater.fuse_fault\n7,heater2.stop_output,coil\n");
    assert_int_equal(client_write_word(client, MAP, 0, 4), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, MAP, 1, 1), EXCEPTION_ADDRESS);
    assert_int_equal(client_write_word(client, MAP, 0, 3), 0);
    assert_writes("heater", "6:784=1");
    assert_writes("heater2", "6:784=1");
    assert_int_equal(mask_word(MAP, 1, 0xFFFE, 0), 0);
    assert_writes("heater", "6:784=0");
    assert_writes("heater2", "");
    client_start_write(client, MAP, 5, span_of(SPACE_COIL, 7, 1), (uint16_t[]){0});
    assert_int_equal(client_finish(client), 0);
    assert_writes("heater2", "6:784=0");
}

static enum failsafe_state after_beats(int (*beat)(uint16_t count))
{
    static uint16_t count;
    for (int i = 0; i < 10; i++) {
        beat(++count);
        world_run(world, SECOND);
    }
    return failsafe_status(service_failsafe(world->service)).state;
}

static int alone(uint16_t count)
{
    return write_words(MAP, 3, WORDS(count));
}

static int with_a_setpoint(uint16_t count)
{
    exchange(MAP, 2, WORDS(1000, count), 0, 4);
    return client->outcome;
}

static int with_a_bad_setpoint(uint16_t count)
{
    return write_words(MAP, 1, WORDS(99, 1000, count));
}

static int by_fc23_in_the_table(uint16_t count)
{
    exchange(1, 901, WORDS(count), 1000, 10);
    return client->outcome;
}

static int by_toggling_a_bit(uint16_t count)
{
    return mask_word(count & 2 ? MAP : 1, count & 2 ? 3 : 901, 0xFFFE, count & 1);
}

static void the_heartbeat_feeds_the_failsafe_by_every_way(void **state)
{
    (void)state;
    char config[8192];
    snprintf(config, sizeof config,
             "%s failsafe={timeout_ms=4000; feed=\"heartbeat\"; clients=\"192.0.2.10\";"
             "actions=({tag=\"heater.stop_output\"; value=1;});};",
             standard_config("", ""));
    load_map(config, SETPOINTS);
    assert_int_equal(alone(1), EXCEPTION_FUNCTION);
    assert_int_equal(with_a_setpoint(1), EXCEPTION_FUNCTION);
    assert_nothing_sent();

    inet_pton(AF_INET6, "::ffff:192.0.2.10", &client->session.address);
    load_map(config, SETPOINTS);
    assert_int_equal(after_beats(with_a_setpoint), FAILSAFE_ARMED);
    assert_int_equal(peek("oven", SPACE_HOLDING, 0), 1000);
    client->session.may_write = false;
    assert_int_equal(after_beats(alone), FAILSAFE_ARMED);
    assert_int_equal(after_beats(by_fc23_in_the_table), FAILSAFE_ARMED);
    assert_int_equal(alone(0x500), 0);
    assert_int_equal(after_beats(by_toggling_a_bit), FAILSAFE_ARMED);
    assert_int_equal(failsafe_status(service_failsafe(world->service)).heartbeat >> 1, 0x280);
    assert_int_equal(with_a_setpoint(7), EXCEPTION_FUNCTION);
    assert_int_equal(failsafe_status(service_failsafe(world->service)).trips, 0);

    client->session.may_write = true;
    assert_int_equal(after_beats(with_a_bad_setpoint), FAILSAFE_TRIPPED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(one_request_sets_several_devices),
        WORLD_TEST(a_request_is_checked_whole_before_anything_is_sent),
        WORLD_TEST(not_sent_is_said_only_if_nothing_was),
        WORLD_TEST(a_silent_device_holds_up_no_other),
        WORLD_TEST(a_write_outlasts_its_client_and_its_map),
        WORLD_TEST(what_stands_for_no_value_is_refused),
        WORLD_TEST(a_float_with_its_words_swapped_is_refused_in_any_form),
        WORLD_TEST(coils_and_the_bits_of_a_register_are_written),
        WORLD_TEST(the_heartbeat_feeds_the_failsafe_by_every_way),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
