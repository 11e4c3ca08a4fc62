/* Decides whose reply a slave has sent. reply_guard.c states the rules. */
#pragma once

#include <mbgate/master/line/line.h>

#define GUARD_CAPACITY 32

enum guard_state {
    GUARD_CLEAR,    /* no reply is owed */
    GUARD_OWED,     /* a reply is owed, and the slave has said nothing since */
    GUARD_DOUBTFUL, /* the slave answers, but no answer has settled what it owes */
    GUARD_SILENT,   /* it ignored a guessed probe: probing goes on, and overdue requests lapse */
    GUARD_WAITING,  /* it answers, but probes do not help: it is left alone until requests lapse */
};

enum verdict {
    VERDICT_OURS,
    VERDICT_MAYBE_LATE,    /* it could answer an earlier request of ours */
    VERDICT_MAYBE_FOREIGN, /* it could answer another master */
};

/* A request whose reply may still come. */
struct open_request {
    usec_t sent_at;
    uint32_t round;       /* requests that crossed on the wire share one, and have no known order */
    uint8_t head[5];      /* function, address, and count or value */
    uint8_t reply_length; /* of the PDU; 0 if the function does not tell */
    bool foreign, echo_due;
};

/* One for each slave. It starts zeroed, and may be copied. */
struct reply_guard {
    enum guard_state state;
    unsigned doubts; /* exchanges that were answered and settled nothing */
    bool answers_reads;
    bool in_exchange;
    enum purpose purpose; /* of our latest request */
    uint32_t round;
    usec_t timeout;
    usec_t free_at; /* the slave may have been occupied until then by requests that are closed */
    size_t count;
    struct open_request open[GUARD_CAPACITY]; /* oldest first */
};

/* The events. Each guard_sent() is followed by guard_replied() or guard_timed_out(). */
void guard_sent(struct reply_guard *guard, const struct exchange *exchange, bool echo_due,
                usec_t now);
/* `reply` fits the request that was sent. */
enum verdict guard_replied(struct reply_guard *guard, const struct pdu *reply, usec_t now);
/* Noise and damaged frames end here too: they prove nothing. */
void guard_timed_out(struct reply_guard *guard);
/* Any other sound frame with the slave's address. True if only another master can have sent it. */
bool guard_overheard(struct reply_guard *guard, const struct pdu *pdu, usec_t now);

/* Whether a reply that is owed could pass for the normal reply to this request. */
bool guard_blocks(const struct reply_guard *guard, const struct pdu *request, usec_t now);
/* For a blocked request: until when no probe is to be sent either. 0 if one may go now. */
usec_t guard_waits_until(const struct reply_guard *guard, const struct pdu *request);
bool guard_probe_would_settle(const struct reply_guard *guard, const struct pdu *probe);
/* Replaces a request with a probe at its address. */
void guard_guess_probe(const struct reply_guard *guard, struct pdu *request);
