/* Bytes, fields, BCD, hex, sized text, choices, alarms and rates. */
#include "checks.h"

static void bytes_and_fields(void **state)
{
    (void)state;
    static const char *const forms[][2] = {
        {"u8", "254"},       {"i8", "-2"},       {"uint8be", "254"},     {"uint8le", "129"},
        {"int8le", "-127"},  {"u8;8-15", "129"}, {";4-7", "15"},         {";9..4", "31"},
        {"i16;12-15", "-8"}, {"i8;8-11", "1"},   {"i16;0-15", "-32258"},
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        expect_reading(point_of("type;bit", forms[i][0]), 0x81FE, forms[i][1]);
    expect_points("name,address,type\na,input:12:4-7\nb,input:12,int8le\n",
                  "a@0 u16 input:12.4-7, b@1 i16 input:12.8-15");
    expect_errors("name,address\na,input:12:9-16\n", 1, "no bit 16");
    expect_errors("name,address\na,coil:12:0-3\n", 1, "holds single bits");
    expect_errors(row_list("type;bit", "u8;8"), 1, "needs both ends");
    expect_errors(row_list("type;bit", "u8;0-8"), 1, "does not fit a field of 9 bits");
    expect_errors(row_list("type;bit", "u32;0-3"), 1, "does not fit a field");
    expect_errors(row_list("type;bit", "uint16le;4-11"), 1, "does not fit a field");
}

static void a_field_takes_only_what_fits(void **state)
{
    (void)state;
    const struct point *point = point_of("type;bit;access", "i16;4-7;rw");
    expect_written(point, "-8", 0x80);
    expect_written(point, "7", 0x70);
    expect_written(point, "8", REFUSED);
    expect_written(point, "-9", REFUSED);
    expect_written(point_of("type;access", "u8;rw"), "256", REFUSED);
    assert_true(point_of("type;min", "i8;0")->max == 127);
    expect_reading(point_of("type;no value", "i8;-128"), 0x1280, "");
    expect_reading(point_of("type;no value", "i8;0x80"), 0x1280, "");
    expect_written(point_of("type;no value;access", "i8;-128;rw"), "-128", REFUSED);
    expect_errors(row_list("type;no value", "u8;0x8000"), 1, "does not fit the field's 8 bits");
}

static void bcd_is_decimal_or_no_value(void **state)
{
    (void)state;
    const struct point *point = point_of("type;access", "bcd16;rw");
    expect_reading(point, 0x1209, "1209");
    expect_reading(point, 0x12A9, "");
    expect_written(point, "9999", 0x9999);
    expect_written(point, "10000", REFUSED);
    point = point_of("type;word order;access", "bcd32;CDAB;rw");
    expect_reading(point, 0x56799934, "99345679");
    expect_written(point, "99345679", 0x56799934);
    expect_written(point, "100000000", REFUSED);
    expect_errors(row_list("type", "bcd"), 1, "write bcd16 or bcd32");
}

static void hex_spells_its_registers(void **state)
{
    (void)state;
    const struct point *point = point_of("type;len", "rawhex;2");
    char text[9] = "";
    point_decode_text(point, (const uint16_t[]){0x00AB, 0xF001}, (uint8_t *)text);
    assert_string_equal(text, "00abf001");
    assert_int_equal(point_words(point), 4);
    expect_errors(row_list("type;len", "hex;33"), 1, "1 to 32 registers");
    expect_errors(row_list("type;access", "hex;rw"), 1, "hex is only read");
}

static void a_sized_string_counts_characters_unless_told(void **state)
{
    (void)state;
    assert_int_equal(point_of("type", "string[15]")->source.count, 8);
    expect_doubt("some programs count registers");
    load("name,address,type\na,input:0,STRING(16)\nb,input:8\n");
    expect_doubt(NULL);
    assert_int_equal(point_of("type;length", "string[16];16")->source.count, 16);
    expect_doubt(NULL);
    expect_errors(row_list("type;length", "string[16];5"), 1, "do not fit the type");
    expect_errors(row_list("type", "u16[4]"), 1, "not a type");
}

static void choices_name_values_and_bind_writes(void **state)
{
    (void)state;
    const struct point *point = point_of("choices;access", "0=off | 1 = heat|0x10=cool down;rw");
    assert_string_equal(point_choice_name(point, 16), "cool down");
    expect_written(point, "heat", 1);
    expect_written(point, "16", 16);
    expect_written(point, "2", REFUSED);
    expect_doubt(NULL);
    assert_null(point_of("choices;scale", "1=low;0.1")->choices);
    expect_doubt("only an unscaled number");
}

static void alarms_and_rates(void **state)
{
    (void)state;
    const struct point *point =
        load("name,address,alarm,rate\na,input:1:0,Fault\nb,input:2,warning,slow\n"
             "c,input:3,,once\nd,input:4,fault,once\n")
            ->points;
    assert_true(point[0].alarm == ALARM_FAULT && point[0].rate == RATE_FAST);
    assert_true(point[1].alarm == ALARM_WARNING && point[1].rate == RATE_SLOW);
    assert_true(point[2].alarm == ALARM_NONE && point[2].rate == RATE_IDENTITY);
    assert_int_equal(point[3].rate, RATE_FAST);
    expect_doubt("must be polled");
    assert_int_equal(point_of("alarm;no value", "fault;-1")->alarm, ALARM_NONE);
    assert_int_equal(point_of("rate", "once")->rate, RATE_SLOW);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(bytes_and_fields),
        LIST_TEST(a_field_takes_only_what_fits),
        LIST_TEST(bcd_is_decimal_or_no_value),
        LIST_TEST(hex_spells_its_registers),
        LIST_TEST(a_sized_string_counts_characters_unless_told),
        LIST_TEST(choices_name_values_and_bind_writes),
        LIST_TEST(alarms_and_rates),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
