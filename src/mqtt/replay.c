#include "replay.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

/* Changes go in bursts of this much time's worth. */
#define BURST (20 * MILLISECOND)
/* Batches sent within this time leave the spool in one write. */
#define RUN_TIME (500 * MILLISECOND)

/* Batches that have been sent. */
struct run {
    int64_t first, last;
    usec_t began, ended;
};

struct replay {
    struct spool *spool;
    unsigned rate;
    usec_t linger;

    struct batch_list batches; /* `unpacked` is the first, unless its count is 0 */
    struct unpacked unpacked;
    size_t sent;
    usec_t paid_until;
    bool done;

    struct run *runs;
    size_t run_count;
    uint64_t damaged;
};

static void finish_batch(struct replay *replay, usec_t now)
{
    struct batch *batch = STAILQ_FIRST(&replay->batches);
    struct run *run = replay->run_count ? &replay->runs[replay->run_count - 1] : NULL;
    if (!run || now - run->began > RUN_TIME || batch->number != run->last + 1) {
        replay->runs = reallocate(replay->runs, replay->run_count + 1, sizeof *replay->runs);
        run = &replay->runs[replay->run_count++];
        *run = (struct run){.first = batch->number, .began = now};
    }
    run->last = batch->number;
    run->ended = now;
    STAILQ_REMOVE_HEAD(&replay->batches, link);
    free(batch);
    unpacked_release(&replay->unpacked);
    replay->sent = 0;
}

static bool has_changes(struct replay *replay, int64_t before, usec_t now)
{
    while (replay->unpacked.count == 0) {
        if (STAILQ_EMPTY(&replay->batches))
            replay->done = !spool_next(replay->spool, before, &replay->batches);
        const struct batch *batch = STAILQ_FIRST(&replay->batches);
        if (!batch)
            return false;
        replay->done = false;
        if (!batch_unpack(batch, &replay->unpacked) || replay->unpacked.count == 0) {
            replay->damaged += batch->count;
            finish_batch(replay, now);
        }
    }
    return true;
}

size_t replay_peek(struct replay *replay, int64_t before, usec_t now, const struct change **changes)
{
    if (!has_changes(replay, before, now))
        return 0;
    replay->paid_until = usec_max(replay->paid_until, now - BURST);
    if (replay->paid_until > now)
        return 0;
    size_t allowed = 1 + (size_t)(BURST * replay->rate / SECOND);
    size_t left = replay->unpacked.count - replay->sent;
    *changes = &replay->unpacked.changes[replay->sent];
    return left < allowed ? left : allowed;
}

void replay_sent(struct replay *replay, size_t count, usec_t now)
{
    replay->paid_until += (usec_t)count * SECOND / replay->rate;
    replay->sent += count;
    if (replay->sent == replay->unpacked.count)
        finish_batch(replay, now);
}

usec_t replay_next_at(const struct replay *replay)
{
    return replay->unpacked.count ? replay->paid_until + BURST / 2 : NEVER;
}

bool replay_is_done(const struct replay *replay)
{
    return replay->done;
}

bool replay_wants_receipt(const struct replay *replay)
{
    return replay->run_count > 0;
}

void replay_confirm(struct replay *replay, usec_t at)
{
    size_t count = 0;
    for (; count < replay->run_count && replay->runs[count].ended < at - replay->linger; count++)
        spool_remove(replay->spool, replay->runs[count].first, replay->runs[count].last);
    replay->run_count -= count;
    if (count)
        memmove(replay->runs, replay->runs + count, replay->run_count * sizeof *replay->runs);
}

void replay_rewind(struct replay *replay)
{
    batch_list_clear(&replay->batches);
    unpacked_release(&replay->unpacked);
    replay->sent = replay->run_count = 0;
    replay->done = false;
    spool_rewind(replay->spool);
}

uint64_t replay_damaged(const struct replay *replay)
{
    return replay->damaged;
}

struct replay *replay_create(struct spool *spool, unsigned rate, usec_t linger)
{
    struct replay *replay = allocate(1, sizeof *replay);
    *replay = (struct replay){spool, rate, linger};
    STAILQ_INIT(&replay->batches);
    return replay;
}

void replay_destroy(struct replay *replay)
{
    replay_rewind(replay);
    free(replay->runs);
    free(replay);
}
