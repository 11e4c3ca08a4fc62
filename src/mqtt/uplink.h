/* Connects to the broker, decides what goes next, and says farewell. */
#pragma once

#include "outbox.h"
#include "spool.h"

struct uplink_parts {
    struct event_base *base;
    struct clock *clock;
    const struct mqtt_settings *settings;
    const struct catalog *catalog;
    struct outbox *outbox;
    struct spool *spool;
};

struct uplink_status {
    const char *state; /* "connecting", "waiting" for the primary host, or "online" */
    const char *cause; /* of the last failure, while connecting */
    uint64_t published, replayed, dropped;
};

/* How long after its receipt a change counts as delivered. */
usec_t uplink_linger(const struct mqtt_settings *settings);

struct uplink *uplink_create(const struct uplink_parts *parts);
/* False if a thread lives on. */
bool uplink_destroy(struct uplink *uplink);

/* Lets it connect, and publish until that moment. Past it, values are too old to go as live. */
void uplink_allow(struct uplink *uplink, usec_t until);
/* Publishes what is waiting, says farewell, and stays away until it is allowed again. */
void uplink_end(struct uplink *uplink);
bool uplink_is_connected(const struct uplink *uplink);
void uplink_recatalogued(struct uplink *uplink);

/* Call when the outbox or the spool has news. */
void uplink_work(struct uplink *uplink);
/* Call several times a second. */
void uplink_tick(struct uplink *uplink);
struct uplink_status uplink_status(const struct uplink *uplink);
