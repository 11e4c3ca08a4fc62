/* Checks a request whole, and makes its jobs: one for each stop, and one for the rest. */
#include "stops.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

void write_refuse_client(const struct write_request *request, struct outcome *outcome)
{
    *outcome = (struct outcome){0};
    if (request->judged_by_role)
        outcome_fail(outcome, EXCEPTION_FUNCTION, ROLE_MAY_NOT_WRITE);
    else
        outcome_fail(outcome, EXCEPTION_FUNCTION,
                     "the client may not write; to let it, add allow_write = [ \"%s\" ]; to server",
                     request->client);
}

/* Returns the item to blame, should the request be refused. */
static const struct item *read_request(struct writer *writer, const struct write_request *request,
                                       struct items *items, struct outcome *outcome)
{
    image_update(writer->image, writer_now(writer));
    const struct item *culprit =
        items_read(writer->settings, writer->image, request, items, outcome);
    if (!request->client_allowed)
        write_refuse_client(request, outcome);
    if (!writer->settings->enabled)
        outcome_fail(outcome, EXCEPTION_NO_PATH, "the device is disabled");
    return culprit;
}

static bool has_stop(const struct writer *writer, const struct items *items)
{
    for (size_t i = 0; i < items->count; i++)
        if (item_is_stop(writer, &items->list[i]))
            return true;
    return false;
}

/* At once, so that what piled up during a stall keeps no fresh write out of the queue. */
static void check_age(const struct writer *writer, usec_t counted_from, struct outcome *outcome)
{
    if (counted_from + START_DEADLINE <= writer_now(writer))
        outcome_fail(outcome, EXCEPTION_BUSY, "it had waited for over 3 s, and was not sent");
}

static void check_room(const struct writer *writer, struct outcome *outcome)
{
    if (station_status(writer->work.station)->retired)
        outcome_fail(outcome, EXCEPTION_BUSY, "the gateway is stopping; it was not sent");
    if (work_queue_is_full(&writer->work))
        outcome_fail(outcome, EXCEPTION_BUSY,
                     "the line's queue of writes is full; it was not sent");
}

/* The gateway's own work never makes a stop fail, so its wait for earlier requests is not counted.
 */
static void check_turn(const struct writer *writer, const struct write_request *request,
                       bool with_stop, struct outcome *outcome)
{
    check_age(writer, request->asked_at + (with_stop ? request->waited : 0), outcome);
    if (!with_stop)
        check_room(writer, outcome);
}

/* `culprit` may be NULL, if another device's part of the request is to blame. */
static void refuse(struct writer *writer, const struct write_request *request,
                   const struct items *items, const struct item *culprit,
                   const struct outcome *outcome)
{
    if (culprit)
        record_write(writer, request->client, culprit, request->text, outcome);
    for (const struct item *item = items->list; item < items->list + items->count; item++)
        if (item != culprit)
            record_unsent(writer, request->client, item, outcome->code);
    writer->last_result = outcome->code;
}

bool writer_finds_stop(struct writer *writer, const struct write_request *request)
{
    struct items items;
    struct outcome outcome = {0};
    read_request(writer, request, &items, &outcome);
    bool found = !outcome.code && has_stop(writer, &items);
    items_release(&items);
    return found;
}

void writer_check(struct writer *writer, const struct write_request *request, bool with_stop,
                  struct outcome *outcome)
{
    struct items items;
    struct outcome own = {0};
    const struct item *culprit = read_request(writer, request, &items, &own);
    check_turn(writer, request, with_stop, &own);
    if (outcome->code)
        culprit = NULL;
    else
        *outcome = own;
    if (outcome->code)
        refuse(writer, request, &items, culprit, outcome);
    items_release(&items);
}

/* An equal stop that is yet to be sent. */
static struct job *find_equal(const struct job *job)
{
    EACH_JOB (other, &job->writer->beside)
        if (other->kind == JOB_STOPS && !other->tried &&
            other->source.origin == job->source.origin && job_only_stops(other) &&
            other->items.list->point == job->items.list->point &&
            item_bits(other->items.list) == item_bits(job->items.list) &&
            item_gives(other->items.list, job->items.list))
            return other;
    return NULL;
}

static size_t count_stop_jobs(const struct writer *writer)
{
    size_t count = 0;
    EACH_JOB (job, &writer->beside)
        count += job->kind == JOB_STOPS;
    return count;
}

