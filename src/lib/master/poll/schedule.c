/*
 * Decides when each read is wanted. There are three kinds of poll:
 * - An ordinary poll is due at the device's interval.
 * - An aimed poll is timed to end just before the next scan of a client that scans steadily.
 * - A spare poll uses idle time on the line, for clients whose scans cannot be predicted.
 */
#include "internal.h"

#include <stdlib.h>

/* For a client's sake, one poll may come this much of its interval early or late. */
#define LEEWAY(interval) ((interval) / 10)
#define LONGEST_PATIENCE SECOND

/* The best ordinary and spare bid so far, during one pass over the reads. */
struct bidding {
    usec_t now, wake_at;
    bool may_aim;
    struct bid due, spare;
    usec_t spare_read_at;
};

usec_t poll_interval(const struct device_settings *settings, enum rate rate)
{
    if (rate == RATE_IDENTITY)
        return NEVER;
    return (rate == RATE_FAST ? settings->poll_ms : settings->slow_poll_ms) * MILLISECOND;
}

static usec_t fastest_of(const struct poller *poller, enum rate rate)
{
    const struct device_settings *settings = poller->settings;
    unsigned fastest =
        rate == RATE_FAST ? settings->fastest_poll_ms : settings->fastest_slow_poll_ms;
    return usec_min(fastest * MILLISECOND, poll_interval(poller->settings, rate));
}

static bool follows_demand(const struct poller *poller, const struct read *read, usec_t now)
{
    return scan_period_is_alive(&read->scans, now) && read->proven && !read->failures &&
           !read->busy_since && !read->hurried && poll_interval(poller->settings, read->rate) > 0;
}

static struct bid bid_for(const struct poller *poller, const struct read *read, enum bid_kind kind,
                          usec_t at)
{
    return (struct bid){
        kind, at, read->duration + read->gap,
        usec_min(2 * LEEWAY(poll_interval(poller->settings, RATE_FAST)), LONGEST_PATIENCE),
        .item = (size_t)(read - poller->plan.reads)};
}

/* The first start from `earliest` on with which a poll ends just before a scan. */
static usec_t aim(const struct read *read, usec_t earliest)
{
    const struct scan_period *scans = &read->scans;
    usec_t start = scans->expected - scan_period_margin(scans) - read->duration;
    usec_t offset = (start - earliest) % scans->period;
    return earliest + (offset < 0 ? offset + scans->period : offset);
}

/* Where the number of requests is fixed, each poll moves a little towards the nearest scan. */
static void bid_moved(struct poller *poller, const struct read *read)
{
    usec_t interval = poll_interval(poller->settings, read->rate);
    usec_t period = read->scans.period;
    usec_t usual = read->due + read->shift;
    usec_t target = aim(read, usual - period / 2);
    if (llabs(target - read->due) > interval)
        target += target > read->due ? -period : period;
    if (llabs(target - usual) > interval / 2 && period > interval + LEEWAY(interval))
        target = usual;
    struct bid bid = bid_for(poller, read, BID_AIMED, usec_min(target, usual + LEEWAY(interval)));
    bid.not_before = usual - LEEWAY(interval);
    bid.at = usec_max(bid.at, bid.not_before);
    work_bid(&poller->work, bid);
}

/* Returns the start that it has bid for, or NEVER. */
static usec_t bid_aimed(struct poller *poller, const struct read *read, struct bidding *bidding)
{
    const struct scan_period *scans = &read->scans;
    usec_t lead = scan_period_margin(scans) + read->duration;
    usec_t allowed = read->done_at + fastest_of(poller, read->rate);
    /* Skip a scan that has come or has had its poll. Until a scan comes, a late poll may help. */
    usec_t start = aim(read, usec_max(usec_max(allowed, read->aimed_at + scans->period / 2),
                                      usec_max(scans->expected - lead, bidding->now - lead + 1)));
    if (start + lead > scan_period_end(scans))
        return NEVER;
    struct bid bid = bid_for(poller, read, BID_AIMED, start);
    bid.not_before = allowed;
    work_bid(&poller->work, bid);
    return start;
}

static void offer_spare(const struct poller *poller, const struct read *read,
                        struct bidding *bidding)
{
    usec_t allowed = read->done_at + fastest_of(poller, read->rate);
    if (allowed > bidding->now) {
        bidding->wake_at = usec_min(bidding->wake_at, allowed);
    } else if (read->done_at < bidding->spare_read_at) {
        bidding->spare = bid_for(poller, read, BID_SPARE, poller->spare_at);
        bidding->spare_read_at = read->done_at;
    }
}

