/* A device's queue of writes. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>

static const char overruled[] = "a later write has overruled it";

static void record_unsent(struct device *device, const char *client, const struct item *item,
                          const char *text, const struct outcome *outcome)
{
    char old_value[VALUE_TEXT_MAX];
    record_old_value(device, item, old_value, sizeof old_value);
    record_write(device, client, item, old_value, text, outcome);
}

/* The points that go down with `culprit`, which has its own line in the log. */
static void record_others(struct device *device, const struct job *job, const struct item *culprit,
                          enum exception code)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "not sent, because another point of the request failed");
    for (size_t i = job->next_item; i < job->item_count; i++)
        if (&job->items[i] != culprit)
            record_unsent(device, job->client, &job->items[i], NULL, &outcome);
}

static void answer(struct device *device, struct job *job, const struct outcome *outcome)
{
    device->status.last_write = outcome->code;
    ticket_finish(&job->ticket, outcome, NULL);
    free(job->items);
    free(job->words);
    free(job);
}

static void dequeue(struct device *device, struct job *job, const struct outcome *outcome)
{
    TAILQ_REMOVE(&device->jobs, job, queue);
    device->bus->job_count--;
    if (outcome->code)
        record_others(device, job, &job->items[job->next_item], outcome->code);
    answer(device, job, outcome);
}

