/*
 * poller.c joins the reads of a plan to the bus, and notes what clients ask for. schedule.c says
 * when each read is wanted, and read_failures.c deals with reads that do not work.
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
    struct scaled_read *scaled_read;
    usec_t next_try; /* while the device is offline */
    usec_t spare_at; /* when its last spare poll was sent */

    /* Requests that were noted a moment ago, and need not be again. */
    struct noted {
        uint64_t key;
        usec_t until;
    } noted[NOTED_MAX];

    /* A probe is a short read that tests whether the device answers. */
    size_t answering_atom, probed_atom; /* of the last probe that was answered, and the last sent */
    unsigned failed_probes;             /* since the device last answered */
    usec_t heard_at;                    /* when that was */

    /* The next trial of joining two reads that a failure has split. */
    size_t rejoin_index;
    usec_t rejoin_at, rejoin_wait;
};

static inline usec_t poller_now(const struct poller *poller)
{
    return station_now(poller->work.station);
}

/* The read is then due at `at`, whenever its clients scan. */
static inline void read_make_due(struct read *read, usec_t at)
{
    read->due = at;
    read->shift = 0;
    read->hurried = true;
}

/* Whether it is one half of a read that failed, and not yet known to be good or bad. */
static inline bool read_is_untested_half(const struct read *read)
{
    return !read->proven && read->tried && !read->refused && read->failures < FAILURES_TO_GIVE_UP;
}

/* schedule.c */
usec_t poll_interval(const struct device_settings *settings, enum rate rate);
/* Returns when to be asked again. */
usec_t schedule_bid(struct poller *poller, usec_t now);
void schedule_after_success(struct poller *poller, struct read *read, const struct bid *bid,
                            const struct exchange_result *result);
void schedule_restart(struct poller *poller);

/* read_failures.c */
void failures_note(struct poller *poller, const struct turn *turn,
                   const struct exchange_result *result);
/* Call before schedule_after_success(). False if the plan was rebuilt, so that `read` is gone. */
bool failures_note_success(struct poller *poller, const struct read *read);
/* Whether the device refuses all its measurements. Its identity does not count. */
bool failures_all_refused(const struct poller *poller);
bool failures_find_probe(struct poller *poller, struct pdu *probe);
void failures_bid_rejoin(struct poller *poller);
/* Returns the joined read, or NULL. */
struct read *failures_finish_rejoin(struct poller *poller, const struct exchange_result *result);
