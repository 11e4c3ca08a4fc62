/* Opening a line, losing it, and getting it back. */
#include "internal.h"

#include <mbgate/base/text.h>

#include <string.h>

#define FIRST_BACKOFF (100 * MILLISECOND)
#define LONGEST_BACKOFF (3 * SECOND)
#define OPEN_TIMEOUT (20 * SECOND)
/* Lets a reply to whoever had the port before us run out. */
#define SETTLE_TIME (50 * MILLISECOND)
/* A peer that closes an unused connection sooner than this is refusing it, not timing it out. */
#define SHORTEST_IDLE_CLOSE (100 * MILLISECOND)
#define SPARE_CONNECTIONS 3
#define MUTE_REQUESTS 3
#define MUTE_SERIAL (30 * SECOND)
#define MUTE_TCP (4 * SECOND)

static struct log_subject subject(const struct line *line)
{
    return (struct log_subject){.line = line->settings.name};
}

static void pause_until(struct line *line, usec_t at)
{
    line->state = LINE_PAUSED;
    timer_arm(&line->timer, at);
}

void line_request(struct line *line, bool urgent)
{
    usec_t now = clock_now(line->clock);
    usec_t soonest = usec_max(now, line->attempted_at + FIRST_BACKOFF);
    if (line->state == LINE_CLOSED)
        pause_until(line, now);
    else if (line->state == LINE_PAUSED && urgent && soonest < line->timer.at)
        pause_until(line, soonest);
}

void link_expired(struct line *line)
{
    if (line->state == LINE_PAUSED) {
        line->state = LINE_OPENING;
        line->attempted_at = clock_now(line->clock);
        timer_arm(&line->timer, line->attempted_at + OPEN_TIMEOUT);
        line->transport->open(line->transport);
        return;
    }
    const char *reason = "it does not take the bytes written to it";
    if (line->state == LINE_OPENING)
        reason = line_is_serial(&line->settings)
                     ? "opening it timed out: replug the adapter"
                     : "opening it timed out: check the name server and the network";
    line->transport->close(line->transport);
    link_failed(line, reason);
}

static void log_recovery(struct line *line)
{
    usec_t now = clock_now(line->clock);
    if (line->logged_reason[0] && log_limit_open(&line->log_limit, now)) {
        log_limited(&line->log_limit, now, LOG_NOTICE, subject(line), "line %s is up again",
                    line->settings.name);
        line->logged_reason[0] = '\0';
    }
}

/* The line is used all the same: a missing second stop bit, for one, seldom matters. */
static void log_flaw(struct line *line)
{
    const char *flaw = line->transport->flaw ? line->transport->flaw : "";
    if (flaw[0] && strcmp(flaw, line->status.flaw) != 0)
        log_message(LOG_WARNING, subject(line), "line %s: %s", line->settings.name, flaw);
    text_copy(line->status.flaw, sizeof line->status.flaw, flaw);
}

void link_opened(void *owner)
{
    struct line *line = owner;
    usec_t now = clock_now(line->clock);
    line->status.open = true;
    line->status.down = false;
    line->status.reason[0] = '\0';
    line->status.opens++;
    line->opened_at = now;
    line->proven = line->echo_tested = false;
    line->silent_requests = 0;
    /* A TCP peer may accept and close at once, so there only a reply is worth announcing. */
    bool serial = line_is_serial(&line->settings);
    if (serial)
        log_recovery(line);
    log_flaw(line);
    log_message(LOG_DEBUG, subject(line), "line %s is open", line->settings.name);
    /* Another master may have asked just before we began to listen. */
    if (line->status.foreign_requests || (serial && line->status.opens == 1))
        line->yield_until = now + FOREIGN_REPLY_WAIT;
    exchange_keep_quiet(line, now + (serial ? SETTLE_TIME : 0));
    line->events->connected(line->owner);
}

void link_note_reply(struct line *line)
{
    line->proven = true;
    line->spare_connections = SPARE_CONNECTIONS;
    line->backoff = 0;
    log_recovery(line);
}

static void go_down(struct line *line, const char *reason, usec_t now)
{
    line->status.down = true;
    text_copy(line->status.reason, sizeof line->status.reason, reason);
    line->backoff = usec_min(usec_max(2 * line->backoff, FIRST_BACKOFF), LONGEST_BACKOFF);
    pause_until(line, now + line->backoff);
    if (strcmp(line->logged_reason, line->status.reason) != 0 &&
        log_limit_open(&line->log_limit, now)) {
        log_limited(&line->log_limit, now, LOG_ERR, subject(line), "line %s is down: %s",
                    line->settings.name, reason);
        text_copy(line->logged_reason, sizeof line->logged_reason, reason);
    }
}

void link_failed(void *owner, const char *reason)
{
    struct line *line = owner;
    usec_t now = clock_now(line->clock);
    bool in_exchange = line->state == LINE_WAITING || line->state == LINE_BROKEN;
    bool was_open = line->status.open;
    bool was_connected = was_open && !line_is_serial(&line->settings);
    line->status.open = false;

    /* Many TCP devices close connections as a habit. Only failing to get a new one is an outage. */
    if (was_connected && (line->proven || in_exchange) && line->spare_connections > 0) {
        line->spare_connections--;
        pause_until(line, now);
    } else if (was_connected && !in_exchange && !line_accepts(&line->settings) &&
               now - line->opened_at >= SHORTEST_IDLE_CLOSE) {
        line->state = LINE_CLOSED;
        timer_cancel(&line->timer);
    } else {
        go_down(line, reason, now);
    }
    if (in_exchange)
        exchange_finish(line, &(struct exchange_result){.result = RESULT_LINK_LOST});
    if (was_open)
        line->events->interrupted(line->owner);
    if (line->status.down)
        line->events->down(line->owner);
}

bool link_reopen_if_mute(struct line *line)
{
    usec_t now = clock_now(line->clock);
    usec_t limit = line_is_serial(&line->settings) ? MUTE_SERIAL : MUTE_TCP;
    /* Only the other end could make an accepted connection again. */
    if (line_accepts(&line->settings) || line->silent_requests < MUTE_REQUESTS ||
        now - line->silent_since < limit)
        return false;
    log_message(LOG_DEBUG, subject(line), "line %s has long been silent; reopening it",
                line->settings.name);
    line->transport->close(line->transport);
    line->status.open = false;
    pause_until(line, now + FIRST_BACKOFF);
    return true;
}
