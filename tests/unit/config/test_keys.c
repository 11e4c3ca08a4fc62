/* What follows from a key's declaration: its comparison at a reload, and advice on its place. */
#include <mbgate/base/hash.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/config/config.h>

#include <ctype.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#define TEXT_SIZE 4096

static const char site[] =
    "server = { listen = \"127.0.0.1:1502\"; unit = 1; max_clients = 10;"
    "  allow_read = [ \"192.0.2.1\", \"127.0.0.1\" ]; allow_write = \"192.0.2.1\"; };"
    "control = { socket = \"/run/1\"; }; http = { listen = \"127.0.0.1:8502\"; };"
    "lines = ( { name = \"l\"; serial = \"/dev/none1\"; baud = 19200; format = \"8N1\";"
    "  echo = false; rs485 = false; gap_ms = 5; } );"
    "devices = ( { name = \"h\"; driver = \"shimaden-pac46\"; line = \"l\"; address = 1; block = 1;"
    "  table = 3; unit = 11; poll_ms = 500; slow_poll_ms = 5000; fastest_poll_ms = 100;"
    "  timeout_ms = 300; retries = 1; settle_ms = 10; verify_writes = true; raw_writes = false;"
    "  enabled = true; writable = true; options = { rated_current = 100; };"
    "  limits = { control_input_override = [ 0, 80 ]; }; } );"
    "routes = ( { unit = 50; line = \"l\"; address = 20; timeout_ms = 200; writable = false; } );"
    "failsafe = { timeout_ms = 1000; clients = \"192.0.2.1\";"
    "  actions = ( { tag = \"h.control_input_override\"; value = 0; } ); };"
    "mqtt = { broker = \"broker1\"; node = \"n1\"; keepalive_s = 10; tls = { ca = \"/ca1\"; };"
    "  deadbands = ( { tags = \"h.*\"; band = 1; } ); };";

static char first_message[1024];

static struct settings *parse(const char *text)
{
    struct report report = {0};
    struct settings *settings = config_parse("/site.conf", text, strlen(text), &report);
    text_copy(first_message, sizeof first_message, report.count ? report.lines[0].text : "");
    report_release(&report);
    return settings;
}

static struct settings *parse_edited(size_t at, size_t length, const char *replacement)
{
    char text[TEXT_SIZE];
    snprintf(text, sizeof text, "%.*s%s%s", (int)at, site, replacement, site + at + length);
    return parse(text);
}

static struct settings *parse_with(const char *old, const char *replacement)
{
    assert_non_null(strstr(site, old));
    struct settings *settings =
        parse_edited((size_t)(strstr(site, old) - site), strlen(old), replacement);
    if (!settings)
        fail_msg("%s", first_message);
    return settings;
}

/* Lines and devices count by their own digests, as they do in a reload. */
static uint64_t digest_and_release(struct settings *settings)
{
    uint64_t digest = hash_number(settings->lines[0].digest, settings->devices[0].digest);
    for (size_t i = 0; i < settings->key_count; i++)
        if (!word_listed("lines devices", settings->keys[i].name))
            digest = hash_number(digest, settings->keys[i].digest);
    settings_release(settings);
    return digest;
}

static void every_digit_and_switch_of_a_file_is_compared(void **state)
{
    (void)state;
    uint64_t original = digest_and_release(parse_with("", ""));
    unsigned tried = 0;
    for (size_t at = 0; site[at]; at++) {
        struct settings *edited = NULL;
        if (isdigit((unsigned char)site[at]))
            edited = parse_edited(at, 1, (char[]){"1234567898"[site[at] - '0'], 0});
        else if (strncmp(site + at, "true", 4) == 0)
            edited = parse_edited(at, 4, "false");
        else if (strncmp(site + at, "false", 5) == 0)
            edited = parse_edited(at, 5, "true");
        tried += edited != NULL;
        if (edited && digest_and_release(edited) == original)
            fail_msg("a change went unseen at: %.30s", site + at);
    }
    assert_true(tried > 70);
}

