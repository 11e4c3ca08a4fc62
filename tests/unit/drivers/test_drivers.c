/* Walks all drivers for what the core takes for granted. */
#include "cmocka_all.h"

#include "../../../src/lib/master/poll/plan.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>

#define require(condition) \
    do { \
        if (!(condition)) \
            fail_msg("%s.%s: %s", driver->name, point->name, #condition); \
    } while (0)

static void each_point(void (*check)(const struct driver *, const struct point *))
{
    for (const struct driver *const *driver = drivers; *driver; driver++)
        for (size_t i = 0; i < (*driver)->point_count; i++)
            check(*driver, &(*driver)->points[i]);
}

static void check_place(const struct driver *driver, const struct point *point)
{
    require(driver_find_point(driver, point->name) == point);
    require(strspn(point->name, "abcdefghijklmnopqrstuvwxyz0123456789_") == strlen(point->name));
    require(point->description && point->description[0]);
    require(point == driver->points || point[-1].offset + point_words(point - 1) <= point->offset);
    require(point->offset + point_words(point) <= BLOCK_WORDS);
    require(type_words(point->type) < 2 || point->offset % 2 == 0);
}

static void names_are_unique_and_offsets_do_not_overlap(void **state)
{
    (void)state;
    each_point(check_place);
}

static void check_sense(const struct driver *driver, const struct point *point)
{
    bool writable = point->access != ACCESS_READ;
    require(!point_has_range(point) || point->min < point->max);
    require(!writable || point->type == TYPE_BOOL || point->choices || point_has_range(point));
    require(!point->units || point->type == TYPE_F32 || point->type == TYPE_U32);
    require(!point->hazardous || point->command || point->once);
    require(!writable || !strstr(point->description, "inferred"));
    require(!point->command || point->sequence || point->source.count == 1);
    require(!writable || !point->decode || point->encode || point->held);
    require(!point->alarm || point->type == TYPE_BOOL || point->explain);
    require(point->decode || point->type == TYPE_TEXT ||
            point->source.count <= type_words(point->raw));
    require(point->read_back.count <= driver->max_registers);
}

static void ranges_and_access_are_sane(void **state)
{
    (void)state;
    each_point(check_sense);
}

/* The hooks of later steps look into the cache, so it must hold all that a step reads. */
static void check_steps(const struct driver *driver, const struct point *point)
{
    struct plan plan;
    plan_build(&plan, driver, false);
    struct cache cache = plan_cache(&plan);
    const struct step *steps = point->sequence ? point->sequence->steps : point->before;
    size_t count = 0;
    for (; steps && steps[count].kind != STEP_END; count++) {
        const struct step *step = &steps[count];
        require((step->kind != STEP_READ && step->kind != STEP_EXPECT) ||
                cache_find(&cache, step->span));
        require(step->kind != STEP_WRITE || step->span.count <= STEP_WORDS_MAX);
        require(step->kind != STEP_CHECK || step->objection);
    }
    require(count + (point->before ? 5 : 0) < SEQUENCE_STEPS_MAX);
    require(!point->read_back.count || cache_find(&cache, point->read_back));
    free(cache.cells);
    plan_release(&plan);
}

static void sequences_read_only_polled_addresses(void **state)
{
    (void)state;
    each_point(check_steps);
}

static void assert_explained(unsigned code, const char *expected)
{
    char text[128];
    driver_find_point(driver_find("rk-ssa"), "warning_code")->explain(code, text, sizeof text);
    assert_string_equal(text, expected);
}

static void the_amplifiers_codes_have_texts(void **state)
{
    (void)state;
    assert_explained(2, "driver amplifier current 2 out of range");
    assert_explained(213, "final amplifier 2 module 3 power too high");
    assert_explained(331, "final amplifier 3 heat sink temperature out of range");
    assert_explained(427, "power supply 7 failed");
    assert_explained(519, "permit line 1 open, permit line 4 open");
    assert_explained(109, "not in the manual's list");
    assert_explained(65535, "not in the manual's list");
}

static void assert_plan(const struct driver *driver, const char *expected)
{
    struct plan plan;
    char text[256] = "";
    plan_build(&plan, driver, false);
    for (const struct read *read = plan.reads; read < plan.reads + plan.read_count; read++)
        text_append(text, sizeof text, "%s%c%u+%u", text[0] ? " " : "", "fsi"[read->rate],
                    read -> span.address, read->span.count);
    assert_string_equal(text, expected);
    plan_release(&plan);
}

static void plans_keep_values_whole_and_cross_only_allowed_gaps(void **state)
{
    (void)state;
    static const struct point points[] = {
        {.source = {SPACE_HOLDING, 0, 1}, .rate = RATE_SLOW},
        {.source = {SPACE_HOLDING, 1, 2}},
        {.source = {SPACE_HOLDING, 3, 2}},
        {.source = {SPACE_HOLDING, 4, 1}, .rate = RATE_SLOW},
        {.source = {SPACE_HOLDING, 7, 1}},
        {.source = {SPACE_HOLDING, 8, 1}, .access = ACCESS_WRITE},
        {.source = {SPACE_HOLDING, 20, 1}, .rate = RATE_SLOW},
    };
    struct driver driver = {.points = points, .point_count = COUNT_OF(points), .max_registers = 3};
    assert_plan(&driver, "f0+3 f3+2 f7+1 s20+1");
    driver.max_registers = 7;
    assert_plan(&driver, "f0+5 f7+1 s20+1");
    driver.max_gap = 2;
    assert_plan(&driver, "s0+1 f1+7 s20+1");
    driver.max_registers = 125;
    driver.regions = &(struct region){REGION_READABLE, {SPACE_HOLDING, 8, 12}};
    driver.region_count = 1;
    assert_plan(&driver, "f0+21");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_are_unique_and_offsets_do_not_overlap),
        cmocka_unit_test(ranges_and_access_are_sane),
        cmocka_unit_test(sequences_read_only_polled_addresses),
        cmocka_unit_test(the_amplifiers_codes_have_texts),
        cmocka_unit_test(plans_keep_values_whole_and_cross_only_allowed_gaps),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
