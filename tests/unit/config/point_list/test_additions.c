/* A list on top of a built-in driver. */
#include "checks.h"

#include <stdio.h>

#define HEADER "name,address,type,access,position\n"

static void points_are_added_from_800_on(void **state)
{
    (void)state;
    const struct driver *base = options.base = driver_find("yamato-type-v");
    const struct driver *driver =
        load(HEADER "a,holding:2,i16,rw\nb,input:104,u32\nc,input:100,,,900\n");
    const struct point *added = driver->points + base->point_count;
    assert_int_equal(driver->point_count, base->point_count + 3);
    assert_true(added[0].offset == 800 && added[1].offset == 802 && added[2].offset == 900);
    assert_memory_equal(driver->points, base->points, base->point_count * sizeof *base->points);
    assert_string_equal(driver->name, base->name);
    assert_int_equal(driver->max_registers, base->max_registers);
    expect_errors(HEADER "a,holding:2,,,799\n", 1, "from 800 to 999");
    expect_errors(HEADER "setpoint,holding:2\n", 1, "has a point \"setpoint\" already");
}

static void the_devices_limits_hold(void **state)
{
    (void)state;
    options.base = driver_find("yamato-type-v");
    expect_errors(HEADER "a,holding:2,u32,rw\n", 1, "the device lacks it");
    expect_errors(HEADER "a,coil:2\n", 1, "has no coil table");
    expect_errors(HEADER "a,input:1000-1039,text\n", 1, "the driver's limit is 32");
    expect_errors(HEADER "a,input:120\n", 1, "reserved");
    expect_errors(HEADER "a,input:103,u32\n", 1, "belongs to the point \"working_setpoint\"");
    expect_errors(HEADER "a,holding:6500,,rw\n", 1, "keeps holding:6002 to 6998 locked");
    load(HEADER "a,holding:6500\n");
}

static void expect_barred(struct span span)
{
    static const char *const forms[] = {",,rw", ",,w", ":3,,rw", ":0-7,,rw"};
    const struct driver *base = options.base;
    bool bits = space_has_bits(span.space);
    for (unsigned address = span.address; address < span_end(span); address++) {
        for (size_t i = 0; i < (bits ? 2 : COUNT_OF(forms)); i++) {
            /* On a device with one register space, the other table's name is a second way in. */
            const char *table =
                base->only_space && !bits && i % 2 ? "holding" : space_name(span.space);
            char list[100];
            snprintf(list, sizeof list, HEADER "added,%s:%u%s\n", table, address, forms[i]);
            expect_errors(list, 1, "list.csv:2: column a");
        }
    }
}

static void no_register_that_a_driver_knows_can_be_written(void **state)
{
    (void)state;
    for (const struct driver *const *base = drivers; *base; base++) {
        options.base = *base;
        for (size_t i = 0; i < (*base)->point_count; i++) {
            const struct point *point = &(*base)->points[i];
            assert_true(point->offset + point_words(point) <= FIRST_ADDED_OFFSET);
            expect_barred(point->source);
            expect_barred(point->depends);
            const struct step *step = point->sequence ? point->sequence->steps : point->before;
            for (; step && step->kind != STEP_END; step++)
                expect_barred(step->span);
        }
        for (size_t i = 0; i < (*base)->region_count; i++)
            if ((*base)->regions[i].kind != REGION_READABLE)
                expect_barred((*base)->regions[i].span);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIST_TEST(points_are_added_from_800_on),
        LIST_TEST(the_devices_limits_hold),
        LIST_TEST(no_register_that_a_driver_knows_can_be_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
