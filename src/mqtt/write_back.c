#include "write_back.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>

#define SPOOL_RETRY (2 * SECOND)
#define JOB_BYTES 262144

/* What the batch's row should hold: its changes that are not closed. */
static struct batch *build_row(const struct change_log *log, const struct cached_batch *batch)
{
    if (open_count(batch) == 0)
        return batch_create(batch->number, 0, NULL, 0);
    if (batch->packed && open_count(batch) == batch->count)
        return batch_create(batch->number, batch->count, batch->packed->bytes, batch->packed->size);
    struct unpacked_batch unpacked = {.base = log->time_base};
    if (batch->packed)
        batch_unpack(batch->packed, &unpacked);
    const struct change *all = batch->packed ? unpacked.changes : batch->changes;
    struct change *open = allocate(batch->count, sizeof *open);
    size_t count = 0;
    for (size_t i = 0; i < batch->count; i++)
        if (batch->fates[i] != CHANGE_CLOSED)
            open[count++] = all[i];
    struct batch *row = batch_pack(batch->number, open, count, unpacked.base);
    free(open);
    batch_release_unpacked(&unpacked);
    return row;
}

bool write_back_is_overdue(const struct change_log *log, const struct cached_batch *batch,
                           usec_t now)
{
    usec_t since = batch_at_risk_since(batch);
    return since != NEVER && (log->saving || log->bytes > log->bytes_max / 4 * 3 ||
                              now - since >= log->settings.flush_ms * MILLISECOND);
}

/* One overdue batch takes all others that are at risk with it, so that writes are few. */
static void plan_writes(struct change_log *log, usec_t now)
{
    struct spool_job *job = &log->job;
    bool overdue = false;
    uint64_t spent = 0;
    for (size_t i = 0; i < log->count; i++) {
        overdue = overdue || write_back_is_overdue(log, log->batches[i], now);
        spent += open_count(log->batches[i]) == 0 ? log->batches[i]->in_row : 0;
    }
    job->file_is_spent = spent > 0 && spent == log->in_spool;
    job->writes_notes = log->notes_unsaved;
    log->notes_unsaved = false;
    size_t bytes = 0;
    for (size_t i = 0; i < log->count && job->write_count < SPOOL_BATCHES_MAX && bytes < JOB_BYTES;
         i++) {
        struct cached_batch *batch = log->batches[i];
        if (!batch->row_outdated && !(overdue && batch_at_risk_since(batch) != NEVER))
            continue;
        job->writes[job->write_count] = build_row(log, batch);
        bytes += job->writes[job->write_count++]->size;
        batch->in_job = batch->count;
        batch->row_outdated = false;
    }
}

static void run_job(struct blocking_call *call)
{
    struct change_log *log = CONTAINER_OF(call, struct change_log, call);
    spool_run(&log->spool, &log->job);
}

/*
 * The rows up to that number are gone. What memory still has is written again, unless the spool
 * is full: as the oldest, it would only be displaced again.
 */
static void forget_rows(struct change_log *log, int64_t through, uint64_t changes,
                        enum loss_cause cause)
{
    log->in_spool -= changes;
    for (size_t i = 0; i < log->count && log->batches[i]->number <= through; i++) {
        struct cached_batch *batch = log->batches[i];
        if (cause == LOSS_SPOOL_FULL && batch->in_row > 0)
            log->lost[cause] += batch_move_all(batch, CHANGE_WAITING, CHANGE_CLOSED) +
                                batch_move_all(batch, CHANGE_IN_FLIGHT, CHANGE_CLOSED);
        changes -= batch->in_row;
        batch->in_row = batch->saved = 0;
        batch->row_outdated = false;
    }
    log->lost[cause] += changes;
}

static void take_opening(struct change_log *log, struct spool_job *job)
{
    log->taken += job->found;
    log->lost[LOSS_RENAMED] += job->foreign;
    log->in_spool += job->found - job->foreign;
    if (job->found)
        change_log_restart_history(log);
    char *clock = job->found_notes[NOTE_CLOCK];
    if (clock) {
        log->last_set.boot = strtoull(clock, &clock, 10);
        log->last_set.offset = strtoll(clock, NULL, 10) % (INT64_MAX / 4);
    }
    for (size_t i = 0; i < NOTE_END; i++)
        if (job->found_notes[i] && !log->status.found_notes[i])
            log->status.found_notes[i] = duplicate(job->found_notes[i]);
}

