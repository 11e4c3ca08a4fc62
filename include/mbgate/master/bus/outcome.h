/* How a client's request ended, and telling the client. */
#pragma once

#include <mbgate/master/bus/station.h>

struct outcome {
    enum exception code; /* EXCEPTION_NONE is success */
    uint8_t device_code; /* the device's own exception, if that was the cause */
    char reason[REASON_SIZE];
    const struct pdu *reply; /* of a route: what the slave said, to be passed on as it is */
};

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

/* Likewise, but nothing more of a write is sent. */
void ticket_withdraw(struct ticket *ticket);
bool ticket_is_withdrawn(const struct ticket *ticket);
void ticket_hold(struct ticket *ticket, struct ticket **holder);
void ticket_finish(struct ticket **holder, const struct outcome *outcome, const uint16_t *values);

/* The first failure is the cause: none of these changes an outcome that has a code. */
void outcome_fail(struct outcome *outcome, enum exception code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* For an exchange that brought an exception or no reply. */
void outcome_from_result(struct outcome *outcome, const struct driver *driver,
                         const struct exchange_result *result);
/* For a request of which something was sent: 06 becomes 04, and 0A becomes 0B. */
void outcome_admit_sending(struct outcome *outcome);
/* For a request that did not get its turn in time. */
void outcome_too_late(struct outcome *outcome, const struct station *station);
