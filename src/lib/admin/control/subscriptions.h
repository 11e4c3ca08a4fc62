/* Callers that stay, and are sent each change. They only read the cache, and so are no demand. */
#pragma once

#include "tracker.h"

#include <event2/bufferevent.h>

#define SUBSCRIPTIONS_MAX 32

struct subscriptions *subscriptions_create(struct state *state);
void subscriptions_destroy(struct subscriptions *set);
/* After a reload, each stream begins anew. */
void subscriptions_refresh(struct subscriptions *set);

/*
 * Takes over the socket, unless there are too many. With an `interval`, it looks that often, in
 * place of at each change.
 */
bool subscriptions_add(struct subscriptions *set, struct bufferevent *socket, json_t *patterns,
                       enum stream_form form, usec_t interval);
