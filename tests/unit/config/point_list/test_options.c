/* Lists as other programs write them, and the options that explain them. */
#include "checks.h"

#include <mbgate/base/text.h>

#include <string.h>

static void word_and_byte_order_each_tell_their_half(void **state)
{
    (void)state;
    static const struct {
        const char *cells;
        uint64_t registers;
    } cases[] = {
        {"i32;big;big", 0x00010002},    {"i32;little;big", 0x00020001},
        {"i32;big;little", 0x01000200}, {"i32;Little;LE", 0x02000100},
        {"i32;;CDAB", 0x00020001},      {"i32;CDAB;", 0x00020001},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect_reading(point_of("type;Word Order;Byte Order", cases[i].cells), cases[i].registers,
                       "65538");
    expect_errors(row_list("type;Word Order;Byte Order", "i32;ABCD;CDAB"), 1, "contradicts");
}

static void two_ranges_give_a_scale(void **state)
{
    (void)state;
    static const char headers[] =
        "type;Scaling;Raw Low;Raw High;Scaled Low;Scaled High;Scaled Data Type;Negate Value";
    expect_reading(point_of(headers, "Word;Linear;0;1000;0;10;Double;0"), 250, "2.5");
    expect_doubt(NULL);
    expect_reading(point_of(headers, "Word;Linear;4000;20000;-50;150"), 12000, "50");
    expect_reading(point_of(headers, "Word;Linear;4000;20000;-50;150;;1"), 12000, "-50");
    expect_reading(point_of(headers, "Word;None;0;1000;0;10"), 250, "250");
    expect_errors(row_list(headers, "Word;Square Root;0;1000;0;10"), 1, "Square Root");
    expect_errors(row_list(headers, "Word;Linear;5;5;0;10"), 1, "scaling by ranges");
    expect_errors(row_list(headers, "Word;;0;1000;0;10"), 1, "scaling by ranges");
    expect_errors(row_list("Scaled High", "10"), 1, "scaling by ranges");
}

static void an_address_may_begin_with_its_slave(void **state)
{
    (void)state;
    static const char list[] = "name,address\na,1!400001\nb,2!30002\n";
    expect_points("name,address\na,1!400001\nb,1!40002.3\n",
                  "a@0 u16 holding:0, b@1 bool holding:1.3");
    expect_errors(list, 1, "pick one with the option slave");
    options.sheet.picks_slave = true;
    options.sheet.slave = 2;
    expect_points(list, "b@0 u16 input:1");
}

static void a_plcs_symbol_table_is_named_as_one(void **state)
{
    (void)state;
    expect_errors("name,address,type\na,%I3.3,Bool\nb,%MW10,Int\n", 1, "PLC's own addresses");
    expect_message("Modbus map");
}

static void a_header_option_names_the_columns(void **state)
{
    (void)state;
    static const char *const lists[] = {
        "a,input:1,0.1,f32\nb,input:3,x,i16\n",
        "Meter\na;input:1;1,2,3,4,5;f32\nb;input:3;;i16\n",
        "Meter 3000,Map v2.1\n#old,input:9\nName,Address (from 0)\na,input:1,,f32\nb,input:3,,i16",
        "名\t址\t\t型\na\tinput:1\t\tf32\nb\tinput:3\t\ti16\n",
    };
    static const uint8_t header[] = {COLUMN_NAME, COLUMN_ADDRESS, SHEET_COLUMNS, COLUMN_TYPE};
    memcpy(options.sheet.header, header, sizeof header);
    options.sheet.header_count = sizeof header;
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        expect_points(lists[i], "a@0 f32 input:1, b@2 i16 input:3");
        expect_doubt(NULL);
    }
    expect_errors("a,input:1,,f32,10\n", 1, "\"10\" has no header");
    /* Neither a mistyped first point nor words below an address pass for a title. */
    expect_errors("a,4OOO1\nb,input:2\n", 1, "is not an address");
    expect_errors("a,40 001\nb,input:2\n", 1, "is not an address");
    expect_errors("a,input:1\nb,see page 2\n", 1, "is not an address");
}

static void synonyms_apply_to_their_own_column(void **state)
{
    (void)state;
    static const char list[] = "name,address,table,type\n3,3,3,3\nb,5,3,Enum8\n";
    expect_errors(list, 3, "\"Enum8\" is not a type");
    options.sheet.synonyms[0] = (struct synonym){1U << COLUMN_TYPE, "3", "f32"};
    options.sheet.synonyms[1] = (struct synonym){1U << COLUMN_TABLE, "3", "input"};
    options.sheet.synonyms[2] = (struct synonym){1U << COLUMN_TYPE, "ENUM8", "i16"};
    options.sheet.synonym_count = 3;
    expect_points(list, "3@0 f32 input:3, b@2 i16 input:5");
}

static void pick(const char *first, const char *second)
{
    options.sheet.only[0] = first;
    options.sheet.only[1] = second;
    options.sheet.only_count = second ? 2 : 1;
}

static void only_picks_rows_by_name(void **state)
{
    (void)state;
    static const char list[] = "name,address,type\nFlow in,1\nflow,2\nt,3,date\nt,4\nFlow out,5\n";
    options.sheet.table = SPACE_INPUT;
    pick("flow_*", NULL);
    expect_points(list, "Flow_in@0 u16 input:1, Flow_out@1 u16 input:5");
    pick("flow*", "!Flow in");
    expect_points(list, "flow@0 u16 input:2, Flow_out@1 u16 input:5");
    pick("!t_3", "!flow*");
    expect_points(list, "t@0 u16 input:4");
    pick("!Reserved*", NULL);
    expect_points("name,address\nReserved,1\na,2\nRESERVED,3\nReserved 4,4\n", "a@0 u16 input:2");
    pick("flow", "flwo");
    expect_errors(list, 1, "\"flwo\", which matches no row");
    pick("!*", NULL);
    expect_errors(list, 1, "leaves no row");
}

static void only_does_not_change_what_a_row_means(void **state)
{
    (void)state;
    pick("a", NULL);
    assert_int_equal(load("name,address,writable\na,holding:1,W\nb,holding:2,RW\n")->points->access,
                     ACCESS_WRITE);
}

static void a_long_list_gets_each_question_once(void **state)
{
    (void)state;
    static char list[40000] = "name,address,type\n";
    for (unsigned i = 0; i < 1379; i++)
        text_append(list, sizeof list, "p%u,%u,%s\n", i, i, i < 1300 ? "ENUM8" : "INT2");
    expect_errors(list, 4, "the list has 1379 points");
    expect_message("\"ENUM8\" is not a type");
    expect_message("\"INT2\" is not a type");
    expect_message("which table");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(word_and_byte_order_each_tell_their_half),
        LIST_TEST(two_ranges_give_a_scale),
        LIST_TEST(an_address_may_begin_with_its_slave),
        LIST_TEST(a_plcs_symbol_table_is_named_as_one),
        LIST_TEST(a_header_option_names_the_columns),
        LIST_TEST(synonyms_apply_to_their_own_column),
        LIST_TEST(only_picks_rows_by_name),
        LIST_TEST(only_does_not_change_what_a_row_means),
        LIST_TEST(a_long_list_gets_each_question_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
