/* Separators, headers, stray rows and names. */
#include "checks.h"

#include <mbgate/base/text.h>
#include <mbgate/base/text_file.h>

#include <string.h>

static void every_saved_form_gives_the_same_driver(void **state)
{
    (void)state;
    static const char *const forms[] = {
        "sep=;\nTag;Register;Register Type;Factor;Unit\nflow rate;1;input;0,5;l/s\nt;2;input\n",
        "Pump, 2\" outlet\n\nNAME\tADDRESS\tTABLE\tSCALE\tUNITS\nflow "
        "rate\t1\tinput\t.5\tl/s\n\t\t\nt\t2\tinput",
        "\"units\",\"scale\",\"table\",\"address\",\"name\",,\n\"l/"
        "s\",\"5E-01\",input,1,\"flow\nrate\",,\n,-,input,2,t\n",
        " name | address | table | divisor | units\n flow\u00A0rate | 1 | input | 2 | l/s "
        "\nt|2|input|n/a\n",
        "name,address,table,scale,units\nFlows\nflow rate,1,input,0.5,l/s\n#old,9,input\n"
        "name,address,table,scale,units\nt,2,input,1.0,\n",
    };
    uint64_t clean =
        load("name,address,table,scale,units\nflow_rate,1,input,0.5,l/s\nt,2,input,,\n")
            ->fingerprint;
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        assert_int_equal(load(forms[i])->fingerprint, clean);
    expect_message("headings or comments, not as points: 2, 4");
}

static void all_errors_come_in_one_run_with_row_and_column(void **state)
{
    (void)state;
    expect_errors("Title\n\nName,Addr,Table,Data Type,Factor,Notes\n"
                  "a,1,input,u17,ten,\"two\nlines\"\nb,x,input\n\nc,3,inpt\n",
                  4, "list.csv:4: column Data Type: \"u17\"");
    expect_message("list.csv:4: column Factor: \"ten\" is not a number");
    expect_message("list.csv:5: column Addr: \"x\" is not an address");
    expect_message("list.csv:7: column Table: \"inpt\"");
}

static void files_without_points_are_refused(void **state)
{
    (void)state;
    expect_errors("", 1, "list.csv:1: there is no header row");
    expect_errors("a,1,input\n", 1, "no row names the columns");
    expect_errors("Setpoint,40001,Register,u16\nflow,40002,Register,u16\n", 2,
                  "there is no header row");
    expect_errors("name,address\n", 1, "no point follows");
    expect_errors("name,where\na,1\n", 2, "column address: it is missing");
}

static void slipped_cells_and_swallowed_rows_are_refused(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    expect_errors("name,address,scale\na,1,1,5\n", 1, "list.csv:2: column 4: \"5\" has no header");
    expect_errors("name,address,notes\na,1,\"open\nb,2,x\n", 1,
                  "list.csv:2: column notes: a quote");
    expect_errors("name,address,notes\na,1,\"open\nb,2,\"x\"\nc,3\n", 1, "a quote opens here");
    expect_errors("name,address,notes\na,1\nb;2;x\n", 1, "list.csv:3: column address");
    assert_string_equal(load("name,address,notes\na,1,2\" pipe\n")->points->description,
                        "2\" pipe");
}

static void unknown_columns_earn_one_note(void **state)
{
    (void)state;
    load("name,address,table,room,formula,isScale,gain,slave\na,1,input,x,,false,1.0,3\nb,2,input,"
         "y,,,,3");
    assert_string_equal(messages(),
                        "list.csv:1: ignoring the columns \"room\", \"isScale\", "
                        "\"gain\", \"slave\"; options.columns can give them a meaning\n");
}

static void options_name_the_columns(void **state)
{
    (void)state;
    static const char list[] = "Short,Long Name,Register,Address,Table\na,alpha,>f,7,input\n";
    expect_errors(list, 3, "both this column and \"Register\" could give the address");
    options.sheet.headers[COLUMN_NAME] = "long name";
    options.sheet.headers[COLUMN_TYPE] = "Register";
    expect_points(list, "alpha@0 f32 input:7");
    options.sheet.headers[COLUMN_SCALE] = "Gain";
    expect_errors(list, 1, "options.columns names \"Gain\"");
}

