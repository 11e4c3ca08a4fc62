/* FC22 and FC23 on the table, on views and on maps. */
#include "site.h"

#define HEATER 11
#define CHILLER 12
#define AMPLIFIER 13
#define TANK 13 /* the heat pump's register */
#define TANK_MAP \
    HEADER "0,heatpump.tank_setpoint,u16\n1,heater.output_voltage,i16\n2,oven.setpoint,i16\n"

static void fc23_reads_what_it_has_just_written(void **state)
{
    (void)state;
    load_map(NULL, TANK_MAP);
    assert_string_equal(exchange(1, 1010, WORDS(0x4248, 0), 1010, 2), "16968 0");
    assert_string_equal(exchange(HEATER, 0x306, WORDS(333), 0x306, 1), "333");
    assert_writes("heater", "6:774=500 6:774=333");
    assert_string_equal(exchange(MAP, 0, WORDS(61), 0, 1), "61");
    assert_int_equal(peek("heatpump", SPACE_HOLDING, TANK), 61);
}

static void fc23_writes_nothing_unless_both_halves_are_sound(void **state)
{
    (void)state;
    load_map(NULL, TANK_MAP);
    assert_string_equal(exchange(1, 1010, WORDS(0x4248, 0), 9000, 2), "exception 02");
    assert_string_equal(exchange(MAP, 0, WORDS(61), 50, 1), "exception 02");
    assert_string_equal(exchange(MAP, 0, WORDS(99), 0, 1), "exception 03");
    assert_string_equal(exchange(MAP, 0, WORDS(61), 0, 126), "exception 03");
    assert_string_equal(exchange(MAP, 0, WORDS(61), 65535, 2), "exception 02");
    assert_string_equal(exchange(77, 0, WORDS(61), 0, 1), "exception 0A");
    client->session.may_write = false;
    assert_string_equal(exchange(MAP, 0, WORDS(61), 0, 1), "exception 01");
    assert_int_equal(mask_word(MAP, 0, 0xFFFE, 1), EXCEPTION_FUNCTION);
    world_run(world, SECOND);
    assert_writes("heater", "");
    assert_writes("heatpump", "");
}

static void malformed_requests_get_03(void **state)
{
    (void)state;
    static const struct pdu requests[] = {
        {6, {22, 3, 0xFC, 0, 0, 0}},
        {8, {22, 3, 0xFC, 0, 0, 0, 1, 0}},
        {9, {23, 0, 0, 0, 1, 3, 0xFC, 0, 1}},
        {10, {23, 0, 0, 0, 1, 3, 0xFC, 0, 0, 0}},
        {12, {23, 0, 0, 0, 0, 3, 0xFC, 0, 1, 2, 0, 1}},
        {12, {23, 0, 0, 0, 1, 3, 0xFC, 0, 2, 2, 0, 1}},
        {13, {23, 0, 0, 0, 1, 3, 0xFC, 0, 1, 2, 0, 1, 0}},
    };
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        client_send(client, 1, &requests[i]);
        assert_int_equal(client->outcome, EXCEPTION_VALUE);
    }
}

static void a_read_that_fails_after_the_write_never_passes_for_a_refusal(void **state)
{
    (void)state;
    load_map(NULL, TANK_MAP);
    assert_string_equal(read_values(HEATER, SPACE_HOLDING, 0x5000, 1), "exception 02");
    assert_string_equal(exchange(HEATER, 0x306, WORDS(333), 0x5000, 1), "exception 0B");
    assert_writes("heater", "6:774=333");
    assert_string_equal(read_values(HEATER, SPACE_HOLDING, 0x5000, 1), "exception 02");

    client_start_exchange(client, MAP, span_of(SPACE_HOLDING, 0, 1), (uint16_t[]){61},
                          span_of(SPACE_HOLDING, 0, 1));
    assert_true(world_reload(world, standard_config("", "")));
    assert_int_equal(client_finish(client), EXCEPTION_NO_ANSWER);
    assert_int_equal(peek("heatpump", SPACE_HOLDING, TANK), 61);
}

static void fc22_merges_into_the_devices_value_and_not_the_cache(void **state)
{
    (void)state;
    load_map(standard_config("", "poll_ms=20000; slow_poll_ms=60000;"), TANK_MAP);
    poke("heatpump", SPACE_HOLDING, TANK, 0x41);
    assert_int_equal(mask_word(MAP, 0, 0xFFF9, 0xFFF4), 0);
    assert_int_equal(peek("heatpump", SPACE_HOLDING, TANK), 0x45);

    poke("heater", SPACE_HOLDING, 0x306, 0x123);
    assert_int_equal(mask_word(HEATER, 0x306, 0xFF0F, 0x0050), 0);
    assert_writes("heater", "6:774=339"); /* 153h */

    poke("oven", SPACE_HOLDING, 0, 960);
    assert_int_equal(mask_word(MAP, 2, 0xFFFC, 3), 0);
    assert_int_equal(peek("oven", SPACE_HOLDING, 0), 990);

    fixture_start_generic("tcp=\"virtual.invalid\";", "a,768,rw\n", "poll_ms=20000;");
    world_run(world, SECOND);
    poke("m", SPACE_HOLDING, 0x300, 0x12);
    assert_int_equal(mask_word(1, 1000, 0xF2, 0x25), 0); /* the specification's example */
    assert_writes("m", "6:768=23");
}

