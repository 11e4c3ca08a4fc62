/* When each read of a device is due, and what its result changes. */
#include "bracket.h"
#include "plan.h"

#include <mbgate/base/memory.h>
#include <mbgate/bus/work.h>
#include <mbgate/poll/poller.h>

#include <stdlib.h>

#define STALE_INTERVALS 10
#define SHORTEST_STALE_AGE (10 * SECOND)
/* A refusal may have been passing, or the option may be fitted later. The wait doubles. */
#define FIRST_REFUSAL_RETRY MINUTE
#define FIRST_RETRY_IF_ONCE_READ (10 * SECOND)
#define REFUSAL_DOUBLINGS 6
#define IDENTITY_SPACING SECOND
/* For a device that raises an alarm when it hears nothing. */
#define WATCHED_RETRY (2 * SECOND)

struct poller {
    struct work work;
    const struct device_settings *settings;
    const struct station_status *station;
    struct image image;
    struct plan plan;
    struct bracket *bracket;
    usec_t next_try; /* while the device is offline */
};

static struct poller *poller_of(struct work *work)
{
    return CONTAINER_OF(work, struct poller, work);
}

static usec_t poller_now(const struct poller *poller)
{
    return station_now(poller->work.station);
}

static usec_t interval_of(const struct poller *poller, enum rate rate)
{
    if (rate == RATE_IDENTITY)
        return NEVER;
    const struct device_settings *settings = poller->settings;
    return (rate == RATE_FAST ? settings->poll_ms : settings->slow_poll_ms) * MILLISECOND;
}

void poller_configure(struct poller *poller)
{
    poller->image.readings.options = poller->settings->options;
    poller->image.low_word_first = poller->settings->owner->low_word_first;
    image_invalidate(&poller->image);
    usec_t now = poller_now(poller);
    for (enum rate rate = RATE_FAST; rate < RATE_COUNT; rate++) {
        usec_t interval = interval_of(poller, rate);
        poller->image.cache.max_age[rate] =
            interval == NEVER ? NEVER : usec_max(STALE_INTERVALS * interval, SHORTEST_STALE_AGE);
    }
    EACH_READ (read, &poller->plan) {
        if (read->rate != RATE_IDENTITY && !read->refused && read->failures == 0)
            read->due = usec_min(read->due, now + interval_of(poller, read->rate));
    }
}

static void restart(struct poller *poller)
{
    usec_t now = poller_now(poller);
    EACH_READ (read, &poller->plan) {
        read->due = now;
        read->failures = 0;
        read->tried = false;
    }
}

static void ask_identity(struct poller *poller)
{
    usec_t now = poller_now(poller);
    EACH_READ (read, &poller->plan) {
        if (read->has_identity && !read->refused)
            read->due = usec_min(read->due, usec_max(now, read->done_at + IDENTITY_SPACING));
    }
}

void poller_hurry(struct poller *poller, struct span span)
{
    usec_t now = poller_now(poller);
    EACH_READ (read, &poller->plan) {
        if (!read->refused && (span.space == SPACE_NONE || span_overlaps(read->span, span)))
            read->due = usec_min(read->due, now);
    }
}

static void store(struct poller *poller, struct span span, const struct exchange_result *result)
{
    uint16_t values[MODBUS_MAX_READ_BITS];
    pdu_reply_values(&result->reply, span, values);
    if (image_store(&poller->image, span, values, result->sent_at))
        poller_hurry(poller, (struct span){0});
    poller->image.readings.now = poller_now(poller);
    if (poller->settings->driver->note_read)
        poller->settings->driver->note_read(&poller->image.readings, span);
}

void poller_learn(struct poller *poller, struct span span, const struct exchange_result *result)
{
    store(poller, span, result);
    /* The device does have these addresses after all. */
    EACH_READ (read, &poller->plan)
        if (read->refused && span_overlaps(read->span, span))
            read->due = poller_now(poller);
}

