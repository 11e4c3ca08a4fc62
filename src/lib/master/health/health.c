#include "internal.h"

#include <mbgate/base/hash.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct health {
    const struct station *station;
    struct poller *poller;
    struct image *image;
    const struct device_settings *settings;
    struct device_status status;
    bool unsettled;             /* the station has had an event since the state was last decided */
    uint64_t judged_generation; /* of the image, when the state was last decided */
    struct alarms alarms;

    uint64_t recorded; /* a hash of the last state and cause in the history */
    enum device_state logged_state;
    char logged_cause[REASON_SIZE];
    struct log_limit log_limit;
};

static void explain_stale(const struct health *health, bool also, char *out, size_t size)
{
    struct coverage coverage = poller_coverage(health->poller);
    const struct image *image = health->image;
    text_append(out, size, "%ssome values are stale", also ? " Also, " : "");
    char cause[REASON_SIZE];
    if (explain_disturbance(health->station, cause, sizeof cause)) {
        text_append(out, size, ": %s", cause);
        return;
    }
    if (!coverage.failing_count) {
        if (!also)
            text_append(
                out, size,
                ": their reads fail or take longer than timeout_ms, or the line is overloaded");
        return;
    }
    const char *name = "";
    for (size_t i = image->point_count; i-- > 0;)
        if (span_overlaps(image->points[i].source, coverage.failing))
            name = image->points[i].name;
    text_append(out, size, ": it fails every read of %s%s(%s:%u) with \"%s\"", name,
                name[0] ? " " : "", space_name(coverage.failing.space), coverage.failing.address,
                result_name(coverage.failure));
    if (coverage.failing_count > 1)
        text_append(out, size, ", and of %zu more", coverage.failing_count - 1);
}

/* Empty if all is well. */
static void explain_degraded(const struct health *health, char *out, size_t size)
{
    const struct image *image = health->image;
    out[0] = '\0';
    if (poller_coverage(health->poller).all_refused) {
        text_copy(
            out, size,
            "it refuses every read: is it starting up, or is this the wrong driver or address?");
        return;
    }
    size_t refused = 0;
    for (size_t i = 0; i < image->point_count; i++) {
        const struct point *point = &image->points[i];
        if (image->values[i].refused && !point->optional && refused++ == 0)
            snprintf(out, size, "it refuses to read %s (%s:%u)", point->name,
                     space_name(point->source.space), point->source.address);
    }
    if (refused > 1)
        text_append(out, size, " and %zu more", refused - 1);
    objection_fn *suspect = health->settings->driver->suspicion;
    const char *suspicion =
        suspect && image->worst == QUALITY_GOOD ? suspect(&image->readings) : NULL;
    if (refused)
        text_append(out, size, "; is an option not fitted?");
    if (image->worst != QUALITY_GOOD)
        explain_stale(health, refused, out, size);
    if (suspicion)
        text_append(out, size, "%s%s", refused ? " Also, " : "", suspicion);
}

static void decide_state(struct health *health, bool image_changed)
{
    struct device_status *status = &health->status;
    if (!health->settings->enabled) {
        status->state = DEVICE_DISABLED;
    } else if (station_status(health->station)->offline) {
        /* A line that has just come back says nothing yet about the device. */
        if (status->state != DEVICE_OFFLINE || station_status(health->station)->failures_in_a_row ||
            line_status(station_line(health->station))->down)
            explain_offline(health->station, status->cause, sizeof status->cause);
        status->state = DEVICE_OFFLINE;
    } else if (!poller_coverage(health->poller).all_tried) {
        status->state = DEVICE_STARTING;
        status->cause[0] = '\0';
    } else if (image_changed || status->state != DEVICE_ONLINE) {
        explain_degraded(health, status->cause, sizeof status->cause);
        status->state = status->cause[0] ? DEVICE_DEGRADED : DEVICE_ONLINE;
    }
}

static void record_state(struct health *health)
{
    const struct device_status *status = &health->status;
    /* A lost line is one event, although each attempt to open it may fail for another reason. */
    bool line_lost = status->state == DEVICE_OFFLINE &&
                     station_status(health->station)->telling_failure == RESULT_LINK_LOST;
    const char *cause = line_lost ? "" : status->cause;
    uint64_t hash = hash_of((const uint8_t *)cause, strlen(cause)) + status->state;
    if (status->state == DEVICE_STARTING || hash == health->recorded ||
        (status->state == DEVICE_DEGRADED && poller_coverage(health->poller).searching))
        return;
    health->recorded = hash;
    char text[REASON_SIZE + 16];
    snprintf(text, sizeof text, "%s%s%s", device_state_name(status->state),
             status->cause[0] ? ": " : "", status->cause);
    struct history_event event = {HISTORY_STATE, .device = health->settings->name, .text = text};
    event.level = status->state == DEVICE_OFFLINE    ? HISTORY_FAULT
                  : status->state == DEVICE_DEGRADED ? HISTORY_WARNING
                                                     : HISTORY_INFO;
    if (status->state == DEVICE_OFFLINE)
        values_before_fault_record(&health->alarms.before_fault, health->alarms.history, event);
    else
        history_add(health->alarms.history, &event);
}

