/* What the history keeps, and what it may lose. */
#include "fixture.h"

#include <stdio.h>
#include <string.h>

#define HEATER_VOLTAGE 256
#define HEATER_FAULTS 262
#define HEATER_ALARM_COUNT 19

static struct history_event found;

/* Counts the events whose "tag text" has these words, and leaves the last in `found`. */
static unsigned count(const char *words)
{
    unsigned total = 0;
    struct history_event event = {0};
    while (
        history_next(plant_history(world->plant), &(struct history_filter){""}, event.id, &event)) {
        char line[1100];
        snprintf(line, sizeof line, "%s %s", event.tag[0] ? event.tag : event.device, event.text);
        if (strstr(line, words)) {
            found = event;
            total++;
        }
    }
    return total;
}

static unsigned alarm_count(void)
{
    client_start_read(client, 1, span_of(SPACE_HOLDING, HEATER_ALARM_COUNT, 1));
    return get_be16(client->reply.bytes + 2);
}

static void flick(const char *device, unsigned address, int value, usec_t duration)
{
    poke(device, SPACE_HOLDING, address, value);
    world_run(world, duration);
    poke(device, SPACE_HOLDING, address, 0);
    world_run(world, duration);
}

static void a_fault_carries_the_values_from_just_before_it(void **state)
{
    (void)state;
    poke("heater", SPACE_HOLDING, HEATER_VOLTAGE, 1230);
    world_run(world, MINUTE);
    poke("heater", SPACE_HOLDING, HEATER_VOLTAGE, 0);
    flick("heater", HEATER_FAULTS, 1, 2 * SECOND);
    assert_int_equal(count("heater.fuse_fault raised"), 1);
    assert_int_equal(found.level, HISTORY_FAULT);
    assert_int_equal(found.value_count, HISTORY_VALUES_MAX);
    assert_string_equal(found.values[0].name, "output_voltage");
    assert_string_equal(found.values[0].exact, "123");
    assert_string_equal(found.values[0].shown, "123.0");
    assert_in_range(found.at - found.values[0].read_at, 1, 2 * SECOND);
    assert_int_equal(count("heater.fuse_fault cleared"), 1);
    assert_int_equal(alarm_count(), 1);
}

/* The heat pump's temperatures and its alarms come in different reads. */
static void values_that_show_the_effect_of_a_fault_are_not_taken(void **state)
{
    (void)state;
    struct span value = find_tag(world, "heatpump.water_out_temperature").point->source;
    struct span alarm = find_tag(world, "heatpump.high_pressure_fault").point->source;
    for (unsigned round = 1; round <= 100; round++) {
        poke("heatpump", value.space, value.address, 140);
        poke("heatpump", alarm.space, alarm.address, 0);
        world_run(world, 10 * SECOND + round * 13 * MILLISECOND);
        char before[32];
        snprintf(before, sizeof before, "%g", client_get(client, "heatpump.water_out_temperature"));
        poke("heatpump", value.space, value.address, 141);
        poke("heatpump", alarm.space, alarm.address, 1);
        world_run(world, 4 * SECOND);
        assert_int_equal(count("high_pressure_fault raised"), round);
        assert_string_equal(found.values[0].exact, before);
        assert_in_range(found.at - found.values[0].read_at, 1, 4 * SECOND);
    }
}

static void a_chattering_alarm_is_counted_in_full_and_pushes_out_only_itself(void **state)
{
    (void)state;
    flick("heater2", HEATER_FAULTS, 1, 2 * SECOND);
    for (int i = 0; i < 500; i++)
        flick("heater", HEATER_FAULTS, 1, 2 * SECOND);
    assert_true(world_log_count(world, "heater.fuse_fault raised") < 500);
    assert_int_equal(count("heater.fuse_fault raised"), 500);
    for (int i = 0; i < 500; i++)
        flick("heater", HEATER_FAULTS, 1, 2 * SECOND);
    assert_int_equal(alarm_count(), 1000);
    assert_true(history_dropped(plant_history(world->plant)) > 0);
    assert_int_equal(count("heater2.fuse_fault"), 2);
}

static void no_flood_of_writes_pushes_out_a_trip_or_another_write(void **state)
{
    (void)state;
    flick("heater", HEATER_FAULTS, 1, 2 * SECOND);
    assert_int_equal(client_set(client, "heater2.control_input_override", 21), 0);
    for (int i = 0; i < 300; i++)
        assert_int_equal(client_set(client, "heater.control_input_override", 7), 0);
    assert_int_equal(count("heater.control_input_override"), 1);
    assert_int_equal(found.repeats, 299);

    for (unsigned i = 0; i < 2000; i++) {
        assert_int_equal(client_set(client, "heater.control_input_override", i % 100), 0);
        for (unsigned k = 0; k < 5; k++)
            assert_int_not_equal(client_write_word(client, 1, 20000 + 5 * i + k, 1), 0);
    }
    assert_int_equal(count("exception"), 256);
    assert_int_equal(count("heater2.control_input_override"), 1);
    assert_int_equal(count("heater.fuse_fault raised"), 1);
    assert_int_equal(count("chiller online"), 1);
}

static void without_a_flood_the_oldest_go_and_the_size_holds(void **state)
{
    (void)state;
    struct history *history = plant_history(world->plant);
    for (unsigned i = 0; i < 30000; i++) {
        char tag[16];
        snprintf(tag, sizeof tag, "t%u", i);
        history_add(history,
                    &(struct history_event){i / 2 % HISTORY_KIND_COUNT, i % 2, .tag = tag});
    }
    assert_int_equal(count(""), HISTORY_SIZE);
    assert_int_equal(count("t1 ") + count("t9999 "), 0);
    assert_int_equal(count("t2999"), 10);
    assert_false(history_repeat(history, 1));
}

static void a_reload_neither_resets_the_count_nor_raises_an_alarm_again(void **state)
{
    (void)state;
    poke("heater", SPACE_HOLDING, HEATER_FAULTS, 1);
    world_run(world, 2 * SECOND);
    fixture_add_keys("heater", "enabled=false;");
    world_run(world, 2 * SECOND);
    assert_true(world_reload(world, standard_config("", "")));
    world_run(world, 5 * SECOND);
    assert_int_equal(count("heater disabled"), 1);
    assert_int_equal(count("heater online"), 2);
    assert_int_equal(count("heater.fuse_fault"), 1);
    assert_int_equal(alarm_count(), 1);
}

static void sequences_and_outages_are_events(void **state)
{
    (void)state;
    assert_int_equal(client_set(client, "ssa.power_on", 1), 0);
    world_run(world, 20 * SECOND);
    assert_int_equal(count("ssa.power_on done"), 1);
    stage("ssa", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, MINUTE);
    assert_true(count("ssa offline: ") > 0);
    assert_string_equal(found.values[0].name, "forward_power");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(a_fault_carries_the_values_from_just_before_it),
        WORLD_TEST(values_that_show_the_effect_of_a_fault_are_not_taken),
        WORLD_TEST(a_chattering_alarm_is_counted_in_full_and_pushes_out_only_itself),
        WORLD_TEST(no_flood_of_writes_pushes_out_a_trip_or_another_write),
        WORLD_TEST(without_a_flood_the_oldest_go_and_the_size_holds),
        WORLD_TEST(a_reload_neither_resets_the_count_nor_raises_an_alarm_again),
        WORLD_TEST(sequences_and_outages_are_events),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
