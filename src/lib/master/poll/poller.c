#include "internal.h"
#include "scaled_read.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

#define STALE_INTERVALS 10
#define SHORTEST_STALE_AGE (10 * SECOND)
#define IDENTITY_SPACING SECOND
#define NOTE_EVERY (4 * MILLISECOND)

static struct poller *poller_of(struct work *work)
{
    return CONTAINER_OF(work, struct poller, work);
}

/* Converting every point again takes long in a large plant, so it is done only if needed. */
static void configure_image(struct image *image, const struct device_settings *settings)
{
    bool changed = image->low_word_first != settings->owner->low_word_first;
    image->readings.options = settings->options;
    image->low_word_first = settings->owner->low_word_first;
    for (enum rate rate = RATE_FAST; rate < RATE_COUNT; rate++) {
        usec_t interval = poll_interval(settings, rate);
        usec_t max_age =
            interval == NEVER ? NEVER : usec_max(STALE_INTERVALS * interval, SHORTEST_STALE_AGE);
        changed |= image->cache.max_age[rate] != max_age;
        image->cache.max_age[rate] = max_age;
    }
    if (changed)
        image_invalidate(image);
}

void poller_configure(struct poller *poller)
{
    configure_image(&poller->image, poller->settings);
    usec_t now = poller_now(poller);
    EACH_READ (read, &poller->plan) {
        if (read->rate != RATE_IDENTITY && !read->refused && read->failures == 0)
            read->due = usec_min(read->due,
                                 now + poll_interval(poller->settings, read->rate) - read->shift);
    }
}

static void advance_due(struct read *read, usec_t at)
{
    if (at < read->due + read->shift)
        read_make_due(read, at);
}

static void ask_identity(struct poller *poller)
{
    usec_t now = poller_now(poller);
    EACH_READ (read, &poller->plan) {
        if (read->has_identity && !read->refused)
            advance_due(read, usec_max(now, read->done_at + IDENTITY_SPACING));
    }
}