/* Returns when the read is due as an ordinary poll. */
static usec_t follow_demand(struct poller *poller, const struct read *read, struct bidding *bidding)
{
    usec_t interval = poll_interval(poller->settings, read->rate);
    bool aims = bidding->may_aim && scan_period_is_steady(&read->scans, bidding->now);
    if (fastest_of(poller, read->rate) == interval) {
        if (aims)
            bid_moved(poller, read);
        return aims ? NEVER : read->due + read->shift;
    }
    if (!aims) {
        offer_spare(poller, read, bidding);
        return read->due;
    }
    /* An aimed poll that is near stands in for the one that is due. */
    bool near = bid_aimed(poller, read, bidding) <= read->due + LEEWAY(interval);
    return read->due + (near ? LEEWAY(interval) : 0);
}

static double aimed_load(const struct poller *poller, usec_t now)
{
    double load = 0;
    EACH_READ (read, &poller->plan)
        if (scan_period_is_steady(&read->scans, now))
            load += (double)(read->duration + read->gap) /
                    (double)usec_max(read->scans.period, fastest_of(poller, read->rate));
    return load;
}

usec_t schedule_bid(struct poller *poller, usec_t now)
{
    struct work *work = &poller->work;
    struct bidding bidding = {now, NEVER, .due.at = NEVER, .spare_read_at = NEVER};
    if (poller->station->offline) {
        work->aimed_load = 0;
        work_bid(work,
                 (struct bid){BID_POLL, usec_max(poller->next_try, station_next_try(work->station)),
                              station_rules(work->station)->timeout, LONGEST_PATIENCE});
        return NEVER;
    }
    work->aimed_load = aimed_load(poller, now);
    bidding.may_aim = work->aimed_load > 0 && work_may_aim(work);
    EACH_READ (read, &poller->plan) {
        usec_t due = follows_demand(poller, read, now) ? follow_demand(poller, read, &bidding)
                                                       : read->due + read->shift;
        bool faster = read->rate < poller->plan.reads[bidding.due.item].rate;
        if (due < bidding.due.at || (due == bidding.due.at && faster))
            bidding.due = bid_for(poller, read, BID_POLL, due);
    }
    if (bidding.due.at != NEVER)
        work_bid(work, bidding.due);
    if (bidding.spare_read_at != NEVER)
        work_bid(work, bidding.spare);
    return bidding.wake_at;
}

/* The estimate rises fast and falls slowly, because a poll that ends late misses its scan. */
static void learn_duration(struct read *read, const struct exchange_result *result)
{
    usec_t excess = usec_min(result->duration - read->duration, read->duration / 4);
    read->duration =
        read->proven ? read->duration + excess / (excess > 0 ? 2 : 8) : result->duration;
    read->gap = result->gap;
}

static usec_t next_due(const struct poller *poller, struct read *read, const struct bid *bid,
                       usec_t sent_at)
{
    usec_t interval = poll_interval(poller->settings, read->rate);
    usec_t usual = read->due + read->shift;
    usec_t now = poller_now(poller);
    if (interval == NEVER)
        return NEVER;
    if (bid->kind == BID_AIMED && fastest_of(poller, read->rate) == interval) {
        usec_t moved = usec_min(usec_max(sent_at - usual, -LEEWAY(interval)), LEEWAY(interval));
        read->shift = usec_min(usec_max(read->shift + moved, -interval), interval);
        return usec_max(read->due + interval, now - read->shift);
    }
    read->shift = 0;
    /* All reads are due at the start. Counting from when each was sent spreads them out. */
    if (bid->kind != BID_POLL || !read->tried)
        return usec_max(sent_at + interval, now);
    /* A poll that aimed polls have delayed keeps most of the delay, to avoid them next time. */
    if (sent_at - usual > LEEWAY(interval) && work_line_has_aims(&poller->work))
        usual = sent_at - LEEWAY(interval);
    /* A trial of joined reads comes before its time, and must not put off the next poll. */
    return usec_max(usec_min(usual, sent_at) + interval, now);
}

void schedule_after_success(struct poller *poller, struct read *read, const struct bid *bid,
                            const struct exchange_result *result)
{
    learn_duration(read, result);
    read->due = next_due(poller, read, bid, result->sent_at);
    read->done_at = result->sent_at;
    read->failures = read->refusals = 0;
    read->busy_since = 0;
    read->tried = read->proven = true;
    read->refused = read->hurried = false;
    if (bid->kind == BID_AIMED)
        read->aimed_at = bid->at;
    if (bid->kind == BID_SPARE)
        poller->spare_at = result->sent_at;
}

void schedule_restart(struct poller *poller)
{
    EACH_READ (read, &poller->plan) {
        read_make_due(read, poller_now(poller));
        read->failures = read->failures < FAILURES_TO_GIVE_UP ? 0 : FAILURES_TO_GIVE_UP;
        read->busy_since = 0;
        read->tried = false;
    }
}
