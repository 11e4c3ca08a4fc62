/* Takes each job from item to item, and answers it. */
#include "run.h"
#include "stops.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <stdlib.h>

/* A stop's deadline moves on at this pace, so that only a gateway that is not running misses it. */
#define STOP_PULSE (100 * MILLISECOND)

struct job *job_create(struct writer *writer, const char *client, struct write_source source)
{
    struct job *job = allocate(1, sizeof *job);
    *job =
        (struct job){.writer = writer, .source = source, .verify = writer->settings->verify_writes};
    writer->was_asked = true;
    text_copy(job->client, sizeof job->client, client);
    return job;
}

static void leave_list(struct job *job)
{
    if (job->list == &job->writer->work.queue)
        work_dequeue(&job->writer->work, &job->queued);
    else if (job->list)
        TAILQ_REMOVE(job->list, &job->queued, link);
}

void job_enqueue(struct job *job)
{
    leave_list(job);
    job->list = &job->writer->work.queue;
    job->queued.deadline = job->deadline;
    work_enqueue(&job->writer->work, &job->queued);
}

/* The older goes first. Among the stops of one request, a driver's outputs give the order. */
static bool goes_before(const struct job *job, const struct job *other)
{
    if (job->source.taken_at != other->source.taken_at)
        return job->source.taken_at < other->source.taken_at;
    uint8_t outputs = job->kind == JOB_WRITES ? 0 : item_stops(job->items.list);
    return outputs && other->kind != JOB_WRITES && outputs < item_stops(other->items.list);
}

void job_set_beside(struct job *job)
{
    leave_list(job);
    job->list = &job->writer->beside;
    work_wake(&job->writer->work);
    EACH_JOB (later, job->list) {
        if (goes_before(job, later)) {
            TAILQ_INSERT_BEFORE(&later->queued, &job->queued, link);
            return;
        }
    }
    TAILQ_INSERT_TAIL(job->list, &job->queued, link);
}

void job_move(struct job *job, struct writer *heir)
{
    leave_list(job);
    job->list = NULL;
    job->writer = heir;
    job_set_beside(job);
    if (job->accepted)
        heir->image->readings.sequence_state = SEQUENCE_RUNNING;
}

bool job_is_on_the_line(const struct job *job)
{
    return job->run && job->writer->last_run == job->run && work_has_line(&job->writer->work);
}

static struct item *next_item(const struct job *job)
{
    return &job->items.list[job->next_item];
}

static size_t items_left(const struct job *job)
{
    return job->items.count - job->next_item;
}

/* Sequences */

static void set_sequence_state(struct writer *writer, enum sequence_state state)
{
    writer->image->readings.sequence_state = state;
    image_invalidate(writer->image);
}

/* There is one at most. */
static struct job *running_sequence(const struct writer *writer)
{
    EACH_JOB (job, &writer->beside)
        if (job->accepted)
            return job;
    return NULL;
}

static void report_sequence(const struct job *job, const struct outcome *outcome)
{
    char text[REASON_SIZE + 16];
    set_sequence_state(job->writer, outcome->code ? SEQUENCE_FAILED : SEQUENCE_DONE);
    snprintf(text, sizeof text, "failed: %s", outcome->reason);
    struct history_event event = {HISTORY_SEQUENCE, outcome->code ? HISTORY_FAULT : HISTORY_INFO,
                                  .client = job->client, .text = outcome->code ? text : "done"};
    /* That a stop fails again and again is said once, by the stop. */
    if (!outcome->code || !job->is_retry)
        record_news(job->writer, event, job->items.list->point, outcome->code ? text : "is done");
}

void sequence_interrupt(struct writer *writer, const char *why)
{
    struct job *job = running_sequence(writer);
    struct outcome outcome = {0};
    outcome_fail(&outcome, EXCEPTION_FAILURE, "%s", why);
    if (job && job->run->point->sequence->interruptible)
        job_fail(job, &outcome);
}

