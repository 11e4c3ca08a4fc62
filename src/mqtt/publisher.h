/* All that runs under one `mqtt` group: from the gateway's socket to the broker and the spool. */
#pragma once

#include <mbgate/model/settings/settings.h>

#include <event2/event.h>
#include <mbgate/base/clock.h>

struct publisher_hooks {
    /* The gateway has started or reloaded, so the file may have changed. */
    void (*reloaded)(void *owner);
    /* After publisher_stop(). Neither hook may destroy the publisher. */
    void (*stopped)(void *owner);
};

/* `settings` must outlive it. Without an `mqtt` group, it only listens for reloads. */
struct publisher *publisher_create(struct event_base *base, struct clock *clock,
                                   const struct settings *settings,
                                   const struct publisher_hooks *hooks, void *owner);
/* Marks all values as stale, and takes a few seconds at most to tell the broker. */
void publisher_stop(struct publisher *publisher);
/* Spools what is left. False if a thread is stuck, and lives on. */
bool publisher_destroy(struct publisher *publisher);
