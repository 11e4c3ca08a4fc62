#include "outbox.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

struct entry {
    struct change change;
    usec_t arrival;
    bool first;
};

/* The last change of a provisional batch. */
struct provisional {
    uint64_t position;
    usec_t arrival;
};

/* Positions count all changes ever added. Each marks the end of those that it is named for. */
struct outbox {
    const struct outbox_hooks *hooks;
    void *owner;
    usec_t flush, linger;

    struct entry *ring;
    size_t capacity; /* a power of two */
    uint64_t forgotten, confirmed, sent, added;
    uint64_t held, stored;
    STAILQ_HEAD(, tag) owed;

    int64_t next_number;
    struct provisional *provisional; /* the latest batches */
    size_t provisional_count;
};

static uint64_t later(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static struct entry *entry_at(const struct outbox *outbox, uint64_t position)
{
    return &outbox->ring[position & (outbox->capacity - 1)];
}

static void forget_oldest(struct outbox *outbox)
{
    free(entry_at(outbox, outbox->forgotten++)->change.datum.text);
    outbox->stored = later(outbox->stored, outbox->forgotten);
}

static void forget_stored(struct outbox *outbox)
{
    while (outbox->forgotten < outbox->stored && outbox->forgotten < outbox->sent)
        forget_oldest(outbox);
}

static void store_batch(struct outbox *outbox, uint64_t end)
{
    struct change changes[BATCH_CHANGES_MAX];
    size_t count = 0;
    for (; outbox->stored < end && count < BATCH_CHANGES_MAX; outbox->stored++)
        if (!entry_at(outbox, outbox->stored)->change.tag->is_presence)
            changes[count++] = entry_at(outbox, outbox->stored)->change;
    if (count == 0)
        return;
    if (outbox->stored > outbox->held) {
        outbox->provisional = reallocate(outbox->provisional, outbox->provisional_count + 1,
                                         sizeof *outbox->provisional);
        outbox->provisional[outbox->provisional_count++] =
            (struct provisional){outbox->stored - 1, entry_at(outbox, outbox->stored - 1)->arrival};
    }
    outbox->hooks->store(outbox->owner, batch_pack(outbox->next_number++, changes, count));
}

static void store_up_to(struct outbox *outbox, uint64_t end)
{
    while (outbox->stored < end)
        store_batch(outbox, outbox->stored < outbox->held ? outbox->held : end);
    forget_stored(outbox);
}

/* Earlier changes are held with them, which keeps the replay in order. */
static void hold_sent(struct outbox *outbox)
{
    outbox->held = outbox->sent;
    outbox->provisional_count = 0;
}

static struct tag *pass_next(struct outbox *outbox)
{
    const struct change *change = &entry_at(outbox, outbox->sent++)->change;
    datum_assign(&change->tag->shown, &change->datum);
    return change->tag;
}

void outbox_skip(struct outbox *outbox)
{
    if (outbox->sent == outbox->added)
        return;
    while (outbox->sent < outbox->added) {
        struct tag *tag = pass_next(outbox);
        if (!tag->owed)
            STAILQ_INSERT_TAIL(&outbox->owed, tag, in_owed);
        tag->owed = true;
    }
    hold_sent(outbox);
}

static void pay_first_owed(struct outbox *outbox)
{
    STAILQ_FIRST(&outbox->owed)->owed = false;
    STAILQ_REMOVE_HEAD(&outbox->owed, in_owed);
}

static void owe_nothing(struct outbox *outbox)
{
    while (!STAILQ_EMPTY(&outbox->owed))
        pay_first_owed(outbox);
}

void outbox_begin(struct outbox *outbox)
{
    while (outbox->sent < outbox->added && entry_at(outbox, outbox->sent)->first)
        pass_next(outbox);
    outbox_skip(outbox);
    owe_nothing(outbox);
    store_up_to(outbox, outbox->held);
}

void outbox_doubt(struct outbox *outbox)
{
    hold_sent(outbox);
}

void outbox_empty(struct outbox *outbox)
{
    outbox_skip(outbox);
    owe_nothing(outbox);
    store_up_to(outbox, outbox->added);
}

static void grow(struct outbox *outbox)
{
    size_t capacity = 2 * outbox->capacity;
    struct entry *ring = allocate(capacity, sizeof *ring);
    for (uint64_t position = outbox->forgotten; position < outbox->added; position++)
        ring[position & (capacity - 1)] = *entry_at(outbox, position);
    free(outbox->ring);
    outbox->ring = ring;
    outbox->capacity = capacity;
}

static bool oldest_is_confirmed(const struct outbox *outbox)
{
    return outbox->forgotten >= outbox->held && outbox->forgotten < outbox->confirmed;
}

static void make_room(struct outbox *outbox)
{
    if (outbox->capacity < OUTBOX_CHANGES_MAX) {
        grow(outbox);
    } else if (oldest_is_confirmed(outbox)) {
        forget_oldest(outbox);
    } else {
        if (outbox->sent == outbox->forgotten)
            outbox_skip(outbox);
        store_up_to(outbox, outbox->added);
    }
}

void outbox_add(struct outbox *outbox, struct tag *tag, const struct datum *datum, bool first,
                usec_t now)
{
    if (outbox->added - outbox->forgotten == outbox->capacity)
        make_room(outbox);
    struct entry *entry = entry_at(outbox, outbox->added++);
    *entry = (struct entry){{tag}, now, first};
    datum_assign(&entry->change.datum, datum);
    datum_assign(&tag->newest, &entry->change.datum);
}

static bool has_waited(const struct outbox *outbox, uint64_t position, usec_t time, usec_t now)
{
    return position < outbox->added && now - entry_at(outbox, position)->arrival >= time;
}

void outbox_tick(struct outbox *outbox, usec_t now)
{
    if (has_waited(outbox, outbox->sent, OUTBOX_LAG_MAX, now))
        outbox_skip(outbox);
    if (has_waited(outbox, later(outbox->stored, outbox->confirmed), outbox->flush, now))
        store_up_to(outbox, outbox->added);
    else if (has_waited(outbox, outbox->stored, outbox->flush, now))
        store_up_to(outbox, outbox->held);
}

size_t outbox_peek(const struct outbox *outbox, struct change *changes, size_t size)
{
    size_t count = 0;
    for (struct tag *tag = STAILQ_FIRST(&outbox->owed); tag && count < size;
         tag = STAILQ_NEXT(tag, in_owed))
        changes[count++] = (struct change){tag, tag->shown};
    for (uint64_t position = outbox->sent; position < outbox->added && count < size; position++)
        changes[count++] = entry_at(outbox, position)->change;
    return count;
}

void outbox_sent(struct outbox *outbox, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (STAILQ_EMPTY(&outbox->owed))
            pass_next(outbox);
        else
            pay_first_owed(outbox);
    }
}

