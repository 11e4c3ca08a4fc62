/* When each read of a device is due, and what its result changes. */
#include "internal.h"

#define STALE_INTERVALS 10
#define SHORTEST_STALE_AGE (10 * SECOND)
/* A refusal may have been passing, or the option may be fitted later. The wait doubles. */
#define FIRST_REFUSAL_RETRY MINUTE
#define FIRST_RETRY_IF_ONCE_READ (10 * SECOND)
#define REFUSAL_DOUBLINGS 6
#define IDENTITY_SPACING SECOND
/* A dead device gets one part in this many of a shared line, and is still back within 15 s. */
#define DEAD_SHARE 14
#define LONGEST_PROBE_INTERVAL (12500 * MILLISECOND)
#define LONELY_PROBE_INTERVAL SECOND

static usec_t interval_of(const struct device *device, enum rate rate)
{
    if (rate == RATE_IDENTITY)
        return NEVER;
    const struct device_settings *settings = device->settings;
    return (rate == RATE_FAST ? settings->poll_ms : settings->slow_poll_ms) * MILLISECOND;
}

/* While the device is offline, `poll_due` is the time of its next probe. */
static void find_due_read(struct device *device)
{
    if (device->offline)
        return;
    const struct read *reads = device->plan.reads;
    size_t first = 0;
    for (size_t i = 1; i < device->plan.read_count; i++)
        if (reads[i].due < reads[first].due ||
            (reads[i].due == reads[first].due && reads[i].rate < reads[first].rate))
            first = i;
    device->due_read = first;
    device->poll_due = device->settings->enabled ? reads[first].due : NEVER;
}

void poll_set_intervals(struct device *device)
{
    usec_t now = device_now(device);
    for (enum rate rate = RATE_FAST; rate < RATE_COUNT; rate++) {
        usec_t interval = interval_of(device, rate);
        device->image.cache.max_age[rate] =
            interval == NEVER ? NEVER : usec_max(STALE_INTERVALS * interval, SHORTEST_STALE_AGE);
    }
    for (size_t i = 0; i < device->plan.read_count; i++) {
        struct read *read = &device->plan.reads[i];
        if (read->rate != RATE_IDENTITY && !read->refused && read->failures == 0)
            read->due = usec_min(read->due, now + interval_of(device, read->rate));
    }
    find_due_read(device);
}

void poll_restart(struct device *device)
{
    usec_t now = device_now(device);
    for (size_t i = 0; i < device->plan.read_count; i++) {
        struct read *read = &device->plan.reads[i];
        read->due = now;
        read->failures = 0;
        read->tried = false;
    }
    find_due_read(device);
}

void poll_connected(struct device *device)
{
    usec_t now = device_now(device);
    device->hold_until = now + device->driver->connect_pause_ms * MILLISECOND;
    if (device->offline)
        device->poll_due = now;
    for (size_t i = 0; i < device->plan.read_count; i++) {
        struct read *read = &device->plan.reads[i];
        if (read->has_identity && !read->refused)
            read->due = usec_min(read->due, usec_max(now, read->done_at + IDENTITY_SPACING));
    }
    find_due_read(device);
}

void poll_hurry(struct device *device, struct span span)
{
    usec_t now = device_now(device);
    for (size_t i = 0; i < device->plan.read_count; i++) {
        struct read *read = &device->plan.reads[i];
        if (!read->refused && (span.space == SPACE_NONE || span_overlaps(read->span, span)))
            read->due = usec_min(read->due, now);
    }
    find_due_read(device);
}

void poll_readmit(struct device *device, struct span span)
{
    for (size_t i = 0; i < device->plan.read_count; i++) {
        struct read *read = &device->plan.reads[i];
        if (read->refused && span_overlaps(read->span, span))
            read->due = device_now(device);
    }
    find_due_read(device);
}

bool poll_all_tried(const struct device *device)
{
    for (size_t i = 0; i < device->plan.read_count; i++)
        if (!device->plan.reads[i].tried)
            return false;
    return true;
}

bool poll_is_splitting(const struct device *device)
{
    for (const struct read *read = device->plan.reads;
         read < device->plan.reads + device->plan.read_count; read++)
        if (!read->proven && !read->refused && read->failures == 0)
            return true;
    return false;
}

bool poll_all_refused(const struct device *device)
{
    for (size_t i = 0; i < device->plan.read_count; i++)
        if (!device->plan.reads[i].refused && device->plan.reads[i].rate != RATE_IDENTITY)
            return false;
    return true;
}

void poll_take_turn(const struct device *device, struct turn *turn)
{
    turn->kind = TURN_POLL;
    turn->read = device->due_read;
    turn->span = device->plan.reads[turn->read].span;
    pdu_build_read(&turn->request, turn->span);
    /* So one read that always fails cannot pass for a dead device, nor a dead one hog the line. */
    turn->is_probe = device->silent;
}

/* From both ends in turn, so that one address that brings only silence cannot hide the device. */
static struct span liveness_probe(const struct device *device)
{
    const struct plan *plan = &device->plan;
    bool from_end = device->failures_in_a_row % 2;
    const struct read *read = plan->reads;
    for (size_t i = 0; i < plan->read_count; i++) {
        read = &plan->reads[from_end ? plan->read_count - 1 - i : i];
        if (!read->refused)
            break;
    }
    return plan_prefix(plan, read, 1);
}