void sequence_check(struct writer *writer)
{
    const struct job *job = running_sequence(writer);
    objection_fn *abort_if = job ? job->run->point->sequence->abort_if : NULL;
    const char *objection = abort_if ? abort_if(&writer->image->readings) : NULL;
    if (objection)
        sequence_interrupt(writer, objection);
}

/* The end of a job */

static void record_items(struct job *job, size_t count, const struct outcome *outcome)
{
    for (const struct item *item = next_item(job); item < next_item(job) + count; item++) {
        record_write(job->writer, job->client, item, NULL, outcome);
        /* Those who have joined an equal stop. */
        const struct waiter *first = job->queued.waiters;
        for (const struct waiter *other = first ? first->next : NULL; other; other = other->next)
            record_write(job->writer, other->client, item, NULL, outcome);
    }
}

/* A stop that the device has refused is tried once more, after the other points of its request. */
static bool tries_parts_again(struct job *job)
{
    if (job->last_try || !job->begun || station_status(job->writer->work.station)->retired)
        return false;
    job->last_try = true;
    EACH_PART (part, job) {
        if (!part->outcome.device_code)
            continue;
        job->parts_pending++;
        submit_stop(job, items_copy(part->items.list, part->items.count), &part->ticket);
    }
    if (job->parts_pending)
        job_set_beside(job);
    return job->parts_pending > 0;
}

static void finish(struct job *job)
{
    if (job->parts_pending || tries_parts_again(job))
        return;
    bool maybe_sent = job->begun;
    struct outcome outcome = {0};
    EACH_PART (part, job) {
        maybe_sent |= !exception_says_unsent(part->outcome.code);
        outcome_combine(&outcome, &part->outcome);
        items_release(&part->items);
    }
    outcome_combine(&outcome, &job->outcome);
    if (outcome.code)
        job->outcome = outcome;
    if (maybe_sent)
        outcome_admit_sending(&job->outcome);
    leave_list(job);
    if (!job->accepted)
        job->writer->last_result = job->outcome.code;
    stops_note_end(job);
    queued_answer(&job->queued, &job->outcome, NULL);
    items_release(&job->items);
    free(job->parts);
    free(job);
}

/* Ends the job's run, or else its next item. A failure takes the remaining items with it. */
static void conclude(struct job *job, struct outcome outcome)
{
    size_t count = job->run ? job->run->item_count : items_left(job) > 0;
    if (job->run)
        run_destroy(job->run);
    if (job->begun)
        outcome_admit_sending(&outcome);
    if (job->accepted)
        report_sequence(job, &outcome);
    else if (job->kind != JOB_REPEATS_STOP || job->begun || !job->is_retry)
        record_items(job, count, &outcome);
    /* A start that got 0B has been accepted, though it may not have been sent. */
    for (size_t i = 0; i < count && (!outcome.code || outcome.code == EXCEPTION_NO_ANSWER); i++)
        stops_note_start(job->writer, next_item(job) + i, &job->source);
    job->next_item += count;
    if (count && !job->outcome.code)
        job->outcome = outcome;
    for (; outcome.code && items_left(job); job->next_item++)
        record_unsent(job->writer, job->client, next_item(job), outcome.code);
    if (!items_left(job))
        finish(job);
}

void job_fail(struct job *job, const struct outcome *outcome)
{
    struct outcome truth = *outcome;
    /* "Not sent" would be untrue of a stop that stands and will be repeated. */
    bool may_act = job->begun || (job->kind == JOB_STOPS && (job->tried || stops_stand(job)));
    if (may_act && exception_says_unsent(truth.code))
        truth.code = EXCEPTION_NO_ANSWER;
    conclude(job, truth);
}

