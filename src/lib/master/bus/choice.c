#include <mbgate/master/bus/choice.h>

/* Polls this late get as much of the line as clients have had. */
#define STARVING (2 * SECOND)
#define LARGEST_CREDIT (2 * SECOND)
#define LARGEST_DEBT (500 * MILLISECOND)
/* Aimed polls further off than this do not move the next one. */
#define HORIZON SECOND

static bool is_before(const struct bid *a, const struct bid *b)
{
    return !b || a->at < b->at || (a->at == b->at && a < b);
}

/* When `first` must start, for every aimed poll behind it to start in time. */
static usec_t latest_start(const struct bid *first, const struct bid *bids, size_t count)
{
    usec_t start = first->at;
    for (const struct bid *later = bids; later < bids + count; later++) {
        if (later->kind != BID_AIMED || later->at - first->at > HORIZON)
            continue;
        usec_t ahead = 0;
        for (const struct bid *bid = bids; bid < bids + count; bid++)
            ahead += bid->kind == BID_AIMED && is_before(bid, later) ? bid->cost : 0;
        start = usec_min(start, later->at - ahead);
    }
    return usec_max(start, first->not_before);
}

static const struct bid *choose_poll(const struct bid *bids, size_t count, const struct bid *aimed,
                                     usec_t now, usec_t *wake_at)
{
    usec_t free_until = aimed ? latest_start(aimed, bids, count) : NEVER;
    const struct bid *due = NULL;
    const struct bid *spare = NULL;
    for (const struct bid *bid = bids; bid < bids + count; bid++) {
        bool fits = now + bid->cost < free_until;
        if (bid->kind == BID_SPARE && fits && is_before(bid, spare))
            spare = bid;
        if (bid->kind != BID_POLL)
            continue;
        usec_t goes_at = fits || bid->at > now ? bid->at : bid->at + bid->patience;
        if (goes_at > now)
            *wake_at = usec_min(*wake_at, goes_at);
        else if (is_before(bid, due))
            due = bid;
    }
    if (free_until > now) {
        *wake_at = usec_min(*wake_at, free_until);
        return due ? due : spare;
    }
    return due && is_before(due, aimed) ? due : aimed;
}

static const struct bid *choose_ordinary(const struct bid *bids, size_t count,
                                         const struct fairness *fairness, usec_t now,
                                         usec_t *wake_at)
{
    const struct bid *best[BID_KIND_COUNT] = {0};
    for (const struct bid *bid = bids; bid < bids + count; bid++)
        if (!bid->stop && is_before(bid, best[bid->kind]))
            best[bid->kind] = bid;
    const struct bid *write = best[BID_WRITE];
    const struct bid *read = best[BID_READ];
    const struct bid *poll = choose_poll(bids, count, best[BID_AIMED], now, wake_at);
    bool poll_counts = poll && poll->kind != BID_SPARE && !poll->offline;
    bool starving = poll_counts && now - poll->at > STARVING && fairness->poll_credit > 0;

    /* A write goes next, except that reads get a turn after each, and more when polls starve. */
    bool reads_first = starving || (fairness->read_owed && (read || poll_counts));
    if (write && (write->under_way || !reads_first))
        return write;
    /* Clients that wait take turns with the polls, spare ones too: those serve other clients. */
    return read && !starving && !(poll && fairness->client_read_last) ? read : poll;
}

const struct bid *choose_turn(const struct bid *bids, size_t count, const struct fairness *fairness,
                              usec_t now, usec_t *wake_at)
{
    const struct bid *stop = NULL;
    const struct bid *repeat = NULL;
    bool kept_free = false;
    for (const struct bid *bid = bids; bid < bids + count; bid++) {
        const struct bid **best = bid->repeated ? &repeat : &stop;
        kept_free |= bid->blocked;
        if (bid->stop && !bid->blocked && is_before(bid, *best))
            *best = bid;
    }
    if (stop || kept_free)
        return stop;
    /* Stops that come again and again get half of the line, so that they starve nothing. */
    const struct bid *other = choose_ordinary(bids, count, fairness, now, wake_at);
    return repeat && (!other || repeat->under_way || !fairness->repeat_debt) ? repeat : other;
}

void note_turn(struct fairness *fairness, const struct bid *bid, usec_t cost, bool spent)
{
    usec_t credit = fairness->poll_credit + (bid->kind >= BID_POLL ? -cost : cost);
    fairness->poll_credit = usec_min(usec_max(credit, 0), LARGEST_CREDIT);
    usec_t debt = fairness->repeat_debt + (bid->repeated ? cost : -cost);
    fairness->repeat_debt = usec_min(usec_max(debt, 0), LARGEST_DEBT);
    if (bid->kind == BID_WRITE) {
        fairness->read_owed |= !bid->unattended;
    } else if (spent) {
        fairness->read_owed = false;
        fairness->client_read_last = bid->kind == BID_READ;
    }
}
