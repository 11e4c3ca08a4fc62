/* Lists that may be misread load as they always did, and warn until the user has settled it. */
#include "checks.h"

static void a_scale_may_be_a_divisor(void **state)
{
    (void)state;
    expect_reading(point_of("Scalefactor", "100"), 5230, "523000");
    expect_doubt("may hold a divisor");
    options.sheet.headers[COLUMN_DIVISOR] = "Scalefactor";
    expect_reading(point_of("Scalefactor", "100"), 5230, "52.3");
    expect_written(point_of("Scalefactor;access", "10;rw"), "50", 500);
    expect_doubt(NULL);
}

static void a_scale_may_be_an_exponent(void **state)
{
    (void)state;
    expect_reading(point_of("Scale Factor", "-1"), 2300, "-2300");
    expect_doubt("may hold an exponent");
    expect_reading(point_of("scale", "(0.1)"), 2300, "230");
    expect_doubt("is read as positive");
    expect_errors(row_list("Scale Factor", "0"), 1, "exponent = \"Scale Factor\"");
    options.sheet.headers[COLUMN_EXPONENT] = "Scale Factor";
    expect_reading(point_of("Scale Factor", "-1"), 2300, "230");
    expect_doubt(NULL);
}

static void a_plain_multiplier_earns_no_warning(void **state)
{
    (void)state;
    static const char *const lists[] = {
        "name,address,Factor\na,input:1,100\nb,input:2,0.1\n",
        "name,address,Factor\na,input:1,1\n",
        "name,address,Multiplier\na,input:1,100\n",
        "name,address,scale\na,input:1,100\n",
        "name,_address,factor\na,input:1,100\n",
    };
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        load(lists[i]);
        expect_doubt(NULL);
    }
    options.sheet.headers[COLUMN_SCALE] = "Factor";
    point_of("Factor", "100");
    expect_doubt(NULL);
}

static void a_reference_against_the_table_is_never_silent(void **state)
{
    (void)state;
    static const char list[] = "name,address\na,35103\n";
    options.sheet.addressing = ADDRESSING_REFERENCE;
    expect_points(list, "a@0 u16 input:5102");
    expect_doubt(NULL);
    load("name,_address\na,45400\n");
    expect_doubt("\"use aliases\"");
    options.sheet.table = SPACE_HOLDING;
    expect_points(list, "a@0 u16 input:5102");
    expect_doubt("but options.table is \"holding\"");
    options.sheet.addressing = ADDRESSING_WIRE;
    expect_points(list, "a@0 u16 holding:35103");
    expect_doubt(NULL);
}

static void five_digits_among_six_may_be_a_coil(void **state)
{
    (void)state;
    options.sheet.addressing = ADDRESSING_REFERENCE;
    expect_points("name,address,type\na,428673\nb,100033,BIT\nc,16385,BIT\n",
                  "a@0 u16 holding:28672, b@1 bool discrete:32, c@2 bool coil:16384");
    expect_doubt("read from the coil table");
    expect_points("name,address,type\na,428673\nc,16385,BIT\n",
                  "a@0 u16 holding:28672, c@1 bool discrete:6384");
    expect_doubt("read from the discrete table");
    expect_points("name,address,table\na,428673\nc,16385,coil\n",
                  "a@0 u16 holding:28672, c@1 bool coil:16384");
    expect_doubt(NULL);
}

static void an_end_address_asks_for_the_type(void **state)
{
    (void)state;
    static const char list[] = "name,start address,end address\na,400001,400002\n";
    expect_points(list, "a@0 u16 holding:0");
    expect_doubt("spans 2 registers, but is read as u16");
    expect_points("name,start address,end address,type\na,400001,400002,int\nb,400003,400004,f32\n",
                  "a@0 i32 holding:0, b@2 f32 holding:2");
    expect_doubt(NULL);
    options.sheet.headers[COLUMN_END] = "end address";
    expect_errors(list, 1, "Give it its type");
}

