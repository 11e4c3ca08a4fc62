/* The subscription on the gateway's control socket. It reconnects by itself. */
#pragma once

#include "stream.h"

#include <event2/event.h>
#include <jansson.h>

struct feed_hooks {
    struct stream_hooks stream;
    /* All that had arrived has been passed on. */
    void (*paused)(void *owner);
    void (*lost)(void *owner);
};

/* With no tags in `settings` it only hears of reloads. Nothing happens before feed_connect(). */
struct feed *feed_create(struct event_base *base, const char *path,
                         const struct mqtt_settings *settings, const struct tag_set *set,
                         const struct feed_hooks *hooks, void *owner);
void feed_destroy(struct feed *feed);
/* Does nothing while it is connected. */
void feed_connect(struct feed *feed);
/* Ends the connection, logs why, and calls `lost`. */
void feed_drop(struct feed *feed, const char *cause);
/* Whether the tags have been listed on this connection. */
bool feed_is_running(const struct feed *feed);
/* Takes over the report, and sends it unless the gateway is not reading. */
void feed_report(struct feed *feed, json_t *report);
