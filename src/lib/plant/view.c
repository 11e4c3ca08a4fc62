/* Reads of a device's own addresses: from the cache where it is polled, else from the device. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

struct fetch {
    TAILQ_ENTRY(fetch) queue;
    struct ticket *ticket;
    struct span span;
    enum quality tolerated;
    usec_t asked_at;
    bool begun;
    unsigned failures;
    struct span chunk; /* the next run of addresses that the device must be asked for */
    uint16_t values[];
};

static const struct cell *polled_cell(const struct device *device, struct span at)
{
    const struct cell *cell = cache_find(&device->image.cache, at);
    return cell && cell->state != CELL_REFUSED && cell->state != CELL_SKIPPED ? cell : NULL;
}

static bool needs_fetch(const struct device *device, unsigned space, unsigned address)
{
    struct span at = span_of(space, address, 1);
    return !polled_cell(device, at) && !driver_has_region(device->driver, REGION_RESERVED, at);
}

/* Empty if nothing from `from` on needs fetching. */
static struct span next_chunk(const struct device *device, struct span span, unsigned from)
{
    while (from < span_end(span) && !needs_fetch(device, span.space, from))
        from++;
    unsigned end = from;
    while (end < span_end(span) && end - from < driver_read_limit(device->driver, span.space) &&
           needs_fetch(device, span.space, end))
        end++;
    return span_of(span.space, from, end - from);
}

/* Leaves the other addresses of `values` alone. */
static void fill_from_cache(const struct device *device, struct span span, enum quality tolerated,
                            uint16_t *values, struct outcome *outcome)
{
    usec_t now = device_now(device);
    if (!device->settings->enabled || (device->offline && tolerated == QUALITY_GOOD))
        outcome_fail(outcome, EXCEPTION_NO_ANSWER, "the device is not answering");
    for (unsigned i = 0; i < span.count && !outcome->code; i++) {
        const struct cell *cell = polled_cell(device, span_of(span.space, span.address + i, 1));
        if (cell && cell_quality(&device->image.cache, cell, now) > tolerated)
            outcome_fail(outcome, EXCEPTION_NO_ANSWER, "a value is stale");
        else if (cell)
            values[i] = cell->value;
    }
}

void device_read_view(struct device *device, struct span span, enum quality tolerated,
                      usec_t asked_at, struct ticket *ticket)
{
    uint16_t values[MODBUS_MAX_READ_BITS];
    struct outcome outcome = {0};
    memset(values, 0, span.count * sizeof *values);
    fill_from_cache(device, span, tolerated, values, &outcome);
    struct span chunk = next_chunk(device, span, span.address);
    if (chunk.count && device->offline)
        outcome_fail(&outcome, EXCEPTION_NO_ANSWER, "the device is offline");
    if (chunk.count && (device->retired || device->bus->fetch_count >= QUEUE_LIMIT))
        outcome_fail(&outcome, EXCEPTION_BUSY, "the line's queue of reads is full");
    if (outcome.code || chunk.count == 0) {
        ticket->done(ticket, &outcome, values);
        return;
    }
    struct fetch *fetch = allocate(1, sizeof *fetch + span.count * sizeof *values);
    *fetch =
        (struct fetch){.span = span, .tolerated = tolerated, .asked_at = asked_at, .chunk = chunk};
    ticket_hold(ticket, &fetch->ticket);
    TAILQ_INSERT_TAIL(&device->fetches, fetch, queue);
    device->bus->fetch_count++;
    bus_wake(device->bus);
}

static void end_fetch(struct device *device, struct fetch *fetch, const struct outcome *outcome)
{
    struct turn *turn = &device->bus->turn;
    if (turn->fetch == fetch)
        turn->fetch = NULL;
    TAILQ_REMOVE(&device->fetches, fetch, queue);
    device->bus->fetch_count--;
    ticket_finish(&fetch->ticket, outcome, fetch->values);
    free(fetch);
}

void fetches_fail(struct device *device, enum exception code, const char *why)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "%s", why);
    for (struct fetch *fetch = TAILQ_FIRST(&device->fetches), *next; fetch; fetch = next) {
        next = TAILQ_NEXT(fetch, queue);
        end_fetch(device, fetch, &outcome);
    }
}

usec_t fetches_expire(struct device *device, usec_t now)
{
    usec_t next_deadline = NEVER;
    for (struct fetch *fetch = TAILQ_FIRST(&device->fetches), *next; fetch; fetch = next) {
        next = TAILQ_NEXT(fetch, queue);
        usec_t deadline = fetch->begun ? NEVER : fetch->asked_at + START_DEADLINE;
        if (deadline <= now) {
            struct outcome outcome = {0};
            outcome_too_late(&outcome, device);
            end_fetch(device, fetch, &outcome);
        } else {
            next_deadline = usec_min(next_deadline, deadline);
        }
    }
    return next_deadline;
}

usec_t fetches_waiting_since(const struct device *device)
{
    const struct fetch *fetch = TAILQ_FIRST(&device->fetches);
    return fetch ? fetch->asked_at : NEVER;
}

void fetch_take_turn(struct device *device, struct turn *turn)
{
    struct fetch *fetch = TAILQ_FIRST(&device->fetches);
    fetch->begun = true;
    turn->kind = TURN_FETCH;
    turn->fetch = fetch;
    turn->span = fetch->chunk;
    pdu_build_read(&turn->request, fetch->chunk);
    /* A client asking for addresses that bring only silence must not put the device offline. */
    turn->is_probe = device->silent;
}

void fetch_finished(struct device *device, struct fetch *fetch,
                    const struct exchange_result *result)
{
    struct outcome outcome = {0};
    if (result->result == RESULT_OK) {
        pdu_reply_values(&result->reply, fetch->chunk,
                         fetch->values + (fetch->chunk.address - fetch->span.address));
        fetch->chunk = next_chunk(device, fetch->span, span_end(fetch->chunk));
        if (fetch->chunk.count)
            return;
        fill_from_cache(device, fetch->span, fetch->tolerated, fetch->values, &outcome);
    } else if (!device_answered(result) && fetch->failures++ < device->settings->retries) {
        return;
    } else {
        outcome_from_result(&outcome, device, result);
    }
    end_fetch(device, fetch, &outcome);
}
