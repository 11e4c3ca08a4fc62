/* Work is anything that wants a station's line. The bus knows no more of it than this. */
#pragma once

#include <mbgate/master/bus/choice.h>
#include <mbgate/master/bus/outcome.h>
#include <mbgate/master/bus/write_source.h>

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

/* A client that waits for the answer to a request. */
struct waiter {
    struct waiter *next;
    struct ticket *ticket; /* NULL once the client has gone */
    char client[];         /* its name, if the log needs it */
};

/* A request in the queue of a work. Lives inside its owner. */
struct queued {
    TAILQ_ENTRY(queued) link;
    usec_t deadline; /* it fails if it is still waiting for the line by then */
    struct waiter *waiters;
};

TAILQ_HEAD(queue, queued);

/* A write that a route sends to every address on the line. */
struct broadcast {
    struct request request;
    struct write_source source;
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
    /* For a work with a queue: answers the request, and takes it out. */
    void (*end)(struct work *work, struct queued *request, const struct outcome *outcome);
    /* Fails the outcome if the work's device must not get this broadcast. */
    void (*check_broadcast)(struct work *work, const struct broadcast *broadcast,
                            struct outcome *outcome);
    void (*note_broadcast)(struct work *work, const struct broadcast *broadcast);
};

/* Lives inside its owner. */
struct work {
    const struct work_type *type;
    struct station *station;
    struct queue queue;
    unsigned queue_length;
    struct queued *sent; /* by its latest turn; NULL if that has ended meanwhile */
    double aimed_load;   /* the share of the line that its aimed polls would take */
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

/* Each asks, or tells, every work on the line. */
void work_check_broadcast(const struct work *sender, const struct broadcast *broadcast,
                          struct outcome *outcome);
void work_note_broadcast(const struct work *sender, const struct broadcast *broadcast);

/* queue.c: the one queue with deadlines, for writes, reads through a view, and routes. */
bool work_queue_is_full(const struct work *work);
void work_enqueue(struct work *work, struct queued *request);
void work_dequeue(struct work *work, struct queued *request);
/* Ends the requests that have waited too long. Returns the next deadline, or NEVER. */
usec_t work_expire(struct work *work, usec_t now);
/* Ends every request but the one that is on the line, or that one too. */
void work_fail_queue(struct work *work, bool also_on_the_line, enum exception code,
                     const char *why);
/* `client` may be empty. */
void queued_add_waiter(struct queued *request, struct ticket *ticket, const char *client);
/* Tells all who wait, and forgets them. */
void queued_answer(struct queued *request, const struct outcome *outcome, const uint16_t *values);