static void take_writes(struct change_log *log, const struct spool_job *job)
{
    for (size_t i = 0; i < job->write_count; i++) {
        struct cached_batch *batch = change_log_find_batch(log, job->writes[i]->number);
        if (job->written) {
            batch->saved = batch->in_job;
            log->in_spool += job->writes[i]->count - batch->in_row;
            batch->in_row = job->writes[i]->count;
        } else {
            batch->row_outdated = batch->in_row > 0;
        }
        batch->in_job = 0;
    }
    log->notes_unsaved |= job->discarded || (job->writes_notes && !job->written);
    if (job->written && job->displaced)
        forget_rows(log, job->displaced_through, job->displaced, LOSS_SPOOL_FULL);
}

static void take_reads(struct change_log *log, struct spool_job *job)
{
    if (!job->reads || job->read_after != log->loaded_through)
        return; /* the cursor has gone back meanwhile */
    log->loaded_through = job->read_count ? job->read[job->read_count - 1]->number : INT64_MAX;
    for (size_t i = 0; i < job->read_count; i++) {
        if (change_log_find_batch(log, job->read[i]->number))
            continue;
        struct cached_batch *batch = change_log_insert_batch(log, job->read[i]->number);
        batch->packed = job->read[i];
        job->read[i] = NULL;
        batch->count = batch->by_fate[CHANGE_WAITING] = batch->in_row = batch->saved =
            batch->packed->count;
        batch->fates = allocate(batch->count, 1);
        batch->sealed = batch->loaded = true;
        log->bytes += packed_bytes(batch);
    }
}

static void take_problem(struct change_log *log, const struct spool_job *job)
{
    if (job->damage[0])
        log_message(LOG_ERR, NO_SUBJECT, "the spool %s %s", log->settings.spool, job->damage);
    if (job->problem[0] && strcmp(job->problem, log->status.problem) != 0)
        log_message(LOG_ERR, NO_SUBJECT,
                    "cannot use the spool %s: %s; up to %zu MB of changes are held in memory",
                    log->settings.spool, job->problem, log->bytes_max >> 20);
    if (job->problem[0]) {
        text_copy(log->status.problem, sizeof log->status.problem, job->problem);
        log->retry_at = clock_now(log->clock) + SPOOL_RETRY;
        log->notes_unsaved = true; /* so that there is something to try again with */
    } else if (log->status.problem[0] && job->written) {
        log_message(LOG_NOTICE, NO_SUBJECT, "the spool works again");
        log->status.problem[0] = '\0';
        log->revisit = true;
    }
}

void write_back_release(struct change_log *log)
{
    spool_job_clear(&log->job);
    spool_close(&log->spool);
    free(log);
}

static void finish_job(struct blocking_call *call)
{
    struct change_log *log = CONTAINER_OF(call, struct change_log, call);
    struct spool_job *job = &log->job;
    if (!log->progressed) {
        write_back_release(log);
        return;
    }
    log->busy = false;
    log->status.spool_tried = true;
    take_opening(log, job);
    take_writes(log, job);
    take_reads(log, job);
    if (job->discarded)
        forget_rows(log, INT64_MAX, log->in_spool, LOSS_SPOOL_DAMAGED);
    take_problem(log, job);
    spool_job_clear(job);
    log->progressed(log->owner);
    write_back_start(log, false);
}

void write_back_start(struct change_log *log, bool reads)
{
    struct spool_job *job = &log->job;
    usec_t now = clock_now(log->clock);
    if (log->busy)
        return;
    if (now >= log->retry_at)
        plan_writes(log, now);
    if (!reads && !job->writes_notes && job->write_count == 0)
        return;
    job->reads = reads;
    job->read_after = log->loaded_through;
    for (size_t i = 0; i < NOTE_END; i++)
        if (log->notes[i] && (job->writes_notes || i == NOTE_NODE))
            job->notes[i] = duplicate(log->notes[i]);
    log->busy = true;
    log->call = (struct blocking_call){run_job, finish_job};
    if (blocking_call_start(&log->call, log->base) != 0)
        required(NULL); /* no thread is like no memory: systemd starts the program again */
}

void change_log_keep_note(struct change_log *log, enum spool_note id, const char *text)
{
    free(log->notes[id]);
    log->notes[id] = duplicate(text);
    log->notes_unsaved = true;
}
