#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>

static const char overruled[] = "a later write has overruled it";

static void record_unsent(struct writer *writer, const char *client, const struct item *item,
                          const char *text, const struct outcome *outcome)
{
    char old_value[VALUE_TEXT_MAX];
    record_old_value(writer, item, old_value, sizeof old_value);
    record_write(writer, client, item, old_value, text, outcome);
}

/* The points that go down with `culprit`, which has its own line in the log. */
static void record_others(struct writer *writer, const struct job *job, const struct item *culprit,
                          enum exception code)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "not sent, because another point of the request failed");
    for (size_t i = job->next_item; i < job->item_count; i++)
        if (&job->items[i] != culprit)
            record_unsent(writer, job->client, &job->items[i], NULL, &outcome);
}

static void answer(struct writer *writer, struct job *job, const struct outcome *outcome)
{
    writer->last_result = outcome->code;
    ticket_finish(&job->ticket, outcome, NULL);
    free(job->items);
    free(job->words);
    free(job);
}

static void dequeue(struct writer *writer, struct job *job, const struct outcome *outcome)
{
    TAILQ_REMOVE(&writer->jobs, job, queue);
    writer->work.queued--;
    if (outcome->code)
        record_others(writer, job, &job->items[job->next_item], outcome->code);
    answer(writer, job, outcome);
}

/* Ends a job at its next item, which may be running. */
static void abort_job(struct writer *writer, struct job *job, const struct outcome *outcome)
{
    struct run *run = job == TAILQ_FIRST(&writer->jobs) ? writer->foreground : NULL;
    if (run) {
        record_write(writer, job->client, &run->item, run->old_value, NULL, outcome);
        writer->foreground = NULL;
        run_destroy(run);
    } else {
        record_unsent(writer, job->client, &job->items[job->next_item], NULL, outcome);
    }
    dequeue(writer, job, outcome);
}

static bool acts(const struct item *item)
{
    return item->point && !(item->point->command && item->value == 0);
}

static bool interrupts(const struct item *item)
{
    return acts(item) && item->point->interrupts;
}

static bool starts_interruptible(const struct item *item)
{
    return acts(item) && item->point->sequence && item->point->sequence->interruptible;
}

static bool any_item(const struct job *job, bool (*test)(const struct item *))
{
    for (size_t i = job->next_item; i < job->item_count; i++)
        if (test(&job->items[i]))
            return true;
    return false;
}

/* A stop takes effect when it is asked for, not when it reaches the head of the queue. */
static void interrupt_earlier_writes(struct writer *writer)
{
    sequence_interrupt(writer, overruled);
    struct job *job;
    TAILQ_FOREACH (job, &writer->jobs, queue)
        job->overruled = true;
}

void writer_submit(struct writer *writer, const struct write_request *request,
                   struct ticket *ticket)
{
    struct job *job = allocate(1, sizeof *job);
    ticket_hold(ticket, &job->ticket);
    text_copy(job->client, sizeof job->client, request->client);
    job->deadline = request->asked_at + START_DEADLINE;

    struct outcome outcome = {0};
    const struct item *culprit = write_check(writer, request, job, &outcome);
    if (!outcome.code && any_item(job, interrupts))
        interrupt_earlier_writes(writer);
    if (!writer->settings->enabled)
        outcome_fail(&outcome, EXCEPTION_NO_PATH, "the device is disabled");
    if (station_status(writer->work.station)->retired || work_queue_is_full(&writer->work))
        outcome_fail(&outcome, EXCEPTION_BUSY, "%s; it was not sent",
                     station_status(writer->work.station)->retired
                         ? "the gateway is stopping"
                         : "the line's queue of writes is full");
    if (outcome.code) {
        record_unsent(writer, job->client, culprit, request->text, &outcome);
        record_others(writer, job, culprit, outcome.code);
        answer(writer, job, &outcome);
        return;
    }
    TAILQ_INSERT_TAIL(&writer->jobs, job, queue);
    writer->work.queued++;
    work_wake(&writer->work);
}

