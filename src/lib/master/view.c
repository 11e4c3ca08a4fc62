#include <mbgate/base/memory.h>
#include <mbgate/master/bus/work.h>
#include <mbgate/master/view.h>

#include <stdlib.h>
#include <string.h>

#define LONGEST_BUSY SECOND

struct fetch {
    struct queued queued;
    struct span span;
    enum quality tolerated;
    usec_t asked_at;
    unsigned failures;
    usec_t resume_at, busy_since;
    struct span chunk; /* the next run of addresses that the device must be asked for */
    uint16_t values[];
};

struct view {
    struct work work;
    const struct cache *cache;
    const struct device_settings *settings;
};

static struct view *view_of(struct work *work)
{
    return CONTAINER_OF(work, struct view, work);
}

static struct fetch *fetch_of(struct queued *request)
{
    return request ? CONTAINER_OF(request, struct fetch, queued) : NULL;
}

static const struct cell *polled_cell(const struct view *view, struct span at)
{
    const struct cell *cell = cache_find(view->cache, at);
    return cell && cell->state != CELL_REFUSED && cell->state != CELL_SKIPPED ? cell : NULL;
}

static bool needs_fetch(const struct view *view, unsigned space, unsigned address)
{
    struct span at = span_of(space, address, 1);
    return !polled_cell(view, at) &&
           !driver_has_region(view->settings->driver, REGION_RESERVED, at);
}

/* Empty if nothing from `from` on needs fetching. */
static struct span next_chunk(const struct view *view, struct span span, unsigned from)
{
    while (from < span_end(span) && !needs_fetch(view, span.space, from))
        from++;
    unsigned end = from;
    while (end < span_end(span) &&
           end - from < driver_read_limit(view->settings->driver, span.space) &&
           needs_fetch(view, span.space, end))
        end++;
    return span_of(span.space, from, end - from);
}

/* Leaves the other addresses of `values` alone. */
static void fill_from_cache(const struct view *view, struct span span, enum quality tolerated,
                            uint16_t *values, struct outcome *outcome)
{
    usec_t now = station_now(view->work.station);
    if (!view->settings->enabled ||
        (station_status(view->work.station)->offline && tolerated == QUALITY_GOOD))
        outcome_fail(outcome, EXCEPTION_NO_ANSWER, "the device is not answering");
    for (unsigned i = 0; i < span.count && !outcome->code; i++) {
        const struct cell *cell = polled_cell(view, span_of(span.space, span.address + i, 1));
        if (cell && cell_quality(view->cache, cell, now) > tolerated)
            outcome_fail(outcome, EXCEPTION_NO_ANSWER, "a value is stale");
        else if (cell)
            values[i] = cell->value;
    }
}

void view_read(struct view *view, struct span span, enum quality tolerated, usec_t asked_at,
               struct ticket *ticket)
{
    uint16_t values[MODBUS_MAX_READ_BITS];
    struct outcome outcome = {0};
    memset(values, 0, span.count * sizeof *values);
    fill_from_cache(view, span, tolerated, values, &outcome);
    struct span chunk = next_chunk(view, span, span.address);
    if (chunk.count && station_status(view->work.station)->offline)
        outcome_fail(&outcome, EXCEPTION_NO_ANSWER, "the device is offline");
    if (chunk.count &&
        (station_status(view->work.station)->retired || work_queue_is_full(&view->work)))
        outcome_fail(&outcome, EXCEPTION_BUSY, "the line's queue of reads is full");
    if (outcome.code || chunk.count == 0) {
        ticket->done(ticket, &outcome, values);
        return;
    }
    struct fetch *fetch = allocate(1, sizeof *fetch + span.count * sizeof *values);
    *fetch = (struct fetch){
        {.deadline = asked_at + START_DEADLINE}, span, tolerated, asked_at, .chunk = chunk};
    queued_add_waiter(&fetch->queued, ticket, "");
    work_enqueue(&view->work, &fetch->queued);
}

static void end_fetch(struct work *work, struct queued *request, const struct outcome *outcome)
{
    work_dequeue(work, request);
    queued_answer(request, outcome, fetch_of(request)->values);
    free(fetch_of(request));
}

static usec_t bid(struct work *work, usec_t now)
{
    usec_t next_deadline = work_expire(work, now);
    const struct fetch *first = fetch_of(TAILQ_FIRST(&work->queue));
    if (first && now < first->resume_at)
        return usec_min(next_deadline, first->resume_at);
    if (first)
        work_bid(work, (struct bid){BID_READ, first->asked_at});
    return next_deadline;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    (void)item;
    pdu_build_read(request, fetch_of(TAILQ_FIRST(&work->queue))->chunk);
}

static void sending(struct work *work, const struct turn *turn)
{
    (void)turn;
    work->sent = TAILQ_FIRST(&work->queue);
    work->sent->deadline = NEVER;
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    (void)turn;
    struct view *view = view_of(work);
    struct fetch *fetch = fetch_of(work->sent);
    if (!fetch)
        return;
    struct outcome outcome = {0};
    fetch->resume_at =
        station_retry_if_busy(work->station, result, LONGEST_BUSY, &fetch->busy_since);
    if (result->result == RESULT_OK) {
        pdu_reply_values(&result->reply, fetch->chunk,
                         fetch->values + (fetch->chunk.address - fetch->span.address));
        fetch->chunk = next_chunk(view, fetch->span, span_end(fetch->chunk));
        if (fetch->chunk.count)
            return;
        fill_from_cache(view, fetch->span, fetch->tolerated, fetch->values, &outcome);
    } else if (fetch->resume_at ||
               (!station_answered(result) && fetch->failures++ < view->settings->retries)) {
        return;
    } else {
        outcome_from_result(&outcome, view->settings->driver, result);
    }
    end_fetch(work, &fetch->queued, &outcome);
}

static void notice(struct work *work, enum station_event event)
{
    if (event == STATION_OFFLINE)
        work_fail_queue(work, true, EXCEPTION_NO_ANSWER, "the device is offline");
    else if (event == STATION_RETIRED)
        work_fail_queue(work, true, EXCEPTION_BUSY, RETIRED_REASON);
}

struct view *view_create(struct station *station, const struct cache *cache,
                         const struct device_settings *settings)
{
    static const struct work_type reading_through = {bid,     build_request, finished,
                                                     sending, notice,        .end = end_fetch};
    struct view *view = allocate(1, sizeof *view);
    *view = (struct view){.cache = cache, .settings = settings};
    work_attach(&view->work, &reading_through, station);
    return view;
}

void view_destroy(struct view *view)
{
    work_detach(&view->work);
    free(view);
}