bool poll_find_probe(const struct device *device, struct span *probe)
{
    const struct plan *plan = &device->plan;
    uint8_t unit = (uint8_t)device->settings->address;
    if (device->silent) {
        *probe = liveness_probe(device);
        return true;
    }
    /* Reads that work come first. */
    for (int troubled = 0; troubled <= 1; troubled++) {
        for (const struct read *read = plan->reads; read < plan->reads + plan->read_count; read++) {
            bool candidate = troubled == (read->refused || read->failures > 0);
            for (size_t atoms = 1; candidate && atoms <= read->atom_count; atoms++) {
                *probe = plan_prefix(plan, read, atoms);
                if (line_probe_would_settle(device->bus->line, unit, *probe))
                    return true;
            }
        }
    }
    return false;
}

/* How long to leave alone something whose every try costs the line `cost`. */
static usec_t backoff(const struct device *device, usec_t cost)
{
    unsigned dead = !device->offline;
    bool shared = !device->offline;
    const struct device *other;
    TAILQ_FOREACH (other, &device->bus->devices, on_bus) {
        dead += other->offline;
        shared |= !other->offline && other->settings->enabled;
    }
    return shared ? usec_min(DEAD_SHARE * cost * dead, LONGEST_PROBE_INTERVAL)
                  : LONELY_PROBE_INTERVAL;
}

static usec_t retry_interval(const struct device *device, const struct read *read)
{
    return usec_min(interval_of(device, read->rate), interval_of(device, RATE_FAST));
}

/* Halving finds the missing register, or the device's limit, and the halves are remembered. */
static void refuse(struct device *device, size_t index, usec_t now)
{
    struct read *read = &device->plan.reads[index];
    /* A device that is starting up may refuse for a moment what it has always answered. */
    if (read->proven && ++read->failures < FAILURES_TO_GIVE_UP) {
        read->due = now + retry_interval(device, read);
        return;
    }
    read->failures = 0;
    read->proven = false;
    if (read->atom_count > 1) {
        image_mark(&device->image, plan_split(&device->plan, index), CELL_SKIPPED);
        return;
    }
    read->refused = read->tried = true;
    read->due =
        now + ((read->done_at ? FIRST_RETRY_IF_ONCE_READ : FIRST_REFUSAL_RETRY) << read->refusals);
    read->refusals += read->refusals < REFUSAL_DOUBLINGS;
    image_mark(&device->image, read->span, CELL_REFUSED);
    /* That is no missing option. Zeros would be invented, and an outage would go unseen. */
    if (poll_all_refused(device)) {
        image_set_offline(&device->image, true);
        read->due = now + usec_max(retry_interval(device, read), SECOND);
    }
}

/* Forgets what was learnt from a device that refused everything, and now does not. */
static void plan_afresh(struct device *device)
{
    plan_release(&device->plan);
    plan_build(&device->plan, device->driver, device->settings->line->framing == FRAMING_MBAP);
    for (size_t i = 0; i < device->plan.read_count; i++)
        image_mark(&device->image, device->plan.reads[i].span, CELL_UNREAD);
    image_set_offline(&device->image, false);
    poll_restart(device);
}

static void succeed(struct device *device, struct read *read, const struct exchange_result *result,
                    usec_t now)
{
    if (read->refused && poll_all_refused(device)) {
        plan_afresh(device);
        return;
    }
    read->failures = read->refusals = 0;
    read->tried = read->proven = true;
    read->refused = false;
    read->done_at = result->sent_at;
    usec_t interval = interval_of(device, read->rate);
    read->due = interval == NEVER ? NEVER : usec_max(read->due + interval, now);
}

static void fail(struct device *device, const struct turn *turn, enum result result, usec_t cost)
{
    struct read *read = &device->plan.reads[turn->read];
    usec_t now = device_now(device);
    read->failures += !turn->is_probe;
    unsigned tries =
        read->failures > device->failures_in_a_row ? read->failures : device->failures_in_a_row;
    if (read->failures >= FAILURES_TO_GIVE_UP) {
        read->tried = true;
        read->due = now + usec_max(retry_interval(device, read), backoff(device, cost));
        image_mark(&device->image, read->span, CELL_LAPSED);
    } else if (tries > device->settings->retries && result != RESULT_LINK_LOST) {
        read->due = now + retry_interval(device, read);
    }
}

void poll_finished(struct device *device, const struct turn *turn,
                   const struct exchange_result *result)
{
    usec_t now = device_now(device);
    usec_t cost =
        result->duration + usec_max(device->driver->gap_ms * MILLISECOND, LINE_DRAIN_TIME);
    uint8_t code = result->result == RESULT_EXCEPTION ? result->reply.bytes[1] : 0;
    if (device->offline) {
        device->poll_due = result->sent_at + backoff(device, cost);
        /* Many dead devices must still leave half of the line to the living. */
        device->bus->no_probe_before = now + cost;
    } else if (result->result == RESULT_OK) {
        succeed(device, &device->plan.reads[turn->read], result, now);
    } else if (code == EXCEPTION_ADDRESS || code == EXCEPTION_VALUE) {
        refuse(device, turn->read, now);
    } else if (now >= device->away_until) {
        fail(device, turn, result->result, cost);
    }
    find_due_read(device);
}