/* The client is answered, and the rest of the sequence goes on as a job of its own. */
static void accept_sequence(struct job *job)
{
    struct run *run = job->run;
    struct outcome outcome = run->outcome;
    struct job *behind = job_create(job->writer, job->client, job->source);
    behind->items = items_copy(run->items, 1);
    behind->kind = job->kind;
    behind->is_retry = job->is_retry;
    behind->tried = job->tried;
    behind->begun = run->wrote;
    behind->heard = job->heard;
    behind->written_at = job->written_at;
    behind->verify = behind->accepted = true;
    behind->run = run;
    run->job = behind;
    run->items = behind->items.list;
    job_set_beside(behind);
    set_sequence_state(job->writer, SEQUENCE_RUNNING);

    job->run = NULL;
    job->kind = JOB_WRITES; /* how its stop ends is for `behind` to tell */
    if (!outcome.code)
        text_copy(outcome.reason, sizeof outcome.reason, "the sequence has begun");
    conclude(job, outcome);
}

/* Its way there */

/* False if the next item is settled without a run; `outcome` then says how. */
static bool may_start(struct job *job, struct outcome *outcome)
{
    struct writer *writer = job->writer;
    const struct item *item = next_item(job);
    const struct point *point = item_acts(item) ? item->point : NULL;
    bool runs_behind = point && sequence_runs_behind(point->sequence);
    /* A reload may have come between. */
    for (size_t i = job->next_item; i < job->items.count; i++)
        check_permission(writer->settings, &job->items.list[i], outcome);
    if (job->kind == JOB_WRITES && station_status(writer->work.station)->retired)
        outcome_fail(outcome, EXCEPTION_FAILURE, RETIRED_REASON);
    if (outcome->code)
        return false;
    /* Whoever switches the device by hand, or restarts it, does not want a sequence to go on. */
    if (point && (item_stops(item) || point->hazardous || (point->outputs && !runs_behind)))
        sequence_interrupt(writer, "a later write has overruled it");
    const struct job *running = running_sequence(writer);
    if (!running || !runs_behind)
        return true;
    if (running->run->point != point)
        outcome_fail(outcome, EXCEPTION_BUSY, "%s is still running", running->run->point->name);
    else if (running->run->outcome.code)
        *outcome = running->run->outcome;
    else
        text_copy(outcome->reason, sizeof outcome->reason, "it is running already");
    if (running->run->point == point)
        job->kind = JOB_WRITES; /* how its stop ends is for `running` to tell */
    return false;
}

/* Fails the outcome if the job may write no more. */
static void check_next_write(struct job *job, usec_t now, struct outcome *outcome)
{
    struct writer *writer = job->writer;
    const struct sequence *sequence =
        next_item(job)->point ? next_item(job)->point->sequence : NULL;
    stops_bar(writer, &job->source, next_item(job), items_left(job), outcome);
    job->barred = outcome->code != EXCEPTION_NONE;
    if (job->barred && job->run && job->run->wrote && !job->heard && !job->accepted)
        outcome->code = EXCEPTION_NO_ANSWER;
    if (!stops_need(job))
        outcome_fail(outcome, EXCEPTION_NO_ANSWER,
                     "it was not sent again, since it no longer stands");
    if (sequence && sequence->interruptible && station_status(writer->work.station)->retired)
        outcome_fail(outcome, EXCEPTION_FAILURE, RETIRED_REASON);
    /* After a suspend, say, nobody expects RF to come on any more. */
    if (job->accepted && sequence && sequence->interruptible &&
        now - job->run->resume_at > START_DEADLINE)
        outcome_fail(outcome, EXCEPTION_FAILURE, "its next step could not be taken in time");
    if (job->accepted || job->deadline > now || outcome->code)
        return;
    if (job->begun)
        outcome_fail(outcome, EXCEPTION_NO_ANSWER,
                     "it had begun, but was then held up for 3 s; the rest was dropped");
    else
        outcome_too_late(outcome, writer->work.station);
}

static void leave_run(struct job *job)
{
    struct run *run = job->run;
    bool lacks_function =
        run->wrote && run->outcome.device_code == EXCEPTION_FUNCTION && !job->one_by_one &&
        !items_share_register(run->items, &run->items[run->item_count - 1]) && run->item_count > 1;
    job->one_by_one |= lacks_function;
    if (lacks_function)
        run_destroy(run);
    else
        conclude(job, run->outcome);
}

