/* Work is anything that wants a station's line. The bus knows no more of it than this. */
#pragma once

#include <mbgate/master/bus/choice.h>
#include <mbgate/master/bus/station.h>

#include <sys/queue.h>

/* Clients' requests that may wait on one line, for each type of work. */
#define QUEUE_LIMIT 32
#define START_DEADLINE (3 * SECOND)
#define RETIRED_REASON "the gateway is stopping, or a reload has replaced the device"

/* One exchange, given to a bid. */
struct turn {
    struct bid bid;
    struct pdu request;
    bool is_probe; /* a short read goes in its place; if that is answered, the work bids again */
};

struct work_type {
    /* Does what needs no line, and calls work_bid(). Returns when to be asked again, or NEVER. */
    usec_t (*bid)(struct work *work, usec_t now);
    /* Builds the request for a bid. It may not be sent after all. */
    void (*request)(struct work *work, size_t item, struct pdu *request);
    void (*finished)(struct work *work, const struct turn *turn,
                     const struct exchange_result *result);

    /* The rest are optional. */
    void (*sending)(struct work *work, const struct turn *turn);
    void (*notice)(struct work *work, enum station_event event);
    /* Replaces the request with a
     * read that shows a silent station to live, or else that cannot be taken for a late reply. */
    bool (*find_probe)(struct work *work, struct pdu *probe);
};

/* Lives inside its owner. */
struct work {
    const struct work_type *type;
    struct station *station;
    unsigned queued;   /* clients' requests that it holds */
    double aimed_load; /* the share of the line that its aimed polls would take */
    TAILQ_ENTRY(work) at_station;
};

void work_attach(struct work *work, const struct work_type *type, struct station *station);
void work_detach(struct work *work);
/* Has the bus ask for bids soon. It never does so within this call. */
void work_wake(struct work *work);
void work_bid(struct work *work, struct bid bid);

bool work_has_line(const struct work *work);
bool work_had_last_turn(const struct work *work);
/* The modest go first, so that one greedy client cannot crowd out the neighbours' clients. */
bool work_may_aim(const struct work *work);
bool work_line_has_aims(const struct work *work);
bool work_queue_is_full(const struct work *work);
