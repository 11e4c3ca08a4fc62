#pragma once

#include <mbgate/master/bus/work.h>

struct station {
    TAILQ_ENTRY(station) on_bus;
    struct bus *bus;
    TAILQ_HEAD(, work) works;
    void (*notice)(void *owner, enum station_event event);
    void *owner;
    struct station_rules rules;
    struct station_status status;
    unsigned timeouts_in_a_row;
    usec_t hold_until;   /* nothing is sent before */
    usec_t settle_until; /* late replies are waited out: nothing that needs a probe goes before */
};

struct bus {
    struct clock *clock;
    struct line *line;
    void (*may_reap)(void *owner);
    void *owner;
    TAILQ_HEAD(, station) stations;
    struct timer timer;

    struct bid *bids;
    size_t bid_count, bid_capacity;
    struct fairness fairness;
    struct turn turn;        /* the latest */
    struct pdu displaced;    /* by its probe */
    struct station *talking; /* whose turn is on the line, or NULL */
    usec_t no_try_before;    /* of offline stations */
    usec_t progress_at;
};

static inline void bus_wake(struct bus *bus)
{
    timer_arm(&bus->timer, usec_min(bus->timer.at, clock_now(bus->clock)));
}

void station_announce(struct station *station, enum station_event event);
void station_count(struct station *station, const struct exchange_result *result);
void station_line_down(struct station *station);
/* What a failed exchange takes from the line. */
usec_t station_failure_cost(const struct station *station, const struct exchange_result *failure);