void poller_hurry(struct poller *poller, struct span span)
{
    usec_t now = poller_now(poller);
    EACH_READ (read, &poller->plan) {
        if (!read->refused && (span.space == SPACE_NONE || span_overlaps(read->span, span)))
            read_make_due(read, usec_min(read->due + read->shift, now));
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
            read_make_due(read, poller_now(poller));
}

struct coverage poller_coverage(const struct poller *poller)
{
    if (poller->plan.read_count == 0) /* with nothing to poll, only a write shows that it answers */
        return (struct coverage){poller->station->answered_at != 0, .oldest = NEVER};
    struct coverage coverage = {.all_tried = !scaled_read_is_starting(poller->scaled_read),
                                .all_refused = failures_all_refused(poller)};
    usec_t oldest[RATE_COUNT] = {NEVER, NEVER, NEVER};
    EACH_READ (read, &poller->plan) {
        coverage.all_tried &= read->tried;
        if (read->refused)
            continue;
        coverage.searching |= (!read->proven && read->failures == 0) || read_is_untested_half(read);
        if (read->failures >= FAILURES_TO_GIVE_UP && coverage.failing_count++ == 0) {
            coverage.failing = read->span;
            coverage.failure = read->last_failure;
        }
        oldest[read->rate] = usec_min(oldest[read->rate], read->done_at);
    }
    /* Where the device has only slow points, those are its measurements. */
    usec_t read_at = oldest[RATE_FAST] != NEVER ? oldest[RATE_FAST] : oldest[RATE_SLOW];
    coverage.oldest = read_at ? read_at : NEVER;
    return coverage;
}

static usec_t bid(struct work *work, usec_t now)
{
    struct poller *poller = poller_of(work);
    work->aimed_load = 0;
    if (!poller->settings->enabled || poller->station->retired || poller->plan.read_count == 0)
        return NEVER;
    failures_bid_rejoin(poller);
    return schedule_bid(poller, now);
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    const struct poller *poller = poller_of(work);
    const struct read *read =
        &poller->plan.reads[item == ITEM_REJOIN ? poller->rejoin_index : item];
    pdu_build_read(request,
                   item == ITEM_REJOIN ? span_cover(read->span, read[1].span) : read->span);
}

static bool find_probe(struct work *work, struct pdu *probe)
{
    return failures_find_probe(poller_of(work), probe);
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    struct poller *poller = poller_of(work);
    struct read *read = NULL;
    poller->failed_probes += turn->is_probe;
    if (poller->station->offline)
        poller->next_try = result->sent_at + station_backoff(work->station, result);
    else if (turn->bid.item == ITEM_REJOIN)
        read = failures_finish_rejoin(poller, result);
    else if (result->result != RESULT_OK)
        failures_note(poller, turn, result);
    else
        read = &poller->plan.reads[turn->bid.item];
    if (!read)
        return;
    store(poller, read->span, result);
    scaled_read_after_poll(poller->scaled_read, read->span);
    if (failures_note_success(poller, read))
        schedule_after_success(poller, read, &turn->bid, result);
}

static void notice(struct work *work, enum station_event event)
{
    struct poller *poller = poller_of(work);
    if (event == STATION_OFFLINE || event == STATION_CONNECTED)
        poller->next_try = poller_now(poller);
    if (event == STATION_OFFLINE || event == STATION_BACK)
        image_set_offline(&poller->image, event == STATION_OFFLINE);
    if (event == STATION_BACK)
        schedule_restart(poller);
    if (poller->heard_at != poller->station->answered_at) {
        poller->heard_at = poller->station->answered_at;
        poller->answering_atom = poller->probed_atom;
        poller->failed_probes = 0;
    }
    if (event == STATION_CONNECTED)
        ask_identity(poller);
}

struct poller *poller_create(const struct device_settings *settings)
{
    const struct driver *driver = settings->driver;
    struct poller *poller = allocate(1, sizeof *poller);
    plan_build(&poller->plan, driver, settings->line->framing == FRAMING_MBAP);
    image_init(&poller->image, driver->points, driver->point_count, plan_cache(&poller->plan));
    configure_image(&poller->image, settings);
    image_update(&poller->image, 0);
    return poller;
}

void poller_attach(struct poller *poller, struct station *station,
                   const struct device_settings *settings)
{
    static const struct work_type polling = {bid, build_request, finished, .notice = notice,
                                             .find_probe = find_probe};
    work_attach(&poller->work, &polling, station);
    poller->settings = settings;
    poller->station = station_status(station);
    poller->scaled_read = scaled_read_create(station, &poller->image);
    schedule_restart(poller);
    poller_configure(poller);
}

void poller_destroy(struct poller *poller)
{
    scaled_read_destroy(poller->scaled_read);
    if (poller->station)
        work_detach(&poller->work);
    image_release(&poller->image);
    plan_release(&poller->plan);
    free(poller);
}

struct image *poller_image(struct poller *poller)
{
    return &poller->image;
}

/* Returns the last read that has a part of `span`, or NULL. */
static const struct read *note_span(struct poller *poller, struct span span, usec_t at)
{
    const struct read *last = NULL;
    EACH_READ (read, &poller->plan) {
        if (!span_overlaps(read->span, span))
            continue;
        last = read;
        if (read->rate != RATE_IDENTITY && scan_period_note(&read->scans, at))
            work_wake(&poller->work);
    }
    return last;
}

/* This runs for every client request, so a request that was just noted is dropped at once. */
static inline bool is_news(struct poller *poller, struct span span, bool in_table, usec_t at)
{
    uint64_t key = (uint64_t)in_table << 40 | (uint64_t)span.space << 32 |
                   (uint32_t)span.count << 16 | span.address;
    struct noted *noted = &poller->noted[(key * 0x9E3779B97F4A7C15U >> 32) % NOTED_MAX];
    if (noted->key == key && at < noted->until)
        return false;
    *noted = (struct noted){key, at + NOTE_EVERY};
    return true;
}

void poller_note_view(struct poller *poller, struct span span, usec_t at)
{
    if (is_news(poller, span, false, at))
        note_span(poller, span, at);
}

void poller_note_point(struct poller *poller, const struct point *point, usec_t at)
{
    if (point_is_polled(point))
        note_span(poller, point->source, at);
}

/* Not inlined, so that a request that is no news does not pay for setting up this loop. */
__attribute__((noinline)) static void note_points(struct poller *poller, struct span span,
                                                  usec_t at)
{
    const struct image *image = &poller->image;
    const struct point *point = NULL;
    for (unsigned offset = span.address; !point && offset < span_end(span); offset++)
        point = image_point_at(image, offset);
    /* Neighbouring points mostly come in the same read, which is then noted only once. */
    const struct read *noted = NULL;
    const struct point *end = image->points + image->point_count;
    for (; point && point < end && point->offset < span_end(span); point++)
        if (!(noted && span_overlaps(noted->span, point->source)) && point_is_polled(point) &&
            (!space_has_bits(span.space) || point->type == TYPE_BOOL))
            noted = note_span(poller, point->source, at);
}

void poller_note_table(struct poller *poller, struct span span, usec_t at)
{
    if (is_news(poller, span, true, at))
        note_points(poller, span, at);
}
