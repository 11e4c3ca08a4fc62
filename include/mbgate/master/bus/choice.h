/* Whose request goes next on a line. Pure. */
#pragma once

#include <mbgate/base/clock.h>

#include <stddef.h>

enum bid_kind {
    BID_WRITE, /* `at` is its deadline */
    BID_READ,  /* a client has waited for it since `at` */
    BID_POLL,  /* `at` is when it is due */
    BID_AIMED, /* a poll that must start by `at`, to end just before a client asks */
    BID_SPARE, /* a poll for time that nobody needs; `at` is when its station last had some */
    BID_KIND_COUNT,
};

/* A wish for one turn. Among bids of a kind, the earliest `at` wins. */
struct bid {
    enum bid_kind kind;
    usec_t at;
    usec_t cost;       /* of a poll: how long it is expected to hold the line */
    usec_t patience;   /* how long a due poll gives way to aimed ones */
    usec_t not_before; /* how early an aimed poll may go, to make room for others */
    bool under_way;    /* a write that has had a turn already */
    bool unattended;   /* a write for which no client waits */
    bool stop;         /* a write that switches off, or a read that it needs first */
    bool repeated;     /* part of a stop that has just been tried already */
    bool blocked;      /* a stop for which its station is not ready: the line is kept free for it */
    bool offline;      /* a poll that only asks whether its station is back */
    struct work *work;
    size_t item; /* the work's own number for it */
};

/* What the choice remembers of earlier turns. Starts zeroed. */
struct fairness {
    bool read_owed, client_read_last;
    usec_t poll_credit; /* line time that clients have had and polls have not */
    usec_t repeat_debt; /* line time that repeated stops have had and other work has not */
};

/* NULL if nothing should go now. Lowers `wake_at` to when that may change. */
const struct bid *choose_turn(const struct bid *bids, size_t count, const struct fairness *fairness,
                              usec_t now, usec_t *wake_at);
/* `spent` is false for a probe that only cleared the way. */
void note_turn(struct fairness *fairness, const struct bid *bid, usec_t cost, bool spent);
