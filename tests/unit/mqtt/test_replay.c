/* The replay, over a spool that is a plain array. */
#include "cmocka_all.h"
#include "counts.h"
#include "replay.h"

#include <string.h>

#define BATCHES 30
#define PER_BATCH 100
#define RATE 500
#define LINGER (2 * SECOND)

static struct spool {
    bool removed[BATCHES + 1];
    int64_t last_read, damaged;
} the_spool;

static struct replay *replay;
static usec_t now;

bool spool_next(struct spool *spool, int64_t before, struct batch_list *batches)
{
    while (spool->last_read + 1 < before) {
        int64_t number = ++spool->last_read;
        if (spool->removed[number])
            continue;
        struct batch *batch = batch_of_counts(number, (number - 1) * PER_BATCH, PER_BATCH);
        batch->bytes[batch->size / 2] ^= number == spool->damaged;
        STAILQ_INSERT_TAIL(batches, batch, link);
        return true;
    }
    return false;
}

void spool_remove(struct spool *spool, int64_t first, int64_t last)
{
    memset(spool->removed + first, true, (size_t)(last - first + 1));
}

void spool_rewind(struct spool *spool)
{
    spool->last_read = 0;
}

static int set_up(void **state)
{
    (void)state;
    the_spool = (struct spool){0};
    replay = replay_create(&the_spool, RATE, LINGER);
    now = MINUTE;
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    replay_destroy(replay);
    return 0;
}

/* Expects the values to count up from `next`. Returns the one after the last. */
static value_t run_until(usec_t end, int64_t before, value_t next)
{
    while (now < end) {
        const struct change *changes;
        if (replay_peek(replay, before, now, &changes)) {
            assert_int_equal(changes->datum.value, next++);
            replay_sent(replay, 1, now);
        } else {
            assert_true(replay_next_at(replay) > now);
            now = usec_min(replay_next_at(replay), end);
        }
    }
    return next;
}

static void it_keeps_its_pace_and_saves_up_no_burst(void **state)
{
    (void)state;
    value_t sent = run_until(now + 2 * SECOND, BATCHES + 1, 0);
    assert_in_range(sent, 2 * RATE - 10, 2 * RATE + 15);
    now += MINUTE;
    assert_in_range(run_until(now + 1, BATCHES + 1, sent) - sent, 1, RATE / 25);
    assert_false(replay_is_done(replay));
}

static void it_stops_short_of_provisional_batches(void **state)
{
    (void)state;
    assert_int_equal(run_until(now + MINUTE, 3, 0), 2 * PER_BATCH);
    assert_true(replay_is_done(replay));
}

static void what_no_late_enough_receipt_covers_comes_again(void **state)
{
    (void)state;
    usec_t start = now;
    run_until(start + 4 * SECOND, BATCHES + 1, 0);
    replay_confirm(replay, now);
    value_t removed = 0;
    while (the_spool.removed[removed / PER_BATCH + 1])
        removed += PER_BATCH;
    assert_in_range(removed, RATE, 2 * RATE);

    replay_rewind(replay);
    assert_int_equal(run_until(now + MINUTE, BATCHES + 1, removed), BATCHES * PER_BATCH);
    assert_true(replay_wants_receipt(replay));
    replay_confirm(replay, now);
    assert_false(replay_wants_receipt(replay));
    assert_null(memchr(the_spool.removed + 1, false, BATCHES));
}

static void a_flipped_bit_costs_its_batch_and_gives_no_wrong_value(void **state)
{
    (void)state;
    the_spool.damaged = 1;
    assert_int_equal(run_until(now + MINUTE, 3, PER_BATCH), 2 * PER_BATCH);
    assert_int_equal(replay_damaged(replay), PER_BATCH);
    replay_confirm(replay, now);
    assert_true(the_spool.removed[1]);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(it_keeps_its_pace_and_saves_up_no_burst),
        TEST(it_stops_short_of_provisional_batches),
        TEST(what_no_late_enough_receipt_covers_comes_again),
        TEST(a_flipped_bit_costs_its_batch_and_gives_no_wrong_value),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
