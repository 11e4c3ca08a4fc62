/* The inside of the change log, and the jobs that keep the spool in step with its memory. */
#pragma once

#include "change_log.h"

#include <mbgate/base/blocking_call.h>
#include <mbgate/base/log.h>

/* A batch in memory. Its changes keep their indexes for as long as it stays there. */
struct cached_batch {
    int64_t number;
    size_t count, by_fate[CHANGE_FATE_END];
    uint8_t *fates;
    /* One of the two: `changes` until the live cursor has passed them all. Neither once spent. */
    struct change *changes;
    struct batch *packed;
    bool sealed;         /* it takes no more changes */
    bool loaded;         /* from the spool */
    usec_t confirmed_at; /* the latest of its changes, in `broker_time` */

    size_t in_row;        /* changes in its row of the spool, or 0 without a row */
    size_t saved;         /* the row covers the indexes below this */
    bool row_outdated;    /* the row has changes that are closed */
    usec_t unsaved_since; /* the arrival of the oldest unconfirmed change that the row lacks */
    size_t in_job;        /* the same as `saved` for the row that is being written, or 0 */
};

struct change_log {
    struct event_base *base;
    struct clock *clock;
    struct mqtt_settings settings; /* a copy, since a hung thread may outlive the original */
    struct tag_set *set;
    void (*progressed)(void *owner); /* NULL once it is destroyed but for its thread */
    void *owner;

    struct cached_batch **batches; /* by number */
    size_t count;
    size_t bytes, bytes_max;
    int64_t last_number;

    struct log_position live, history;
    struct unpacked_batch replayed; /* the batch at the history cursor, unless it is empty */
    int64_t loaded_through;         /* all rows from the history cursor to this one are in memory */
    bool revisit;

    usec_t broker_time, heard_at;         /* the latter is 0 after a rewind */
    struct time_base time_base, last_set; /* the latter is from NOTE_CLOCK */

    uint64_t taken, delivered, lost[LOSS_END], logged_lost[LOSS_END];
    struct log_limit loss_limit;

    /* While `busy`, `spool` and `job` belong to the thread. */
    struct blocking_call call;
    struct spool spool;
    struct spool_job job;
    bool busy, saving;
    uint64_t in_spool;
    usec_t retry_at;
    struct spool_status status;
    char *notes[NOTE_END];
    bool notes_unsaved;
};

static inline size_t open_count(const struct cached_batch *batch)
{
    return batch->count - batch->by_fate[CHANGE_CLOSED];
}

static inline size_t packed_bytes(const struct cached_batch *batch)
{
    return batch->packed ? sizeof *batch + batch->count + batch->packed->size : 0;
}

struct cached_batch *change_log_find_batch(const struct change_log *log, int64_t number);
struct cached_batch *change_log_insert_batch(struct change_log *log, int64_t number);
void change_log_restart_history(struct change_log *log);
/* Returns how many changes it has moved. */
size_t batch_move_all(struct cached_batch *batch, enum change_fate from, enum change_fate to);
/* The arrival of the oldest change that is neither confirmed nor in the spool, or NEVER. */
usec_t batch_at_risk_since(const struct cached_batch *batch);

/* Does nothing if the thread is busy, or there is nothing to do. */
void write_back_start(struct change_log *log, bool reads);
bool write_back_is_overdue(const struct change_log *log, const struct cached_batch *batch,
                           usec_t now);
/* Closes the spool and frees the log. */
void write_back_release(struct change_log *log);