struct coverage poller_coverage(const struct poller *poller)
{
    if (poller->plan.read_count == 0) /* only a write can show that it is there */
        return (struct coverage){poller->station->answered_at != 0, .oldest = NEVER};
    struct coverage coverage = {.all_tried = !bracket_is_starting(poller->bracket),
                                .all_refused = true};
    usec_t oldest[RATE_COUNT] = {NEVER, NEVER, NEVER};
    EACH_READ (read, &poller->plan) {
        coverage.all_tried &= read->tried;
        if (read->refused)
            continue;
        coverage.all_refused &= read->rate == RATE_IDENTITY;
        coverage.searching |= !read->proven && read->failures == 0;
        oldest[read->rate] = usec_min(oldest[read->rate], read->done_at);
    }
    /* Where the device has only slow points, those are its measurements. */
    usec_t read_at = oldest[RATE_FAST] != NEVER ? oldest[RATE_FAST] : oldest[RATE_SLOW];
    coverage.oldest = read_at ? read_at : NEVER;
    return coverage;
}

static usec_t bid(struct work *work, usec_t now)
{
    (void)now;
    struct poller *poller = poller_of(work);
    const struct read *first = poller->plan.reads;
    if (!poller->settings->enabled || poller->station->retired || poller->plan.read_count == 0)
        return NEVER;
    EACH_READ (read, &poller->plan)
        if (read->due < first->due || (read->due == first->due && read->rate < first->rate))
            first = read;
    usec_t due = poller->station->offline
                     ? usec_max(poller->next_try, station_next_try(work->station))
                     : first->due;
    work_bid(work, (struct bid){BID_POLL, due, .item = (size_t)(first - poller->plan.reads)});
    return NEVER;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    pdu_build_read(request, poller_of(work)->plan.reads[item].span);
}

/* From both ends in turn, so that one address that brings only silence cannot hide the device. */
static struct span liveness_probe(const struct poller *poller)
{
    const struct plan *plan = &poller->plan;
    bool from_end = poller->station->failures_in_a_row % 2;
    const struct read *read = plan->reads;
    for (size_t i = 0; i < plan->read_count; i++) {
        read = &plan->reads[from_end ? plan->read_count - 1 - i : i];
        if (!read->refused)
            break;
    }
    return plan_prefix(plan, read, 1);
}

static bool find_probe(struct work *work, struct pdu *probe)
{
    const struct poller *poller = poller_of(work);
    const struct plan *plan = &poller->plan;
    uint8_t unit = (uint8_t)poller->settings->address;
    if (plan->read_count == 0)
        return false;
    if (poller->station->silent) {
        pdu_build_read(probe, liveness_probe(poller));
        return true;
    }
    /* Reads that work come first. */
    for (int troubled = 0; troubled <= 1; troubled++) {
        EACH_READ (read, plan) {
            bool candidate = troubled == (read->refused || read->failures > 0);
            for (size_t atoms = 1; candidate && atoms <= read->atom_count; atoms++) {
                struct span span = plan_prefix(plan, read, atoms);
                pdu_build_read(probe, span);
                if (line_probe_would_settle(station_line(work->station), unit, span))
                    return true;
            }
        }
    }
    return false;
}

static usec_t retry_interval(const struct poller *poller, const struct read *read)
{
    usec_t interval = usec_min(interval_of(poller, read->rate), interval_of(poller, RATE_FAST));
    return poller->settings->driver->longest_silence_ms ? usec_min(interval, WATCHED_RETRY)
                                                        : interval;
}

/* Halving finds the missing register, or the device's limit, and the halves are remembered. */
static void refuse(struct poller *poller, size_t index, usec_t now)
{
    struct read *read = &poller->plan.reads[index];
    /* A device that is starting up may refuse for a moment what it has always answered. */
    if (read->proven && ++read->failures < FAILURES_TO_GIVE_UP) {
        read->due = now + retry_interval(poller, read);
        return;
    }
    read->failures = 0;
    read->proven = false;
    if (read->atom_count > 1) {
        image_mark(&poller->image, plan_split(&poller->plan, index), CELL_SKIPPED);
        return;
    }
    read->refused = read->tried = true;
    read->due =
        now + ((read->done_at ? FIRST_RETRY_IF_ONCE_READ : FIRST_REFUSAL_RETRY) << read->refusals);
    read->refusals += read->refusals < REFUSAL_DOUBLINGS;
    image_mark(&poller->image, read->span, CELL_REFUSED);
    /* That is no missing option. Zeros would be invented, and an outage would go unseen. */
    if (poller_coverage(poller).all_refused) {
        image_set_offline(&poller->image, true);
        read->due = now + usec_max(retry_interval(poller, read), SECOND);
    }
}

