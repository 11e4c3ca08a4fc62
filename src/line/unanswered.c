#include "unanswered.h"

#include <mbgate/memory.h>

#include <stdlib.h>
#include <string.h>

#define HEAD_SIZE 5 /* function, address, and count or value */

struct open_request {
    uint8_t unit;
    uint8_t head[HEAD_SIZE];
    size_t reply_length;
    usec_t failed_at, expires_at;
};

static bool same_function(const struct open_request *open, uint8_t unit, const struct pdu *request)
{
    return open->unit == unit && open->head[0] == request->bytes[0];
}

static bool same_request(const struct open_request *open, uint8_t unit, const struct pdu *request)
{
    return open->unit == unit && memcmp(open->head, request->bytes, HEAD_SIZE) == 0;
}

void unanswered_release(struct unanswered *list)
{
    free(list->requests);
}

void unanswered_add(struct unanswered *list, uint8_t unit, const struct pdu *request, usec_t now)
{
    size_t at = 0;
    while (at < list->count && !same_request(&list->requests[at], unit, request))
        at++;
    if (at == list->capacity) {
        list->capacity = 2 * list->capacity + 4;
        list->requests = reallocate(list->requests, list->capacity, sizeof *list->requests);
    }
    if (at == list->count)
        list->count++;
    struct open_request *open = &list->requests[at];
    *open = (struct open_request){
        .unit = unit,
        .reply_length = pdu_reply_length(request),
        .failed_at = now,
        .expires_at = NEVER,
    };
    memcpy(open->head, request->bytes, HEAD_SIZE);
}

void unanswered_expire(struct unanswered *list, usec_t now)
{
    for (size_t i = list->count; i-- > 0;)
        if (list->requests[i].expires_at <= now)
            list->requests[i] = list->requests[--list->count];
}

void unanswered_settle(struct unanswered *list, uint8_t unit, const struct pdu *request,
                       enum result result)
{
    /* All exceptions to one function look alike. */
    for (size_t i = 0; i < list->count; i++) {
        const struct open_request *open = &list->requests[i];
        if (same_function(open, unit, request) &&
            (result == RESULT_EXCEPTION || open->reply_length == pdu_reply_length(request)))
            return;
    }
    for (size_t i = list->count; i-- > 0;)
        if (list->requests[i].unit == unit)
            list->requests[i] = list->requests[--list->count];
}

bool unanswered_conflicts(const struct unanswered *list, uint8_t unit, const struct pdu *request)
{
    /* Even a late reply to the very same read would pass for fresher than it is. */
    for (size_t i = 0; i < list->count; i++)
        if (same_function(&list->requests[i], unit, request))
            return true;
    return false;
}

enum probe_fit unanswered_fit(const struct unanswered *list, uint8_t unit, const struct pdu *probe)
{
    enum probe_fit fit = PROBE_DISTINCT;
    for (size_t i = 0; i < list->count; i++) {
        const struct open_request *open = &list->requests[i];
        if (same_request(open, unit, probe))
            fit = PROBE_REPEATED;
        else if (same_function(open, unit, probe) && open->reply_length == pdu_reply_length(probe))
            return PROBE_CONFUSABLE;
    }
    return fit;
}

usec_t unanswered_give_up(struct unanswered *list, uint8_t unit, usec_t patience, usec_t now)
{
    /* A device that is working through a backlog needs its time for each request in turn. */
    usec_t last_failure = 0;
    usec_t wait = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (list->requests[i].unit == unit) {
            last_failure = usec_max(last_failure, list->requests[i].failed_at);
            wait += patience;
        }
    }
    for (size_t i = 0; i < list->count; i++)
        if (list->requests[i].unit == unit)
            list->requests[i].expires_at = last_failure + wait;
    return usec_max(now, last_failure + wait);
}