static void w_under_writable_is_read_too(void **state)
{
    (void)state;
    const struct point *point =
        load("name,address,writable\na,holding:1,W\nb,holding:2,R\n")->points;
    assert_int_equal(point[0].access, ACCESS_READ_WRITE);
    assert_true(point[0].once);
    assert_int_equal(point[1].access, ACCESS_READ);
    point = load("name,address,writable\na,holding:1,W\nb,holding:2,RW\n")->points;
    assert_int_equal(point->access, ACCESS_WRITE);
    expect_doubt("W is taken as write-only");
    assert_int_equal(point_of("writable", "WO")->access, ACCESS_WRITE);
    assert_int_equal(point_of("access", "W")->access, ACCESS_WRITE);
    expect_doubt(NULL);
}

static void columns_that_mean_something_else_change_nothing(void **state)
{
    (void)state;
    static const char *const cells[][2] = {
        {"access;alarm", "rw;High"},
        {"access;rate", "rw;1000 ms"},
        {"access;choices", "rw;see the manual"},
        {"access;choices", "rw;0=a|0=b"},
        {"access;choices", "rw;0=1|1=2"},
        {"access;choices", "rw;-1=a"},
        {"access;scale register", "rw;1"},
    };
    uint64_t plain = load(row_list("access", "rw"))->fingerprint;
    for (size_t i = 0; i < COUNT_OF(cells); i++) {
        const struct point *point = point_of(cells[i][0], cells[i][1]);
        assert_true(point->type == TYPE_U16 && point->access == ACCESS_READ_WRITE);
        assert_false(point->alarm || point->rate || point->choices || point->power_of_ten);
        expect_doubt("is not applied");
    }
    assert_int_equal(
        load(row_list("access;rate;rate;exponent;formula;kind", "rw;;;no;0;hex"))->fingerprint,
        plain);
    expect_written(point_of("access;min;max;choices", "rw;0;100;0=off"), "50", 50);
    expect_doubt("would forbid writes");
    options.sheet.headers[COLUMN_ALARM] = "alarm";
    expect_errors(row_list("alarm", "High"), 1, "write warning or fault");
}

static void a_scale_register_of_ones_moves_no_tag_and_fails_no_list(void **state)
{
    (void)state;
    options.sheet.table = SPACE_HOLDING;
    assert_true(load("name,address,units,scale register\na,0,W,1\n")->points->power_of_ten);
    expect_doubt(NULL);
    expect_points("name,address,units,scale register,access\na,0,W,1\nb,1,V,1\nc,2,W,1,w\n",
                  "a@0 f32 holding:0, b@2 f32 holding:1, c@4 f32 holding:2");
    expect_doubt("1 may be an address or a factor");
    options.sheet.headers[COLUMN_SCALE_REGISTER] = "scale register";
    expect_points("name,address,scale register\na,0,1\n", "a@0 f32 holding:0");
}

static void a_six_digit_bit_is_no_alias(void **state)
{
    (void)state;
    options.sheet.table = SPACE_HOLDING;
    options.sheet.addressing = ADDRESSING_REFERENCE;
    expect_points("name,_address\na,100033\n", "a@0 bool discrete:32");
    expect_points("name,address,bit\na,0x1,0\n", "a@0 bool coil:0");
}

static void iobrokers_header_in_capitals_keeps_its_values(void **state)
{
    (void)state;
    expect_reading(load("name,_address,unit\na,input:1,0.1V\n")->points, 2300, "2300");
    expect_doubt(NULL);
    expect_reading(load("NAME,_ADDRESS,UNIT\na,input:1,0.1V\n")->points, 2300, "230");
    expect_doubt("only a label to ioBroker");
    expect_reading(load("NAME,_ADDRESS,FORMULA\na,input:1,1/10\n")->points, 2300, "230");
    expect_reading(load("NAME,_ADDRESS,FACTOR\na,input:1,0\n")->points, 2300, "2300");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(a_scale_may_be_a_divisor),
        LIST_TEST(a_scale_may_be_an_exponent),
        LIST_TEST(a_plain_multiplier_earns_no_warning),
        LIST_TEST(a_reference_against_the_table_is_never_silent),
        LIST_TEST(five_digits_among_six_may_be_a_coil),
        LIST_TEST(an_end_address_asks_for_the_type),
        LIST_TEST(w_under_writable_is_read_too),
        LIST_TEST(columns_that_mean_something_else_change_nothing),
        LIST_TEST(a_scale_register_of_ones_moves_no_tag_and_fails_no_list),
        LIST_TEST(iobrokers_header_in_capitals_keeps_its_values),
        LIST_TEST(a_six_digit_bit_is_no_alias),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
