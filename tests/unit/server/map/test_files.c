/* What --check says about a map. */
#include "site.h"

#include <mbgate/model/settings/map.h>

#include <stdio.h>
#include <stdlib.h>

static void assert_says(const char *messages, const char *expected)
{
    if (!strstr(messages, expected))
        fail_msg("\"%s\" is not among:\n%s", expected, messages);
}

static void one_run_lists_every_mistake_with_its_row(void **state)
{
    (void)state;
    const char *messages = judge_map(HEADER "0,heater.output_voltag,i16,0.1\n"
                                            "1,ssa.forward_power\n"
                                            "2,gateway.heater_stat\n"
                                            "3,chiller.run,quad\n"
                                            "4,oven.setpoint,i16,0.1,70000\n"
                                            "x,oven.run\n",
                                     "");
    assert_says(messages, "MAP:2: column tag: there is no tag \"heater.output_voltag\"; the "
                          "nearest is heater.output_voltage\n");
    assert_says(messages, "MAP:4: column tag: there is no tag \"gateway.heater_stat\"; the nearest "
                          "is gateway.heater_state\n");
    assert_says(messages,
                "MAP:4: column address: it overlaps row 3, where ssa.forward_power takes 2");
    assert_says(messages, "MAP:5: column type: \"quad\" is not a type");
    assert_says(messages, "MAP:6: column stale: \"70000\" is not a value of i16");
    assert_says(messages, "MAP:7: column address: \"x\" is not an address");
}

static void each_kind_of_mistake_is_named(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"0,,u16", "column tag: it is empty"},
        {"0,heater.output_voltage,i16,0", "column scale: it leaves nothing"},
        {"0,heater.stop_output,,0.1", "bool cannot be scaled"},
        {"0,heater.output_voltage,text", "is a number, which cannot be served as text"},
        {"0,chiller.serial_number,u32", "is text, which cannot be served as u32"},
        {"0,chiller.serial_number,,,7", "only the stale code 0"},
        {"65535,heater.output_voltage", "run past the last address"},
        {"0:3,heater.output_voltage,f32", "one bit cannot be"},
        {"0:4-7,heater.output_voltage,f32", "a field of bits cannot be"},
        {"0:4-7,heatpump.mode,u16,,16", "does not fit the row's 4 bits"},
        {"0:4-7,heatpump.mode,i16,,-9", "does not fit the row's 4 bits"},
        {"0,oven.run,bit", "does not say which bit"},
        {"0,heatpump.mode,hex", "hex is for point lists"},
        {"40001,oven.run", "is ambiguous"},
        {"0:3,oven.run\n0:2-5,heatpump.mode", "it overlaps row 2"},
        {"0,oven.run\n0:2,chiller.run", "it overlaps row 2"},
        {"400001,oven.run\n400001,oven.run", "it overlaps row 2"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[200];
        snprintf(text, sizeof text, HEADER "%s\n", cases[i][0]);
        assert_says(judge_map(text, ""), cases[i][1]);
        assert_null(strstr(judge_map(text, ""), "warning"));
    }
}

/* Some of these cells suit columns that only a point list has. */
static void a_map_without_a_header_is_asked_for_one_whatever_its_cells_suit(void **state)
{
    (void)state;
    static const char *const cells[] = {"7",    "oven.run", "coil", "u16", "R",    "rw",
                                        "CDAB", "0.1",      "kW",   "yes", "0=off"};
    for (size_t i = 0; i < COUNT_OF(cells) * COUNT_OF(cells); i++) {
        char text[80];
        snprintf(text, sizeof text, "0,%s,%s\n", cells[i / COUNT_OF(cells)],
                 cells[i % COUNT_OF(cells)]);
        const char *messages = judge_map(text, "");
        assert_says(messages, "there is no header row");
        assert_null(strstr(messages, "(null)"));
    }
}

static void rows_overlap_only_within_a_table(void **state)
{
    (void)state;
    const char *apart =
        "address,tag,table\n0,oven.run,coil\n0,oven.run,discrete\n0,oven.run,input\n";
    char text[200];
    snprintf(text, sizeof text, "%s0,oven.run,holding\n", apart);
    assert_string_equal(judge_map(text, ""), "");
    snprintf(text, sizeof text, "%s0,oven.run\n", apart);
    assert_says(judge_map(text, ""), "MAP:5: column address: it overlaps row 4");
}

