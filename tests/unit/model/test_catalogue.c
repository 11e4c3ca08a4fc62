/* Which tags there are, and who has which unit id. */
#include <mbgate/base/memory.h>
#include <mbgate/config/config.h>
#include <mbgate/model/tags/catalogue.h>

#include <setjmp.h>
#include <stdio.h>

#include <cmocka.h>

#define LINE "lines = ( { name = \"l\"; tcp = \"127.0.0.1:1\"; framing = \"rtu\"; } );"
#define DEVICE(name, number, keys) \
    "{ name = \"" name "\"; driver = \"sinclair\"; line = \"l\"; address = " #number \
    "; block = " #number "; " keys " }"

static struct settings *parse(const char *text)
{
    struct report report = {0};
    struct settings *settings = config_parse("/site.conf", text, strlen(text), &report);
    report_release(&report);
    return settings;
}

static void each_tag_is_found_by_its_name_however_the_devices_are_called(void **state)
{
    (void)state;
    // clang-format off
    struct settings *settings = parse(LINE "devices = ("
        DEVICE("table2", 1, "") "," DEVICE("a", 2, "table = 2;") "," DEVICE("a_alarm", 3, "") ","
        DEVICE("failsafe", 4, "") "," DEVICE("table2_failsafe", 5, "") ","
        DEVICE("gateway_", 6, "table = 0;") ");");
    // clang-format on
    const struct catalogue *catalogue = settings->catalogue;
    assert_int_equal(catalogue->group_count, 3 + 2 * 6);
    for (size_t i = 0; i < catalogue->group_count; i++) {
        assert_true(catalogue->groups[i].count > 0);
        for (struct tag_ref tag = {&catalogue->groups[i]}; tag.index < tag.group->count;
             tag.index++) {
            char name[TAG_SIZE];
            struct tag_ref found;
            tag_name(tag, name);
            assert_true(catalogue_find(catalogue, name, &found));
            assert_true(found.group == tag.group && found.index == tag.index);
            assert_true(pattern_selects_any(name, catalogue, USE_ANY));
        }
    }
    static const char *const wrong[] = {"", ".", "a", "a.", "gateway.", "gateway.table3_uptime"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_false(catalogue_find(catalogue, wrong[i], &(struct tag_ref){0}));
    assert_null(settings_find_device(settings, "gateway"));
    settings_release(settings);
}

static void a_wrong_name_gets_the_nearest(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"pump.powre", "pump.power"},
        {"pmup.power", "pump.power"},
        {"gatway.uptime", "gateway.uptime"},
        {"gateway.pump_stat", "gateway.pump_state"},
        {"gateway.table2_uptme", "gateway.table2_uptime"},
    };
    struct settings *settings = parse(LINE "devices = (" DEVICE("pump", 1, "table = 2;") ");");
    char nearest[TAG_SIZE];
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_true(catalogue_suggest(settings->catalogue, cases[i][0], nearest));
        assert_string_equal(nearest, cases[i][1]);
    }
    assert_false(catalogue_suggest(settings->catalogue, "conveyor.power", nearest));
    settings_release(settings);
}

static void no_two_users_get_one_unit_id(void **state)
{
    (void)state;
    for (unsigned view = 1; view <= 3; view++) {
        for (unsigned table = 1; table <= 3; table++) {
            for (unsigned route = 1; route <= 4; route++) {
                char text[1024];
                snprintf(text, sizeof text,
                         LINE "devices = (" DEVICE("a", 1, "unit = %u;") "," DEVICE(
                             "b", 2, "table = %u;") "); routes = ({ unit = %u; line = \"l\"; "
                                                    "address = 9; });",
                         view, table, route);
                struct settings *settings = parse(text);
                bool distinct =
                    view != 1 && route != 1 && view != table && route != view && route != table;
                assert_int_equal(settings != NULL, distinct);
                assert_true(!settings || (settings->units[view].kind == UNIT_VIEW &&
                                          settings->units[table].kind == UNIT_TABLE &&
                                          settings->units[route].kind == UNIT_ROUTE));
                settings_release(settings);
            }
        }
    }
}

static void the_tags_of_a_bridge_follow_its_table(void **state)
{
    (void)state;
    struct settings *settings = parse(LINE "routes = ({ units = \"1-10, 255\"; line = \"l\"; });");
    struct tag_ref tag;
    assert_true(catalogue_find(settings->catalogue, "gateway.uptime", &tag));
    assert_int_equal(tag.group->unit, 0);
    assert_int_equal(settings->units[0].kind, UNIT_TABLE);
    settings_release(settings);
    assert_null(parse(LINE "routes = ({ units = \"1-255\"; line = \"l\"; },"
                           "{ unit = 0; address = 1; line = \"l\"; });"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_tag_is_found_by_its_name_however_the_devices_are_called),
        cmocka_unit_test(a_wrong_name_gets_the_nearest),
        cmocka_unit_test(no_two_users_get_one_unit_id),
        cmocka_unit_test(the_tags_of_a_bridge_follow_its_table),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
