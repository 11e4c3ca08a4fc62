/* A column that is not read is judged by its cells, whatever its header says. */
#include "checks.h"

#include <mbgate/base/text.h>

/* Three rows of that type, at 400011, 400021 and 400031, with these cells under `title`. */
static void load_column(const char *title, const char *type, const char *const cells[3])
{
    char text[400] = "";
    text_append(text, sizeof text, "name;address;type;%s\n", title);
    for (int i = 0; i < 3; i++)
        text_append(text, sizeof text, "p%d;4000%d1;%s;%s\n", i, i + 1, type, cells[i]);
    assert_true(load(text)->points->scale == 1);
}

static void cells_that_would_change_values_earn_a_warning(void **state)
{
    (void)state;
    static const char *const titles[] = {"decimal", "Format", "精度", "Шаг"};
    static const char *const cases[][4] = {
        {"0.1", "1", "", "a step"},
        {"enum", "0,01°C", "hh:mm", "a step"},
        {"10", "100", "1", "a step"},
        {"x10", "x1", "", "a step"},
        {"1/10", "-", "-", "a step"},
        {"0.5", "1", "0.25", "a step"},
        {"0~100", "-50~80", "0: off 1: on", "a bound with a sign"},
        {"(-)40 to 248", "", "", "a bound with a sign"},
        {"±10", "", "", "a bound with a sign"},
        {"400012", "400021", "400032", "a second address"},
        {"10", "20", "30", "a second address"},
        {"input", "holding", "input", "a table"},
        {"ABCD", "CDAB", "", "a word order"},
        {"0: off 1: on", "50~350 (5,0~35,0 °C)", "", "with and without decimals"},
        {"0~510 (0’00~5’10 MPa)", "", "", "with and without decimals"},
        {"", "235 means 23.5 degrees", "", "with and without decimals"},
        {"", "", "hours and minutes in BCD", "speaks of BCD"},
        {"0", "2", "1", "an exponent or a number of decimals"},
    };
    for (size_t t = 0; t < COUNT_OF(titles); t++) {
        for (size_t i = 0; i < COUNT_OF(cases); i++) {
            options.sheet.ignored[0] = NULL;
            load_column(titles[t], "u16", cases[i]);
            expect_doubt(cases[i][3]);
            options.sheet.ignored[0] = titles[t];
            load_column(titles[t], "u16", cases[i]);
            expect_doubt(NULL);
        }
    }
}

static void prose_flags_and_ids_earn_none(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"Steps of 0.1 V", "See page -3", "- not used"},
        {"10 seconds after the start", "0.1 is the least", "-5 means that it is off"},
        {"true", "false", "x"},
        {"0", "1", "1"},
        {"1", "2", "3"},
        {"2", "2", "3"},
        {"1017", "10", "5230"},
        {"V20.110", "3.00", "4.84"},
        {"0~100", "-0~510", "0: off"},
        {"2024-01-10", "12:30", "A-1"},
        {"R", "RW", "R"},
        {"info", "infeed", "nan"},
        {"X1", "X10", "X2"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        load_column("other", "u16", cases[i]);
        expect_doubt(NULL);
    }
    load_column("range", "i16", (const char *const[]){"-50~80", "", ""});
    expect_doubt(NULL);
    load("no,name,address,type\n1,a,input:0,u16\n2,b,input:1,u16\n");
    expect_doubt(NULL);
}

static void a_list_without_types_earns_a_warning(void **state)
{
    (void)state;
    static const char list[] = "name,address,range\noutside,400001,-50~80\n";
    options.sheet.type = NULL;
    expect_points(list, "outside@0 u16 holding:0");
    expect_doubt("no type is given");
    expect_doubt("a bound with a sign");
    load("name,address\na,coil:1\nb,holding:2:3\n");
    expect_doubt(NULL);
    options.sheet.type = "i16";
    expect_reading(load(list)->points, 0xFFFB, "-5");
    expect_doubt(NULL);
    options.sheet.type = "f32";
    expect_points("name,address,type\na,input:0\nb,coil:1\nc,input:2:3\nd,input:4,i16\n",
                  "a@0 f32 input:0, b@2 bool coil:1, c@3 bool input:2.3, d@4 i16 input:4");
}

static void a_negative_min_doubts_an_unsigned_type(void **state)
{
    (void)state;
    point_of("type;min", "u16;-40");
    expect_doubt("read as unsigned");
    point_of("type;min;offset", "u16;-40;-40");
    expect_doubt(NULL);
}

static void an_end_address_under_any_header_is_noticed(void **state)
{
    (void)state;
    options.sheet.headers[COLUMN_ADDRESS] = "MODBUS Start Address";
    load("Tag Name,MODBUS Start Address,MODBUS End Address\nflow,400001,400002\n");
    expect_doubt("spans two registers");
}

static void ones_beside_units_may_be_decimals(void **state)
{
    (void)state;
    load("name,address,units,Stellen\na,input:0,V,1\nb,input:1,,0\nc,input:2,h,0\n");
    expect_doubt("a number of decimals");
    load("name,address,units,log\na,input:0,V,1\nb,input:1,,1\nc,input:2,h,0\n");
    expect_doubt(NULL);
    load("name,address,units,Stellen\na,input:0,0.1V,1\nb,input:1,,0\n");
    expect_doubt(NULL);
}

static void a_code_or_scale_in_prose_is_noticed_until_it_is_applied(void **state)
{
    (void)state;
    point_of("units;Uwagi", "K;0x8000 (hex) oznacza brak odczytu");
    expect_doubt("may mean \"no value\"");
    point_of("units;comment", "K;0x8000 without a sensor");
    expect_doubt("may mean \"no value\"");
    point_of("units;comment;no value", "K;0x8000 without a sensor;0x8000");
    expect_doubt(NULL);
    point_of("units;range", "h;0 to 0xFFFF");
    expect_doubt(NULL);
    point_of("comment;scale", "235 is 23.5;0.1");
    expect_doubt(NULL);
}

static void every_suspicion_of_a_column_is_said(void **state)
{
    (void)state;
    load_column("range", "u16", (const char *const[]){"-50~80", "0~30 (0.0~3.0)", ""});
    expect_doubt("a bound with a sign");
    expect_doubt("with and without decimals");
}

static void a_column_under_the_wrong_header_hides_no_question(void **state)
{
    (void)state;
    options.sheet.type = NULL;
    expect_errors("name,address,type\na,holding:0,R/W\nb,holding:1,RWP\n", 2, "is an access");
    expect_message("\"RWP\" is not an access");
    expect_message("no type is given");
    expect_errors("name,address,type,value type,format\na,0,coils,switch,u8\n", 2,
                  "could give the");
    expect_message("does not fit a coil");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(cells_that_would_change_values_earn_a_warning),
        LIST_TEST(prose_flags_and_ids_earn_none),
        LIST_TEST(ones_beside_units_may_be_decimals),
        LIST_TEST(a_code_or_scale_in_prose_is_noticed_until_it_is_applied),
        LIST_TEST(every_suspicion_of_a_column_is_said),
        LIST_TEST(a_column_under_the_wrong_header_hides_no_question),
        LIST_TEST(a_list_without_types_earns_a_warning),
        LIST_TEST(a_negative_min_doubts_an_unsigned_type),
        LIST_TEST(an_end_address_under_any_header_is_noticed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
