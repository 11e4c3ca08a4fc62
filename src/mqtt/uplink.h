/* Connects to the broker, decides what goes next, and tells the log what the broker answered. */
#pragma once

#include "broker.h"
#include "change_log.h"

struct uplink_status {
    const char *state; /* "connecting", "waiting", "blocked" or "online" */
    const char *cause;
    const char *protocol; /* empty without a connection */
    bool sees_refusals;
    uint64_t published, replayed; /* changes that the broker has confirmed, repeats included */
};

struct uplink *uplink_create(struct event_base *base, struct clock *clock,
                             const struct mqtt_settings *settings, struct tag_set *set,
                             struct change_log *log);
/* False if a thread lives on. */
bool uplink_destroy(struct uplink *uplink);

/* Lets it connect, and publish until that moment. Past it, values are too old to go as live. */
void uplink_allow(struct uplink *uplink, usec_t until);
/* Publishes what is waiting, signs off, and stays away until it is allowed again. */
void uplink_end(struct uplink *uplink);
/* Whether it neither has a connection nor is making one. */
bool uplink_is_idle(const struct uplink *uplink);
/* The set's tags have been replaced. */
void uplink_tags_changed(struct uplink *uplink);

/* Call when the log has news. */
void uplink_work(struct uplink *uplink);
/* Call several times a second. */
void uplink_tick(struct uplink *uplink);
struct uplink_status uplink_status(const struct uplink *uplink);