uint64_t outbox_position(const struct outbox *outbox)
{
    return outbox->sent;
}

bool outbox_wants_receipt(const struct outbox *outbox)
{
    return outbox->provisional_count > 0 || later(outbox->forgotten, outbox->held) < outbox->sent;
}

void outbox_confirm(struct outbox *outbox, struct receipt receipt)
{
    usec_t settled_at = receipt.at - outbox->linger;
    outbox->confirmed = later(outbox->confirmed, receipt.position);
    while (oldest_is_confirmed(outbox) &&
           entry_at(outbox, outbox->forgotten)->arrival <= settled_at)
        forget_oldest(outbox);

    size_t count = 0;
    while (count < outbox->provisional_count &&
           outbox->provisional[count].position < receipt.position &&
           outbox->provisional[count].arrival <= settled_at)
        count++;
    if (count == 0)
        return;
    int64_t first = outbox_due_before(outbox);
    outbox->provisional_count -= count;
    memmove(outbox->provisional, outbox->provisional + count,
            outbox->provisional_count * sizeof *outbox->provisional);
    outbox->hooks->remove(outbox->owner, first, first + (int64_t)count - 1);
}

int64_t outbox_due_before(const struct outbox *outbox)
{
    return outbox->next_number - (int64_t)outbox->provisional_count;
}

struct outbox *outbox_create(usec_t flush, usec_t linger, const struct outbox_hooks *hooks,
                             void *owner)
{
    struct outbox *outbox = allocate(1, sizeof *outbox);
    *outbox = (struct outbox){hooks, owner, flush, linger, .capacity = 256, .next_number = 1};
    outbox->ring = allocate(outbox->capacity, sizeof *outbox->ring);
    STAILQ_INIT(&outbox->owed);
    return outbox;
}

void outbox_destroy(struct outbox *outbox)
{
    while (outbox->forgotten < outbox->added)
        forget_oldest(outbox);
    free(outbox->ring);
    free(outbox->provisional);
    free(outbox);
}
