/*
 * poller.c joins the reads of a plan to the bus. schedule.c says when each is wanted, demand.c
 * notes what clients ask for, and trouble.c deals with reads that do not work.
 */
#pragma once

#include "plan.h"

#include <mbgate/master/bus/work.h>
#include <mbgate/master/poll/poller.h>

#define NOTED_MAX 8
/* A bid's item: the trial of reading `plan.reads[rejoin_index]` and the next as one again. */
#define ITEM_REJOIN SIZE_MAX

struct poller {
    struct work work;
    const struct device_settings *settings;
    const struct station_status *station;
    struct image image;
    struct plan plan;
    struct bracket *bracket;
    usec_t next_try; /* while the device is offline */
    usec_t spare_at; /* when it last had spare time */

    /* Requests that were noted a moment ago, and need not be again. */
    struct noted {
        uint64_t key;
        usec_t until;
    } noted[NOTED_MAX];

    size_t answering_atom, probed_atom; /* the last probe that was answered, and the last sent */
    unsigned failed_probes;             /* since then */
    usec_t heard_at;
    size_t rejoin_index;
    usec_t rejoin_at, rejoin_wait;
};

static inline usec_t poller_now(const struct poller *poller)
{
    return station_now(poller->work.station);
}

/* Whatever its clients' rhythm. */
static inline void read_make_due(struct read *read, usec_t at)
{
    read->due = at;
    read->shift = 0;
    read->hurried = true;
}

/* The half of a read that failed, not yet known to be the good or the bad one. */
static inline bool read_is_suspect(const struct read *read)
{
    return !read->proven && read->tried && !read->refused && read->failures < FAILURES_TO_GIVE_UP;
}

/* schedule.c */
usec_t interval_of(const struct poller *poller, enum rate rate);
/* Returns when to be asked again. */
usec_t schedule_bid(struct poller *poller, usec_t now);
void schedule_after_success(struct poller *poller, struct read *read, const struct bid *bid,
                            const struct exchange_result *result);
void schedule_restart(struct poller *poller);

/* trouble.c */
void trouble_failed(struct poller *poller, const struct turn *turn,
                    const struct exchange_result *result);
/* Before the read's own success is noted. False if the plan has been made afresh. */
bool trouble_mended(struct poller *poller, const struct read *read);
bool trouble_all_refused(const struct poller *poller);
bool trouble_find_probe(struct poller *poller, struct pdu *probe);
void trouble_bid_rejoin(struct poller *poller);
/* Returns the joined read, or NULL. */
struct read *trouble_rejoined(struct poller *poller, const struct exchange_result *result);
