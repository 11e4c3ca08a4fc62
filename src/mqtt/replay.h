/* Brings the spool's changes back, oldest first and paced, and removes them once delivered. */
#pragma once

#include "spool.h"

/* `rate` is in changes a second. `linger` is as for the outbox. */
struct replay *replay_create(struct spool *spool, unsigned rate, usec_t linger);
void replay_destroy(struct replay *replay);

/* The changes that may go now, from batches below the number. Valid until the next call. */
size_t replay_peek(struct replay *replay, int64_t before, usec_t now,
                   const struct change **changes);
void replay_sent(struct replay *replay, size_t count, usec_t now);
/* After a replay_peek() that gave none: when to ask again, or NEVER if the spool will tell. */
usec_t replay_next_at(const struct replay *replay);
/* Whether the last replay_peek() found that nothing is left. */
bool replay_is_done(const struct replay *replay);

bool replay_wants_receipt(const struct replay *replay);
/* The broker has all that was sent before that moment. */
void replay_confirm(struct replay *replay, usec_t at);
/* The connection has ended: all that does not count as delivered will come again. */
void replay_rewind(struct replay *replay);
/* Changes in batches that were damaged. */
uint64_t replay_damaged(const struct replay *replay);
