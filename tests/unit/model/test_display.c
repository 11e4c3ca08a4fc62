/* Values and points as people see them. */
#include "fixture.h"

#include <mbgate/base/memory.h>
#include <mbgate/model/points/display.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char *show(const struct point *point, const uint16_t *words)
{
    static char text[VALUE_TEXT_MAX];
    struct cache cache = {.max_age = {NEVER, NEVER, NEVER}};
    struct image image;
    cache_add(&cache, point->source, RATE_FAST);
    image_init(&image, point, 1, cache);
    image_store(&image, point->source, words, 1);
    image_update(&image, 1);
    struct sample sample = sample_of_point(&image, point, 1);
    display_number(&sample, display_decimals(&image, point), text, sizeof text);
    image_release(&image);
    return text;
}

static void a_value_has_the_decimals_of_its_step(void **state)
{
    (void)state;
    static const struct {
        enum type raw;
        uint16_t words[2];
        double scale, bias;
        const char *shown;
    } cases[] = {
        {TYPE_I16, {2000}, 0.1, 0, "200.0"},
        {TYPE_I16, {5}, -0.01, 0, "-0.05"},
        {TYPE_I16, {3}, 0.125, 0, "0.375"},
        {TYPE_I16, {7}, 10, 0, "70"},
        {TYPE_I16, {2932}, 0.1, -273.15, "20.05"},
        {TYPE_I16, {9000}, 100 / 27648., 0, "32.552"},
        {TYPE_I16, {1}, 1 / 3., -0.334, "0.0"},
        {TYPE_U32, {0x075B, 0xCD15}, 0.01, 0, "1234567.9"}, /* an f32 holds no more */
        {TYPE_F32, {0x3D30, 0x8D3E}, 0, 0, "0.04310345"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct point point = {.type = TYPE_F32,
                              .raw = cases[i].raw,
                              .scale = cases[i].scale,
                              .bias = cases[i].bias,
                              .source = span_of(SPACE_HOLDING, 0, type_words(cases[i].raw))};
        assert_string_equal(show(&point, cases[i].words), cases[i].shown);
    }
}

static void a_curve_is_shown_briefly_and_no_two_readings_alike(void **state)
{
    (void)state;
    const struct point *point = find_tag(world, "ssa.drive_power").point;
    double last = -INFINITY;
    unsigned count = 0;
    for (uint16_t millivolts = 0; millivolts < 3300; millivolts++) {
        const char *text = show(point, &millivolts);
        if (!text[0])
            continue;
        assert_true(strlen(strchr(text, '.')) <= 4);
        assert_true(strtod(text, NULL) > last);
        last = strtod(text, NULL);
        count++;
    }
    assert_true(count > 100);
}

static void every_driver_has_headings_that_start_at_its_points(void **state)
{
    (void)state;
    for (const struct driver *const *driver = drivers; *driver; driver++) {
        const struct heading *heading = (*driver)->headings;
        assert_int_equal(heading->offset, 0);
        for (size_t i = 0; heading->title && i < (*driver)->point_count; i++)
            heading += (*driver)->points[i].offset == heading->offset;
        assert_null(heading->title);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(a_value_has_the_decimals_of_its_step),
        WORLD_TEST(a_curve_is_shown_briefly_and_no_two_readings_alike),
        WORLD_TEST(every_driver_has_headings_that_start_at_its_points),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
