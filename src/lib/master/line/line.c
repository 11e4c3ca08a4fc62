#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

#define LOAD_WINDOW (5 * SECOND)

static void update_load(struct line *line)
{
    usec_t elapsed = clock_now(line->clock) - line->window_start;
    bool first_window = line->busy_before_window == 0;
    if (elapsed < (first_window ? SECOND : LOAD_WINDOW))
        return;
    usec_t busy = line->status.busy_time - line->busy_before_window;
    line->status.load = (double)usec_min(busy, elapsed) / (double)elapsed;
    line->window_start += elapsed;
    line->busy_before_window = line->status.busy_time;
}

static void on_timer(void *owner)
{
    struct line *line = owner;
    if (line->state == LINE_QUIET) {
        line->state = LINE_READY;
        update_load(line);
        line->events->ready(line->owner);
    } else if (line->state == LINE_WAITING) {
        exchange_finish(line, &(struct exchange_result){line->exchange.broadcast
                                                            ? RESULT_OK
                                                            : line->receiver.search.result,
                                                        line->reply});
    } else {
        link_expired(line);
    }
}

struct line *line_create(struct clock *clock, const struct line_settings *settings,
                         struct transport *transport, const struct line_tap *tap,
                         const struct line_events *events, void *owner)
{
    static const struct transport_events transport_events = {
        .opened = link_opened,
        .received = exchange_received,
        .failed = link_failed,
    };
    struct line *line = allocate(1, sizeof *line);
    *line = (struct line){
        .settings = *settings,
        .clock = clock,
        .transport = transport,
        .tap = tap,
        .events = events,
        .owner = owner,
        .log_limit = LOG_LIMIT(10, MINUTE),
        .noisy_since = NEVER,
        .window_start = clock_now(clock),
    };
    timer_init(&line->timer, clock, on_timer, line);
    transport->events = &transport_events;
    transport->owner = line;
    return line;
}

void line_destroy(struct line *line)
{
    timer_cancel(&line->timer);
    line->transport->destroy(line->transport);
    unanswered_release(&line->unanswered);
    free(line);
}

void line_set_quirks(struct line *line, uint8_t unit, unsigned quirks)
{
    line->quirks[unit] = (uint8_t)quirks;
}

bool line_is_ready(const struct line *line)
{
    return line->state == LINE_READY;
}

const struct line_settings *line_settings(const struct line *line)
{
    return &line->settings;
}

const struct line_status *line_status(struct line *line)
{
    update_load(line);
    return &line->status;
}

bool line_needs_probe(struct line *line, uint8_t unit, const struct pdu *request)
{
    if (is_numbered(line, unit))
        return false;
    unanswered_expire(&line->unanswered, clock_now(line->clock));
    /* Until a read has shown whether the adapter echoes, an echo could pass for a confirmation. */
    if (line->settings.framing != FRAMING_MBAP && pdu_confirms_by_echo(request) &&
        !line->echo_tested && !line->settings.echo)
        return true;
    /* Such a device is alone on its line, but a reload may have changed its address. */
    if (line->quirks[unit] & QUIRK_UNIT_ID)
        unanswered_assign_all(&line->unanswered, unit);
    /* Even a late reply to the very same read would pass for fresher than it is. */
    return unanswered_has_function(&line->unanswered, unit, request);
}

bool line_probe_would_settle(struct line *line, uint8_t unit, struct span probe)
{
    struct pdu request;
    pdu_build_read(&request, probe);
    return !unanswered_has_shape(&line->unanswered, unit, &request);
}

usec_t line_wait_out(struct line *line, uint8_t unit)
{
    return unanswered_give_up(&line->unanswered, unit, clock_now(line->clock));
}

void line_forget_writes(struct line *line, uint8_t unit, bool also_recent)
{
    unanswered_forget_writes(&line->unanswered, unit, also_recent ? NEVER : clock_now(line->clock));
}

void line_inherit(struct line *line, struct line *predecessor)
{
    struct unanswered own = line->unanswered;
    line->unanswered = predecessor->unanswered;
    predecessor->unanswered = own;
    line->quiet_until = predecessor->quiet_until;
}
