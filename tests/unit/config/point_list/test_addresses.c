#include "checks.h"

#include <stdio.h>

struct example {
    const char *cells; /* address, table, type */
    const char *outcome;
};

static const char *list_of(const char *cells)
{
    static char text[200];
    snprintf(text, sizeof text, "name,address,table,type\nx,%s\n", cells);
    return text;
}

static void expect_sources(const struct example *examples)
{
    for (; examples->cells; examples++) {
        char source[32];
        point_describe_source(load(list_of(examples->cells))->points, source, sizeof source);
        assert_string_equal(source, examples->outcome);
    }
}

static void expect_refusals(const struct example *examples)
{
    for (; examples->cells; examples++)
        expect_errors(list_of(examples->cells), 1, examples->outcome);
}

static void clear_addresses_need_no_option(void **state)
{
    (void)state;
    expect_sources((const struct example[]){
        {"256,holding", "holding:256"},
        {"0x0100,Input Register", "input:256"},
        {"0100h,HR", "holding:256"},
        {"0x1A,coils", "coil:26"},
        {"16#FFFF,4x", "holding:65535"},
        {"400001", "holding:0"},
        {"365536", "input:65535"},
        {"100002", "discrete:1"},
        {"input:60.4", "input:60.4"},
        {"7,,coil", "coil:7"},
        {"57345,fc3", "holding:57345"},
        {"256.0,input,u16", "input:256"},
        {"２５６,ｉｎｐｕｔ", "input:256"},
        {NULL},
    });
}

static void ambiguous_addresses_name_the_option(void **state)
{
    (void)state;
    options.sheet.table = SPACE_HOLDING;
    static const char *const ambiguous[] = {"40001", "30001,input",  "00001,coil",
                                            "0x1",   "0x0001,,bool", "0x0010,coil",
                                            "HR1",   "4x0001",       "0100"};
    for (size_t i = 0; i < COUNT_OF(ambiguous); i++)
        expect_errors(list_of(ambiguous[i]), 1, "set addressing = \"wire\";");
    expect_errors("name,address\na,400001\nb,17\n", 1, "list.csv:3: column address: \"17\" is amb");
    expect_errors("name,address\na,40001\nb,40002\nc,40003\n", 1, "later rows like this one");
}

static void wire_addresses_are_sent_as_written(void **state)
{
    (void)state;
    options.sheet.addressing = ADDRESSING_WIRE;
    options.sheet.table = SPACE_HOLDING;
    expect_sources((const struct example[]){
        {"40001", "holding:40001"},
        {"0x1", "holding:1"},
        {"0x10,coil", "coil:16"},
        {"IR1", "input:1"},
        {"0100", "holding:100"},
        {NULL},
    });
    expect_errors(list_of("400001"), 1, "check options.addressing");
}

static void references_count_from_one(void **state)
{
    (void)state;
    options.sheet.addressing = ADDRESSING_REFERENCE;
    expect_sources((const struct example[]){
        {"40001", "holding:0"},
        {"39999", "input:9998"},
        {"10001", "discrete:0"},
        {"00017", "coil:16"},
        {"010001", "coil:10000"},
        {"0x17", "coil:16"},
        {"HR1", "holding:0"},
        {"3x0010", "input:9"},
        {"5,input", "input:4"},
        {"40002.15", "holding:1.15"},
        {NULL},
    });
    expect_refusals((const struct example[]){
        {"40000", "count from 1"},
        {"HR0", "count from 1"},
        {"20001", "not a reference"},
        {"465537", "past the last"},
        {"0100h,holding", "hexadecimal"},
        {"0x0100,,f32", "hexadecimal"},
        {"HR40001", "its table twice"},
        {"40001,input", "is in the holding table, but the row says input"},
        {NULL},
    });
}

static void a_coil_reference_may_have_lost_its_zeros(void **state)
{
    (void)state;
    options.sheet.addressing = ADDRESSING_REFERENCE;
    options.sheet.table = SPACE_HOLDING;
    expect_points("name,address,type\na,40001\nb,17,bool\n", "a@0 u16 holding:0, b@1 bool coil:16");
    expect_errors("name,address\na,40001\nb,17\n", 1, "write it in full");
}

