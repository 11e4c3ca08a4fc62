/* on_stale = "mark", in the table and in maps. */
#include "site.h"

#include <mbgate/model/points/form.h>

#include <stdio.h>

#define TABLE 1
#define HEATER_VIEW 11
#define VOLTAGE 0x100
#define MARK "on_stale=\"mark\";"

static void silence_heater(void)
{
    stage("heater", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, 15 * SECOND);
}

static void each_type_has_its_mark_in_each_word_order(void **state)
{
    (void)state;
    static const struct {
        enum type type;
        uint16_t high, others;
    } marks[] = {
        {TYPE_U16, 0xFFFF, 0}, {TYPE_I16, 0x8000, 0},      {TYPE_U32, 0xFFFF, 0xFFFF},
        {TYPE_I32, 0x8000, 0}, {TYPE_U64, 0xFFFF, 0xFFFF}, {TYPE_I64, 0x8000, 0},
        {TYPE_F32, 0x7FC0, 0}, {TYPE_F64, 0x7FF8, 0},      {TYPE_BOOL, 0xFFFF, 0},
    };
    for (size_t i = 0; i < 2 * COUNT_OF(marks); i++) {
        bool low_first = i % 2;
        struct register_form form =
            form_in_table(&(struct point){.type = marks[i / 2].type}, low_first);
        for (unsigned word = 0; word < form.words; word++)
            assert_int_equal(form_mark_word(&form, word), word == (low_first ? form.words - 1U : 0)
                                                              ? marks[i / 2].high
                                                              : marks[i / 2].others);
    }
}

/* One word at a time, so that a read that begins inside a value is covered too. */
static void assert_block_is_marked(size_t index)
{
    const struct settings *settings = plant_settings(world->plant);
    const struct device_settings *device = &settings->devices[index];
    for (size_t i = 0; i < device->driver->point_count; i++) {
        const struct point *point = &device->driver->points[i];
        struct register_form form = form_in_table(point, settings->low_word_first);
        for (unsigned word = 0; word < form.words; word++) {
            unsigned address = device->block * BLOCK_WORDS + point->offset + word;
            char expected[16];
            snprintf(expected, sizeof expected, "%d", (int16_t)form_mark_word(&form, word));
            if (point->command)
                assert_string_equal(read_values(TABLE, SPACE_HOLDING, address, 1), "0");
            else if (point_is_polled(point))
                assert_string_equal(read_values(TABLE, SPACE_INPUT, address, 1), expected);
        }
    }
}

static void every_point_of_a_silent_or_unread_device_is_marked(void **state)
{
    (void)state;
    fixture_restart(MARK, "");
    const struct settings *settings = plant_settings(world->plant);
    for (size_t i = 0; i < settings->device_count; i++)
        stage(settings->devices[i].name, MISHAP_DEAF, 0, -1, NULL);
    world_run(world, MINUTE);
    for (size_t i = 0; i < settings->device_count; i++)
        assert_block_is_marked(i);

    assert_true(
        world_reload(world, standard_config(MARK "word_order=\"low-first\";", "enabled=false;")));
    for (size_t i = 0; i < plant_settings(world->plant)->device_count; i++)
        assert_block_is_marked(i);
}

static void a_mark_takes_the_place_of_one_device_until_it_returns(void **state)
{
    (void)state;
    fixture_restart(MARK, "");
    poke("heater", SPACE_HOLDING, VOLTAGE, 1000);
    poke("chiller", SPACE_INPUT, 0x30, 200);
    silence_heater();
    assert_string_equal(read_values(TABLE, SPACE_HOLDING, 998, 4), "0 0 32704 0");
    assert_true(client_get(client, "chiller.ch1_temperature") == 20);
    assert_string_equal(read_values(TABLE, SPACE_COIL, 1020, 1), "exception 0B");
    assert_string_equal(read_values(HEATER_VIEW, SPACE_HOLDING, VOLTAGE, 1), "exception 0B");
    stage("heater", MISHAP_NONE, 0, 0, NULL);
    world_run(world, MINUTE);
    assert_true(client_get(client, "heater.output_voltage") == 100);
}

static void a_map_row_without_a_stale_code_is_marked_if_it_has_whole_registers(void **state)
{
    (void)state;
    load_map(standard_config(MARK, ""),
             HEADER "0,heater.output_voltage,i16\n1,heater.output_voltage,u16\n"
                    "2,heater.output_voltage\n4,heater.fuse_fault\n"
                    "5,heater.output_voltage,i16,1,-7\n6,gateway.heater_state\n"
                    "7:0,heater.fuse_fault\n");
    silence_heater();
    assert_reads(0, 7, "-32768 -1 32704 0 -1 -7 4");
    assert_reads(7, 1, "exception 0B");
    assert_true(world_reload(world, standard_config("", "")));
    assert_string_equal(read_values(TABLE, SPACE_HOLDING, 1000, 2), "exception 0B");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_type_has_its_mark_in_each_word_order),
        WORLD_TEST(every_point_of_a_silent_or_unread_device_is_marked),
        WORLD_TEST(a_mark_takes_the_place_of_one_device_until_it_returns),
        WORLD_TEST(a_map_row_without_a_stale_code_is_marked_if_it_has_whole_registers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
