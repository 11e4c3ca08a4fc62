/* The requests on a line whose replies may still come. */
#pragma once

#include <mbgate/master/line/line.h>

struct unanswered {
    struct open_request *requests;
    size_t count, capacity;
};

void unanswered_release(struct unanswered *list);
void unanswered_add(struct unanswered *list, const struct exchange *exchange, usec_t now);
/* For a request whose reply would be numbered: it matters only if a reload soon adds a quirk. */
void unanswered_add_briefly(struct unanswered *list, const struct exchange *exchange, usec_t now);
/* It may come from a device with a backlog, whose next reply then has its whole time from now. */
void unanswered_note_stray(struct unanswered *list, usec_t now);
void unanswered_assign_all(struct unanswered *list, uint8_t unit);
/* A device answers in order, so a reply that can only be this request's closes all before it. */
void unanswered_note_reply(struct unanswered *list, const struct exchange *exchange,
                           enum result result, usec_t now);
void unanswered_expire(struct unanswered *list, usec_t now);

bool unanswered_has_function(const struct unanswered *list, uint8_t unit,
                             const struct pdu *request);
/* Whether the normal reply to one of them looks like that to `request`. */
bool unanswered_has_shape(const struct unanswered *list, uint8_t unit, const struct pdu *request);
/* Lets the unit's requests expire, and returns when. */
usec_t unanswered_give_up(struct unanswered *list, uint8_t unit, usec_t now);
/* Those that are no longer recent at `at`. */
void unanswered_forget_writes(struct unanswered *list, uint8_t unit, usec_t at);
