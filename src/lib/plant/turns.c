#include "turns.h"

/* Polls this late get as much of the line as clients have had. */
#define STARVING (2 * SECOND)
#define IDLE_HEARTBEAT (10 * SECOND)

/* A run keeps the line from step to step, so that what it has just read is still true. */
static usec_t urgency(const struct bus *bus, const struct run *run)
{
    if (run == bus->last_run)
        return 0;
    return run == run->device->background ? 1 : TAILQ_FIRST(&run->device->jobs)->deadline;
}

static bool needs_probe(struct run *run)
{
    struct turn turn = {0};
    run_take_turn(run, &turn);
    return line_needs_probe(run->device->bus->line, (uint8_t)run->device->settings->address,
                            &turn.request);
}

static void hear_device(struct bus *bus, struct device *device, usec_t now, struct wishes *wishes)
{
    if (device->waiting)
        return;
    bool settling = now < device->settle_until;
    struct run *run = now < device->hold_until ? NULL : jobs_ready_run(device, now);
    if (run && !(settling && needs_probe(run)) &&
        (!wishes->run || urgency(bus, run) < urgency(bus, wishes->run)))
        wishes->run = run;
    if (settling || now < device->hold_until) {
        wishes->wake_at = usec_min(
            wishes->wake_at, now < device->hold_until ? device->hold_until : device->settle_until);
        return;
    }
    if (fetches_waiting_since(device) <
        (wishes->fetcher ? fetches_waiting_since(wishes->fetcher) : NEVER))
        wishes->fetcher = device;
    usec_t due = device->retired ? NEVER : device->poll_due;
    if (device->offline && wishes->living)
        due = usec_max(due, bus->no_probe_before);
    if (due < wishes->poll_due) {
        wishes->poll_due = due;
        wishes->poller = device;
    }
}

struct wishes collect_wishes(struct bus *bus, usec_t now)
{
    struct wishes wishes = {.poll_due = NEVER, .wake_at = now + IDLE_HEARTBEAT};
    struct device *device;
    TAILQ_FOREACH (device, &bus->devices, on_bus) {
        if (device_is_writing(device))
            wishes.wake_at = usec_min(wishes.wake_at, jobs_advance(device, now));
        wishes.wake_at = usec_min(wishes.wake_at, fetches_expire(device, now));
        wishes.living |= !device->offline && device->settings->enabled;
        if (device->retired && !device_is_writing(device) && bus->turn.device != device)
            timer_arm(&bus->site->reaper, now);
    }
    TAILQ_FOREACH (device, &bus->devices, on_bus)
        hear_device(bus, device, now, &wishes);
    if (wishes.poll_due > now) {
        wishes.wake_at = usec_min(wishes.wake_at, wishes.poll_due);
        wishes.poller = NULL;
    }
    return wishes;
}

static bool polls_starve(const struct bus *bus, const struct wishes *wishes, usec_t now)
{
    return wishes->poller && !wishes->poller->offline && now - wishes->poll_due > STARVING &&
           bus->poll_credit > 0;
}

/* A write goes next, except that reads get a turn after each write, and more when polls starve. */
static bool reads_go_first(const struct bus *bus, const struct wishes *wishes, usec_t now)
{
    bool read_waits = wishes->fetcher || (wishes->poller && !wishes->poller->offline);
    return !wishes->run->exchanged &&
           ((read_waits && bus->read_owed) || polls_starve(bus, wishes, now));
}

struct turn choose_turn(struct bus *bus, const struct wishes *wishes, usec_t now)
{
    struct turn turn = {0};
    if (wishes->run && !reads_go_first(bus, wishes, now)) {
        turn.device = wishes->run->device;
        run_take_turn(wishes->run, &turn);
    } else if (wishes->fetcher && !(wishes->poller && bus->fetch_had_turn) &&
               !polls_starve(bus, wishes, now)) {
        turn.device = wishes->fetcher;
        fetch_take_turn(turn.device, &turn);
    } else {
        turn.device = wishes->poller;
        poll_take_turn(turn.device, &turn);
    }
    return turn;
}
