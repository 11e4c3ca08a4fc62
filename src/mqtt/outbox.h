/*
 * Each change, from its arrival until it is known to have been delivered or lies in the spool.
 *
 * A change that is published and confirmed in time never touches the disk. One that live publishing
 * skipped, or that was sent over a connection that then failed, is held: it goes to the spool and
 * is replayed. One that is merely late goes there provisionally, and is removed once confirmed.
 */
#pragma once

#include "batch.h"

/* Live publishing that falls this far behind skips to the newest value of each tag. */
#define OUTBOX_LAG_MAX (2 * SECOND)
#define OUTBOX_CHANGES_MAX ((size_t)1 << 17)

struct outbox_hooks {
    /* Takes over the batch. Their numbers count up from 1. */
    void (*store)(void *owner, struct batch *batch);
    void (*remove)(void *owner, int64_t first, int64_t last);
};

/* Proof that the broker has all that was sent before a moment. */
struct receipt {
    uint64_t position; /* outbox_position() at that moment */
    usec_t at;
};

/*
 * Changes wait for at most `flush` before they are stored. A broker, or the host behind it, may die
 * with what it has just confirmed, so a change counts only if the receipt is `linger` younger.
 */
struct outbox *outbox_create(usec_t flush, usec_t linger, const struct outbox_hooks *hooks,
                             void *owner);
void outbox_destroy(struct outbox *outbox);

/* Makes the datum the tag's newest. A `first` value needs no replay if a birth soon tells it. */
void outbox_add(struct outbox *outbox, struct tag *tag, const struct datum *datum, bool first,
                usec_t now);
/* Call several times a second. */
void outbox_tick(struct outbox *outbox, usec_t now);

/* What to publish next: up to `size` changes, valid until the outbox is changed. */
size_t outbox_peek(const struct outbox *outbox, struct change *changes, size_t size);
void outbox_sent(struct outbox *outbox, size_t count);
/* Holds all that has not been sent. The newest value of each of its tags is then owed. */
void outbox_skip(struct outbox *outbox);
/* The same ahead of a birth, which tells every tag's value, so that nothing is owed. */
void outbox_begin(struct outbox *outbox);

uint64_t outbox_position(const struct outbox *outbox);
bool outbox_wants_receipt(const struct outbox *outbox);
void outbox_confirm(struct outbox *outbox, struct receipt receipt);
/* The connection has ended: holds all that was sent and does not count as delivered. */
void outbox_doubt(struct outbox *outbox);
/* Stores all that it has. After that it points to no tag. */
void outbox_empty(struct outbox *outbox);
/* Batches below this number are to be replayed. */
int64_t outbox_due_before(const struct outbox *outbox);
