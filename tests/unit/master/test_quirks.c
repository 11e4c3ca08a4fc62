/* Devices whose replies get a field of the envelope wrong. */
#include "fixture.h"

#include <mbgate/base/memory.h>
#include <mbgate/config/config.h>

#include <stdio.h>
#include <string.h>

#define TCP "tcp=\"virtual.invalid\";"
#define TUNNEL TCP "framing=\"rtu\";"
#define SERIAL "serial=\"/virtual/1\"; baud=19200; format=\"8N1\";"
/* Every read has one shape, so only care can tell their replies apart. */
#define SCATTERED "a,0300h,rw\nb,0302h,rw\nc,0304h,rw\n"
#define T "\"transaction-id\""
#define U "\"unit-id\""
#define L "\"length\""

static const struct odd_device {
    const char *line;
    struct habits habits;
    const char *quirks, *seen;
} odd_devices[] = {
    {TCP, {.padding = 1}, ""},
    {TCP, {.padding = 4}, ""},
    {TCP, {.miscount = 2}, ""},
    {TCP, {.miscount = -1}, ""},
    {TCP, {.fixes_transaction = true}, T, "transaction id 0"},
    {TCP, {.fixes_transaction = true, .transaction = 1}, T, "transaction id 1"},
    {TCP, {.fixes_transaction = true, .padding = 1}, T, "transaction id 0"},
    {TCP, {.fixes_unit = true, .unit = 255}, U, "unit id 255"},
    {TCP, {.fixes_transaction = true, .fixes_unit = true}, T ", " U, "unit id 0"},
    {TCP, {.miscount = -5}, L, "a wrong length"},
    {TCP, {.miscount = 6}, L, "a wrong length"},
    {TUNNEL, {.fixes_unit = true, .unit = 7}, U, "unit id 7"},
    {SERIAL, {.fixes_unit = true, .unit = 7}, U, "unit id 7"},
    {SERIAL "framing=\"ascii\";", {.fixes_unit = true}, U, "unit id 0"},
};

static void start(const struct odd_device *odd, const char *quirks)
{
    char keys[128];
    snprintf(keys, sizeof keys, "poll_ms=200; timeout_ms=300; quirks=[%s];", quirks);
    fixture_start_generic(odd->line, SCATTERED, keys);
    world_slave(world, "m")->habits = odd->habits;
}

static void with_its_quirks_each_is_read_and_written_without_a_failure(void **state)
{
    (void)state;
    for (const struct odd_device *odd = odd_devices; odd < odd_devices + COUNT_OF(odd_devices);
         odd++) {
        start(odd, odd->quirks);
        assert_true(fixture_watch_generic(3 * SECOND) > 100);
        assert_int_equal(client_set(client, "m.a", 1), 0);
        assert_writes("m", "6:768=1");
        const struct device_status *status = world_status(world, "m");
        assert_int_equal(status->failures, 0);
        assert_true(status->tolerated >= status->requests - 1 && status->tolerated > 30);
    }
}

static void without_them_the_log_says_once_what_it_saw_and_what_to_set(void **state)
{
    (void)state;
    for (const struct odd_device *odd = odd_devices; odd < odd_devices + COUNT_OF(odd_devices);
         odd++) {
        if (!odd->seen)
            continue;
        char setting[80];
        snprintf(setting, sizeof setting, "set quirks = [ %s ];", odd->quirks);
        start(odd, "");
        assert_int_equal(fixture_watch_generic(2 * MINUTE), 0);
        assert_int_equal(world_log_count(world, "m is offline"), 1);
        assert_int_equal(world_log_count(world, odd->seen), 1);
        assert_int_equal(world_log_count(world, setting), 1);
        assert_int_equal(world_status(world, "m")->tolerated, 0);
    }
}

static void no_quirk_lets_a_late_or_cut_reply_pass_for_another(void **state)
{
    (void)state;
    for (const struct odd_device *odd = odd_devices; odd < odd_devices + COUNT_OF(odd_devices);
         odd++) {
        start(odd, odd->quirks);
        for (int late_ms = 290; late_ms < 1150; late_ms += 61) {
            stage("m", MISHAP_LATE, late_ms, 1 + late_ms % 2, NULL);
            fixture_watch_generic(5 * SECOND);
        }
        for (enum mishap_kind kind = MISHAP_TRUNCATED; kind <= MISHAP_PIECES; kind++) {
            stage("m", kind, 0, 2, NULL);
            fixture_watch_generic(5 * SECOND);
        }
        assert_true(fixture_watch_generic(10 * SECOND) > 0);
        assert_true(world_status(world, "m")->failures > 10);
    }
}

