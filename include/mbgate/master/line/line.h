/* One timed exchange at a time over a transport, which it keeps open. */
#pragma once

#include <mbgate/base/clock.h>
#include <mbgate/master/line/transport.h>

/* The least silence after a failed exchange, unless replies are numbered. */
#define LINE_DRAIN_TIME (50 * MILLISECOND)

/* A probe is a short read that only shows whether the slave lives, and what replies it owes. */
enum purpose {
    PURPOSE_REQUEST,
    PURPOSE_PROBE,         /* of addresses that the slave is known to have */
    PURPOSE_GUESSED_PROBE, /* from line_guess_probe(): a healthy slave may ignore it */
};

struct exchange {
    uint8_t unit;
    struct pdu request;
    usec_t timeout; /* wire time is added */
    usec_t gap;     /* the silence that this device needs after its reply */
    bool broadcast; /* no reply comes: it ends as RESULT_OK once it has been sent */
    enum purpose purpose;
};

/* What came in place of a reply would have been one, given these quirks. */
struct near_miss {
    unsigned quirks;
    uint16_t transaction, length; /* as its MBAP header had them */
    uint8_t unit;
};

struct exchange_result {
    enum result result;
    struct pdu reply; /* with RESULT_OK and RESULT_EXCEPTION */
    usec_t sent_at;
    usec_t duration;
    usec_t gap;     /* the silence that follows */
    bool tolerated; /* the reply bent the protocol */
    /* Nothing follows from it, so its sender bids again: a refusal may be that of an earlier
     * request, and a slave that has just answered may ignore a guessed probe. */
    bool inconclusive;
    struct near_miss near_miss;
};

/* No event is raised from within a call to the line. */
struct line_events {
    void (*connected)(void *owner);
    void (*ready)(void *owner);
    void (*finished)(void *owner, const struct exchange_result *result);
    /* The connection ended. The line is not down unless it also cannot be reopened. */
    void (*interrupted)(void *owner);
    /* Raised again after each attempt that fails. */
    void (*down)(void *owner);
};

struct line_status {
    bool open;
    bool down;
    char reason[REASON_SIZE]; /* why it is down */
    char flaw[REASON_SIZE];   /* how the port fell short of its settings when last opened */
    bool echoes;              /* the adapter was heard to echo */
    bool other_master;        /* one was heard in the last minute */
    uint64_t requests, foreign_requests;
    uint64_t results[RESULT_COUNT];
    uint64_t noise_bytes;
    uint64_t opens;
    struct {
        uint8_t unit;
        usec_t at; /* 0 if there was none */
    } late_reply;
    usec_t busy_time; /* in exchanges and the gaps after them */
    double load;      /* its share of the last seconds, 0 to 1 */
};

enum traffic_kind {
    TRAFFIC_REQUEST,
    TRAFFIC_REPLY,   /* one whole frame */
    TRAFFIC_FAILURE, /* whatever came in place of a reply, perhaps nothing */
    TRAFFIC_STRAY,   /* bytes outside any exchange */
};

struct traffic {
    const struct line_settings *line;
    enum traffic_kind kind;
    const uint8_t *bytes;
    size_t length;
    const struct exchange *exchange;      /* NULL with TRAFFIC_STRAY */
    const struct exchange_result *result; /* with TRAFFIC_REPLY and TRAFFIC_FAILURE */
};

/* Sees all traffic while `observe` is set. It must not block or call the line. */
struct line_tap {
    void (*observe)(void *owner, const struct traffic *traffic);
    void *owner;
};

/* Takes over the transport, and opens it when line_request() first asks. `tap` must outlive it. */
struct line *line_create(struct clock *clock, const struct line_settings *settings,
                         struct transport *transport, const struct line_tap *tap,
                         const struct line_events *events, void *owner);
void line_destroy(struct line *line);

/* What to tolerate in a unit's replies from now on. */
void line_set_quirks(struct line *line, uint8_t unit, unsigned quirks);
/* Says that there is something to send. `urgent` cuts short the pause before a reconnect. */
void line_request(struct line *line, bool urgent);
bool line_is_ready(const struct line *line);
/* Only when ready. Always ends in `finished`. */
void line_send(struct line *line, const struct exchange *exchange);

const struct line_settings *line_settings(const struct line *line);
const struct line_status *line_status(struct line *line);

/*
 * Replies without a true transaction id do not say which request they answer. So while a slave may
 * still send a reply that would pass for this request's, a probe must go in its place.
 */
bool line_needs_probe(struct line *line, uint8_t unit, const struct pdu *request);
/* Where probes have not helped: until when the request must wait instead. Otherwise in the past. */
usec_t line_waits_until(struct line *line, uint8_t unit, const struct pdu *request);
bool line_owes_reply(struct line *line, uint8_t unit);
bool line_probe_would_settle(struct line *line, uint8_t unit, struct span probe);
/* Replaces the request with a probe at its address, for a caller that knows no better one. */
void line_guess_probe(struct line *line, uint8_t unit, struct pdu *request);
/* For a line that replaces another on the same port: late replies are still on their way. */
void line_inherit(struct line *line, struct line *predecessor);

/* The time that one character takes on a serial line; 0 on TCP. */
usec_t line_character_time(const struct line_settings *settings);