static void columns_that_change_values_are_never_dropped_silently(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    expect_errors("name,address,gain\na,1,10\n", 1, "column gain: \"10\" may change the value");
    expect_errors("name,address,Decimals\na,1,1\n", 1, "column Decimals");
    expect_errors("name,address,kind\na,1,float\n", 1, "looks like a type");
    expect_errors("name,address,deviceId\na,1,1\nb,1,2\n", 1, "another device");
    expect_errors("name,address,offset\na,1,0\nb,3,2\n", 1, "rises with the address");
    expect_errors("name,address,formula\na,1,x*x\n", 1, "ignore = \"formula\"");
    options.sheet.ignored[0] = "formula";
    assert_true(load("name,address,formula\na,1,x*2\n")->points->scale == 1);
    assert_string_equal(messages(), "");
}

static void names_stay_recognisable(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    expect_points("name,address\nL1-N_Spannung,1\nSumme_Ströme,2\nTemp. (°C) *,3\n#1 pump/温度,4\n",
                  "L1-N_Spannung@0 u16 input:1, Summe_Ströme@1 u16 input:2, Temp_C@2 u16 input:3, "
                  "1_pump_温度@3 u16 input:4");
    assert_string_equal(load("name,address,notes\na,1,\x1B[1m\n")->points->description, "?[1m");
}

static void names_have_a_bounded_length(void **state)
{
    (void)state;
    char list[128] = "address,table,name\n1,input,";
    memset(list + strlen(list), 'n', POINT_NAME_MAX);
    assert_int_equal(strlen(load(list)->points->name), POINT_NAME_MAX);
    list[strlen(list)] = 'n';
    const char *name = load(list)->points->name;
    assert_int_equal(strlen(name), POINT_NAME_MAX);
    assert_string_equal(name + POINT_NAME_MAX - 3, "n_1");

    for (size_t shift = 0; shift < 3; shift++) {
        char wide[160] = "address,table,name\n1,input,";
        text_append(wide, sizeof wide, "%.*s", (int)shift, "ab");
        for (int i = 0; i < 30; i++)
            text_append(wide, sizeof wide, "温");
        name = load(wide)->points->name;
        assert_true(text_is_utf8(name, strlen(name)));
        assert_in_range(strlen(name), POINT_NAME_MAX - 2, POINT_NAME_MAX);
    }
}

static void the_address_makes_a_name_unique(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    expect_points("name,address,type\na b,1\na.b,2:3\n,0x0010,u16\n???,4\nc,5\n",
                  "a_b_1@0 u16 input:1, a_b_2_3@1 bool input:2.3, point_0x0010@2 u16 input:16, "
                  "point_4@3 u16 input:4, c@4 u16 input:5");
    expect_message("list.csv:2: column name: 4 repeated, empty or overlong names were given");
    expect_points("name,address,type\na,1\na,1,i16\na,2\na_2,3\n",
                  "a_1@0 u16 input:1, a_1_2@1 i16 input:1, a_2_2@2 u16 input:2, a_2@3 u16 input:3");
}

static void an_option_picks_one_slave(void **state)
{
    (void)state;
    static const char list[] =
        "name,address,table,Slave ID\na,1,input,1\na,2,input,200\nb,3,input,200\n";
    expect_errors(list, 1, "pick one with the option slave");
    options.sheet.picks_slave = true;
    options.sheet.slave = 200;
    expect_points(list, "a@0 u16 input:2, b@1 u16 input:3");
    assert_string_equal(messages(), "");
    expect_errors("name,address,table,slave\na,1,input,200\nb,2,input,\n", 1, "whose row this is");
    expect_errors("name,address,table\na,1,input\n", 1, "options.slave is 200, but no row");
    options.sheet.slave = 2;
    expect_errors(list, 1, "options.slave is 2, but no row");
}

static void a_workbook_is_named_as_one(void **state)
{
    (void)state;
    struct text_file file;
    assert_non_null(
        strstr(text_file_decode("PK\3\4\x14\0\6\0", 8, &file), "save the sheet as CSV"));
    assert_non_null(strstr(text_file_decode("\xD0\xCF\x11\xE0\xA1", 5, &file), "is a workbook"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(every_saved_form_gives_the_same_driver),
        LIST_TEST(all_errors_come_in_one_run_with_row_and_column),
        LIST_TEST(files_without_points_are_refused),
        LIST_TEST(slipped_cells_and_swallowed_rows_are_refused),
        LIST_TEST(unknown_columns_earn_one_note),
        LIST_TEST(options_name_the_columns),
        LIST_TEST(columns_that_change_values_are_never_dropped_silently),
        LIST_TEST(names_stay_recognisable),
        LIST_TEST(names_have_a_bounded_length),
        LIST_TEST(the_address_makes_a_name_unique),
        LIST_TEST(an_option_picks_one_slave),
        LIST_TEST(a_workbook_is_named_as_one),

    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
