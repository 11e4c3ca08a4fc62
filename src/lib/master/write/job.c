/* A device's queue of writes. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>

static const char overruled[] = "a later write has overruled it";

static struct item *next_item(const struct job *job)
{
    return &job->items.list[job->next_item];
}

/* The points that go down with those from `culprit` to `end`, which have their own lines. */
static void record_others(struct writer *writer, const struct job *job, const struct item *culprit,
                          const struct item *end, enum exception code)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "not sent, because another point of the request failed");
    for (const struct item *item = next_item(job); item < job->items.list + job->items.count;
         item++)
        if (item < culprit || item >= end)
            record_write(writer, job->client, item, NULL, &outcome);
}

static void answer(struct writer *writer, struct job *job, const struct outcome *outcome)
{
    writer->last_result = outcome->code;
    ticket_finish(&job->ticket, outcome, NULL);
    items_release(&job->items);
    free(job);
}

/* Logs the job's next `count` items, and answers it if they failed or were its last. */
static void conclude(struct writer *writer, struct job *job, size_t count, struct outcome outcome)
{
    if (job->begun)
        outcome_admit_sending(&outcome);
    const struct item *first = next_item(job);
    for (size_t i = 0; i < count; i++)
        record_write(writer, job->client, &first[i], NULL, &outcome);
    if (outcome.code)
        record_others(writer, job, first, first + count, outcome.code);
    else if ((job->next_item += count) < job->items.count)
        return;
    TAILQ_REMOVE(&writer->jobs, job, queue);
    writer->work.queued--;
    answer(writer, job, &outcome);
}

/* Ends a job at its next item, which may be running. */
static void abort_job(struct writer *writer, struct job *job, enum exception code, const char *why)
{
    struct run *run = job == TAILQ_FIRST(&writer->jobs) ? writer->foreground : NULL;
    size_t count = run ? run->item_count : 1;
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "%s", why);
    if (run) {
        writer->foreground = NULL;
        run_destroy(run);
    }
    conclude(writer, job, count, outcome);
}

static bool acts(const struct item *item)
{
    return item->point && !item->merge && !(item->point->command && item->value == 0);
}

static bool interrupts(const struct item *item)
{
    return acts(item) && item->point->interrupts;
}

static bool starts_interruptible(const struct item *item)
{
    return acts(item) && item->point->sequence && item->point->sequence->interruptible;
}

/* A stop takes effect when it is asked for, not when it reaches the head of the queue. */
static void interrupt_earlier_writes(struct writer *writer, const struct items *items)
{
    bool any = false;
    for (size_t i = 0; i < items->count; i++)
        any |= interrupts(&items->list[i]);
    if (!any)
        return;
    sequence_interrupt(writer, overruled);
    struct job *job;
    TAILQ_FOREACH (job, &writer->jobs, queue)
        job->overruled = true;
}

/* Returns the item to blame, should the request be refused now or by check_queue(). */
static const struct item *take_request(struct writer *writer, const struct write_request *request,
                                       struct job *job, struct outcome *outcome)
{
    text_copy(job->client, sizeof job->client, request->client);
    job->deadline = request->asked_at + START_DEADLINE;
    job->verify = request->verify;
    image_update(writer->image, writer_now(writer));
    const struct item *culprit =
        items_read(writer->settings, writer->image, request, &job->items, outcome);
    if (!request->client_allowed)
        write_refuse_client(request, outcome);
    /* At once, so that what piled up during a stall keeps no fresh write out of the queue. */
    if (job->deadline <= writer_now(writer) && writer->settings->enabled)
        outcome_fail(outcome, EXCEPTION_BUSY, "it had waited for over 3 s, and was not sent");
    return culprit;
}

static void check_queue(struct writer *writer, struct outcome *outcome)
{
    bool retired = station_status(writer->work.station)->retired;
    if (!writer->settings->enabled)
        outcome_fail(outcome, EXCEPTION_NO_PATH, "the device is disabled");
    if (retired || work_queue_is_full(&writer->work))
        outcome_fail(outcome, EXCEPTION_BUSY, "%s; it was not sent",
                     retired ? "the gateway is stopping" : "the line's queue of writes is full");
}

static void record_refusal(struct writer *writer, const struct job *job, const struct item *culprit,
                           const char *text, const struct outcome *outcome)
{
    record_write(writer, job->client, culprit, text, outcome);
    record_others(writer, job, culprit, culprit + 1, outcome->code);
}

void writer_check(struct writer *writer, const struct write_request *request,
                  struct outcome *outcome)
{
    struct job job = {0};
    struct outcome own = {0};
    const struct item *culprit = take_request(writer, request, &job, &own);
    check_queue(writer, &own);
    if (outcome->code) {
        record_others(writer, &job, culprit, culprit, outcome->code);
    } else if (own.code) {
        record_refusal(writer, &job, culprit, NULL, &own);
        *outcome = own;
    }
    if (outcome->code)
        writer->last_result = outcome->code;
    items_release(&job.items);
}

