/* Formulas, fractions, exponents, factors in units and scale registers. */
#include "checks.h"

#include <mbgate/model/points/image.h>

#include <stdlib.h>

static void formulas_fold_to_a_scale_and_an_offset(void **state)
{
    (void)state;
    static const char *const formulas[][2] = {
        {"x", "1000"},
        {"x * 2 * 0.01", "20"},
        {"x / 50", "20"},
        {"0.1*X-40", "60"},
        {"(x - 400) / 10", "60"},
        {"-x", "-1000"},
        {"100 - value/10", "0"},
        {"x/10*2 + 1 - 2", "199"},
        {"x*-1e-2", "-10"},
        {"scale(0.1)", "100"},
        {"Scale( 10 )", "10000"},
        {"1/10", "100"},
        {"2*(raw+5)-(3)", "2007"},
    };
    for (size_t i = 0; i < COUNT_OF(formulas); i++)
        expect_reading(point_of("formula", formulas[i][0]), 1000, formulas[i][1]);
    expect_written(point_of("formula;access", "(x - 400) / 10;rw"), "60", 1000);
}

static void any_other_formula_is_refused_with_its_row(void **state)
{
    (void)state;
    static const char *const formulas[] = {
        "x*x",
        "x+x",
        "1/x",
        "x/0",
        "x*0",
        "x<0?0:x",
        "x*0,1",
        "x*010",
        "x & 255",
        "Math.round(x)",
        "10",
        "x**2",
        "x 10",
        "x10",
        "(x",
        "x+",
        "scale(x)",
        "x*sf['1']",
        "(((((((((x)))))))))",
        "x*1e99",
        "(x+1)*Math.pow(10,sf['1'])",
        "Math.pow(10,sf['1'])",
        "x+Math.pow(10,sf['1'])",
        "x/Math.pow(10,sf['1'])",
        "x*Math.pow(10,sf['1'])*Math.pow(10,sf['2'])",
        "x*Math.pow(100,sf['1'])",
    };
    for (size_t i = 0; i < COUNT_OF(formulas); i++)
        expect_errors(row_list("formula", formulas[i]), 1, "list.csv:2: column formula: ");
    expect_errors(row_list("formula;scale", "x/10;0.01"), 1, "differs from the row's scale");
    expect_reading(point_of("formula;scale", "x/10;0.1"), 1000, "100");
}

static void a_factor_has_several_spellings(void **state)
{
    (void)state;
    static const char *const forms[][2] = {
        {"scale;units", "1/10;V"},  {"scale;units", "scale(0.1);V"},
        {"exponent;units", "-1;V"}, {"units", "0.1V"},
        {"units", "0,1 V"},         {"units", "1/10 V"},
        {"units", "1e-1 V"},        {"scale;units", "0.1;0.1V"},
        {"scale;units", "1;0.1V"},  {"scale;exponent;units", "10;-2;V"},
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        const struct point *point = point_of(forms[i][0], forms[i][1]);
        expect_reading(point, 2305, "230.5");
        assert_string_equal(point->units, "V");
    }
    expect_reading(point_of("units", "10 min"), 3, "30");
    expect_errors(row_list("scale;units", "10;0.1V"), 1, "differs from the row's scale");
    expect_errors(row_list("exponent", "0.5"), 1, "whole number from -15 to 15");
}

static void iobroker_lists_mean_what_iobroker_reads(void **state)
{
    (void)state;
    options.sheet.table = SPACE_HOLDING;
    options.sheet.addressing = ADDRESSING_REFERENCE;
    const struct point *point =
        load("_address\tname\tunit\ttype\tlen\tfactor\toffset\tformula\tisScale\n"
             "40001\tzero\t\tuint16be\t2\t0\t0\n"
             "40002\tformula\t\tuint16be\t1\t0,1\t5\tx * 2\n"
             "40003\tlabel\t0.01p.u\tuint16be\t1\t1\t0\n"
             "40004\ttext\t\tstring\t2\t0,1\t0\n"
             "97345\talias\t\tint16be\t1\t1\t0\tx * Math.pow(10, sf['100001'] - 3)\n"
             "100001\tpower\t\tint16be\t1\t1\t0\t\ttrue\n")
            ->points;
    expect_doubt(NULL);
    assert_int_equal(point[0].source.count, 1);
    expect_reading(&point[0], 7, "7");
    expect_reading(&point[1], 7, "14");
    expect_reading(&point[2], 7, "7");
    assert_string_equal(point[2].units, "0.01p.u");
    assert_true(span_equal(point[4].source, span_of(SPACE_HOLDING, 57344, 1)));
    assert_true(span_equal(point[4].depends, span_of(SPACE_HOLDING, 60000, 1)));
    assert_true(span_equal(point[5].source, point[4].depends));
    assert_true(point[4].scale == 0.001);
    expect_errors("name,address\na,97345\n", 1, "not a reference");
}

