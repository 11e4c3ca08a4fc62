/* Shared by the parts of a line: link.c keeps it open, exchange.c talks, monitor.c listens. */
#pragma once

#include "receiver.h"
#include "reply_guard.h"

#include <mbgate/base/log.h>
#include <mbgate/master/line/line.h>

/* How long another master's exchange is left undisturbed, if its reply does not come sooner. */
#define FOREIGN_REPLY_WAIT (200 * MILLISECOND)

enum line_state {
    LINE_CLOSED, /* until something is to be sent */
    LINE_PAUSED, /* before the next attempt to open */
    LINE_OPENING,
    LINE_QUIET, /* keeping the silence before a request */
    LINE_READY,
    LINE_WAITING, /* for a reply */
    LINE_BROKEN,  /* a write failed; the timer reports it */
};

struct line {
    struct line_settings settings;
    struct clock *clock;
    struct transport *transport;
    const struct line_tap *tap;
    const struct line_events *events;
    void *owner;

    enum line_state state;
    struct timer timer;
    struct line_status status;

    usec_t attempted_at, backoff;
    bool proven;                /* this connection has carried a reply */
    unsigned spare_connections; /* that may break in a row before the line counts as down */
    usec_t opened_at;
    char logged_reason[REASON_SIZE]; /* empty unless the log last said "down" */
    struct log_limit log_limit;

    uint8_t quirks[UNIT_COUNT];
    struct exchange exchange;
    struct receiver receiver;
    struct pdu reply; /* as far as it has been found */
    usec_t sent_at, deadline;
    bool reply_overdue; /* the receiver still looks for it, to tell a slow device from a dead one */
    usec_t quiet_until, noisy_since;
    usec_t silent_since; /* when the first of the requests that got not one byte was sent */
    unsigned silent_requests;
    uint16_t foreign_transaction; /* the last that was not the request's */
    bool echo_tested, echo_logged;

    struct reply_guard *guards[UNIT_COUNT]; /* each is made when first needed */
    uint8_t heard[3 * FRAME_MAX];           /* what the monitor has not yet found a frame in */
    size_t heard_length, heard_before_request;
    usec_t foreign_at;  /* when another master was last heard */
    usec_t yield_until; /* its reply is awaited */
    struct log_limit foreign_limit;

    usec_t window_start, busy_before_window;
};

static inline bool is_numbered(const struct line *line, uint8_t unit)
{
    return replies_are_numbered(line->settings.framing, line->quirks[unit]);
}

/* link.c */
void link_expired(struct line *line);
void link_opened(void *owner);
void link_failed(void *owner, const char *reason);
void link_note_reply(struct line *line);
/* Reopens a line that has been silent for long. True if it did. */
bool link_reopen_if_mute(struct line *line);

/* monitor.c */
struct reply_guard *line_guard(struct line *line, uint8_t unit);
/* Keeps what arrives. */
void monitor_add(struct line *line, const uint8_t *bytes, size_t length);
/* Tells the guards of the frames in it. */
void monitor_scan(struct line *line);
/* Likewise, in their order around the reply that the receiver has found. */
enum verdict monitor_judge_reply(struct line *line, const struct pdu *reply);

/* exchange.c */
void exchange_received(void *owner, const uint8_t *bytes, size_t length);
void exchange_finish(struct line *line, struct exchange_result *result);
void exchange_keep_quiet(struct line *line, usec_t until);
