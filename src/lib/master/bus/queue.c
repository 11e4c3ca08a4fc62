/* Clients' requests that wait for a line, each until its deadline. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

bool work_queue_is_full(const struct work *work)
{
    unsigned length = 0;
    const struct station *station;
    const struct work *other;
    TAILQ_FOREACH (station, &work->station->bus->stations, on_bus)
        TAILQ_FOREACH (other, &station->works, at_station)
            length += other->type == work->type ? other->queue_length : 0;
    return length >= QUEUE_LIMIT;
}

void work_enqueue(struct work *work, struct queued *request)
{
    TAILQ_INSERT_TAIL(&work->queue, request, link);
    work->queue_length++;
    work_wake(work);
}

void work_dequeue(struct work *work, struct queued *request)
{
    if (work->sent == request)
        work->sent = NULL;
    TAILQ_REMOVE(&work->queue, request, link);
    work->queue_length--;
}

static bool is_on_the_line(const struct work *work, const struct queued *request)
{
    return request == work->sent && work_has_line(work);
}

usec_t work_expire(struct work *work, usec_t now)
{
    usec_t next_deadline = NEVER;
    for (struct queued *request = TAILQ_FIRST(&work->queue), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        if (request->deadline > now) {
            next_deadline = usec_min(next_deadline, request->deadline);
        } else if (!is_on_the_line(work, request)) {
            struct outcome outcome = {0};
            outcome_too_late(&outcome, work->station);
            work->type->end(work, request, &outcome);
        }
    }
    return next_deadline;
}

void work_fail_queue(struct work *work, bool also_on_the_line, enum exception code, const char *why)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "%s", why);
    for (struct queued *request = TAILQ_FIRST(&work->queue), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        if (also_on_the_line || !is_on_the_line(work, request))
            work->type->end(work, request, &outcome);
    }
}

void queued_add_waiter(struct queued *request, struct ticket *ticket, const char *client)
{
    /* A client that keeps reconnecting to ask the same must not make the list grow. */
    struct waiter **place = &request->waiters;
    while (*place && ((*place)->ticket || strcmp((*place)->client, client) != 0))
        place = &(*place)->next;
    if (!*place) {
        size_t size = strlen(client) + 1;
        *place = allocate(1, sizeof **place + size);
        memcpy((*place)->client, client, size);
    }
    ticket_hold(ticket, &(*place)->ticket);
}

void queued_answer(struct queued *request, const struct outcome *outcome, const uint16_t *values)
{
    while (request->waiters) {
        struct waiter *waiter = request->waiters;
        request->waiters = waiter->next;
        ticket_finish(&waiter->ticket, outcome, values);
        free(waiter);
    }
}