static void a_scale_register_holds_a_power_of_ten(void **state)
{
    (void)state;
    const struct point *point = point_of("type;scale register;access;max", "i16;5;rw;500");
    struct cache cache = {0};
    struct readings readings = {&cache};
    uint16_t raw = 2305;
    value_t value;
    cache_add(&cache, span_of(SPACE_HOLDING, 5, 1), RATE_FAST);
    cache.cells->value = (uint16_t)-1;
    assert_true(point_decode(point, &readings, &raw, &value));
    assert_true(value_to_number(point->type, value) == 230.5);
    cache.cells->value = (uint16_t)-2;
    assert_true(point_encode(point, &readings, value, &raw));
    assert_int_equal(raw, 23050);
    cache.cells->value = (uint16_t)-3;
    assert_false(point_encode(point, &readings, value, &raw));
    cache.cells->value = 0x8000;
    assert_false(point_decode(point, &readings, &raw, &value));
    assert_false(point_encode(point, &readings, value, &raw));
    free(cache.cells);
}

#define LINKED "name,address,type,scale register,access,scale\n"

static void a_scale_register_is_checked_against_the_other_rows(void **state)
{
    (void)state;
    options.sheet.table = SPACE_HOLDING;
    assert_int_equal(load(LINKED "W,0,i16,W SF1\nW_SF1,7,i16\n")->points->depends.address, 7);
    assert_int_equal(load(LINKED "W,0,i16,input:7\n")->points->depends.space, SPACE_INPUT);
    expect_errors(LINKED "W,0,i16,W_SF\n", 1, "no row is named \"W_SF\"");
    expect_errors(LINKED "W,0,i16,s\ns,1\ns,2\n", 1, "more than one row");
    expect_errors(LINKED "W,0,i16,-1\n", 1, "not the address of a register");
    expect_errors(LINKED "W,0,i16,coil:2\n", 1, "a bit, not a register");
    expect_errors(LINKED "W,0,i16,0\n", 1, "other than one plain i16");
    expect_errors(LINKED "W,0,i16,3\ns,2,f32\n", 1, "row 3 reads its scale register");
    expect_errors(LINKED "W,0,i16,3\ns,3,i16,,,0.1\n", 1, "row 3 reads its scale register");
    expect_errors(LINKED "W,0,i16,3,w\n", 1, "cannot be write-only");
    expect_errors(LINKED "W,0,i16,3,rw\nraw,0,i16,,rw\n", 1, "under another scale");
    expect_errors(LINKED "W,0,bool,3\n", 2, "cannot be scaled");
}

static void reads_may_cross_to_a_scale_register(void **state)
{
    (void)state;
    options.sheet.table = SPACE_HOLDING;
    struct span gap = span_of(SPACE_HOLDING, 1, 8);
    assert_true(driver_has_region(load(LINKED "W,0,i16,9\n"), REGION_READABLE, gap));
    assert_false(driver_has_region(load(LINKED "W,0,i16,9\ngo,4,,,w\n"), REGION_READABLE, gap));
    options.max_gap_stated = true;
    assert_false(driver_has_region(load(LINKED "W,0,i16,9\n"), REGION_READABLE, gap));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(formulas_fold_to_a_scale_and_an_offset),
        LIST_TEST(any_other_formula_is_refused_with_its_row),
        LIST_TEST(a_factor_has_several_spellings),
        LIST_TEST(iobroker_lists_mean_what_iobroker_reads),
        LIST_TEST(a_scale_register_holds_a_power_of_ten),
        LIST_TEST(a_scale_register_is_checked_against_the_other_rows),
        LIST_TEST(reads_may_cross_to_a_scale_register),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