void writer_submit(struct writer *writer, const struct write_request *request,
                   struct ticket *ticket)
{
    struct job *job = allocate(1, sizeof *job);
    struct outcome outcome = {0};
    ticket_hold(ticket, &job->ticket);
    const struct item *culprit = take_request(writer, request, job, &outcome);
    if (!outcome.code)
        interrupt_earlier_writes(writer, &job->items);
    check_queue(writer, &outcome);
    if (outcome.code) {
        record_refusal(writer, job, culprit, request->text, &outcome);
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
    const struct item *item = next_item(job);
    /* A reload may have come between. */
    for (size_t i = job->next_item; i < job->items.count; i++)
        check_permission(writer->settings, &job->items.list[i], outcome);
    if (outcome->code)
        return false;
    if (interrupts(item))
        sequence_interrupt(writer, overruled);
    /* A sequence that cannot be interrupted is a stop, which nothing may undo half way. */
    const struct run *running = writer->background;
    bool switches_on = interrupts(item) && item->value != 0;
    if (!running || !acts(item) || !(switches_on || sequence_runs_behind(item->point->sequence)))
        return true;
    if (running->point == item->point && !running->outcome.code)
        text_copy(outcome->reason, sizeof outcome->reason, "it is running already");
    else
        outcome_fail(outcome, EXCEPTION_BUSY, "%s is still running", running->point->name);
    return false;
}

/* The write follows on the line without a gap, so that what was just read is still true. */
static void leave_merge(struct writer *writer, struct job *job)
{
    struct run *reading = writer->foreground;
    struct outcome outcome = reading->outcome;
    bool has_line = writer->last_run == reading;
    if (!outcome.code)
        merge_finish(reading, job, &outcome);
    writer->foreground = NULL;
    run_destroy(reading);
    if (outcome.code || !may_start(writer, job, &outcome)) {
        conclude(writer, job, 1, outcome);
        return;
    }
    writer->foreground = run_create(writer, job);
    writer->foreground->exchanged = true;
    if (has_line)
        writer->last_run = writer->foreground;
}

static void leave_foreground(struct writer *writer, struct job *job, enum run_need need)
{
    struct run *run = writer->foreground;
    struct outcome outcome = run->outcome;
    size_t count = run->item_count;
    bool lacks_function = count > 1 && outcome.device_code == EXCEPTION_FUNCTION && run->wrote;
    writer->foreground = NULL;
    if (need == RUN_ACCEPTED && !outcome.code)
        text_copy(outcome.reason, sizeof outcome.reason, "the sequence has begun");
    if (need == RUN_ACCEPTED)
        sequence_begin(writer, run);
    else
        run_destroy(run);
    job->one_by_one |= lacks_function;
    if (!lacks_function)
        conclude(writer, job, count, outcome);
}

/* Why a run's next write must stay unsent, or NULL. */
static const char *reason_to_halt(const struct job *job, const struct run *run)
{
    const struct step *step = &run->steps[run->step];
    if (step->kind != STEP_WRITE || (step->insistent && job->begun))
        return NULL;
    if (ticket_is_withdrawn(job->ticket))
        return "it was withdrawn";
    return job->late ? "it had begun, but was then held up for 3 s; the rest was dropped" : NULL;
}

/* False once the first job needs the line, or must wait. */
static bool advance_first_job(struct writer *writer, struct job *job, usec_t now)
{
    bool retired = station_status(writer->work.station)->retired;
    struct outcome outcome = {0};
    if (run_is_on_the_line(writer->foreground))
        return false;
    job->late |= job->begun && job->deadline <= now;
    if (((job->overruled || retired) && starts_interruptible(next_item(job))) ||
        (retired && !writer->foreground)) {
        abort_job(writer, job, EXCEPTION_FAILURE, retired ? RETIRED_REASON : overruled);
        return true;
    }
    if (!writer->foreground && !may_start(writer, job, &outcome)) {
        conclude(writer, job, 1, outcome);
        return true;
    }
    if (!writer->foreground)
        writer->foreground = run_create(writer, job);
    enum run_need need = run_advance(writer->foreground, now);
    const char *halt = need == RUN_SENDS ? reason_to_halt(job, writer->foreground) : NULL;
    if (halt)
        abort_job(writer, job, job->begun ? EXCEPTION_NO_ANSWER : EXCEPTION_BUSY, halt);
    else if (need == RUN_SENDS || need == RUN_WAITS)
        return false;
    else if (writer->foreground->merges)
        leave_merge(writer, job);
    else
        leave_foreground(writer, job, need);
    return true;
}

static struct job *first_expired(const struct writer *writer, usec_t now, usec_t *next_deadline)
{
    struct job *job;
    *next_deadline = NEVER;
    TAILQ_FOREACH (job, &writer->jobs, queue) {
        if (job->begun ||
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

usec_t jobs_advance(struct writer *writer, usec_t now)
{
    usec_t next_deadline;
    for (;;) {
        sequence_advance(writer, now);
        struct job *job = first_expired(writer, now, &next_deadline);
        if (job) {
            struct outcome outcome = {0};
            outcome_too_late(&outcome, writer->work.station);
            abort_job(writer, job, outcome.code, outcome.reason);
        } else if ((job = TAILQ_FIRST(&writer->jobs)) == NULL ||
                   !advance_first_job(writer, job, now)) {
            break;
        }
    }
    return usec_min(next_deadline, usec_min(resume_time(writer->foreground, now),
                                            resume_time(writer->background, now)));
}

void jobs_fail(struct writer *writer, bool also_begun, enum exception untouched, const char *why)
{
    if (also_begun)
        sequence_abort(writer, why);
    for (struct job *job = TAILQ_FIRST(&writer->jobs), *next; job; job = next) {
        next = TAILQ_NEXT(job, queue);
        if (also_begun || !job->begun)
            abort_job(writer, job, job->begun ? EXCEPTION_NO_ANSWER : untouched, why);
    }
}
