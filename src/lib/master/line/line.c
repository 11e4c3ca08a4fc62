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
        .foreign_limit = LOG_LIMIT(1, 60 * MINUTE),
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
    for (size_t unit = 0; unit < UNIT_COUNT; unit++)
        free(line->guards[unit]);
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
    line->status.other_master =
        line->status.foreign_requests && clock_now(line->clock) - line->foreign_at < MINUTE;
    return &line->status;
}
