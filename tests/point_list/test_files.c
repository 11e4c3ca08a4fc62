/* Separators, headers, stray rows and names. */
#include "checks.h"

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
                  "a,1,input,u17,ten,\"two\nlines\"\nb,x,input\n\na,3,input\n",
                  4, "list.csv:4: column Data Type: \"u17\"");
    expect_message("list.csv:4: column Factor: \"ten\" is not a number");
    expect_message("list.csv:5: column Addr: \"x\" is not an address");
    expect_message("list.csv:7: column Name: this row and row 4");
}

static void files_without_points_are_refused(void **state)
{
    (void)state;
    expect_errors("", 1, "list.csv:1: no row names the columns");
    expect_errors("a,1,input\n", 1, "no row names the columns");
    expect_errors("name,address\n", 1, "no point follows");
    expect_errors("name,where\na,1\n", 1, "column address: it is missing");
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
                        "list.csv:1: ignoring the columns \"room\", \"formula\", \"isScale\", "
                        "\"gain\", \"slave\"; options.columns can give them a meaning\n");
}

static void options_name_the_columns(void **state)
{
    (void)state;
    static const char list[] = "Short,Long Name,Register,Address,Table\na,alpha,>f,7,input\n";
    expect_errors(list, 2, "both this column and \"Register\" could give the address");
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
    expect_errors("name,address,formula\na,1,x*2\n", 1, "ignore = \"formula\"");
    options.sheet.ignored[0] = "formula";
    load("name,address,formula\na,1,x*2\n");
    assert_string_equal(messages(), "");
}

static void names_stay_recognisable(void **state)
{
    (void)state;
    options.sheet.table = SPACE_INPUT;
    expect_points("name,address\nL1-N_Spannung,1\nSumme_Ströme,2\nTemp. (°C) *,3\n#1 pump/温度,4\n",
                  "L1-N_Spannung@0 u16 input:1, Summe_Ströme@1 u16 input:2, Temp_C@2 u16 input:3, "
                  "1_pump_温度@3 u16 input:4");
    expect_errors("name,address\na b,1\na.b,2\n", 1, "both give the name \"a_b\"");
    expect_errors("name,address\n???,1\n", 1, "use letters or digits");
    expect_errors("name,address\n,1\n,2\n", 1, "column name: it is empty");
    assert_string_equal(load("name,address,notes\na,1,\x1B[1m\n")->points->description, "?[1m");
}

static void names_have_a_bounded_length(void **state)
{
    (void)state;
    char list[128] = "address,table,name\n1,input,";
    memset(list + strlen(list), 'n', POINT_NAME_MAX);
    assert_int_equal(strlen(load(list)->points->name), POINT_NAME_MAX);
    list[strlen(list)] = 'n';
    expect_errors(list, 1, "shorten it to 63 bytes");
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

    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
