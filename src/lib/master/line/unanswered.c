#include "unanswered.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

#define HEAD_SIZE 5 /* function, address, and count or value */
/* How long a late reply is waited for, where nothing can show that it is not coming. */
#define PATIENCE_TIMEOUTS 3
#define COPIES_MAX 3
#define LONGEST_WAIT (10 * SECOND)

struct open_request {
    uint8_t unit;
    uint8_t head[HEAD_SIZE];
    size_t reply_length;
    unsigned copies; /* sent in quick succession */
    usec_t patience; /* for each */
    usec_t last_open_at, expires_at;
    usec_t stray_at;
    bool follows_forgotten_write; /* whose confirmation may come first, and pass for a later one */
};

static bool same_function(const struct open_request *open, uint8_t unit, const struct pdu *request)
{
    return open->unit == unit && open->head[0] == request->bytes[0];
}

static bool same_shape(const struct open_request *open, uint8_t unit, const struct pdu *request)
{
    return same_function(open, unit, request) && open->reply_length == pdu_reply_length(request);
}

static bool is_recent(const struct open_request *open, usec_t now)
{
    return now < open->last_open_at + open->copies * open->patience;
}

void unanswered_release(struct unanswered *list)
{
    free(list->requests);
}

static struct open_request *find_or_add(struct unanswered *list, const struct exchange *exchange)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->requests[i].unit == exchange->unit &&
            memcmp(list->requests[i].head, exchange->request.bytes, HEAD_SIZE) == 0)
            return &list->requests[i];
    if (list->count == list->capacity) {
        list->capacity = 2 * list->capacity + 4;
        list->requests = reallocate(list->requests, list->capacity, sizeof *list->requests);
    }
    struct open_request *open = &list->requests[list->count++];
    *open = (struct open_request){.unit = exchange->unit,
                                  .reply_length = pdu_reply_length(&exchange->request)};
    memcpy(open->head, exchange->request.bytes, HEAD_SIZE);
    return open;
}

void unanswered_add(struct unanswered *list, const struct exchange *exchange, usec_t now)
{
    struct open_request *open = find_or_add(list, exchange);
    open->copies = is_recent(open, now) ? open->copies + (open->copies < COPIES_MAX) : 1;
    open->patience = PATIENCE_TIMEOUTS * exchange->timeout;
    open->last_open_at = now;
    open->expires_at = NEVER;
}

void unanswered_expire(struct unanswered *list, usec_t now)
{
    for (size_t i = list->count; i-- > 0;)
        if (list->requests[i].expires_at <= now)
            list->requests[i] = list->requests[--list->count];
}

void unanswered_add_briefly(struct unanswered *list, const struct exchange *exchange, usec_t now)
{
    unanswered_expire(list, now);
    unanswered_add(list, exchange, now);
    struct open_request *open = find_or_add(list, exchange);
    open->expires_at = now + usec_max(open->patience, LONGEST_WAIT);
}

void unanswered_note_stray(struct unanswered *list, usec_t now)
{
    unanswered_expire(list, now);
    for (size_t i = 0; i < list->count; i++) {
        struct open_request *open = &list->requests[i];
        /* Endless noise must not make the wait endless. */
        if (now > open->last_open_at + LONGEST_WAIT)
            continue;
        open->stray_at = now;
        open->expires_at = usec_max(open->expires_at, now + open->copies * open->patience);
    }
}

void unanswered_assign_all(struct unanswered *list, uint8_t unit)
{
    for (size_t i = 0; i < list->count; i++)
        list->requests[i].unit = unit;
}

void unanswered_note_reply(struct unanswered *list, const struct exchange *exchange,
                           enum result result, usec_t now)
{
    bool ambiguous = false;
    bool likely_theirs = false;
    for (size_t i = 0; i < list->count; i++) {
        const struct open_request *open = &list->requests[i];
        /* All exceptions to one function look alike. */
        bool alike = result == RESULT_EXCEPTION
                         ? same_function(open, exchange->unit, &exchange->request)
                         : same_shape(open, exchange->unit, &exchange->request);
        ambiguous |= alike || (open->unit == exchange->unit && open->follows_forgotten_write &&
                               !function_reads(exchange->request.bytes[0]));
        likely_theirs |= alike && is_recent(open, now);
    }
    /* If the reply was an earlier request's, this one's is still to come. */
    if (likely_theirs)
        unanswered_add(list, exchange, now);
    for (size_t i = list->count; !ambiguous && i-- > 0;)
        if (list->requests[i].unit == exchange->unit)
            list->requests[i] = list->requests[--list->count];
}

bool unanswered_has_function(const struct unanswered *list, uint8_t unit, const struct pdu *request)
{
    for (size_t i = 0; i < list->count; i++)
        if (same_function(&list->requests[i], unit, request))
            return true;
    return false;
}

bool unanswered_has_shape(const struct unanswered *list, uint8_t unit, const struct pdu *request)
{
    for (size_t i = 0; i < list->count; i++)
        if (same_shape(&list->requests[i], unit, request))
            return true;
    return false;
}

usec_t unanswered_give_up(struct unanswered *list, uint8_t unit, usec_t now)
{
    /* A device that is working through a backlog needs its time for each request in turn. */
    usec_t latest = 0;
    usec_t wait = 0;
    usec_t longest = LONGEST_WAIT;
    for (size_t i = 0; i < list->count; i++) {
        const struct open_request *open = &list->requests[i];
        if (open->unit == unit) {
            latest = usec_max(latest, usec_max(open->last_open_at, open->stray_at));
            wait += open->copies * open->patience;
            longest = usec_max(longest, open->patience);
        }
    }
    usec_t over_at = latest + usec_min(wait, longest);
    for (size_t i = 0; i < list->count; i++)
        if (list->requests[i].unit == unit)
            list->requests[i].expires_at = over_at;
    return usec_max(now, over_at);
}

void unanswered_forget_writes(struct unanswered *list, uint8_t unit, usec_t at)
{
    size_t count = list->count;
    for (size_t i = list->count; i-- > 0;) {
        const struct open_request *open = &list->requests[i];
        if (open->unit == unit && !function_reads(open->head[0]) && !is_recent(open, at))
            list->requests[i] = list->requests[--list->count];
    }
    for (size_t i = 0; list->count < count && i < list->count; i++)
        list->requests[i].follows_forgotten_write |= list->requests[i].unit == unit;
}
