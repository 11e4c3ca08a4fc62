#include <mbgate/base/memory.h>
#include <mbgate/master/bus/work.h>
#include <mbgate/master/view.h>

#include <stdlib.h>
#include <string.h>

#define BUSY_PAUSE (100 * MILLISECOND)
#define BUSY_TRIES 10

struct fetch {
    TAILQ_ENTRY(fetch) queue;
    struct ticket *ticket;
    struct span span;
    enum quality tolerated;
    usec_t asked_at;
    bool begun;
    unsigned failures, busy_replies;
    usec_t resume_at;
    struct span chunk; /* the next run of addresses that the device must be asked for */
    uint16_t values[];
};

struct view {
    struct work work;
    const struct cache *cache;
    const struct device_settings *settings;
    TAILQ_HEAD(, fetch) fetches;
    struct fetch *sent; /* NULL if it has ended meanwhile */
};

static struct view *view_of(struct work *work)
{
    return CONTAINER_OF(work, struct view, work);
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
    *fetch =
        (struct fetch){.span = span, .tolerated = tolerated, .asked_at = asked_at, .chunk = chunk};
    ticket_hold(ticket, &fetch->ticket);
    TAILQ_INSERT_TAIL(&view->fetches, fetch, queue);
    view->work.queued++;
    work_wake(&view->work);
}

static void end_fetch(struct view *view, struct fetch *fetch, const struct outcome *outcome)
{
    if (view->sent == fetch)
        view->sent = NULL;
    TAILQ_REMOVE(&view->fetches, fetch, queue);
    view->work.queued--;
    ticket_finish(&fetch->ticket, outcome, fetch->values);
    free(fetch);
}

static void fail_all(struct view *view, enum exception code, const char *why)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "%s", why);
    for (struct fetch *fetch = TAILQ_FIRST(&view->fetches), *next; fetch; fetch = next) {
        next = TAILQ_NEXT(fetch, queue);
        end_fetch(view, fetch, &outcome);
    }
}

static usec_t bid(struct work *work, usec_t now)
{
    struct view *view = view_of(work);
    usec_t next_deadline = NEVER;
    for (struct fetch *fetch = TAILQ_FIRST(&view->fetches), *next; fetch; fetch = next) {
        next = TAILQ_NEXT(fetch, queue);
        usec_t deadline = fetch->begun ? NEVER : fetch->asked_at + START_DEADLINE;
        if (deadline <= now) {
            struct outcome outcome = {0};
            outcome_too_late(&outcome, work->station);
            end_fetch(view, fetch, &outcome);
        } else {
            next_deadline = usec_min(next_deadline, deadline);
        }
    }
    if (work->queued && now < TAILQ_FIRST(&view->fetches)->resume_at)
        return usec_min(next_deadline, TAILQ_FIRST(&view->fetches)->resume_at);
    if (work->queued)
        work_bid(work, (struct bid){BID_READ, TAILQ_FIRST(&view->fetches)->asked_at});
    return next_deadline;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    (void)item;
    pdu_build_read(request, TAILQ_FIRST(&view_of(work)->fetches)->chunk);
}

static void sending(struct work *work, const struct turn *turn)
{
    (void)turn;
    struct view *view = view_of(work);
    view->sent = TAILQ_FIRST(&view->fetches);
    view->sent->begun = true;
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    (void)turn;
    struct view *view = view_of(work);
    struct fetch *fetch = view->sent;
    if (!fetch)
        return;
    struct outcome outcome = {0};
    if (result->result == RESULT_OK) {
        pdu_reply_values(&result->reply, fetch->chunk,
                         fetch->values + (fetch->chunk.address - fetch->span.address));
        fetch->chunk = next_chunk(view, fetch->span, span_end(fetch->chunk));
        if (fetch->chunk.count)
            return;
        fill_from_cache(view, fetch->span, fetch->tolerated, fetch->values, &outcome);
    } else if (result_is_busy(result) && ++fetch->busy_replies < BUSY_TRIES) {
        fetch->resume_at = station_now(work->station) + BUSY_PAUSE;
        return;
    } else if (!station_answered(result) && fetch->failures++ < view->settings->retries) {
        return;
    } else {
        outcome_from_result(&outcome, view->settings->driver, result);
    }
    end_fetch(view, fetch, &outcome);
}

static void notice(struct work *work, enum station_event event)
{
    if (event == STATION_OFFLINE)
        fail_all(view_of(work), EXCEPTION_NO_ANSWER, "the device is offline");
    else if (event == STATION_RETIRED)
        fail_all(view_of(work), EXCEPTION_BUSY, RETIRED_REASON);
}

struct view *view_create(struct station *station, const struct cache *cache,
                         const struct device_settings *settings)
{
    static const struct work_type reading_through = {bid, build_request, finished, sending, notice};
    struct view *view = allocate(1, sizeof *view);
    *view = (struct view){.cache = cache, .settings = settings};
    work_attach(&view->work, &reading_through, station);
    TAILQ_INIT(&view->fetches);
    return view;
}

void view_destroy(struct view *view)
{
    work_detach(&view->work);
    free(view);
}