static void the_same_settings_in_other_words_are_no_change(void **state)
{
    (void)state;
    static const char *const edits[][2] = {
        {"echo = false; rs485 = false;", "rs485 = \"no\";"},
        {"echo = false;", "framing = \"RTU\";"},
        {"unit = 1; max_clients = 10;", "max_clients = \"10\"; word_order = \"high-first\";"},
        {"keepalive_s = 10;", ""},
        {"unit = 50; line = \"l\";", "line = \"l\"; unit = 50;"},
    };
    uint64_t original = digest_and_release(parse_with("", ""));
    for (size_t i = 0; i < COUNT_OF(edits); i++)
        assert_int_equal(digest_and_release(parse_with(edits[i][0], edits[i][1])), original);
}

static void only_another_machine_starts_afresh(void **state)
{
    (void)state;
    static const struct {
        const char *old, *replacement;
        bool keeps_values;
    } edits[] = {
        {"poll_ms = 500", "poll_ms = 600", true},
        {"block = 1", "block = 2", true},
        {"[ 0, 80 ]", "[ 0, 70 ]", true},
        {"address = 1;", "address = 2;", false},
        {"= 100; }", "= 200; }", false},
        {"gap_ms = 5", "gap_ms = 6", false},
        {"enabled = true", "enabled = false", false},
    };
    struct settings *original = parse_with("", "");
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        struct settings *edited = parse_with(edits[i].old, edits[i].replacement);
        assert_int_equal(device_settings_compatible(original->devices, edited->devices),
                         edits[i].keeps_values);
        settings_release(edited);
    }
    settings_release(original);
}

static uint64_t identity_with_list(const char *path, const char *cells)
{
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    fprintf(file, "name,address,table,writable,scale register,no value,choices\na,1,holding,%s\n",
            cells);
    fclose(file);
    char text[TEXT_SIZE];
    snprintf(text, sizeof text,
             "lines = ( { name = \"l\"; tcp = \"127.0.0.1:1\"; } ); devices = ( { name = \"m\";"
             "driver = \"generic\"; line = \"l\"; block = 1; options = { points = \"%s\"; }; } );",
             path);
    struct settings *settings = parse(text);
    if (!settings)
        fail_msg("%s", first_message);
    uint64_t identity = settings ? settings->devices[0].identity : 0;
    settings_release(settings);
    return identity;
}

static void every_change_in_a_point_list_is_compared(void **state)
{
    (void)state;
    static const char *const cells[] = {"r",   "rw",   "W",    "wo",          "r,2",        "rw,2",
                                        "W,2", "r,,1", "r,,2", "r,,,0=a|1=b", "r,,,0=a|1=c"};
    char path[] = "/tmp/mbgate-list-XXXXXX";
    close(mkstemp(path));
    uint64_t seen[COUNT_OF(cells)];
    for (size_t i = 0; i < COUNT_OF(cells); i++) {
        seen[i] = identity_with_list(path, cells[i]);
        assert_int_equal(identity_with_list(path, cells[i]), seen[i]);
        for (size_t k = 0; k < i; k++)
            if (seen[i] == seen[k])
                fail_msg("%s looks like %s", cells[i], cells[k]);
    }
    unlink(path);
}

static void a_key_in_the_wrong_group_is_told_where_it_belongs(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"allow_write = \"192.0.2.1\";", "in the file; it belongs in server"},
        {"write_roles = 1;", "it belongs in server.tls"},
        {"socket = 1;", "it belongs in control"},
        {"server = { devices = (); };", "it belongs in the file itself"},
        {"server = { baud = 1; };", "it belongs in a line"},
        {"server = { rated_current = 1; };", "it belongs in the options of a device"},
        {"server = { retries = 1; };", "it belongs in a device or a route"},
        {"server = { band = 1; };", "it belongs in a deadband"},
        {"server = { password_file = 1; };", "it belongs in mqtt"},
        {"server = { feed = 1; };", "it belongs in failsafe"},
        {"server = { qqqqqqqqqqqq = 1; };", "in server, which takes listen"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(parse(cases[i][0]));
        if (!strstr(first_message, cases[i][1]))
            fail_msg("%s", first_message);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_digit_and_switch_of_a_file_is_compared),
        cmocka_unit_test(the_same_settings_in_other_words_are_no_change),
        cmocka_unit_test(only_another_machine_starts_afresh),
        cmocka_unit_test(every_change_in_a_point_list_is_compared),
        cmocka_unit_test(a_key_in_the_wrong_group_is_told_where_it_belongs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