/* If the log is too busy, a later exchange reports the state as it stands then. */
static void log_state(struct health *health, usec_t now)
{
    const struct device_status *status = &health->status;
    if (status->state == DEVICE_STARTING ||
        (status->state == health->logged_state && strcmp(status->cause, health->logged_cause) == 0))
        return;
    if (!log_limit_open(&health->log_limit, now) ||
        (status->state == DEVICE_DEGRADED && poller_coverage(health->poller).searching))
        return;
    int priority = status->state == DEVICE_OFFLINE    ? LOG_ERR
                   : status->state == DEVICE_DEGRADED ? LOG_WARNING
                                                      : LOG_NOTICE;
    log_limited(&health->log_limit, now, priority, device_subject(health->settings), "%s is %s%s%s",
                health->settings->name, device_state_name(status->state),
                status->cause[0] ? ": " : "", status->cause);
    health->logged_state = status->state;
    text_copy(health->logged_cause, sizeof health->logged_cause, status->cause);
}

/* Not inlined, so that a client's read, which seldom gets here, does not pay for its frame. */
__attribute__((noinline)) static void judge(struct health *health, usec_t now)
{
    struct device_status *status = &health->status;
    bool image_changed = health->judged_generation != health->image->generation;
    health->judged_generation = health->image->generation;
    health->unsettled = false;

    const struct station_status *station = station_status(health->station);
    status->reply_time = station->reply_time;
    status->requests = station->requests;
    status->failures = station->failures;
    status->tolerated = station->tolerated;
    memcpy(status->results, station->results, sizeof status->results);
    if (station->retired)
        return;
    enum device_state before = status->state;
    decide_state(health, image_changed);
    if (status->state != before)
        status->since = now;
    record_state(health);
    log_state(health, now);
    if (image_changed || health->alarms.unlogged)
        status->alarm =
            alarms_update(&health->alarms, health->settings, health->image, station->offline, now);
    status->alarm_count = health->alarms.count;
    values_before_fault_advance(&health->alarms.before_fault, health->image);
}

struct device_status *health_refresh(struct health *health)
{
    usec_t now = station_now(health->station);
    if (now > health->image->valid_until)
        image_update(health->image, now);
    if (health->judged_generation != health->image->generation || health->unsettled)
        judge(health, now);
    return &health->status;
}

void health_notice(struct health *health, enum station_event event)
{
    health->unsettled = true;
    /* If the exchange took the line down, wait for STATION_LINE_DOWN, which has the real cause. */
    if (event == STATION_LINE_DOWN ||
        (event == STATION_EXCHANGED && !line_status(station_line(health->station))->down))
        health_refresh(health);
}

struct health *health_create(struct poller *poller, const struct driver *driver)
{
    struct health *health = allocate(1, sizeof *health);
    *health = (struct health){.poller = poller,
                              .image = poller_image(poller),
                              .alarms = {allocate(driver->point_count, sizeof(struct alarm_codes)),
                                         allocate(driver->point_count, sizeof(usec_t)),
                                         .limit = LOG_LIMIT(200, 10 * SECOND)},
                              .logged_state = DEVICE_STARTING,
                              .log_limit = LOG_LIMIT(12, MINUTE)};
    health->status.raised_at = health->alarms.raised_at;
    values_before_fault_init(&health->alarms.before_fault, driver);
    return health;
}

void health_attach(struct health *health, const struct station *station,
                   const struct device_settings *settings, struct history *history)
{
    health->station = station;
    health->settings = settings;
    health->alarms.history = history;
}

void health_inherit(struct health *health, const struct health *predecessor, bool same_machine)
{
    health->status.alarm_count = health->alarms.count = predecessor->alarms.count;
    if (same_machine)
        alarms_inherit(&health->alarms, health->settings->driver, &predecessor->alarms,
                       predecessor->settings->driver);
}

void health_destroy(struct health *health)
{
    free(health->alarms.codes);
    free(health->alarms.raised_at);
    free(health);
}
