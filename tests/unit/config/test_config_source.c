/* What libconfig is given must mean the same to each of its versions. */
#include "../../../src/lib/config/source.h"
#include "cmocka_all.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

/* `expected` is NULL if the text must be refused. */
static void assert_prepared(const char *text, const char *expected)
{
    struct config_source source = {0};
    struct report report = {0};
    struct text_file file = {.text = duplicate(text), .length = strlen(text)};
    assert_int_equal(source_build(&source, "test.conf", &file, &report), expected != NULL);
    if (expected)
        assert_string_equal(source.text, expected);
    free(file.text);
    report_release(&report);
    source_release(&source);
}

static void no_number_looks_octal(void **state)
{
    (void)state;
    assert_prepared("a=010;b=-0010;c=+08L;d=[007,09];", "a=10;b=-10;c=+8L;d=(7,9);");
    assert_prepared("a=0;b=000;c=00.50;d=0x010;e=100;", "a=0;b=0;c=0.50;d=0x010;e=100;");
    assert_prepared("a010=\"010\";", "a010=\"010\";");
}

static void bases_that_only_later_versions_know_are_refused(void **state)
{
    (void)state;
    assert_prepared("a=0o10;", NULL);
    assert_prepared("a=0q10;", NULL);
    assert_prepared("a=0b10;", NULL);
}

static void a_backslash_means_what_it_does_to_the_oldest_version(void **state)
{
    (void)state;
    assert_prepared("a=\"x\\a\\b\\v\";", "a=\"x\\\\a\\\\b\\\\v\";");
    assert_prepared("a=\"\\t\\\\a\\\"\\x41\";", "a=\"\\t\\\\a\\\"\\x41\";");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_number_looks_octal),
        cmocka_unit_test(bases_that_only_later_versions_know_are_refused),
        cmocka_unit_test(a_backslash_means_what_it_does_to_the_oldest_version),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