/* False if the item is settled without a run; `outcome` then says how. */
static bool may_start(struct writer *writer, const struct job *job, struct outcome *outcome)
{
    const struct item *item = &job->items[job->next_item];
    write_check_permission(writer, item, outcome); /* a reload may have come between */
    if (outcome->code)
        return false;
    if (interrupts(item))
        sequence_interrupt(writer, overruled);
    /* A sequence that cannot be interrupted is a stop, which nothing may undo half way. */
    const struct run *running = writer->background;
    bool switches_on = interrupts(item) && item->value != 0;
    if (!running || !acts(item) || !(switches_on || sequence_runs_behind(item->point->sequence)))
        return true;
    if (running->item.point == item->point && !running->outcome.code)
        text_copy(outcome->reason, sizeof outcome->reason, "it is running already");
    else
        outcome_fail(outcome, EXCEPTION_BUSY, "%s is still running", running->item.point->name);
    return false;
}

static void finish_item(struct writer *writer, struct job *job, const struct outcome *outcome)
{
    if (outcome->code || ++job->next_item == job->item_count)
        dequeue(writer, job, outcome);
}

static void leave_foreground(struct writer *writer, struct job *job, enum run_need need)
{
    struct run *run = writer->foreground;
    struct outcome outcome = run->outcome;
    writer->foreground = NULL;
    job->begun |= run->wrote;
    if (need == RUN_ACCEPTED && !outcome.code)
        text_copy(outcome.reason, sizeof outcome.reason, "the sequence has begun");
    record_write(writer, job->client, &run->item, run->old_value, NULL, &outcome);
    if (need == RUN_ACCEPTED)
        sequence_begin(writer, run);
    else
        run_destroy(run);
    finish_item(writer, job, &outcome);
}

static bool has_begun(const struct writer *writer, const struct job *job)
{
    return job->begun ||
           (job == TAILQ_FIRST(&writer->jobs) && writer->foreground && writer->foreground->wrote);
}

/* False once the first job needs the line, or must wait. */
static bool advance_first_job(struct writer *writer, struct job *job, usec_t now)
{
    const struct item *item = &job->items[job->next_item];
    struct outcome outcome = {0};
    if (run_is_on_the_line(writer->foreground))
        return false;
    if (((job->overruled || station_status(writer->work.station)->retired) &&
         starts_interruptible(item)) ||
        (station_status(writer->work.station)->retired && !writer->foreground)) {
        outcome_fail(&outcome, EXCEPTION_FAILURE, "%s",
                     station_status(writer->work.station)->retired ? RETIRED_REASON : overruled);
        abort_job(writer, job, &outcome);
        return true;
    }
    if (!writer->foreground && !may_start(writer, job, &outcome)) {
        record_unsent(writer, job->client, item, NULL, &outcome);
        finish_item(writer, job, &outcome);
        return true;
    }
    if (!writer->foreground)
        writer->foreground = run_create(writer, item, job->client);
    enum run_need need = run_advance(writer->foreground, now);
    if (need == RUN_SENDS || need == RUN_WAITS)
        return false;
    leave_foreground(writer, job, need);
    return true;
}

static struct job *first_expired(const struct writer *writer, usec_t now, usec_t *next_deadline)
{
    struct job *job;
    *next_deadline = NEVER;
    TAILQ_FOREACH (job, &writer->jobs, queue) {
        if (has_begun(writer, job) ||
            (job == TAILQ_FIRST(&writer->jobs) && run_is_on_the_line(writer->foreground)))
            continue;
        if (job->deadline <= now)
            return job;
        *next_deadline = usec_min(*next_deadline, job->deadline);
    }
    return NULL;
}

static usec_t resume_time(const struct run *run, usec_t now)
{
    return run && run->resume_at > now ? run->resume_at : NEVER;
}

/* Starts, expires and answers jobs. Returns when it next has something to do without the line. */
static usec_t advance(struct writer *writer, usec_t now)
{
    usec_t next_deadline;
    for (;;) {
        sequence_advance(writer, now);
        struct job *job = first_expired(writer, now, &next_deadline);
        if (job) {
            struct outcome outcome = {0};
            outcome_too_late(&outcome, writer->work.station);
            abort_job(writer, job, &outcome);
        } else if ((job = TAILQ_FIRST(&writer->jobs)) == NULL ||
                   !advance_first_job(writer, job, now)) {
            break;
        }
    }
    return usec_min(next_deadline, usec_min(resume_time(writer->foreground, now),
                                            resume_time(writer->background, now)));
}

