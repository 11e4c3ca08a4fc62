/* Types, byte orders, numbers, no-value codes, ranges and access. */
#include "checks.h"

#include <math.h>

static void table_types_keep_counters_exact(void **state)
{
    (void)state;
    static const char *const rules[][2] = {
        {"", "u16"},        {"INT16;1", "i16"},    {"word;0.1", "f32"}, {"i16;;V", "f32"},
        {"u16;;;0", "f32"}, {"UDINT;;Wh", "u32"},  {"s32", "i32"},      {"u32;10", "f64"},
        {"i32;;;0", "f64"}, {"uint64;;Wh", "u64"}, {"int64", "i64"},    {"u64;0.1", "f64"},
        {"u64;;;0", "f64"}, {"REAL;10", "f32"},    {"double", "f64"},   {"bool;;on/off", "bool"},
    };
    for (size_t i = 0; i < COUNT_OF(rules); i++)
        assert_string_equal(type_name(point_of("type;scale;units;no value", rules[i][0])->type),
                            rules[i][1]);
    expect_reading(point_of("type", "u64"), UINT64_MAX - 1, "18446744073709551614");
    expect_reading(point_of("type;no value", "u32;0xFFFFFFFF"), 0xFFFFFFFE, "4294967294");
}

static void widths_are_never_guessed(void **state)
{
    (void)state;
    expect_errors(row_list("type", "int"), 1, "write i16, i32 or i64");
    assert_int_equal(point_of("type;length", "int;2")->type, TYPE_I32);
    expect_errors(row_list("length", "2"), 1, "u16 takes 1 register, but the row gives 2");
    expect_errors(row_list("type", "string"), 1, "text needs a length");
    expect_errors(row_list("type;length", "string;65"), 1, "1 to 64 registers");
    expect_errors(row_list("type", "byte"), 1, "not a type that mbgate reads");
    expect_errors(row_list("type", "holding"), 1, "is a table, not a type");
}