void submit_stop(const struct job *whole, struct items items, struct ticket *ticket)
{
    struct writer *writer = whole->writer;
    struct job *job = job_create(writer, whole->client, whole->source);
    struct outcome outcome = {0};
    job->kind = JOB_STOPS;
    job->items = items;
    job->deadline = writer_now(writer) + START_DEADLINE;
    stops_bar(writer, &job->source, items.list, items.count, &outcome);
    job->just_tried = stops_were_just_tried(job);
    stops_note_asked(job);
    struct job *equal = !outcome.code && job_only_stops(job) ? find_equal(job) : NULL;
    if (equal) {
        queued_add_waiter(&equal->queued, ticket, job->client);
        items_release(&job->items);
        free(job);
        return;
    }
    if (!job_only_stops(job) && count_stop_jobs(writer) >= QUEUE_LIMIT)
        outcome_fail(&outcome, EXCEPTION_FAILURE,
                     "too many writes wait, so only the stop in it is sent");
    queued_add_waiter(&job->queued, ticket, job->client);
    job_set_beside(job);
    job->barred = outcome.code != EXCEPTION_NONE;
    if (job->barred)
        job_fail(job, &outcome);
}

/* The bits of one register go together. Returns how many items that is. */
static size_t count_group(const struct item *first, const struct item *end)
{
    size_t count = 1;
    while (first + count < end && items_share_register(first, first + count))
        count++;
    return count;
}

static void on_part_done(struct ticket *ticket, const struct outcome *outcome,
                         const uint16_t *values)
{
    (void)values;
    struct stop_part *part = CONTAINER_OF(ticket, struct stop_part, ticket);
    part->outcome = *outcome;
    part->whole->parts_pending--;
    work_wake(&part->whole->writer->work);
}

/* Moves the job's stops from its items to its parts. */
static void take_out_stops(struct job *job)
{
    struct item *kept = job->items.list;
    struct item *end = job->items.list + job->items.count;
    job->parts = allocate(job->items.count, sizeof *job->parts);
    for (struct item *item = job->items.list; item < end;) {
        struct items group = {item, count_group(item, end)};
        item += group.count;
        if (!has_stop(job->writer, &group)) {
            memmove(kept, group.list, group.count * sizeof *kept);
            kept += group.count;
            continue;
        }
        job->parts[job->part_count++] =
            (struct stop_part){{on_part_done}, job, items_copy(group.list, group.count)};
    }
    job->items.count = (size_t)(kept - job->items.list);
}

static void submit_with_stops(struct job *job, struct ticket *ticket)
{
    take_out_stops(job);
    if (job->items.count == 0 && job->part_count == 1) {
        submit_stop(job, job->parts->items, ticket);
        items_release(&job->items);
        free(job->parts);
        free(job);
        return;
    }
    queued_add_waiter(&job->queued, ticket, job->client);
    job->parts_pending = job->part_count;
    EACH_PART (part, job)
        submit_stop(job, items_copy(part->items.list, part->items.count), &part->ticket);
    job_set_beside(job);
}

void writer_submit(struct writer *writer, const struct write_request *request,
                   struct ticket *ticket)
{
    struct items items;
    struct outcome outcome = {0};
    const struct item *culprit = read_request(writer, request, &items, &outcome);
    bool with_stop = !outcome.code && has_stop(writer, &items);
    struct write_source source = {request->origin, request->asked_at, request->waited,
                                  writer_now(writer)};
    if (!outcome.code && !with_stop)
        stops_bar(writer, &source, items.list, items.count, &outcome);
    check_turn(writer, request, with_stop, &outcome);
    if (outcome.code) {
        refuse(writer, request, &items, culprit, &outcome);
        items_release(&items);
        ticket->done(ticket, &outcome, NULL);
        return;
    }
    struct job *job = job_create(writer, request->client, source);
    job->items = items;
    job->deadline = request->asked_at + START_DEADLINE;
    if (with_stop) {
        submit_with_stops(job, ticket);
        return;
    }
    queued_add_waiter(&job->queued, ticket, job->client);
    job_enqueue(job);
}

void submit_rest(struct job *job)
{
    struct writer *writer = job->writer;
    struct outcome outcome = {0};
    stops_bar(writer, &job->source, job->items.list, job->items.count, &outcome);
    EACH_PART (part, job) {
        /* The rest may be what makes the device take a stop that it has refused. */
        if (part->outcome.code && !part->outcome.device_code)
            outcome_fail(&outcome, part->outcome.code, ANOTHER_POINT_FAILED);
    }
    /* The wait for its stops does not count against the rest, unless the gateway was not running.
     */
    bool stalled = clock_stalled_since(station_clock(writer->work.station), job->source.taken_at);
    usec_t excused = stalled ? 0 : writer_now(writer) - job->source.taken_at;
    check_age(writer, job->source.asked_at + excused, &outcome);
    check_room(writer, &outcome);
    if (outcome.code) {
        job_fail(job, &outcome);
        return;
    }
    job->deadline += excused;
    job_enqueue(job);
}
