/* Joins a line to its devices: sends the turn that is chosen, and passes on what happens. */
#include "turns.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

#define LARGEST_CREDIT (2 * SECOND)
#define RESTART_RETRY (250 * MILLISECOND)
/* Longer than any one exchange or attempt to open. */
#define STALL_LIMIT (2 * MINUTE)

static usec_t bus_now(const struct bus *bus)
{
    return clock_now(bus->site->clock);
}

void bus_wake(struct bus *bus)
{
    timer_arm(&bus->timer, usec_min(bus->timer.at, bus_now(bus)));
}

void bus_forget_run(struct bus *bus, const struct run *run)
{
    if (bus->turn.run == run)
        bus->turn.run = NULL;
    if (bus->last_run == run)
        bus->last_run = NULL;
}

static void wait_out_late_replies(struct device *device)
{
    device->settle_until = line_wait_out(device->bus->line, (uint8_t)device->settings->address);
}

static void send_turn(struct bus *bus, struct turn turn)
{
    struct device *device = turn.device;
    uint8_t unit = (uint8_t)device->settings->address;
    turn.is_probe |= line_needs_probe(bus->line, unit, &turn.request);
    if (turn.is_probe && !poll_find_probe(device, &turn.span)) {
        wait_out_late_replies(device);
        bus_wake(bus);
        return;
    }
    if (turn.is_probe)
        pdu_build_read(&turn.request, turn.span);

    bus->turn = turn;
    bus->last_run = turn.run;
    if (turn.run) {
        turn.run->exchanged = true;
        turn.run->wrote |= !function_reads(turn.request.bytes[0]);
    }
    line_send(bus->line, &(struct exchange){
                             .unit = unit,
                             .request = turn.request,
                             .timeout = device->settings->timeout_ms * MILLISECOND,
                             .gap = device->driver->gap_ms * MILLISECOND,
                         });
}

static void schedule(void *owner)
{
    struct bus *bus = owner;
    usec_t now = bus_now(bus);
    struct wishes wishes = collect_wishes(bus, now);
    timer_arm(&bus->timer, wishes.wake_at);

    if (!wishes.run && !wishes.fetcher && !wishes.poller) {
        bus->read_owed = false;
        bus->poll_credit = 0;
        if (!bus->turn.device)
            bus->progress_at = now;
    } else if (line_is_ready(bus->line)) {
        send_turn(bus, choose_turn(bus, &wishes, now));
    } else {
        line_request(bus->line, wishes.run != NULL);
    }
}

static void store_reply(struct device *device, struct span span,
                        const struct exchange_result *result)
{
    uint16_t values[MODBUS_MAX_READ_BITS];
    pdu_reply_values(&result->reply, span, values);
    if (image_store(&device->image, span, values, result->sent_at))
        poll_hurry(device, (struct span){0});
    if (device->bus->turn.kind == TURN_RUN)
        poll_readmit(device, span);
    sequence_check(device);
}

/* Each call here may abort the turn's run or fetch, so the turn is read from the bus each time. */
static void deliver(struct bus *bus, const struct exchange_result *result)
{
    const struct turn *turn = &bus->turn;
    struct device *device = turn->device;
    bool answered = device_answered(result);
    health_count(device, result);
    if (!answered || result->duration > device->settings->timeout_ms * MILLISECOND + START_DEADLINE)
        sequence_interrupt(device, "a request was not answered in time");
    if (!answered && bus_now(bus) < device->away_until)
        device->hold_until = bus_now(bus) + RESTART_RETRY;
    if (answered && !turn->is_probe)
        device->settle_until = 0;

    if (turn->is_probe && answered) {
        /* An exception might be the late reply itself. */
        if (result->result == RESULT_EXCEPTION)
            wait_out_late_replies(device);
        return;
    }
    if (result->result == RESULT_OK && turn->kind != TURN_FETCH &&
        function_reads(turn->request.bytes[0]))
        store_reply(device, turn->span, result);
    if (turn->kind == TURN_POLL)
        poll_finished(device, turn, result);
    else if (turn->fetch)
        fetch_finished(device, turn->fetch, result);
    else if (turn->run)
        run_finished(turn->run, turn, result);
}

static void on_finished(void *owner, const struct exchange_result *result)
{
    struct bus *bus = owner;
    struct device *device = bus->turn.device;
    usec_t cost = result->duration + device->driver->gap_ms * MILLISECOND;
    bus->poll_credit += bus->turn.kind == TURN_POLL ? -cost : cost;
    bus->poll_credit = usec_min(usec_max(bus->poll_credit, 0), LARGEST_CREDIT);
    /* A probe that is answered only clears the way, and does not use up the turn. */
    if (bus->turn.kind != TURN_RUN && !(bus->turn.is_probe && device_answered(result))) {
        bus->read_owed = false;
        bus->fetch_had_turn = bus->turn.kind == TURN_FETCH;
    }
    bus->progress_at = bus_now(bus);
    deliver(bus, result);
    bus->turn = (struct turn){0};
    /* If the line is down as well, that is the better account, and it comes next. */
    if (!line_status(bus->line)->down)
        health_refresh(device);
    schedule(bus);
}

static void on_connected(void *owner)
{
    struct bus *bus = owner;
    struct device *device;
    TAILQ_FOREACH (device, &bus->devices, on_bus)
        poll_connected(device);
}

static void on_interrupted(void *owner)
{
    struct bus *bus = owner;
    struct device *device;
    TAILQ_FOREACH (device, &bus->devices, on_bus)
        sequence_interrupt(device, "the link to the device was lost");
    bus_wake(bus);
}

static void on_down(void *owner)
{
    struct bus *bus = owner;
    struct device *device;
    bus->progress_at = bus_now(bus);
    TAILQ_FOREACH (device, &bus->devices, on_bus) {
        if (!device->settings->enabled)
            continue;
        health_line_down(device);
        health_refresh(device);
        jobs_fail(device, true, EXCEPTION_NO_PATH, line_status(bus->line)->reason);
    }
    bus_wake(bus);
}

struct bus *bus_create(struct site *site, const struct line_settings *settings,
                       struct transport *transport)
{
    static const struct line_events events = {
        .connected = on_connected,
        .ready = schedule,
        .finished = on_finished,
        .interrupted = on_interrupted,
        .down = on_down,
    };
    struct bus *bus = allocate(1, sizeof *bus);
    bus->site = site;
    bus->line = line_create(site->clock, settings, transport, &site->tap, &events, bus);
    bus->progress_at = bus_now(bus);
    TAILQ_INIT(&bus->devices);
    timer_init(&bus->timer, site->clock, schedule, bus);
    bus_wake(bus);
    return bus;
}

void bus_destroy(struct bus *bus)
{
    timer_cancel(&bus->timer);
    line_destroy(bus->line);
    free(bus);
}

bool bus_is_stalled(const struct bus *bus)
{
    return bus_now(bus) - bus->progress_at > STALL_LIMIT;
}
