/* What a client reads from a map. */
#include "site.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define VOLTAGE 0x100

static void values_are_scaled_and_gaps_read_zero(void **state)
{
    (void)state;
    poke("heater", SPACE_HOLDING, VOLTAGE, 2304);
    poke("chiller", SPACE_INPUT, 0x30, -55);
    load_map(NULL, "address,tag,type,scale,divisor,offset\n"
                   "10,heater.output_voltage,i16,0.1\n"
                   "11,heater.output_voltage,u16\n"
                   "13,chiller.ch1_temperature,i32,,100\n"
                   "15,chiller.ch1_temperature,u16,0.5,,-40\n"
                   "16,gateway.heater_state\n"
                   "17,heater.output_voltage,bcd16\n"
                   "18,chiller.ch1_temperature\n");
    const char *expected = "0 2304 230 0 -1 -550 69 2 560 -16208 0 0";
    assert_reads(9, 12, expected);
    assert_string_equal(read_values(MAP, SPACE_INPUT, 9, 12), expected);
    assert_reads(14, 1, "-550");
    assert_reads(0, 10, "exception 02");
    assert_reads(20, 5, "exception 02");
    assert_string_equal(read_values(MAP, SPACE_COIL, 10, 1), "exception 02");

    poke("heater", SPACE_HOLDING, VOLTAGE, 2306);
    world_run(world, 2 * SECOND);
    assert_reads(10, 2, "2306 231");
}

static void a_row_that_names_its_table_is_only_there(void **state)
{
    (void)state;
    poke("heater", SPACE_HOLDING, VOLTAGE, 1000);
    poke("heater", SPACE_HOLDING, 262, 1);
    load_map(NULL,
             "address,tag,type\n400001,heater.output_voltage,u16\n300001,gateway.layout_version\n"
             "000010,heater.fuse_fault,bool\n100003,gateway.oven_state\n");
    assert_reads(0, 1, "100");
    assert_string_equal(read_values(MAP, SPACE_INPUT, 0, 1), "1");
    assert_string_equal(read_values(MAP, SPACE_COIL, 1, 10), "0 0 0 0 0 0 0 0 1 0");
    assert_string_equal(read_values(MAP, SPACE_DISCRETE, 1, 2), "0 1");
}

static void bits_and_fields_share_a_register(void **state)
{
    (void)state;
    poke("heater", SPACE_HOLDING, 262, 1);
    poke("chiller", SPACE_INPUT, 0x30, -20);
    load_map(NULL, HEADER "0:0,heater.phase_fault\n0:1,heater.fuse_fault\n"
                          "0:4-7,chiller.ch1_temperature,i16,,-8\n0:8-11,gateway.ssa_state\n");
    assert_reads(0, 1, "738"); /* 02E2h */
    poke("heater", SPACE_HOLDING, 262, 0);
    poke("chiller", SPACE_INPUT, 0x30, 80);
    world_run(world, 2 * SECOND);
    assert_reads(0, 1, "640"); /* 0280h: 8 does not fit */
}

static void the_word_order_is_the_rows_or_else_the_servers(void **state)
{
    (void)state;
    const char *text = "address,tag,word order\n0,gateway.check_value\n2,gateway.check_value,ABCD\n"
                       "4,gateway.check_value,DCBA\n";
    load_map(NULL, text);
    assert_reads(0, 6, "18417 8192 18417 8192 32 -3769");
    load_map(standard_config("word_order=\"low-first\";", ""), text);
    assert_reads(0, 6, "8192 18417 18417 8192 32 -3769");
}

static void text_is_padded_and_never_cut(void **state)
{
    (void)state;
    char list[] = "/tmp/mbgate-XXXXXX";
    char config[8192];
    int fd = mkstemp(list);
    assert_true(dprintf(fd, "name,address,table,type,length\nlabel,768,holding,text,4\n") > 0);
    close(fd);
    snprintf(config, sizeof config,
             "lines=({name=\"bus\"; serial=\"/virtual/1\"; baud=19200; format=\"8N1\";}); "
             "devices=({name=\"m\"; "
             "driver=\"generic\"; line=\"bus\"; block=1; options={points=\"%s\";};});",
             list);
    for (unsigned i = 0; i < 4; i++)
        poke("heater", SPACE_HOLDING, 768 + i, i < 2 ? 0x4142 : 0);
    load_map(config, HEADER "0,m.label,text[6]\n3,m.label,text[2]\n4,m.label,text[2],,0\n");
    unlink(list);
    assert_reads(0, 3, "16706 16706 0");
    assert_reads(3, 1, "exception 0B");
    assert_reads(4, 1, "0");
}

