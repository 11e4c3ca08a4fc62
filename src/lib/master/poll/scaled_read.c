#include "scaled_read.h"

#include <mbgate/base/memory.h>
#include <mbgate/master/bus/work.h>

#include <stdlib.h>

/* If the scale changes this often in a row, the values wait for the next poll, and may go stale. */
#define TRIES_MAX 3

enum scaled_phase {
    PHASE_IDLE,
    PHASE_BEFORE,
    PHASE_VALUES,
    PHASE_AFTER,
};

/* A point that was polled without its scale register, and must be read again. */
struct waiting_point {
    struct span polled; /* the poll that brought it; empty if the point is not waiting */
    usec_t since;
    bool tried;
};

struct scaled_read {
    struct work work;
    struct image *image;

    /* The values being read: those of one poll that share a scale register. */
    enum scaled_phase phase;
    struct span scale, span;
    usec_t since, read_at;
    unsigned tries;
    uint16_t word, values[MODBUS_MAX_READ_REGISTERS];

    struct waiting_point waiting[]; /* by point */
};

static struct scaled_read *scaled_read_of(struct work *work)
{
    return CONTAINER_OF(work, struct scaled_read, work);
}

void scaled_read_after_poll(struct scaled_read *scaled, struct span span)
{
    for (size_t i = 0; scaled && i < scaled->image->point_count; i++) {
        const struct point *point = &scaled->image->points[i];
        struct waiting_point *waiting = &scaled->waiting[i];
        if (!point->power_of_ten || !span_contains(span, point->source) ||
            span_contains(span, point->depends) ||
            scaled->image->values[i].depends->state == CELL_REFUSED)
            continue;
        if (!waiting->polled.count)
            waiting->since = station_now(scaled->work.station);
        waiting->polled = span;
    }
}

bool scaled_read_is_starting(const struct scaled_read *scaled)
{
    for (size_t i = 0; scaled && i < scaled->image->point_count; i++)
        if (scaled->waiting[i].polled.count && !scaled->waiting[i].tried)
            return true;
    return false;
}

static void begin_oldest(struct scaled_read *scaled)
{
    const struct point *points = scaled->image->points;
    const struct waiting_point *oldest = NULL;
    for (size_t i = 0; i < scaled->image->point_count; i++)
        if (scaled->waiting[i].polled.count &&
            (!oldest || scaled->waiting[i].since < oldest->since))
            oldest = &scaled->waiting[i];
    if (!oldest)
        return;
    scaled->phase = PHASE_BEFORE;
    scaled->tries = 0;
    scaled->since = oldest->since;
    scaled->scale = points[oldest - scaled->waiting].depends;
    scaled->span = points[oldest - scaled->waiting].source;
    for (size_t i = 0; i < scaled->image->point_count; i++)
        if (span_equal(scaled->waiting[i].polled, oldest->polled) &&
            span_equal(points[i].depends, scaled->scale))
            scaled->span = span_cover(scaled->span, points[i].source);
}

static void finish_points(struct scaled_read *scaled)
{
    scaled->phase = PHASE_IDLE;
    for (size_t i = 0; i < scaled->image->point_count; i++) {
        const struct point *point = &scaled->image->points[i];
        if (span_equal(point->depends, scaled->scale) && span_contains(scaled->span, point->source))
            scaled->waiting[i] = (struct waiting_point){.tried = true};
    }
}

/* The second and third read are bid as older than any waiting poll, so no poll comes between. */
static usec_t bid(struct work *work, usec_t now)
{
    (void)now;
    struct scaled_read *scaled = scaled_read_of(work);
    if (station_status(work->station)->retired || station_status(work->station)->offline)
        return NEVER;
    if (scaled->phase == PHASE_IDLE)
        begin_oldest(scaled);
    if (scaled->phase != PHASE_IDLE)
        work_bid(work, (struct bid){BID_POLL, scaled->since - (scaled->phase != PHASE_BEFORE)});
    return NEVER;
}

static struct span span_now(const struct scaled_read *scaled)
{
    return scaled->phase == PHASE_VALUES ? scaled->span : scaled->scale;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    (void)item;
    pdu_build_read(request, span_now(scaled_read_of(work)));
}

static void take_scale(struct scaled_read *scaled, uint16_t word)
{
    bool closes = scaled->phase == PHASE_AFTER;
    bool agrees = closes && word == scaled->word;
    if (agrees)
        image_store_pairs(scaled->image, scaled->span, scaled->values, scaled->scale, word,
                          scaled->read_at);
    scaled->word = word;
    scaled->phase = PHASE_VALUES;
    if (agrees || (closes && ++scaled->tries == TRIES_MAX))
        finish_points(scaled);
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    (void)turn;
    struct scaled_read *scaled = scaled_read_of(work);
    uint16_t word;
    if (scaled->phase == PHASE_IDLE)
        return;
    if (result->result != RESULT_OK) {
        finish_points(scaled);
    } else if (scaled->phase == PHASE_VALUES) {
        pdu_reply_values(&result->reply, scaled->span, scaled->values);
        scaled->read_at = result->sent_at;
        scaled->phase = PHASE_AFTER;
    } else {
        pdu_reply_values(&result->reply, scaled->scale, &word);
        take_scale(scaled, word);
    }
}

static void notice(struct work *work, enum station_event event)
{
    struct scaled_read *scaled = scaled_read_of(work);
    if (event != STATION_OFFLINE && event != STATION_LINK_LOST)
        return;
    scaled->phase = PHASE_IDLE;
    for (size_t i = 0; event == STATION_OFFLINE && i < scaled->image->point_count; i++)
        scaled->waiting[i] = (struct waiting_point){0};
}

struct scaled_read *scaled_read_create(struct station *station, struct image *image)
{
    static const struct work_type type = {bid, build_request, finished, .notice = notice};
    if (!image->pairs)
        return NULL;
    struct scaled_read *scaled =
        allocate(1, sizeof *scaled + image->point_count * sizeof(struct waiting_point));
    scaled->image = image;
    work_attach(&scaled->work, &type, station);
    return scaled;
}

void scaled_read_destroy(struct scaled_read *scaled)
{
    if (scaled)
        work_detach(&scaled->work);
    free(scaled);
}
