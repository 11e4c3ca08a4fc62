/* Connections to the TLS port that have yet to prove themselves. They are not clients. */
#pragma once

#include "link.h"

#include <event2/event.h>

struct handshake_hooks {
    /* Takes the link over. */
    void (*succeeded)(void *owner, struct link *link);
    /* The link is closed afterwards. */
    void (*failed)(void *owner, const struct link *link, const char *cause);
};

struct handshakes *handshakes_create(struct event_base *base, struct clock *clock,
                                     const struct handshake_hooks *hooks, void *owner);
void handshakes_destroy(struct handshakes *set);
/* For those that begin from now on; the owner keeps them alive. NULL drops all under way. */
void handshakes_use(struct handshakes *set, struct credentials *credentials);
/* Takes the link over. */
void handshakes_add(struct handshakes *set, const struct link *link);
/* Call it every LOOKOUT_INTERVAL. */
void handshakes_look(struct handshakes *set, usec_t now);
size_t handshakes_count(const struct handshakes *set);