static struct writer *writer_of(struct work *work)
{
    return CONTAINER_OF(work, struct writer, work);
}

static void bid_for(struct writer *writer, const struct run *run, usec_t deadline, usec_t now)
{
    if (!run || run->resume_at > now)
        return;
    /* A run keeps the line from step to step, so that what it has just read is still true. */
    bool keeps_line = run == writer->last_run && work_had_last_turn(&writer->work);
    bool behind = run == writer->background;
    work_bid(&writer->work,
             (struct bid){BID_WRITE, keeps_line ? 0 : deadline, .under_way = run->exchanged,
                          .unattended = behind, .item = behind});
}

static usec_t bid(struct work *work, usec_t now)
{
    struct writer *writer = writer_of(work);
    if (!writer_is_busy(writer))
        return NEVER;
    usec_t wake_at = advance(writer, now);
    bid_for(writer, writer->background, 1, now);
    if (writer->foreground)
        bid_for(writer, writer->foreground, TAILQ_FIRST(&writer->jobs)->deadline, now);
    return wake_at;
}

static struct run *run_of(struct work *work, size_t behind)
{
    return behind ? writer_of(work)->background : writer_of(work)->foreground;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    run_build_request(run_of(work, item), request);
}

static void sending(struct work *work, const struct turn *turn)
{
    struct run *run = writer_of(work)->last_run = run_of(work, turn->bid.item);
    run->exchanged = true;
    run->wrote |= !function_reads(turn->request.bytes[0]);
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    struct writer *writer = writer_of(work);
    struct request asked;
    pdu_parse_request(turn->request.bytes, turn->request.length, &asked);
    if (result->result == RESULT_OK && !asked.writes)
        poller_learn(writer->poller, asked.span, result);
    if (writer->last_run)
        run_finished(writer->last_run, turn, result);
}

/* `untouched` is the code for writes that were not sent; the others get 0B. */
static void fail_jobs(struct writer *writer, bool also_begun, enum exception untouched,
                      const char *why)
{
    if (also_begun)
        sequence_abort(writer, why);
    for (struct job *job = TAILQ_FIRST(&writer->jobs), *next; job; job = next) {
        next = TAILQ_NEXT(job, queue);
        bool begun = has_begun(writer, job);
        struct outcome outcome = {0};
        outcome_fail(&outcome, begun ? EXCEPTION_NO_ANSWER : untouched, "%s", why);
        if (also_begun || !begun)
            abort_job(writer, job, &outcome);
    }
}

static void notice(struct work *work, enum station_event event)
{
    struct writer *writer = writer_of(work);
    if (event == STATION_EXCHANGED) {
        sequence_check(writer);
    } else if (event == STATION_UNANSWERED) {
        sequence_interrupt(writer, "a request was not answered in time");
    } else if (event == STATION_LINK_LOST) {
        sequence_interrupt(writer, "the link to the device was lost");
    } else if (event == STATION_LINE_DOWN) {
        fail_jobs(writer, true, EXCEPTION_NO_PATH,
                  line_status(station_line(work->station))->reason);
    } else if (event == STATION_RETIRED) {
        sequence_interrupt(writer, RETIRED_REASON);
        fail_jobs(writer, false, EXCEPTION_BUSY, RETIRED_REASON);
    }
}

struct writer *writer_create(struct station *station, struct poller *poller,
                             const struct device_settings *settings, struct write_log *log)
{
    static const struct work_type writing = {bid, build_request, finished, sending, notice};
    struct writer *writer = allocate(1, sizeof *writer);
    *writer = (struct writer){.poller = poller,
                              .image = poller_image(poller),
                              .settings = settings,
                              .log = log,
                              .sequence_limit = LOG_LIMIT(30, 10 * SECOND)};
    work_attach(&writer->work, &writing, station);
    TAILQ_INIT(&writer->jobs);
    return writer;
}

void writer_destroy(struct writer *writer)
{
    fail_jobs(writer, true, EXCEPTION_BUSY, "the gateway has stopped");
    work_detach(&writer->work);
    free(writer->wear);
    free(writer);
}

bool writer_is_busy(const struct writer *writer)
{
    return !TAILQ_EMPTY(&writer->jobs) || writer->background;
}

enum exception writer_last_result(const struct writer *writer)
{
    return writer->last_result;
}
