/* The outbox against a model of a broker and a spool. A change's value is its serial number. */
#include "cmocka_all.h"
#include "outbox.h"
#include "random.h"

#include <mbgate/base/memory.h>

#include <string.h>

#define FLUSH SECOND
#define LINGER (2 * SECOND)
#define TICK (250 * MILLISECOND)
#define CHANGES_MAX (3 * OUTBOX_CHANGES_MAX)

static char name[] = "meter.count", units[] = "";

static struct model {
    struct outbox *outbox;
    struct tag tags[3];
    usec_t now;
    size_t count;
    struct fate {
        usec_t added_at, sent_at; /* the latter is 0 unless it went over the present connection */
        bool delivered;           /* it was sent, and a later receipt came */
        int64_t batch;            /* 0 unless it is in the spool */
    } fates[CHANGES_MAX];
    value_t last_stored, last_live[3];
    unsigned writes;
} model;

static void store(void *owner, struct batch *batch)
{
    (void)owner;
    struct unpacked unpacked;
    assert_true(batch_unpack(batch, &unpacked));
    assert_int_equal(batch->number, ++model.writes);
    for (size_t i = 0; i < unpacked.count; i++) {
        value_t serial = unpacked.changes[i].datum.value;
        assert_true(serial > model.last_stored);
        model.last_stored = serial;
        model.fates[serial].batch = batch->number;
    }
    unpacked_release(&unpacked);
    free(batch);
}

static void remove_batches(void *owner, int64_t first, int64_t last)
{
    (void)owner;
    for (struct fate *fate = model.fates + 1; fate <= model.fates + model.count; fate++)
        if (fate->batch >= first && fate->batch <= last)
            fate->batch = 0;
}

static int set_up(void **state)
{
    static const struct outbox_hooks hooks = {store, remove_batches};
    (void)state;
    memset(&model, 0, sizeof model);
    model.outbox = outbox_create(FLUSH, LINGER, &hooks, NULL);
    model.now = SECOND;
    for (size_t i = 0; i < COUNT_OF(model.tags); i++)
        model.tags[i] = (struct tag){name, units, .type = TYPE_U32};
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    outbox_destroy(model.outbox);
    return 0;
}

static void add(size_t tag)
{
    model.fates[++model.count].added_at = model.now;
    outbox_add(model.outbox, &model.tags[tag], &(struct datum){.value = model.count}, false,
               model.now);
}

static void send_live(size_t most)
{
    struct change change;
    for (; most > 0 && outbox_peek(model.outbox, &change, 1); most--) {
        value_t *last = &model.last_live[change.tag - model.tags];
        assert_true(change.datum.value > *last);
        *last = change.datum.value;
        model.fates[*last].sent_at = model.now;
        outbox_sent(model.outbox, 1);
    }
}

static void confirm(void)
{
    for (struct fate *fate = model.fates + 1; fate <= model.fates + model.count; fate++)
        fate->delivered |= fate->sent_at && fate->added_at <= model.now - LINGER;
    outbox_confirm(model.outbox, (struct receipt){outbox_position(model.outbox), model.now});
}

static void lose_connection(void)
{
    for (size_t i = 1; i <= model.count; i++)
        model.fates[i].sent_at = 0;
    outbox_doubt(model.outbox);
}

static void tick(void)
{
    model.now += TICK;
    outbox_tick(model.outbox, model.now);
}

static size_t count_spooled(void)
{
    size_t count = 0;
    for (size_t i = 1; i <= model.count; i++)
        count += model.fates[i].batch != 0;
    return count;
}

static void settle_and_find_all(void)
{
    for (int i = 0; i < 20; i++) {
        send_live(SIZE_MAX);
        tick();
        confirm();
    }
    assert_false(outbox_wants_receipt(model.outbox));
    for (const struct fate *fate = model.fates + 1; fate <= model.fates + model.count; fate++) {
        assert_true(fate->delivered || fate->batch);
        assert_true(fate->batch < outbox_due_before(model.outbox));
    }
    for (size_t i = 0; i < COUNT_OF(model.tags); i++)
        assert_int_equal(model.last_live[i], model.tags[i].newest.value);
}

static void changes_that_are_confirmed_in_time_are_never_stored(void **state)
{
    (void)state;
    for (int i = 0; i < 100; i++) {
        add(0);
        send_live(1);
        tick();
        confirm();
    }
    settle_and_find_all();
    assert_int_equal(model.writes, 0);
}

static void an_outage_is_stored_in_batches_no_later_than_promised(void **state)
{
    (void)state;
    for (int i = 0; i < 400; i++) {
        add(0);
        tick();
        for (const struct fate *fate = model.fates + 1; fate <= model.fates + model.count; fate++)
            assert_true(fate->batch || model.now - fate->added_at < FLUSH);
    }
    assert_int_equal(model.writes, 400 * TICK / FLUSH);
}

static void late_changes_are_stored_but_not_replayed_if_a_receipt_comes(void **state)
{
    (void)state;
    for (int i = 0; i < 12; i++) {
        add(0);
        send_live(1);
        tick();
    }
    assert_int_equal(count_spooled(), 12);
    assert_int_equal(outbox_due_before(model.outbox), 1);
    settle_and_find_all();
    assert_int_equal(count_spooled(), 0);
}

static void what_was_confirmed_just_before_a_loss_is_replayed(void **state)
{
    (void)state;
    for (int i = 0; i < 40; i++) {
        add(0);
        send_live(1);
        confirm();
        tick();
    }
    lose_connection();
    settle_and_find_all();
    assert_int_equal(count_spooled(), LINGER / TICK);
}

static void a_flood_goes_to_the_spool_and_only_the_newest_values_go_live(void **state)
{
    (void)state;
    while (model.count < 2 * OUTBOX_CHANGES_MAX + 1)
        add(model.count % COUNT_OF(model.tags));
    assert_int_equal(count_spooled(), 2 * OUTBOX_CHANGES_MAX);
    struct change changes[10];
    assert_int_equal(outbox_peek(model.outbox, changes, 10), COUNT_OF(model.tags) + 1);
    settle_and_find_all();
}

static void no_change_is_lost_and_live_values_never_go_back(void **state)
{
    uint64_t random = chosen_seed(1);
    for (int round = 0; round < 200; round++) {
        int sending = random_between(&random, 0, 60), confirming = random_between(&random, 0, 20);
        for (int step = 0; step < 400; step++) {
            add((size_t)random_between(&random, 0, 2));
            if (random_percent(&random, sending))
                send_live((size_t)random_between(&random, 1, 6));
            if (random_percent(&random, 20))
                tick();
            if (random_percent(&random, confirming))
                confirm();
            if (random_percent(&random, 1))
                lose_connection();
            if (random_percent(&random, 1))
                outbox_skip(model.outbox);
        }
        settle_and_find_all();
        tear_down(state);
        set_up(state);
    }
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(changes_that_are_confirmed_in_time_are_never_stored),
        TEST(an_outage_is_stored_in_batches_no_later_than_promised),
        TEST(late_changes_are_stored_but_not_replayed_if_a_receipt_comes),
        TEST(what_was_confirmed_just_before_a_loss_is_replayed),
        TEST(a_flood_goes_to_the_spool_and_only_the_newest_values_go_live),
        TEST(no_change_is_lost_and_live_values_never_go_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