/* False once the job needs the line, or must wait. It may be gone if the result is true. */
static bool advance(struct job *job, usec_t now)
{
    struct outcome outcome = {0};
    if (job->parts_pending || job_is_on_the_line(job))
        return false;
    if (!items_left(job)) {
        finish(job);
        return true;
    }
    if (job->part_count && job->list == &job->writer->beside) {
        submit_rest(job);
        return true;
    }
    if (!job->run || run_will_write(job->run))
        check_next_write(job, now, &outcome);
    if (outcome.code) {
        job_fail(job, &outcome);
        return true;
    }
    if (!job->run && stops_go_before(job))
        return false;
    if (!job->run && !may_start(job, &outcome)) {
        conclude(job, outcome);
        return true;
    }
    enum run_need need = run_advance(job->run ? job->run : run_create(job), now);
    if (need == RUN_ACCEPTED)
        accept_sequence(job);
    else if (need == RUN_ENDED)
        leave_run(job);
    return need == RUN_ACCEPTED || need == RUN_ENDED;
}

/* A start that waits in the queue is refused as soon as a stop or the hold forbids it. */
static void bar_queued(struct writer *writer)
{
    EACH_JOB (job, &writer->work.queue) {
        struct outcome outcome = {0};
        if (!job->run)
            stops_bar(writer, &job->source, next_item(job), items_left(job), &outcome);
        if (outcome.code)
            job_fail(job, &outcome);
    }
}

static void repeat_due_stops(struct writer *writer, usec_t now)
{
    for (struct job due = {0}; stops_find_due(writer, now, &due);) {
        struct job *job = job_create(writer, due.client, due.source);
        job->kind = JOB_REPEATS_STOP;
        job->items = due.items;
        job->is_retry = due.is_retry;
        job->deadline = now + START_DEADLINE;
        job->verify = true;
        job_set_beside(job);
    }
}

static bool advance_any(struct writer *writer, usec_t now)
{
    /* A job that starts may end the sequence, so the next one is looked up only afterwards. */
    struct queued *queued;
    TAILQ_FOREACH (queued, &writer->beside, link)
        if (!job_of(queued)->accepted && advance(job_of(queued), now))
            return true;
    struct job *first = job_of(TAILQ_FIRST(&writer->work.queue));
    if (first && advance(first, now))
        return true;
    struct job *sequence = running_sequence(writer);
    return sequence && advance(sequence, now);
}

/* Waiting for a line that is open, or for the device that a reload replaced, is our own work. */
static usec_t keep_stops_alive(struct writer *writer, usec_t now)
{
    const struct station_status *status = station_status(writer->work.station);
    bool excused =
        status->waiting ? !status->retired : line_status(station_line(writer->work.station))->open;
    usec_t wake_at = NEVER;
    EACH_JOB (job, &writer->beside) {
        if (job->kind == JOB_WRITES)
            continue;
        if (excused && job->deadline > now)
            job->deadline = now + START_DEADLINE;
        wake_at = now + STOP_PULSE;
    }
    return wake_at;
}

static usec_t resume_time(const struct job *job, usec_t now)
{
    return job && job->run && job->run->resume_at > now ? job->run->resume_at : NEVER;
}

usec_t jobs_advance(struct writer *writer, usec_t now)
{
    usec_t wake_at;
    bool moved;
    keep_stops_alive(writer, now);
    bar_queued(writer);
    do {
        wake_at = usec_min(stops_review(writer, now), work_expire(&writer->work, now));
        repeat_due_stops(writer, now);
        moved = advance_any(writer, now);
    } while (moved);
    wake_at = usec_min(wake_at, keep_stops_alive(writer, now));
    EACH_JOB (job, &writer->beside)
        wake_at = usec_min(wake_at, resume_time(job, now));
    return usec_min(wake_at, resume_time(job_of(TAILQ_FIRST(&writer->work.queue)), now));
}