static char order[200];

static void note_order(struct slave *slave, const struct request *request, const struct pdu *reply)
{
    (void)reply;
    bool ours = slave->unit == 1 && span_equal(request->span, span_of(SPACE_HOLDING, 0x306, 1));
    size_t length = strlen(order);
    if (length + 1 < sizeof order)
        order[length] = (char)(!ours ? '.' : request->writes ? 'w' : 'r');
}

static void nothing_comes_between_the_read_and_the_write_of_fc22(void **state)
{
    (void)state;
    fixture_restart("", "poll_ms=10;");
    poke("heater", SPACE_HOLDING, 0x306, 0x100);
    world_slave(world, "heater")->observe = world_slave(world, "heater2")->observe = note_order;
    struct client *other = client_create(world);
    client_start_mask(other, HEATER, 0x306, 0xFFFE, 1);
    assert_int_equal(mask_word(HEATER, 0x306, 0xFFFD, 2), 0);
    assert_int_equal(other->outcome, 0);
    assert_writes("heater", "6:774=257 6:774=259");
    assert_non_null(strstr(order, "rwr"));
    assert_null(strstr(order, ".w"));
    client_destroy(other);
}

static void what_fc22_makes_takes_the_usual_checks(void **state)
{
    (void)state;
    poke("heatpump", SPACE_HOLDING, TANK, 0x41);
    poke("heater", SPACE_HOLDING, 0x306, 0x100);
    load_map(config_with_keys("heatpump", "limits={tank_setpoint=[40,70];};"), TANK_MAP);
    assert_int_equal(mask_word(MAP, 0, 0xFFF7, 8), EXCEPTION_VALUE);
    assert_int_equal(mask_word(HEATER, 0x306, 0xFBFF, 0x400), EXCEPTION_VALUE);
    assert_int_equal(mask_word(MAP, 1, 0xFFFE, 1), EXCEPTION_ADDRESS);
    assert_int_equal(mask_word(HEATER, 0x100, 0xFFFE, 1), EXCEPTION_ADDRESS);
    assert_int_equal(mask_word(HEATER, 0x5000, 0xFFFE, 1), EXCEPTION_ADDRESS);
    assert_int_equal(mask_word(1, 1010, 0xFFFE, 1), EXCEPTION_ADDRESS); /* half of a float */
    assert_int_equal(mask_word(1, 1020, 0xFFFD, 2), EXCEPTION_VALUE);   /* no bool */
    assert_writes("heater", "");
    assert_writes("heatpump", "");
}

static void fc22_sends_nothing_if_its_read_fails(void **state)
{
    (void)state;
    load_map(NULL, TANK_MAP);
    stage("heatpump", MISHAP_MUTE, 0, -1, NULL);
    assert_int_equal(mask_word(MAP, 0, 0xFFFE, 1), EXCEPTION_NO_ANSWER);
    assert_writes("heatpump", "");
    assert_logged("mask AND FFFE OR 0001");
}

static void fc22_never_repeats_a_switch_or_a_command_that_it_only_keeps(void **state)
{
    (void)state;
    control("chiller", "remote", 1);
    unsigned run = find_tag(world, "chiller.run").address;
    assert_int_equal(mask_word(1, run, 0xFFFE, 1), 0);
    assert_true(client_get(client, "chiller.run") == 1);
    world_take_writes(world, "chiller");
    assert_int_equal(mask_word(1, run, 0x0001, 0), 0);
    assert_int_equal(mask_word(CHILLER, 0x40, 0xFFFF, 0), 0);
    /* It shows the run level as last written, also after a stop at the panel. */
    unsigned operation = find_tag(world, "chiller.operation_word").point->source.address;
    assert_int_equal(mask_word(CHILLER, operation, 0xFFFB, 4), EXCEPTION_ADDRESS);
    assert_writes("chiller", "");
    assert_int_equal(mask_word(AMPLIFIER, 4, 0xFFFB, 4), EXCEPTION_ADDRESS);
    assert_writes("ssa", "");
}

static void fc22_reaches_a_register_that_the_driver_does_not_know(void **state)
{
    (void)state;
    fixture_start_generic("tcp=\"virtual.invalid\";", "a,768,rw\n", "raw_writes=true;");
    world_run(world, SECOND);
    assert_int_equal(mask_word(HEATER, 0x302, 0xFFF0, 1), 0);
    assert_int_equal(mask_word(HEATER, 0x302, 0xFEFF, 0x100), 0);
    assert_writes("m", "6:770=209 6:770=465");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(fc23_reads_what_it_has_just_written),
        WORLD_TEST(fc23_writes_nothing_unless_both_halves_are_sound),
        WORLD_TEST(malformed_requests_get_03),
        WORLD_TEST(a_read_that_fails_after_the_write_never_passes_for_a_refusal),
        WORLD_TEST(fc22_merges_into_the_devices_value_and_not_the_cache),
        WORLD_TEST(nothing_comes_between_the_read_and_the_write_of_fc22),
        WORLD_TEST(what_fc22_makes_takes_the_usual_checks),
        WORLD_TEST(fc22_sends_nothing_if_its_read_fails),
        WORLD_TEST(fc22_never_repeats_a_switch_or_a_command_that_it_only_keeps),
        WORLD_TEST(fc22_reaches_a_register_that_the_driver_does_not_know),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
