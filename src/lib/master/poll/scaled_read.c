#include "scaled_read.h"

#include <mbgate/base/memory.h>
#include <mbgate/master/bus/work.h>

#include <stdlib.h>

/* Then the values wait for the next poll, and go stale if that goes on. */
#define TRIES_MAX 3

enum phase {
    PHASE_IDLE,
    PHASE_BEFORE,
    PHASE_VALUES,
    PHASE_AFTER,
};

/* A point's place in the queue. */
struct wish {
    struct span polled; /* in which it came; empty if it does not wait */
    usec_t since;
    bool tried;
};

struct bracket {
    struct work work;
    struct image *image;

    /* The values under way: those of one poll that share a power. */
    enum phase phase;
    struct span power, span;
    usec_t since, read_at;
    unsigned tries;
    uint16_t word, values[MODBUS_MAX_READ_REGISTERS];

    struct wish wishes[]; /* by point */
};

static struct bracket *bracket_of(struct work *work)
{
    return CONTAINER_OF(work, struct bracket, work);
}

void bracket_after_poll(struct bracket *bracket, struct span span)
{
    for (size_t i = 0; bracket && i < bracket->image->point_count; i++) {
        const struct point *point = &bracket->image->points[i];
        struct wish *wish = &bracket->wishes[i];
        if (!point->power_of_ten || !span_contains(span, point->source) ||
            span_contains(span, point->depends) ||
            bracket->image->values[i].depends->state == CELL_REFUSED)
            continue;
        if (!wish->polled.count)
            wish->since = station_now(bracket->work.station);
        wish->polled = span;
    }
}

bool bracket_is_starting(const struct bracket *bracket)
{
    for (size_t i = 0; bracket && i < bracket->image->point_count; i++)
        if (bracket->wishes[i].polled.count && !bracket->wishes[i].tried)
            return true;
    return false;
}

static void begin_oldest_wish(struct bracket *bracket)
{
    const struct point *points = bracket->image->points;
    const struct wish *oldest = NULL;
    for (size_t i = 0; i < bracket->image->point_count; i++)
        if (bracket->wishes[i].polled.count &&
            (!oldest || bracket->wishes[i].since < oldest->since))
            oldest = &bracket->wishes[i];
    if (!oldest)
        return;
    bracket->phase = PHASE_BEFORE;
    bracket->tries = 0;
    bracket->since = oldest->since;
    bracket->power = points[oldest - bracket->wishes].depends;
    bracket->span = points[oldest - bracket->wishes].source;
    for (size_t i = 0; i < bracket->image->point_count; i++)
        if (span_equal(bracket->wishes[i].polled, oldest->polled) &&
            span_equal(points[i].depends, bracket->power))
            bracket->span = span_cover(bracket->span, points[i].source);
}

static void end_wishes(struct bracket *bracket)
{
    bracket->phase = PHASE_IDLE;
    for (size_t i = 0; i < bracket->image->point_count; i++) {
        const struct point *point = &bracket->image->points[i];
        if (span_equal(point->depends, bracket->power) &&
            span_contains(bracket->span, point->source))
            bracket->wishes[i] = (struct wish){.tried = true};
    }
}

/* Once begun, it is due before any poll that waits, so that none comes between its reads. */
static usec_t bid(struct work *work, usec_t now)
{
    (void)now;
    struct bracket *bracket = bracket_of(work);
    if (station_status(work->station)->retired || station_status(work->station)->offline)
        return NEVER;
    if (bracket->phase == PHASE_IDLE)
        begin_oldest_wish(bracket);
    if (bracket->phase != PHASE_IDLE)
        work_bid(work, (struct bid){BID_POLL, bracket->since - (bracket->phase != PHASE_BEFORE)});
    return NEVER;
}

static struct span span_now(const struct bracket *bracket)
{
    return bracket->phase == PHASE_VALUES ? bracket->span : bracket->power;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    (void)item;
    pdu_build_read(request, span_now(bracket_of(work)));
}

static void take_power(struct bracket *bracket, uint16_t word)
{
    bool closes = bracket->phase == PHASE_AFTER;
    bool agrees = closes && word == bracket->word;
    if (agrees)
        image_store_pairs(bracket->image, bracket->span, bracket->values, bracket->power, word,
                          bracket->read_at);
    bracket->word = word;
    bracket->phase = PHASE_VALUES;
    if (agrees || (closes && ++bracket->tries == TRIES_MAX))
        end_wishes(bracket);
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    (void)turn;
    struct bracket *bracket = bracket_of(work);
    uint16_t word;
    if (bracket->phase == PHASE_IDLE)
        return;
    if (result->result != RESULT_OK) {
        end_wishes(bracket);
    } else if (bracket->phase == PHASE_VALUES) {
        pdu_reply_values(&result->reply, bracket->span, bracket->values);
        bracket->read_at = result->sent_at;
        bracket->phase = PHASE_AFTER;
    } else {
        pdu_reply_values(&result->reply, bracket->power, &word);
        take_power(bracket, word);
    }
}

static void notice(struct work *work, enum station_event event)
{
    struct bracket *bracket = bracket_of(work);
    if (event != STATION_OFFLINE && event != STATION_LINK_LOST)
        return;
    bracket->phase = PHASE_IDLE;
    for (size_t i = 0; event == STATION_OFFLINE && i < bracket->image->point_count; i++)
        bracket->wishes[i] = (struct wish){0};
}

struct bracket *bracket_create(struct station *station, struct image *image)
{
    static const struct work_type bracketing = {bid, build_request, finished, .notice = notice};
    if (!image->pairs)
        return NULL;
    struct bracket *bracket =
        allocate(1, sizeof *bracket + image->point_count * sizeof(struct wish));
    bracket->image = image;
    work_attach(&bracket->work, &bracketing, station);
    return bracket;
}

void bracket_destroy(struct bracket *bracket)
{
    if (bracket)
        work_detach(&bracket->work);
    free(bracket);
}