/* Ends a job at its next item, which may be running. */
static void abort_job(struct device *device, struct job *job, const struct outcome *outcome)
{
    struct run *run = job == TAILQ_FIRST(&device->jobs) ? device->foreground : NULL;
    if (run) {
        record_write(device, job->client, &run->item, run->old_value, NULL, outcome);
        device->foreground = NULL;
        run_destroy(run);
    } else {
        record_unsent(device, job->client, &job->items[job->next_item], NULL, outcome);
    }
    dequeue(device, job, outcome);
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
static void interrupt_earlier_writes(struct device *device)
{
    sequence_interrupt(device, overruled);
    struct job *job;
    TAILQ_FOREACH (job, &device->jobs, queue)
        job->overruled = true;
}

void device_write(struct device *device, const struct write_request *request, struct ticket *ticket)
{
    struct bus *bus = device->bus;
    struct job *job = allocate(1, sizeof *job);
    ticket_hold(ticket, &job->ticket);
    text_copy(job->client, sizeof job->client, request->client);
    job->deadline = request->asked_at + START_DEADLINE;

    struct outcome outcome = {0};
    const struct item *culprit = write_check(device, request, job, &outcome);
    if (!outcome.code && any_item(job, interrupts))
        interrupt_earlier_writes(device);
    if (!device->settings->enabled)
        outcome_fail(&outcome, EXCEPTION_NO_PATH, "the device is disabled");
    if (device->retired || bus->job_count >= QUEUE_LIMIT)
        outcome_fail(&outcome, EXCEPTION_BUSY, "%s; it was not sent",
                     device->retired ? "the gateway is stopping"
                                     : "the line's queue of writes is full");
    if (outcome.code) {
        record_unsent(device, job->client, culprit, request->text, &outcome);
        record_others(device, job, culprit, outcome.code);
        answer(device, job, &outcome);
        return;
    }
    TAILQ_INSERT_TAIL(&device->jobs, job, queue);
    bus->job_count++;
    bus_wake(bus);
}

/* False if the item is settled without a run; `outcome` then says how. */
static bool may_start(struct device *device, const struct job *job, struct outcome *outcome)
{
    const struct item *item = &job->items[job->next_item];
    write_check_permission(device, item, outcome); /* a reload may have come between */
    if (outcome->code)
        return false;
    if (interrupts(item))
        sequence_interrupt(device, overruled);
    /* A sequence that cannot be interrupted is a stop, which nothing may undo half way. */
    const struct run *running = device->background;
    bool switches_on = interrupts(item) && item->value != 0;
    if (!running || !acts(item) || !(switches_on || sequence_runs_behind(item->point->sequence)))
        return true;
    if (running->item.point == item->point && !running->outcome.code)
        text_copy(outcome->reason, sizeof outcome->reason, "it is running already");
    else
        outcome_fail(outcome, EXCEPTION_BUSY, "%s is still running", running->item.point->name);
    return false;
}

static void finish_item(struct device *device, struct job *job, const struct outcome *outcome)
{
    if (outcome->code || ++job->next_item == job->item_count)
        dequeue(device, job, outcome);
}

static void leave_foreground(struct device *device, struct job *job, enum run_need need)
{
    struct run *run = device->foreground;
    struct outcome outcome = run->outcome;
    device->foreground = NULL;
    job->begun |= run->wrote;
    device->bus->read_owed |= run->exchanged;
    if (need == RUN_ACCEPTED && !outcome.code)
        text_copy(outcome.reason, sizeof outcome.reason, "the sequence has begun");
    record_write(device, job->client, &run->item, run->old_value, NULL, &outcome);
    if (need == RUN_ACCEPTED)
        sequence_begin(device, run);
    else
        run_destroy(run);
    finish_item(device, job, &outcome);
}

static bool has_begun(const struct device *device, const struct job *job)
{
    return job->begun ||
           (job == TAILQ_FIRST(&device->jobs) && device->foreground && device->foreground->wrote);
}

/* False once the first job needs the line, or must wait. */
static bool advance_first_job(struct device *device, struct job *job, usec_t now)
{
    const struct item *item = &job->items[job->next_item];
    struct outcome outcome = {0};
    if (run_is_on_the_line(device->foreground))
        return false;
    if (((job->overruled || device->retired) && starts_interruptible(item)) ||
        (device->retired && !device->foreground)) {
        outcome_fail(&outcome, EXCEPTION_FAILURE, "%s",
                     device->retired ? RETIRED_REASON : overruled);
        abort_job(device, job, &outcome);
        return true;
    }
    if (!device->foreground && !may_start(device, job, &outcome)) {
        record_unsent(device, job->client, item, NULL, &outcome);
        finish_item(device, job, &outcome);
        return true;
    }
    if (!device->foreground)
        device->foreground = run_create(device, item, job->client);
    enum run_need need = run_advance(device->foreground, now);
    if (need == RUN_SENDS || need == RUN_WAITS)
        return false;
    leave_foreground(device, job, need);
    return true;
}

static struct job *first_expired(const struct device *device, usec_t now, usec_t *next_deadline)
{
    struct job *job;
    *next_deadline = NEVER;
    TAILQ_FOREACH (job, &device->jobs, queue) {
        if (has_begun(device, job) ||
            (job == TAILQ_FIRST(&device->jobs) && run_is_on_the_line(device->foreground)))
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

usec_t jobs_advance(struct device *device, usec_t now)
{
    usec_t next_deadline;
    for (;;) {
        sequence_advance(device, now);
        struct job *job = first_expired(device, now, &next_deadline);
        if (job) {
            struct outcome outcome = {0};
            outcome_too_late(&outcome, device);
            abort_job(device, job, &outcome);
        } else if ((job = TAILQ_FIRST(&device->jobs)) == NULL ||
                   !advance_first_job(device, job, now)) {
            break;
        }
    }
    return usec_min(next_deadline, usec_min(resume_time(device->foreground, now),
                                            resume_time(device->background, now)));
}

struct run *jobs_ready_run(struct device *device, usec_t now)
{
    struct run *runs[] = {device->background, device->foreground};
    struct run *ready = NULL;
    for (size_t i = 0; i < COUNT_OF(runs); i++)
        if (runs[i] && runs[i]->resume_at <= now && (!ready || runs[i] == device->bus->last_run))
            ready = runs[i];
    return ready;
}

void jobs_fail(struct device *device, bool also_begun, enum exception untouched, const char *why)
{
    if (also_begun)
        sequence_abort(device, why);
    for (struct job *job = TAILQ_FIRST(&device->jobs), *next; job; job = next) {
        next = TAILQ_NEXT(job, queue);
        bool begun = has_begun(device, job);
        struct outcome outcome = {0};
        outcome_fail(&outcome, begun ? EXCEPTION_NO_ANSWER : untouched, "%s", why);
        if (also_begun || !begun)
            abort_job(device, job, &outcome);
    }
}
