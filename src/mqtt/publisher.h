/* All that runs under one `mqtt` group: from the gateway's socket to the broker and the spool. */
#pragma once

#include <mbgate/base/clock.h>
#include <mbgate/model/settings/mqtt.h>

#include <event2/event.h>

/* Neither hook may destroy the publisher. */
struct publisher_hooks {
    /* The gateway has loaded other settings, or none. The publisher is stopping. */
    void (*outdated)(void *owner, const struct mqtt_settings *settings);
    void (*stopped)(void *owner);
};

/* Copies the settings. Without any, it only waits for the gateway to tell its own. */
struct publisher *publisher_create(struct event_base *base, struct clock *clock, const char *socket,
                                   const struct mqtt_settings *settings,
                                   const struct publisher_hooks *hooks, void *owner);
bool publisher_has_gateway(const struct publisher *publisher);
/* Marks all values as stale, signs off and spools what is left, within a few seconds. */
void publisher_stop(struct publisher *publisher);
/* False if a thread is stuck, and lives on. */
bool publisher_destroy(struct publisher *publisher);
