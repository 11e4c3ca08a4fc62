/* Collects the bids, sends the turn that is chosen, and passes on what happens. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

#define IDLE_HEARTBEAT (10 * SECOND)
/* Longer than any one exchange or attempt to open. */
#define STALL_LIMIT (2 * MINUTE)

/* Returns when to collect again, if nothing happens before. */
static usec_t collect_bids(struct bus *bus, usec_t now)
{
    usec_t wake_at = now + IDLE_HEARTBEAT;
    struct station *station;
    struct work *work;
    bus->bid_count = 0;
    TAILQ_FOREACH (station, &bus->stations, on_bus) {
        TAILQ_FOREACH (work, &station->works, at_station)
            wake_at = usec_min(wake_at, work->type->bid(work, now));
        usec_t free_at = now < station->hold_until ? station->hold_until : station->settle_until;
        if (now < free_at)
            wake_at = usec_min(wake_at, free_at);
        if (station->status.retired && bus->talking != station)
            bus->may_reap(bus->owner);
    }
    return wake_at;
}

static bool build_probe(struct station *station, struct pdu *request)
{
    struct work *work;
    TAILQ_FOREACH (work, &station->works, at_station) {
        if (work->type->find_probe && work->type->find_probe(work, request))
            return true;
    }
    return false;
}

static void send_turn(struct bus *bus, const struct bid *bid)
{
    struct work *work = bid->work;
    struct station *station = work->station;
    const struct station_rules *rules = &station->rules;
    struct turn turn = {*bid};
    work->type->request(work, bid->item, &turn.request);
    bool must_probe = !rules->broadcast && line_needs_probe(bus->line, rules->unit, &turn.request);
    /* So one read that always fails cannot pass for a dead station, nor a dead one hog the line. */
    bool should_probe = station->status.silent && bid->kind != BID_WRITE;
    usec_t waits_until = must_probe ? line_waits_until(bus->line, rules->unit, &turn.request) : 0;
    if (waits_until > clock_now(bus->clock)) {
        station->settle_until = waits_until;
        bus_wake(bus);
        return;
    }
    bus->displaced = turn.request;
    enum purpose purpose = PURPOSE_REQUEST;
    if ((must_probe || should_probe) && build_probe(station, &turn.request)) {
        purpose = PURPOSE_PROBE;
    } else if (must_probe) {
        turn.request = bus->displaced;
        line_guess_probe(bus->line, rules->unit, &turn.request);
        purpose = PURPOSE_GUESSED_PROBE;
    }
    turn.is_probe = purpose != PURPOSE_REQUEST;
    bus->turn = turn;
    bus->talking = station;
    if (work->type->sending)
        work->type->sending(work, &turn);
    line_send(bus->line, &(struct exchange){
                             .unit = rules->unit,
                             .request = turn.request,
                             .timeout = rules->timeout,
                             .gap = rules->gap,
                             .broadcast = rules->broadcast,
                             .purpose = purpose,
                         });
}

static void schedule(void *owner)
{
    struct bus *bus = owner;
    usec_t now = clock_now(bus->clock);
    usec_t wake_at = collect_bids(bus, now);
    const struct bid *bid = choose_turn(bus->bids, bus->bid_count, &bus->fairness, now, &wake_at);
    timer_arm(&bus->timer, wake_at);
    if (!bid) {
        bus->fairness.read_owed = false;
        bus->fairness.poll_credit = 0;
        if (!bus->talking)
            bus->progress_at = now;
    } else if (line_is_ready(bus->line)) {
        send_turn(bus, bid);
    } else {
        bool urgent = false;
        for (size_t i = 0; i < bus->bid_count; i++)
            urgent |= bus->bids[i].kind == BID_WRITE;
        line_request(bus->line, urgent);
    }
}

/* Some devices ignore every read. To wait for their answer to a probe would end all writing. */
static bool write_goes_unprobed(struct bus *bus, const struct exchange_result *result)
{
    return !function_reads(bus->displaced.bytes[0]) && result->result != RESULT_LINK_LOST &&
           !line_needs_probe(bus->line, bus->talking->rules.unit, &bus->displaced);
}

static void on_finished(void *owner, const struct exchange_result *result)
{
    struct bus *bus = owner;
    struct station *station = bus->talking;
    const struct turn *turn = &bus->turn;
    bool answered = station_answered(result);
    bool bids_again =
        result->inconclusive || (turn->is_probe && (answered || write_goes_unprobed(bus, result)));
    bus->progress_at = clock_now(bus->clock);
    note_turn(&bus->fairness, &turn->bid, result->duration + station->rules.gap, !bids_again);
    station_count(station, result);
    if (!answered || result->duration > station->rules.timeout + START_DEADLINE)
        station_announce(station, STATION_UNANSWERED);
    /* Many dead stations must still leave half of the line to the living. */
    if (station->status.offline && turn->bid.kind != BID_WRITE)
        bus->no_try_before = bus->progress_at + station_failure_cost(station, result);

    if (answered && !turn->is_probe)
        station->settle_until = 0;
    if (!bids_again)
        turn->bid.work->type->finished(turn->bid.work, turn, result);
    bus->talking = NULL;
    station_announce(station, STATION_EXCHANGED);
    schedule(bus);
}

static void on_connected(void *owner)
{
    struct bus *bus = owner;
    struct station *station;
    TAILQ_FOREACH (station, &bus->stations, on_bus) {
        station->hold_until = clock_now(bus->clock) + station->rules.connect_pause;
        station_announce(station, STATION_CONNECTED);
    }
}

static void on_interrupted(void *owner)
{
    struct bus *bus = owner;
    struct station *station;
    TAILQ_FOREACH (station, &bus->stations, on_bus)
        station_announce(station, STATION_LINK_LOST);
    bus_wake(bus);
}

static void on_down(void *owner)
{
    struct bus *bus = owner;
    struct station *station;
    bus->progress_at = clock_now(bus->clock);
    TAILQ_FOREACH (station, &bus->stations, on_bus)
        if (station->rules.enabled)
            station_line_down(station);
    bus_wake(bus);
}

struct bus *bus_create(struct clock *clock, const struct line_settings *settings,
                       struct transport *transport, const struct line_tap *tap,
                       void (*may_reap)(void *owner), void *owner)
{
    static const struct line_events events = {
        .connected = on_connected,
        .ready = schedule,
        .finished = on_finished,
        .interrupted = on_interrupted,
        .down = on_down,
    };
    struct bus *bus = allocate(1, sizeof *bus);
    *bus = (struct bus){clock, line_create(clock, settings, transport, tap, &events, bus), may_reap,
                        owner, .progress_at = clock_now(clock)};
    TAILQ_INIT(&bus->stations);
    timer_init(&bus->timer, clock, schedule, bus);
    bus_wake(bus);
    return bus;
}

void bus_destroy(struct bus *bus)
{
    timer_cancel(&bus->timer);
    line_destroy(bus->line);
    free(bus->bids);
    free(bus);
}

struct line *bus_line(const struct bus *bus)
{
    return bus->line;
}

bool bus_has_stations(const struct bus *bus)
{
    return !TAILQ_EMPTY(&bus->stations);
}

bool bus_is_stalled(const struct bus *bus)
{
    return clock_now(bus->clock) - bus->progress_at > STALL_LIMIT;
}
