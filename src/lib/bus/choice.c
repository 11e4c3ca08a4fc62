#include <mbgate/bus/choice.h>

/* Polls this late get as much of the line as clients have had. */
#define STARVING (2 * SECOND)
#define LARGEST_CREDIT (2 * SECOND)

const struct bid *choose_turn(const struct bid *bids, size_t count, const struct fairness *fairness,
                              usec_t now, usec_t *wake_at)
{
    const struct bid *best[BID_KIND_COUNT] = {0};
    for (const struct bid *bid = bids; bid < bids + count; bid++) {
        if (bid->kind == BID_POLL && bid->at > now)
            *wake_at = usec_min(*wake_at, bid->at);
        else if (!best[bid->kind] || bid->at < best[bid->kind]->at)
            best[bid->kind] = bid;
    }
    const struct bid *write = best[BID_WRITE];
    const struct bid *read = best[BID_READ];
    const struct bid *poll = best[BID_POLL];
    bool poll_counts = poll && !poll->offline;
    bool starving = poll_counts && now - poll->at > STARVING && fairness->poll_credit > 0;

    /* A write goes next, except that reads get a turn after each, and more when polls starve. */
    bool reads_first = starving || (fairness->read_owed && (read || poll_counts));
    if (write && (write->under_way || !reads_first))
        return write;
    return read && !starving && !(poll && fairness->client_read_last) ? read : poll;
}

void note_turn(struct fairness *fairness, const struct bid *bid, usec_t cost, bool spent)
{
    usec_t credit = fairness->poll_credit + (bid->kind == BID_POLL ? -cost : cost);
    fairness->poll_credit = usec_min(usec_max(credit, 0), LARGEST_CREDIT);
    if (bid->kind == BID_WRITE) {
        fairness->read_owed |= !bid->unattended;
    } else if (spent) {
        fairness->read_owed = false;
        fairness->client_read_last = bid->kind == BID_READ;
    }
}
