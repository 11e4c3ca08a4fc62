/* Telling a client how its request ended. */
#pragma once

#include <mbgate/master/bus/station.h>
#include <mbgate/model/writes/outcome.h>

/*
 * `done` is called exactly once, perhaps before the request returns, unless abandoned. It must not
 * call into any device; a client's next request waits for the loop.
 */
struct ticket {
    void (*done)(struct ticket *ticket, const struct outcome *outcome, const uint16_t *values);
    struct ticket **held_by; /* private */
};

/* The request still runs to its end. Harmless on a zeroed ticket, or one that is done. */
void ticket_abandon(struct ticket *ticket);

void ticket_hold(struct ticket *ticket, struct ticket **holder);
void ticket_finish(struct ticket **holder, const struct outcome *outcome, const uint16_t *values);

/* For an exchange that brought an exception or no reply. */
void outcome_from_result(struct outcome *outcome, const struct driver *driver,
                         const struct exchange_result *result);
/* For a request of which something was sent: 06 becomes 04, and 0A becomes 0B. */
void outcome_admit_sending(struct outcome *outcome);
/* Adds the outcome of one part of a request to that of the whole. The gravest counts. */
void outcome_combine(struct outcome *whole, const struct outcome *part);
/* For a request that did not get its turn in time. */
void outcome_too_late(struct outcome *outcome, const struct station *station);