/* Forgets what was learnt from a device that refused everything, and now does not. */
static void plan_afresh(struct poller *poller)
{
    plan_release(&poller->plan);
    plan_build(&poller->plan, poller->settings->driver,
               poller->settings->line->framing == FRAMING_MBAP);
    for (size_t i = 0; i < poller->plan.read_count; i++)
        image_mark(&poller->image, poller->plan.reads[i].span, CELL_UNREAD);
    image_set_offline(&poller->image, false);
    restart(poller);
}

static void succeed(struct poller *poller, struct read *read, const struct exchange_result *result,
                    usec_t now)
{
    if (read->refused && poller_coverage(poller).all_refused) {
        plan_afresh(poller);
        return;
    }
    read->failures = read->refusals = 0;
    read->tried = read->proven = true;
    read->refused = false;
    read->done_at = result->sent_at;
    usec_t interval = interval_of(poller, read->rate);
    read->due = interval == NEVER ? NEVER : usec_max(read->due + interval, now);
}

static void fail(struct poller *poller, const struct turn *turn,
                 const struct exchange_result *result)
{
    struct read *read = &poller->plan.reads[turn->bid.item];
    usec_t now = poller_now(poller);
    read->failures += !turn->is_probe;
    unsigned tries = read->failures > poller->station->failures_in_a_row
                         ? read->failures
                         : poller->station->failures_in_a_row;
    if (read->failures >= FAILURES_TO_GIVE_UP) {
        read->tried = true;
        read->due = now + usec_max(retry_interval(poller, read),
                                   station_backoff(poller->work.station, result));
        image_mark(&poller->image, read->span, CELL_LAPSED);
    } else if (tries > poller->settings->retries && result->result != RESULT_LINK_LOST) {
        read->due = now + retry_interval(poller, read);
    }
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    struct poller *poller = poller_of(work);
    struct read *read = &poller->plan.reads[turn->bid.item];
    usec_t now = poller_now(poller);
    uint8_t code = result->result == RESULT_EXCEPTION ? result->reply.bytes[1] : 0;
    if (poller->station->offline) {
        poller->next_try = result->sent_at + station_backoff(work->station, result);
    } else if (result->result == RESULT_OK) {
        store(poller, read->span, result);
        bracket_after_poll(poller->bracket, read->span);
        succeed(poller, read, result, now);
    } else if (code == EXCEPTION_ADDRESS || code == EXCEPTION_VALUE) {
        refuse(poller, turn->bid.item, now);
    } else if (now >= poller->station->away_until) {
        fail(poller, turn, result);
    }
}

static void notice(struct work *work, enum station_event event)
{
    struct poller *poller = poller_of(work);
    if (event == STATION_OFFLINE || event == STATION_CONNECTED)
        poller->next_try = poller_now(poller);
    if (event == STATION_OFFLINE || event == STATION_BACK)
        image_set_offline(&poller->image, event == STATION_OFFLINE);
    if (event == STATION_BACK)
        restart(poller);
    if (event == STATION_CONNECTED)
        ask_identity(poller);
}

struct poller *poller_create(struct station *station, const struct device_settings *settings)
{
    static const struct work_type polling = {bid, build_request, finished, .notice = notice,
                                             .find_probe = find_probe};
    const struct driver *driver = settings->driver;
    struct poller *poller = allocate(1, sizeof *poller);
    work_attach(&poller->work, &polling, station);
    poller->settings = settings;
    poller->station = station_status(station);
    plan_build(&poller->plan, driver, settings->line->framing == FRAMING_MBAP);
    image_init(&poller->image, driver->points, driver->point_count, plan_cache(&poller->plan));
    poller->bracket = bracket_create(station, &poller->image);
    restart(poller);
    return poller;
}

void poller_destroy(struct poller *poller)
{
    bracket_destroy(poller->bracket);
    work_detach(&poller->work);
    image_release(&poller->image);
    plan_release(&poller->plan);
    free(poller);
}

struct image *poller_image(struct poller *poller)
{
    return &poller->image;
}
