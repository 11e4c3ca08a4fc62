#include "internal.h"

#include <mbgate/base/memory.h>

/* Of a line; the rest is for the other polls, and for writes. */
#define AIMED_SHARE 0.7

void work_attach(struct work *work, const struct work_type *type, struct station *station)
{
    *work = (struct work){type, station};
    TAILQ_INIT(&work->queue);
    TAILQ_INSERT_TAIL(&station->works, work, at_station);
}

void work_detach(struct work *work)
{
    TAILQ_REMOVE(&work->station->works, work, at_station);
    if (work_had_last_turn(work))
        work->station->bus->turn.bid.work = NULL;
}

void work_wake(struct work *work)
{
    bus_wake(work->station->bus);
}

/* While late replies are waited out, only a write that cannot be taken for one may go. */
static bool must_wait(struct work *work, const struct bid *bid)
{
    const struct station *station = work->station;
    usec_t now = station_now(station);
    if (station->status.waiting || now < station->hold_until)
        return true;
    if (now >= station->settle_until || !line_owes_reply(station->bus->line, station->rules.unit))
        return false;
    if (bid->kind != BID_WRITE)
        return true;
    struct pdu request;
    work->type->request(work, bid->item, &request);
    return line_needs_probe(station->bus->line, station->rules.unit, &request);
}

void work_bid(struct work *work, struct bid bid)
{
    struct bus *bus = work->station->bus;
    bid.blocked = must_wait(work, &bid);
    if (bid.blocked && (!bid.stop || bid.repeated || work->station->status.waiting))
        return;
    if (bus->bid_count == bus->bid_capacity) {
        bus->bid_capacity = 2 * bus->bid_capacity + 4;
        bus->bids = reallocate(bus->bids, bus->bid_capacity, sizeof *bus->bids);
    }
    bid.work = work;
    bid.offline = work->station->status.offline;
    bus->bids[bus->bid_count++] = bid;
}

bool work_has_line(const struct work *work)
{
    return station_has_line(work->station) && work_had_last_turn(work);
}

bool work_had_last_turn(const struct work *work)
{
    return work->station->bus->turn.bid.work == work;
}

static double aimed_load(const struct bus *bus, double heaviest)
{
    double load = 0;
    const struct station *station;
    const struct work *work;
    TAILQ_FOREACH (station, &bus->stations, on_bus)
        TAILQ_FOREACH (work, &station->works, at_station)
            load += work->aimed_load <= heaviest ? work->aimed_load : 0;
    return load;
}

bool work_may_aim(const struct work *work)
{
    return aimed_load(work->station->bus, work->aimed_load) <= AIMED_SHARE;
}

bool work_line_has_aims(const struct work *work)
{
    return aimed_load(work->station->bus, AIMED_SHARE) > 0;
}

void work_check_broadcast(const struct work *sender, const struct broadcast *broadcast,
                          struct outcome *outcome)
{
    struct station *station;
    struct work *work;
    TAILQ_FOREACH (station, &sender->station->bus->stations, on_bus)
        TAILQ_FOREACH (work, &station->works, at_station)
            if (work->type->check_broadcast)
                work->type->check_broadcast(work, broadcast, outcome);
}

void work_note_broadcast(const struct work *sender, const struct broadcast *broadcast)
{
    struct station *station;
    struct work *work;
    TAILQ_FOREACH (station, &sender->station->bus->stations, on_bus)
        TAILQ_FOREACH (work, &station->works, at_station)
            if (work->type->note_broadcast)
                work->type->note_broadcast(work, broadcast);
}
