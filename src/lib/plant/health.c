/* A device's state, its likely cause, and the log line when either changes. */
#include "internal.h"

#include <mbgate/base/text.h>

#include <stdio.h>
#include <string.h>

const char *device_state_name(enum device_state state)
{
    static const char *const names[] = {"none",     "starting", "online",
                                        "degraded", "offline",  "disabled"};
    return names[state];
}

bool device_answered(const struct exchange_result *result)
{
    if (result->result != RESULT_EXCEPTION)
        return result->result == RESULT_OK;
    uint8_t code = result->reply.bytes[1];
    return code != EXCEPTION_NO_PATH && code != EXCEPTION_NO_ANSWER;
}

static void set_offline(struct device *device, bool offline)
{
    device->offline = offline;
    image_set_offline(&device->image, offline);
    if (offline) {
        device->poll_due = device_now(device);
        fetches_fail(device, EXCEPTION_NO_ANSWER, "the device is offline");
    } else {
        poll_restart(device);
    }
}

void health_count(struct device *device, const struct exchange_result *result)
{
    struct device_status *status = &device->status;
    status->requests++;
    status->failures += result->result != RESULT_OK;
    status->results[result->result]++;
    device->unsettled = true;

    if (result->result == RESULT_LINK_LOST)
        return; /* that says nothing of the device; the line tells if it cannot get it back */
    device->silent = !device_answered(result);
    if (!device->silent) {
        status->reply_time = result->duration;
        device->answered_at = device_now(device);
        device->failures_in_a_row = 0;
        if (device->offline)
            set_offline(device, false);
        return;
    }
    if (device_now(device) < device->away_until)
        return;
    /* One garbled reply among timeouts shows that something is there; years later, it does not. */
    bool fresh_start = device->failures_in_a_row++ == 0;
    if (result->result != RESULT_TIMEOUT)
        device->timeouts_in_a_row = 0;
    if (fresh_start || result->result != RESULT_TIMEOUT ||
        ++device->timeouts_in_a_row >= FAILURES_TO_GIVE_UP)
        device->telling_failure = result->result;
    if (device->failures_in_a_row >= FAILURES_TO_GIVE_UP && !device->offline)
        set_offline(device, true);
}

void health_line_down(struct device *device)
{
    device->telling_failure = RESULT_LINK_LOST;
    device->failures_in_a_row = 0;
    device->silent = device->unsettled = true;
    if (!device->offline)
        set_offline(device, true);
}

static void explain_offline(const struct device *device, char *out, size_t size)
{
    const struct line_status *line = line_status(device->bus->line);
    if (!line->down && line->late_reply.unit == device->settings->address &&
        line->late_reply.at > device->answered_at &&
        device_now(device) - line->late_reply.at < MINUTE) {
        snprintf(out, size, "it answers, but later than timeout_ms (%u) allows: raise that",
                 device->settings->timeout_ms);
        return;
    }
    switch (device->telling_failure) {
    case RESULT_LINK_LOST:
        text_copy(out, size, line->reason);
        break;
    case RESULT_TIMEOUT:
        snprintf(out, size, "no reply at all: check the wiring, its address (%u) and its power",
                 device->settings->address);
        break;
    case RESULT_EXCEPTION:
        snprintf(out, size,
                 "the gateway in front of it gets no reply: check the wiring behind it, "
                 "the address (%u) and the power",
                 device->settings->address);
        break;
    case RESULT_WRONG_UNIT:
    case RESULT_WRONG_FUNCTION:
    case RESULT_WRONG_ECHO:
        snprintf(out, size,
                 "replies do not match the requests: check for a second master, and for "
                 "two devices with one address");
        break;
    default:
        snprintf(out, size,
                 "checksum errors or garbled replies: check the baud rate, parity, "
                 "framing and termination");
    }
}

/* Empty if all is well. */
static void explain_degraded(const struct device *device, char *out, size_t size)
{
    const struct image *image = &device->image;
    out[0] = '\0';
    if (poll_all_refused(device)) {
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
    objection_fn *suspect = device->driver->suspicion;
    const char *suspicion =
        suspect && image->worst == QUALITY_GOOD ? suspect(&image->readings) : NULL;
    if (refused)
        text_append(out, size, "; is an option not fitted?");
    if (image->worst != QUALITY_GOOD)
        text_append(
            out, size, "%ssome values are stale%s", refused ? " Also, " : "",
            refused
                ? ""
                : ": their reads fail or take longer than timeout_ms, or the line is overloaded");
    if (suspicion)
        text_append(out, size, "%s%s", refused ? " Also, " : "", suspicion);
}

static void decide_state(struct device *device, bool image_changed)
{
    struct device_status *status = &device->status;
    if (!device->settings->enabled) {
        status->state = DEVICE_DISABLED;
    } else if (device->offline) {
        /* A line that has just come back says nothing yet about the device. */
        if (status->state != DEVICE_OFFLINE || device->failures_in_a_row ||
            line_status(device->bus->line)->down)
            explain_offline(device, status->cause, sizeof status->cause);
        status->state = DEVICE_OFFLINE;
    } else if (!poll_all_tried(device)) {
        status->state = DEVICE_STARTING;
        status->cause[0] = '\0';
    } else if (image_changed || !device_state_answers(status->state)) {
        explain_degraded(device, status->cause, sizeof status->cause);
        status->state = status->cause[0] ? DEVICE_DEGRADED : DEVICE_ONLINE;
    }
}

/* If the log is too busy, a later exchange reports the state as it stands then. */
static void log_state(struct device *device, usec_t now)
{
    const struct device_status *status = &device->status;
    if (status->state == DEVICE_STARTING ||
        (status->state == device->logged_state && strcmp(status->cause, device->logged_cause) == 0))
        return;
    if (!log_limit_open(&device->state_limit, now) ||
        (status->state == DEVICE_DEGRADED && poll_is_splitting(device)))
        return;
    int priority = status->state == DEVICE_OFFLINE    ? LOG_ERR
                   : status->state == DEVICE_DEGRADED ? LOG_WARNING
                                                      : LOG_NOTICE;
    log_limited(&device->state_limit, now, priority, device_subject(device), "%s is %s%s%s",
                device->settings->name, device_state_name(status->state),
                status->cause[0] ? ": " : "", status->cause);
    device->logged_state = status->state;
    text_copy(device->logged_cause, sizeof device->logged_cause, status->cause);
}

void health_refresh(struct device *device)
{
    usec_t now = device_now(device);
    bool image_changed = image_update(&device->image, now);
    if (!image_changed && !device->unsettled)
        return;
    device->unsettled = false;
    if (device->retired)
        return;
    decide_state(device, image_changed);
    log_state(device, now);
    if (image_changed || device->alarms_unlogged)
        device->alarms_unlogged = !alarms_refresh(device, now);
}