static void the_table_is_never_guessed(void **state)
{
    (void)state;
    expect_errors("name,address\na,1\n", 1, "set table = \"holding\";");
    expect_errors(list_of("1,3"), 1, "column table: \"3\" does not name a table");
    expect_points("name,address,function code\na,1,03\nb,1,4\n",
                  "a@0 u16 holding:1, b@1 u16 input:1");
    options.sheet.table = SPACE_INPUT;
    expect_errors(list_of("1,,bool"), 1, "bit_table");
    options.sheet.bit_table = SPACE_DISCRETE;
    expect_points("name,address,type\na,1\nb,1,bool\nc,1:2,bool\n",
                  "a@0 u16 input:1, b@1 bool discrete:1, c@2 bool input:1.2");
}

static void tables_have_many_spellings(void **state)
{
    (void)state;
    expect_sources((const struct example[]){
        {"1,MODBUS_INPUT_REGISTER", "input:1"},
        {"1,0x04", "input:1"},
        {"1,0x03/0x10", "holding:1"},
        {"1,\"FC=03,06,16\"", "holding:1"},
        {"1,FC3/FC4", "holding:1"},
        {"1,FC 1 5", "coil:1"},
        {"1,analog_output_holding_registers", "holding:1"},
        {"1,discrete_input_contacts", "discrete:1"},
        {NULL},
    });
    expect_refusals((const struct example[]){
        {"1,FC4/6", "does not name a table"},
        {"1,FC1/3", "does not name a table"},
        {"1,03/06", "does not name a table"},
        {"1,0x4", "does not name a table"},
        {"1,modbus", "does not name a table"},
        {NULL},
    });
}

static void access_can_choose_the_table(void **state)
{
    (void)state;
    options.sheet.table_by_access = true;
    expect_points(
        "name,address,type,writable\na,1,>f,FALSE\nb,1,>H,TRUE\nc,1,BOOL,FALSE\nd,1,BOOL,TRUE",
        "a@0 f32 input:1, b@2 u16 holding:1, c@3 bool discrete:1, d@4 bool coil:1");
}

static void bits_of_a_register(void **state)
{
    (void)state;
    expect_sources((const struct example[]){
        {"5.3,input", "input:5.3"},
        {"5:10,input", "input:5.10"},
        {"0x0120.b7,input,bit", "input:288.7"},
        {"5.0,input,bool", "input:5.0"},
        {NULL},
    });
    expect_points("name,address,table,bit\na,5,input,0\n", "a@0 bool input:5.0");
    expect_refusals((const struct example[]){
        {"5.16,input", "no bit 16"},
        {"5,input,bit", "which bit"},
        {"5.0,input", "register or its bit 0"},
        {"5.3,input,f32", "does not fit one bit"},
        {"5.3,coil", "remove the bit number"},
        {"5,coil,u16", "does not fit a coil"},
        {NULL},
    });
    expect_errors("name,address,table\na,5.1,input\nb,5.1,input\n", 1, "saves .10 as .1");
}

static void ranges_and_hexadecimal_columns(void **state)
{
    (void)state;
    assert_int_equal(load(list_of("0x000C~0x0013,input,text"))->points->source.count, 8);
    expect_points(list_of("10 - 11,input,uint"), "x@0 u32 input:10");
    expect_points("Name,Address (hex),Table\na,0100,input\nb,1F,input\n",
                  "a@0 u16 input:256, b@1 u16 input:31");
    expect_refusals((const struct example[]){
        {"10-12,input,f32", "takes 2 registers"},
        {"12-10,input,text", "not an address"},
        {"65535,input,f32", "past the last address"},
        {"40.001,input", "thousands"},
        {"-1,input", "not an address"},
        {"1F,input", "not an address"},
        {"4294967297,input", "not an address"},
        {",input", "it is empty"},
        {NULL},
    });
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(clear_addresses_need_no_option),
        LIST_TEST(ambiguous_addresses_name_the_option),
        LIST_TEST(wire_addresses_are_sent_as_written),
        LIST_TEST(references_count_from_one),
        LIST_TEST(a_coil_reference_may_have_lost_its_zeros),
        LIST_TEST(the_table_is_never_guessed),
        LIST_TEST(tables_have_many_spellings),
        LIST_TEST(access_can_choose_the_table),
        LIST_TEST(bits_of_a_register),
        LIST_TEST(ranges_and_hexadecimal_columns),

    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
