/* Places in the block, the device's limits, and the fingerprint. */
#include "checks.h"

#include <mbgate/base/text.h>

#define HEADER "name,address,type,position,access\n"

static void points_follow_row_order(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    expect_points(
        HEADER "a,9\nb,4,f32\nc,3\nd,20-22,text\ne,10,u64\n",
        "a@0 u16 input:9, b@2 f32 input:4, c@4 u16 input:3, d@5 text input:20, e@8 u64 input:10");
}

static void pinning_moves_no_other_point(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    expect_points(HEADER "a,1\nb,2,f32,2\nc,4\n",
                  "a@0 u16 input:1, b@2 f32 input:2, c@4 u16 input:4");
    expect_points(HEADER "a,1\nnew,9,,900\nb,2\n",
                  "a@0 u16 input:1, b@1 u16 input:2, new@900 u16 input:9");
    expect_points(HEADER "a,1\nb,2,,0\n", "b@0 u16 input:2, a@1 u16 input:1");
}

static void bad_positions_are_refused(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    expect_errors(HEADER "a,1,f32,3\n", 1, "choose an even position");
    expect_errors(HEADER "a,1,f32,2\nb,5,,3\n", 1, "\"a\" in row 2 holds positions 2 to 3");
    expect_errors(HEADER "a,1,u64,998\n", 1, "choose 996 or less");
    expect_errors(HEADER "a,1,,1000\n", 1, "from 0 to 999");
}

static const char *long_list(unsigned rows, const char *type)
{
    static char text[32768];
    text_copy(text, sizeof text, HEADER);
    for (unsigned i = 0; i < rows; i++)
        text_append(text, sizeof text, "p%u,%u,%s\n", i, 2 * i, type);
    return text;
}

static void a_block_has_a_thousand_words(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    assert_int_equal(load(long_list(500, "f32"))->points[499].offset, 998);
    expect_errors(long_list(502, "f32"), 1, "used up before \"p500\"");
    assert_int_equal(load(long_list(1000, "u16"))->point_count, 1000);
    expect_errors(long_list(1002, "u16"), 1, "the list has 1002 points");
}

static void values_must_fit_the_largest_read(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    options.max_read = 2;
    assert_int_equal(load(HEADER "a,0,f32\nb,2,f32\n")->max_registers, 2);
    expect_errors(HEADER "a,0,u64\n", 1, "options.max_read is 2");
    expect_errors(HEADER "a,0,f32\nb,1,f32\n", 1, "3 registers must be read in one piece");
    expect_message("warning: column address: it overlaps part of \"a\"");
}

static void writes_must_be_possible(void **state)
{
    (void)state;
    options.sheet.table = SPACE_HOLDING;
    expect_errors(HEADER "a,input:1,,,rw\n", 1, "the input table cannot be written");
    expect_errors(HEADER "a,1\nb,1:2,,,w\n", 1, "a bit cannot be write-only");
    assert_false(point_is_polled(load(HEADER "a,1,,,w\n")->points));
    options.write_functions = FUNCTION(6);
    assert_false(load(HEADER "a,1,,,rw\n")->functions & FUNCTION(16));
    expect_errors(HEADER "a,1,f32,,rw\n", 1, "needs function 16");
    expect_errors(HEADER "a,1,coil,,rw\n", 1, "needs function 5 or 15");
}

static void no_row_can_write_part_of_another(void **state)
{
    (void)state;
    options.sheet.table = SPACE_HOLDING;
    const char *refusal = "in row 2, and both are writable";
    expect_errors(HEADER "a,0,f32,,rw\nb,1,f32,,rw\n", 1, refusal);
    expect_errors(HEADER "a,0,u32,,rw\nb,0,u16,,w\n", 1, refusal);
    expect_errors(HEADER "a,0,u32,,rw\nb,1:3,,,rw\n", 1, refusal);
    expect_errors(HEADER "a,0,u64,,rw\nbetween,1\nb,3,u16,,rw\n", 1, refusal);
    assert_int_equal(load(HEADER "whole,0,u32\nhigh,0,,,rw\nlow,1,,,rw\n")->point_count, 3);
    assert_int_equal(load(HEADER "word,0,,,rw\nflag,0:3,,,rw\nnext,1,,,rw\n")->point_count, 3);
    assert_int_equal(load(HEADER "a,0,u32,,rw\nb,1,coil,,rw\n")->point_count, 2);
}

static void the_fingerprint_sees_every_change(void **state)
{
    (void)state;
    static const char *const changes[] = {
        "units\na,1,V",
        "units\nb,1,V",
        "units\na,2,V",
        "units\na,1,A",
        "type\na,1,u16",
        "type\na,1,i16",
        "type\na,1,f32",
        "type\na,1,floatsw",
        "type\na,1,floatsb",
        "scale\na,1,2",
        "scale\na,1,3",
        "offset\na,1,2",
        "access\na,1,rw",
        "min\na,1,1",
        "max\na,1,1",
        "bit\na,1,1",
        "bit\na,1,2",
        "no value\na,1,1",
        "no value\na,1,2",
        "notes\na,1,x",
        "position\na,1,1",
        "table\na,1,input",
        "type\na,1,u8",
        "type\na,1,i8",
        "type\na,1,bcd16",
        "type\na,1,hex",
        "type\na,1,text[2]",
        "choices\na,1,0=x",
        "choices\na,1,1=x",
        "choices\na,1,0=y",
        "alarm\na,1,fault",
        "alarm\na,1,warning",
        "rate\na,1,slow",
        "scale register\na,1,2",
        "scale register\na,1,3",
        "scale register\na,1,input:3",
        "writable\na,1,w",
    };
    uint64_t seen[COUNT_OF(changes)];
    options.sheet.table = SPACE_HOLDING;
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        char list[64] = "name,address,";
        text_append(list, sizeof list, "%s", changes[i]);
        seen[i] = load(list)->fingerprint;
        for (size_t k = 0; k < i; k++)
            assert_int_not_equal(seen[i], seen[k]);
    }
    options.max_gap = 1;
    assert_int_not_equal(load("name,address,units\na,1,V")->fingerprint, seen[0]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(points_follow_row_order),          LIST_TEST(pinning_moves_no_other_point),
        LIST_TEST(bad_positions_are_refused),        LIST_TEST(a_block_has_a_thousand_words),
        LIST_TEST(values_must_fit_the_largest_read), LIST_TEST(writes_must_be_possible),
        LIST_TEST(no_row_can_write_part_of_another), LIST_TEST(the_fingerprint_sees_every_change),

    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
