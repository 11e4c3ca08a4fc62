/* Devices that fail one register, or are busy for a while. */
#include "fixture.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <math.h>
#include <stdio.h>

#define FIRST 0x100
#define COUNT 10

static const char *const lines[] = {"serial=\"/virtual/1\"; baud=19200; format=\"8N1\";",
                                    "tcp=\"virtual.invalid\";",
                                    "tcp=\"virtual.invalid\"; framing=\"rtu\";"};
static unsigned bad_mask;

static bool touches_bad(const struct request *request)
{
    for (unsigned i = 0; i < COUNT; i++)
        if (bad_mask >> i & 1 && span_overlaps(request->span, span_of(SPACE_HOLDING, FIRST + i, 1)))
            return true;
    return false;
}

static void start(const char *line)
{
    char rows[256] = "";
    for (unsigned i = 0; i < COUNT; i++)
        text_append(rows, sizeof rows, "r%u,0%Xh,r\n", i, FIRST + i);
    fixture_start_generic(line, rows, "timeout_ms=300;");
    for (unsigned i = 0; i < COUNT; i++)
        poke("m", SPACE_HOLDING, FIRST + i, 100 + (int)i);
}

/* A bit for each register that is not served. */
static unsigned unserved(void)
{
    unsigned mask = 0;
    for (unsigned i = 0; i < COUNT; i++) {
        char tag[16];
        snprintf(tag, sizeof tag, "m.r%u", i);
        double value = client_get(client, tag);
        assert_true(isnan(value) || value == 100 + i);
        mask |= (unsigned)(isnan(value) != 0) << i;
    }
    return mask;
}

static unsigned requests_in_a_minute(void)
{
    unsigned before = world_slave(world, "m")->requests;
    world_run(world, MINUTE);
    return world_slave(world, "m")->requests - before;
}

static void fail_and_mend(const char *line, struct mishap how, bool from_start)
{
    char name[32];
    start(line);
    world_run(world, from_start ? 0 : 5 * SECOND);
    stage("m", how.kind, how.amount, -1, touches_bad);
    world_run(world, 2 * MINUTE);
    for (int look = 0; look < 20; look++, world_run(world, 7 * SECOND))
        if (unserved() != bad_mask)
            fail_msg("%s, mishap %d:%d of %03X from %d: %03X are not served\n%s", line, how.kind,
                     how.amount, bad_mask, from_start, unserved(), world->log);
    assert_state("m", DEVICE_DEGRADED);
    snprintf(name, sizeof name, "r%d (holding:%d)", __builtin_ctz(bad_mask),
             FIRST + __builtin_ctz(bad_mask));
    assert_true(world_log_count(world, name) > 0);

    stage("m", MISHAP_NONE, 0, 0, NULL);
    world_run(world, 35 * SECOND);
    assert_int_equal(unserved(), 0);
    assert_state("m", DEVICE_ONLINE);
    world_run(world, MINUTE);
    assert_in_range(requests_in_a_minute(), 59, 61); /* one read again */
}

static void however_a_register_fails_its_neighbours_are_served_and_it_returns(void **state)
{
    (void)state;
    static const struct mishap ways[] = {
        {MISHAP_DEAF},
        {MISHAP_TRUNCATED},
        {MISHAP_CORRUPT, 3},
        {MISHAP_WRONG_UNIT},
        {MISHAP_DROP_LINK},
        {MISHAP_EXCEPTION, 1},
        {MISHAP_EXCEPTION, 4},
        {MISHAP_EXCEPTION, 6},
        {MISHAP_EXCEPTION, 0x0B},
        {MISHAP_EXCEPTION, 0x55},
    };
    static const unsigned masks[] = {0x001, 0x200, 0x010, 0x201, 0x003};
    for (size_t line = 0; line < COUNT_OF(lines); line++) {
        for (const struct mishap *way = ways; way < ways + COUNT_OF(ways); way++) {
            for (size_t i = 0; i < 2 * COUNT_OF(masks); i++) {
                bad_mask = masks[i / 2];
                if (line > 0 || way->kind != MISHAP_DROP_LINK)
                    fail_and_mend(lines[line], *way, i % 2);
            }
        }
    }
}

static bool is_longer_than_one(const struct request *request)
{
    return request->span.count > 1;
}

static void reads_that_are_joined_again_stay_fresh(void **state)
{
    (void)state;
    start(lines[0]);
    stage("m", MISHAP_EXCEPTION, 4, -1, is_longer_than_one);
    world_run(world, 10 * SECOND);
    assert_true(requests_in_a_minute() >= 60 * COUNT);
    stage("m", MISHAP_NONE, 0, 0, NULL);
    /* No client reads meanwhile, since that would bring on polls of its own. */
    for (int look = 0; look < 3000; look++, world_run(world, 100 * MILLISECOND))
        assert_in_range(device_age(plant_find_device(world->plant, "m")), 0, 2 * SECOND);
    assert_in_range(requests_in_a_minute(), 59, 61);
}

static bool is_long(const struct request *request)
{
    return request->span.count > 4;
}

static void a_device_that_is_silent_to_long_reads_stays_served(void **state)
{
    (void)state;
    start(lines[0]);
    stage("m", MISHAP_DEAF, 0, -1, is_long);
    world_run(world, 30 * SECOND);
    for (int look = 0; look < 2000; look++, world_run(world, 5 * SECOND))
        assert_int_equal(unserved(), 0);
    assert_in_range(requests_in_a_minute(), 180, 245);
}

static void a_moment_of_exceptions_leaves_the_values_good(void **state)
{
    (void)state;
    static const struct {
        int code;
        usec_t ms;
    } spells[] = {{6, 400}, {6, 5000}, {5, 5000}, {4, 400}, {0x0B, 400}};
    for (size_t i = 0; i < COUNT_OF(spells); i++) {
        start(lines[0]);
        world_run(world, 4990 * MILLISECOND);
        stage("m", MISHAP_EXCEPTION, spells[i].code, -1, NULL);
        for (usec_t ms = 0; ms < 8000; ms += 10) {
            if (ms == spells[i].ms)
                stage("m", MISHAP_NONE, 0, 0, NULL);
            world_run(world, 10 * MILLISECOND);
            assert_int_equal(unserved(), 0);
        }
        assert_in_range(world_status(world, "m")->failures, 1, 20);
    }
}

static void a_device_that_stays_busy_goes_stale(void **state)
{
    (void)state;
    start(lines[0]);
    world_run(world, SECOND);
    control("m", "busy_ms", 60000);
    world_run(world, 11 * SECOND);
    assert_int_equal(unserved(), 0x3FF);
    world_run(world, 85 * SECOND);
    assert_int_equal(unserved(), 0);
}

static void a_read_through_waits_for_a_busy_device(void **state)
{
    (void)state;
    control("oven", "busy_ms", 400);
    client_start_read(client, 15, span_of(SPACE_INPUT, 1000, 15));
    assert_int_equal(client_finish(client), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(however_a_register_fails_its_neighbours_are_served_and_it_returns),
        WORLD_TEST(reads_that_are_joined_again_stay_fresh),
        WORLD_TEST(a_device_that_is_silent_to_long_reads_stays_served),
        WORLD_TEST(a_moment_of_exceptions_leaves_the_values_good),
        WORLD_TEST(a_device_that_stays_busy_goes_stale),
        WORLD_TEST(a_read_through_waits_for_a_busy_device),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