static void nothing_wraps_or_saturates(void **state)
{
    (void)state;
    load_map(NULL, HEADER
             "0,chiller.ch1_temperature,u16,0.1,65535\n1,chiller.ch1_temperature,i16,0.001,-32768\n"
             "2,chiller.ch1_temperature,u8\n");
    static const struct {
        int tenths;
        const char *coded, *uncoded;
    } cases[] = {{327, "327 32700", "33"},     {328, "328 -32768", "33"},
                 {-1, "-1 -100", "0"},         {-5, "-1 -500", "exception 0B"},
                 {2554, "2554 -32768", "255"}, {2555, "2555 -32768", "exception 0B"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        poke("chiller", SPACE_INPUT, 0x30, cases[i].tenths);
        world_run(world, 2 * SECOND);
        assert_reads(0, 2, cases[i].coded);
        assert_reads(2, 1, cases[i].uncoded);
    }
}

static void no_value_is_the_code_or_nan_or_a_failure(void **state)
{
    (void)state;
    poke("chiller", SPACE_INPUT, 0x43, 0);
    load_map(NULL, HEADER
             "0,chiller.refrigerant_pressure,i16,0.01,-32768\n1,chiller.refrigerant_pressure\n"
             "3,chiller.refrigerant_pressure,f32,,-100\n5,chiller.refrigerant_pressure,i16\n");
    assert_reads(0, 5, "-32768 32704 0 -15672 0");
    assert_reads(0, 6, "exception 0B");
    assert_string_equal(map_status(service_map(world->service, 0)).cause,
                        "chiller.refrigerant_pressure has no value, and row 5 has no stale code");
}

static void a_stale_value_is_never_served_even_where_the_table_holds_it(void **state)
{
    (void)state;
    poke("heater", SPACE_HOLDING, VOLTAGE, 1000);
    load_map(standard_config("on_stale=\"hold\";", ""), HEADER
             "0,heater.output_voltage,i16,1,-1\n1,gateway.heater_state\n2,heater.output_voltage\n"
             "4,heater.output_voltage,f32,,NaN\n");
    assert_reads(0, 6, "100 2 17096 0 17096 0");
    stage("heater", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, 15 * SECOND);
    assert_true(client_get(client, "heater.output_voltage") == 100);
    assert_reads(0, 2, "-1 4");
    assert_reads(3, 1, "exception 0B");
    assert_reads(4, 2, "32704 0");
    struct map_status status = map_status(service_map(world->service, 0));
    assert_true(status.coded == 2 && status.failing == 1);

    stage("heater", MISHAP_NONE, 0, 0, NULL);
    world_run(world, MINUTE);
    assert_reads(0, 6, "100 2 17096 0 17096 0");
}

static void a_counter_of_64_bits_stays_exact(void **state)
{
    (void)state;
    struct register_form form = {TYPE_I64, 4, .scale = 1};
    uint16_t words[4];
    value_t value;
    assert_true(form_spell(&form, TYPE_U64, INT64_MAX - 1, words));
    assert_true(form_take(&form, TYPE_U64, words, &value) && value == INT64_MAX - 1);
    assert_false(form_spell(&form, TYPE_U64, (value_t)INT64_MAX + 1, words));
}

static void a_range_that_is_read_without_pause_is_never_behind_the_table(void **state)
{
    (void)state;
    load_map(NULL, HEADER "0,heater.output_voltage,i16,0.1,-1\n1,gateway.heater_write_result\n");
    for (int step = 0; step < 20000; step++) {
        if (step % 100 == 0)
            poke("heater", SPACE_HOLDING, VOLTAGE, step / 100);
        if (step == 5000)
            stage("heater", MISHAP_DEAF, 0, -1, NULL);
        double volts = client_get(client, "heater.output_voltage");
        assert_int_equal(strtol(read_values(MAP, SPACE_HOLDING, 0, 2), NULL, 10),
                         isnan(volts) ? -1 : lround(10 * volts));
        world_run(world, MILLISECOND);
    }
    assert_reads(0, 2, "-1 0");
    assert_int_equal(client_set(client, "heater.control_input_override", 500), EXCEPTION_VALUE);
    assert_reads(0, 2, "-1 3");
}

static unsigned polls_while_reading(unsigned address)
{
    unsigned before = world_slave(world, "ssa")->requests;
    for (int i = 0; i < 100; i++) {
        read_values(MAP, SPACE_HOLDING, address, 1);
        world_run(world, 100 * MILLISECOND);
    }
    return world_slave(world, "ssa")->requests - before;
}

static void reading_a_row_speeds_up_its_poll(void **state)
{
    (void)state;
    load_map(NULL, HEADER "0,ssa.forward_power,u16\n1,oven.run\n");
    unsigned unasked = polls_while_reading(1);
    assert_in_range(polls_while_reading(0), unasked + 50, unasked + 300);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(values_are_scaled_and_gaps_read_zero),
        WORLD_TEST(a_row_that_names_its_table_is_only_there),
        WORLD_TEST(bits_and_fields_share_a_register),
        WORLD_TEST(the_word_order_is_the_rows_or_else_the_servers),
        WORLD_TEST(text_is_padded_and_never_cut),
        WORLD_TEST(nothing_wraps_or_saturates),
        WORLD_TEST(no_value_is_the_code_or_nan_or_a_failure),
        WORLD_TEST(a_stale_value_is_never_served_even_where_the_table_holds_it),
        WORLD_TEST(a_counter_of_64_bits_stays_exact),
        WORLD_TEST(a_range_that_is_read_without_pause_is_never_behind_the_table),
        WORLD_TEST(reading_a_row_speeds_up_its_poll),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