static void all_four_byte_orders(void **state)
{
    (void)state;
    static const struct {
        const char *cells;
        uint64_t registers;
    } forms[] = {
        {"u32;ABCD", 0x01020304},
        {"u32;low-first", 0x03040102},
        {"u32;BADC", 0x02010403},
        {"u32;dcba", 0x04030201},
        {"uint32sw", 0x03040102},
        {"uint32sb", 0x02010403},
        {"uint32le", 0x04030201},
        {"<I", 0x04030201},
        {">L", 0x01020304},
        {"u64;CDAB", 0x0304010200000000},
        {"u64;DCBA", 0x0403020100000000},
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        expect_reading(point_of("type;word order", forms[i].cells), forms[i].registers, "16909060");
    expect_errors(row_list("type;byte order", "f32;little"), 1, "does not settle the order");
    expect_errors(row_list("type;byte order", "floatbe;CDAB"), 1, "contradicts the type");
}

static void the_default_order_is_for_wide_numbers(void **state)
{
    (void)state;
    options.sheet.order = (struct byte_order){true, true};
    expect_reading(point_of("type", "u32"), 0x01000000, "1");
    expect_reading(point_of("type;word order", "u32;ABCD"), 1, "1");
    expect_reading(point_of("type", "u16"), 1, "1");
    expect_reading(point_of("type;word order", "u16;BA"), 1, "256");
}

static void no_value_codes_are_tested_before_scaling(void **state)
{
    (void)state;
    const struct point *point =
        point_of("type;scale;offset;no value", "i16;0,1;\u221240;32768 | -1, 0x7FFF");
    expect_reading(point, 0x8000, "");
    expect_reading(point, 0xFFFF, "");
    expect_reading(point, 0x7FFF, "");
    expect_reading(point, 390, "-1");
    expect_reading(point_of("type;no value", "f32;-9999|NaN"), 0xC61C3C00, "");
    expect_reading(point_of("type;no value", "i64;-9223372036854775808"), 1ULL << 63, "");
    expect_reading(point_of("type;no value", "u64;18446744073709551615"), UINT64_MAX, "");
    expect_errors(row_list("no value", "65536"), 1, "not a value of u16");
    expect_errors(row_list("no value", "-3276.8"), 1, "before scaling");
    expect_errors(row_list("type;no value", "u64;1.84467E+19"), 1, "may have rounded");
    expect_errors(row_list("type;no value", "u64;18446744073709500000"), 1, "may have rounded");
    expect_errors(row_list("type;no value", "bool;1"), 1, "cannot show");
}

static void thousands_are_never_guessed(void **state)
{
    (void)state;
    static const char *const clear[] = {"1250,5",  "1.250,5", "1,250.5",
                                        "1 250,5", "1'250.5", "1,2505E3"};
    for (size_t i = 0; i < COUNT_OF(clear); i++)
        assert_true(point_of("scale", clear[i])->scale == 1250.5);
    assert_true(point_of("scale", "0,001")->scale == 0.001);
    assert_true(point_of("scale;offset", "1.125;0.5")->scale == 1.125);
    assert_true(load("name,address,scale\na,input:1,1.125\n")->points->scale == 1.125);
    expect_errors(row_list("scale", "1.000"), 1, "may be 1.000 or 1000");
    expect_errors(row_list("scale;offset", "1.000;0,5"), 1, "set decimal = ");
    expect_errors(row_list("scale;offset", "1,000;0,5"), 1, "set decimal = ");
    options.sheet.decimal_mark = ',';
    assert_true(point_of("scale", "1.000")->scale == 1000);
    assert_true(point_of("scale", "1,125")->scale == 1.125);
    expect_errors(row_list("scale", "0.5"), 1, "like -12,5");
}

static void senseless_scales_are_refused(void **state)
{
    (void)state;
    static const char *const scales[] = {"0",   "NaN", "inf", "1e999", "1/0",
                                         "10%", "x10", "1 5", "1e-30"};
    for (size_t i = 0; i < COUNT_OF(scales); i++)
        expect_errors(row_list("scale", scales[i]), 1, "column scale");
    expect_errors(row_list("type;scale", "bool;10"), 1, "cannot be scaled");
}

static void units_may_not_hide_a_factor(void **state)
{
    (void)state;
    static const char *const factors[] = {"V/10", "Vx10",    "4-20 mA",        "0~100",   "100%",
                                          "24 V", "0.1V/10", "0.00 to 100.00", "1.000 W", "10*C"};
    static const char *const plain[] = {"m3/h",  "m³",      "1/min",     "min-1",
                                        "m/s^2", "ppm CO2", "0=off 1=on"};
    for (size_t i = 0; i < COUNT_OF(factors); i++)
        expect_errors(row_list("units", factors[i]), 1, "seems to hold a factor");
    for (size_t i = 0; i < COUNT_OF(plain); i++)
        assert_string_equal(point_of("units", plain[i])->units, plain[i]);
}

static void a_missing_limit_is_that_of_the_type(void **state)
{
    (void)state;
    static const char headers[] = "type;scale;min;max;access";
    assert_true(point_of(headers, "u16;0.5;0;;rw")->max == 32767.5);
    assert_true(point_of(headers, "i16;-1;;5;rw")->min == -32767);
    assert_true(isfinite((float)point_of(headers, "f32;10;0;;rw")->max));
    assert_false(point_has_range(point_of(headers, "u16;;0;0;r")));
    expect_errors(row_list(headers, "u16;;0;0;rw"), 1, "from 0 to 0");
    expect_errors(row_list(headers, "u16;;5;4;rw"), 1, "from 5 to 4 is empty");
    expect_errors(row_list(headers, "bool;;1;1;rw"), 1, "takes no limits");
}

static void only_a_clear_word_makes_a_point_writable(void **state)
{
    (void)state;
    assert_int_equal(point_of("access", "")->access, ACCESS_READ);
    assert_int_equal(point_of("R/W", "R/W")->access, ACCESS_READ_WRITE);
    assert_int_equal(point_of("Writable", "yes")->access, ACCESS_READ_WRITE);
    assert_int_equal(point_of("Writable", "FALSE")->access, ACCESS_READ);
    assert_int_equal(point_of("Read only", "TRUE")->access, ACCESS_READ);
    expect_errors(row_list("access", "1"), 1, "write r, rw or w");
    options.sheet.headers[COLUMN_ACCESS] = "Write protected";
    expect_errors(row_list("Write protected", "yes"), 1, "not an access");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(table_types_keep_counters_exact),
        LIST_TEST(widths_are_never_guessed),
        LIST_TEST(all_four_byte_orders),
        LIST_TEST(the_default_order_is_for_wide_numbers),
        LIST_TEST(no_value_codes_are_tested_before_scaling),
        LIST_TEST(thousands_are_never_guessed),
        LIST_TEST(senseless_scales_are_refused),
        LIST_TEST(units_may_not_hide_a_factor),
        LIST_TEST(a_missing_limit_is_that_of_the_type),
        LIST_TEST(only_a_clear_word_makes_a_point_writable),

    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
