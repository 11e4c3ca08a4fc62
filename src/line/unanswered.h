/* The requests on a line whose replies may still come. */
#pragma once

#include <mbgate/line.h>

struct unanswered {
    struct open_request *requests;
    size_t count, capacity;
};

void unanswered_release(struct unanswered *list);
void unanswered_add(struct unanswered *list, uint8_t unit, const struct pdu *request, usec_t now);
/* A device answers in order, so a reply that can only be this request's closes all before it. */
void unanswered_settle(struct unanswered *list, uint8_t unit, const struct pdu *request,
                       enum result result);
void unanswered_expire(struct unanswered *list, usec_t now);

bool unanswered_conflicts(const struct unanswered *list, uint8_t unit, const struct pdu *request);
enum probe_fit unanswered_fit(const struct unanswered *list, uint8_t unit, const struct pdu *probe);
usec_t unanswered_give_up(struct unanswered *list, uint8_t unit, usec_t patience, usec_t now);
