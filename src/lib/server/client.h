/* A connected client: moves bytes between its link and its session. */
#pragma once

#include "link.h"

#include <mbgate/base/log.h>

#include <event2/event.h>
#include <sys/queue.h>

struct clients {
    struct event_base *base;
    struct service *service;
    TAILQ_HEAD(, client) all;
    struct log_limit closure_limit;
};

struct client {
    TAILQ_ENTRY(client) in_set;
    struct clients *set;
    struct link link;
    usec_t connected_at;
    struct event *readable, *writable;
    struct event *closing;  /* NULL until it is needed */
    bool reading, writing;  /* which of them are added */
    bool ended;             /* it has sent all that it will */
    bool held;              /* it is not served until client_release() */
    struct session session; /* last, for its buffers */
};

/* Takes the link over. Nothing is served before the loop runs again. */
struct client *client_open(struct clients *set, const struct link *link, const char *name);
/* Ends the hold. */
void client_release(struct client *client);
/* Whether a client that is held has something to be done. */
static inline bool client_is_kept_waiting(const struct client *client)
{
    return client->held && !client->reading;
}
void client_close(struct client *client);
/* Closes it, and tells the log why. */
void client_expel(struct client *client, const char *why);