static void what_may_mislead_earns_a_warning(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"0,ssa.forward_power,i16,0.1",
         "ranges from 0 to 5100, which i16 at scale 0.1 cannot hold"},
        {"0,heatpump.outdoor_temperature,u16", "ranges from -30 to 150"},
        {"0,gateway.uptime,u16", "ranges from 0 to 4294967295"},
        {"0:0-1,heatpump.mode", "ranges from 1 to 5, which this field"},
        {"0,heatpump.outdoor_temperature,i16,,0", "\"0\" is also a true value"},
        {"0,heatpump.outdoor_temperature,i16,-1", "turns the sign"},
        {"0,chiller.serial_number,text[2]", "registers of text"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[200];
        snprintf(text, sizeof text, HEADER "%s\n", cases[i][0]);
        assert_says(judge_map(text, ""), "MAP:2: warning: ");
        assert_says(judge_map(text, ""), cases[i][1]);
        load_map(NULL, text);
    }
    assert_string_equal(judge_map(HEADER "0,chiller.ch1_flow,i16,0.1,-32768\n"
                                         "1,gateway.oven_state,bool\n2:0,oven.sensor_fault,,,1\n",
                                  ""),
                        "");
}

static void types_and_scales_are_read_as_in_a_point_list(void **state)
{
    (void)state;
    assert_string_equal(judge_map(HEADER "0,chiller.ch1_flow,i16,1/10\n", ""), "");
    assert_says(judge_map(HEADER "0,oven.run,int\n", ""), "MAP:2: warning: column type: \"int\"");
    load_map(NULL, HEADER "0,oven.run,int\n");
    /* The warning about a word must not swallow an error about the same word. */
    assert_says(judge_map(HEADER "0,oven.run,int\n1:3,oven.run,int\n", ""), "MAP:3: column type: ");
}

static void a_map_needs_a_unit_id_of_its_own(void **state)
{
    (void)state;
    const char *text = HEADER "0,oven.run\n";
    assert_says(judge_map(text, "unit=1;"), "unit 1 is the unified table");
    assert_says(judge_map(text, "unit=12;"), "unit 12 is the view of \"chiller\"");
    assert_says(judge_map(text, "unit=256;"), "from 0 to 255");
    assert_says(judge_map(text, "unit=3;}, {unit=3; file=\"/nonexistent/b.csv\";"),
                "unit 3 is taken by another map");
    assert_says(judge_map(text, "unit=3;}, {unit=4; file=\"/nonexistent/b.csv\";"),
                "the map /nonexistent/b.csv ");
    assert_string_equal(judge_map(text, "unit=255;"), "");
}

static void options_stand_in_the_map_or_under_options(void **state)
{
    (void)state;
    const char *text = "Modbus register;Signal\n40001;oven.run\n";
    assert_string_equal(judge_map(text, "addressing=\"reference\";"), "");
    assert_string_equal(judge_map(text, "options={addressing=\"reference\";};"), "");
    assert_says(judge_map(text, "adressing=\"reference\";"), "did you mean \"addressing\"");
}

static void the_limit_of_rows_is_kept(void **state)
{
    (void)state;
    char *text = allocate(MAP_ROWS_MAX + 2, 24);
    char *end = stpcpy(text, "address,tag\n");
    for (unsigned i = 0; i < MAP_ROWS_MAX; i++)
        end += sprintf(end, "%u,oven.run\n", i);
    assert_string_equal(judge_map(text, ""), "");
    sprintf(end, "%u,oven.run\n", MAP_ROWS_MAX);
    assert_says(judge_map(text, ""), "it has 10001 rows, and a map takes 10000 at most");
    free(text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(one_run_lists_every_mistake_with_its_row),
        WORLD_TEST(each_kind_of_mistake_is_named),
        WORLD_TEST(a_map_without_a_header_is_asked_for_one_whatever_its_cells_suit),
        WORLD_TEST(rows_overlap_only_within_a_table),
        WORLD_TEST(what_may_mislead_earns_a_warning),
        WORLD_TEST(types_and_scales_are_read_as_in_a_point_list),
        WORLD_TEST(a_map_needs_a_unit_id_of_its_own),
        WORLD_TEST(options_stand_in_the_map_or_under_options),
        WORLD_TEST(the_limit_of_rows_is_kept),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
