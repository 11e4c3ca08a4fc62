/* A device's state and alarm summary, their likely cause, and the log line when they change. */
#pragma once

#include <mbgate/master/poll/poller.h>
#include <mbgate/model/history/history.h>
#include <mbgate/model/tags/status_block.h>

struct device_status {
    enum device_state state;
    char cause[REASON_SIZE]; /* why it is offline or degraded */
    usec_t since;            /* when it came into this state */
    enum alarm_level alarm;
    const usec_t *raised_at; /* by point: when an alarm that stands was first seen */
    uint64_t alarm_count;    /* alarms raised */
    usec_t reply_time;       /* 0 before the first reply */
    uint64_t requests, failures;
    uint64_t tolerated; /* replies that bent the protocol, and were taken */
    uint64_t results[RESULT_COUNT];
    enum exception last_write;
};

/* Like poller_create(), it may run in any thread. */
struct health *health_create(struct poller *poller, const struct driver *driver);
void health_attach(struct health *health, const struct station *station,
                   const struct device_settings *settings, struct history *history);
void health_destroy(struct health *health);
/* Takes over the count of alarms. On the same machine, an active alarm is not raised again. */
void health_inherit(struct health *health, const struct health *predecessor, bool same_machine);
void health_notice(struct health *health, enum station_event event);
/* Brings the image, the state and the alarms up to date, and logs what changed. */
struct device_status *health_refresh(struct health *health);

/* Whether the point is a fresh, active alarm. If so, `text` says what is wrong. */
bool alarm_text(const struct image *image, const struct point *point, char *text, size_t size);
/* False unless another master, or the station's own late replies, explain failed reads. */
bool explain_disturbance(const struct station *station, char *out, size_t size);
/* Why an offline station is so, and what to check. */
void explain_offline(const struct station *station, char *out, size_t size);