static void a_slow_device_is_not_taken_for_one_with_a_quirk(void **state)
{
    (void)state;
    for (int late_ms = 310; late_ms < 900; late_ms += 140) {
        start(&(struct odd_device){TCP}, "");
        stage("m", MISHAP_LATE, late_ms, -1, NULL);
        fixture_watch_generic(MINUTE);
        assert_int_equal(world_log_count(world, "quirks"), 0);
        assert_true(world_log_count(world, "later than timeout_ms") > 0);
    }
}

static void advice_on_a_tcp_line_never_speaks_of_baud_or_parity(void **state)
{
    (void)state;
    static const char *const lines[] = {TCP, TUNNEL, TCP "framing=\"ascii\";"};
    static const enum mishap_kind kinds[] = {MISHAP_DEAF, MISHAP_CORRUPT, MISHAP_TRUNCATED,
                                             MISHAP_WRONG_UNIT};
    for (size_t i = 0; i < COUNT_OF(lines) * COUNT_OF(kinds); i++) {
        start(&(struct odd_device){lines[i % COUNT_OF(lines)]}, "");
        stage("m", kinds[i / COUNT_OF(lines)], 3, -1, NULL);
        world_run(world, 10 * SECOND);
        assert_int_equal(world_log_count(world, "m is offline"), 1);
        assert_int_equal(world_log_count(world, "baud") + world_log_count(world, "parity"), 0);
    }
}

static void quirks_are_refused_where_they_would_mix_up_devices(void **state)
{
    (void)state;
    static const struct {
        const char *line, *first, *second, *complaint;
    } cases[] = {
        {TCP, "quirks=" U ";", "quirks=[" U "," L "];", NULL},
        {TCP, "quirks=" T ";", "quirks=" T ";", NULL},
        {TCP, "quirks=[" T "," U "];", "enabled=false;", NULL},
        {TCP, "quirks=[" T "," U "];", "", "cannot be told apart"},
        {TCP, "", "quirks=[" T "," U "];", "cannot be told apart"},
        {TCP, "quirks=" T ";", "quirks=" U ";", "cannot be told apart"},
        {TUNNEL, "quirks=" U ";", "", "cannot be told apart"},
        {TUNNEL, "quirks=" T ";", "", "belongs to mbap framing"},
        {TCP, "quirks=\"transaction\";", "", "the quirks are " T ", " U ", " L},
        {TCP, "quirks=true;", "", "quirks"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[512];
        snprintf(text, sizeof text,
                 "lines=({name=\"l\"; %s});\n"
                 "devices=({name=\"a\"; driver=\"sinclair\"; line=\"l\"; block=1; %s},"
                 "{name=\"b\"; driver=\"sinclair\"; line=\"l\"; block=2; address=2; %s});",
                 cases[i].line, cases[i].first, cases[i].second);
        struct report report = {0};
        struct settings *settings = config_parse("q.conf", text, strlen(text), &report);
        assert_int_equal(report.errors, cases[i].complaint != NULL);
        if (cases[i].complaint) {
            assert_non_null(strstr(report.lines[0].text, "q.conf:2: "));
            assert_non_null(strstr(report.lines[0].text, cases[i].complaint));
        }
        settings_release(settings);
        report_release(&report);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(with_its_quirks_each_is_read_and_written_without_a_failure),
        WORLD_TEST(without_them_the_log_says_once_what_it_saw_and_what_to_set),
        WORLD_TEST(no_quirk_lets_a_late_or_cut_reply_pass_for_another),
        WORLD_TEST(a_slow_device_is_not_taken_for_one_with_a_quirk),
        WORLD_TEST(advice_on_a_tcp_line_never_speaks_of_baud_or_parity),
        cmocka_unit_test(quirks_are_refused_where_they_would_mix_up_devices),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
