#include "checks.h"

#include <mbgate/base/text.h>

#include <stdio.h>
#include <string.h>

struct point_list_options options;

static const struct driver *driver;
static struct report report;

static void forget_list(void)
{
    if (driver)
        driver->destroy(driver);
    driver = NULL;
    report_release(&report);
}

int reset_list(void **state)
{
    (void)state;
    forget_list();
    options = point_list_defaults;
    options.sheet.type = "u16"; /* most lists here have no types, and test something else */
    return 0;
}

const char *messages(void)
{
    static char all[8192];
    all[0] = '\0';
    for (size_t i = 0; i < report.count; i++)
        text_append(all, sizeof all, "%s\n", report.lines[i].text);
    return all;
}

void expect_message(const char *fragment)
{
    if (!strstr(messages(), fragment))
        assert_string_equal(messages(), fragment);
}

static void parse(const char *text, size_t errors)
{
    forget_list();
    driver = point_list_parse("list.csv", text, &options, &report);
    if (report.errors != errors)
        print_error("%.300s\ngave:\n%s", text, messages());
    assert_int_equal(report.errors, errors);
    assert_int_equal(driver != NULL, errors == 0);
}

const struct driver *load(const char *text)
{
    parse(text, 0);
    return driver;
}

void expect_points(const char *text, const char *expected)
{
    char found[2048] = "";
    parse(text, 0);
    for (size_t i = 0; i < driver->point_count; i++) {
        const struct point *point = &driver->points[i];
        char source[32];
        point_describe_source(point, source, sizeof source);
        text_append(found, sizeof found, "%s%s@%u %s %s", i ? ", " : "", point->name, point->offset,
                    type_name(point->type), source);
    }
    assert_string_equal(found, expected);
}

void expect_errors(const char *text, size_t count, const char *fragment)
{
    parse(text, count);
    expect_message(fragment);
}

const char *row_list(const char *headers, const char *cells)
{
    static char text[400];
    snprintf(text, sizeof text, "name;address;table;%s\nx;0;holding;%s\n", headers, cells);
    return text;
}

const struct point *point_of(const char *headers, const char *cells)
{
    return load(row_list(headers, cells))->points;
}

void expect_reading(const struct point *point, uint64_t registers, const char *expected)
{
    uint16_t raw[4];
    value_t value;
    char text[VALUE_TEXT_MAX] = "";
    value_to_words(registers, point->source.count, false, false, raw);
    if (point_decode(point, NULL, raw, &value))
        value_format(point->type, value, text, sizeof text);
    assert_string_equal(text, expected);
}

void expect_written(const struct point *point, const char *text, uint64_t registers)
{
    uint16_t raw[4];
    value_t value;
    bool taken = point_parse(point, text, &value) && point_accepts(point, value) &&
                 point_encode(point, NULL, value, raw);
    assert_int_equal(taken ? value_from_words(raw, point->source.count, false, false) : REFUSED,
                     registers);
}

void expect_doubt(const char *fragment)
{
    if (!fragment) {
        assert_null(strstr(messages(), "warning"));
        assert_null(driver->doubts[0]);
        return;
    }
    expect_message("warning: column ");
    expect_message(fragment);
    bool kept = false;
    for (const char *const *doubt = driver->doubts; *doubt; doubt++)
        kept |= strstr(*doubt, fragment) != NULL;
    assert_true(kept);
}
