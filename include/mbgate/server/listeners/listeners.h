/* A set of listening sockets that a reload changes wholly or not at all. */
#pragma once

#include <mbgate/base/clock.h>
#include <mbgate/model/settings/settings.h>

#include <event2/listener.h>

struct listener_hooks {
    evconnlistener_cb accepted;
    /* In place of `accepted`, for an owner that takes the listeners over. `release` frees one. */
    void *(*adopt)(void *owner, struct evconnlistener *listener);
    void (*release)(void *owner, void *adopted);
};

struct listeners *listeners_create(struct event_base *base, const struct listener_hooks *hooks,
                                   void *owner);
void listeners_destroy(struct listeners *set);
/* Takes a socket from the service manager. From then on the set ignores the configuration. */
void listeners_inherit(struct listeners *set, int fd);

/*
 * At the program's start: binds what it can, and tries the rest again every second. A `vital` set
 * fails instead, unless it has one socket and the others lack only their addresses.
 */
bool listeners_start(struct listeners *set, const struct endpoint_list *wanted, bool vital,
                     char *problem, size_t size);

/* At a reload: binds what is new. Whether it works or not, commit or roll back next. */
bool listeners_prepare(struct listeners *set, const struct endpoint_list *wanted, char *problem,
                       size_t size);
void listeners_commit(struct listeners *set);
void listeners_roll_back(struct listeners *set);

/* For a line with `accept`. */
struct transport *accept_transport_create(struct event_base *base, struct clock *clock,
                                          const struct line_settings *settings);

/*
 * A write's age counts from its arrival in the kernel. Where the kernel does not tell when that
 * was, owners look at these intervals whether anything waits, and count from the last empty look.
 */
#define LOOKOUT_INTERVAL (500 * MILLISECOND)
/* The same for all owners, so that they share one pass of the loop. */
static inline usec_t next_lookout(usec_t now)
{
    return now - now % LOOKOUT_INTERVAL + LOOKOUT_INTERVAL;
}
/* Whether no connection waits to be accepted. */
bool listeners_are_drained(const struct listeners *set);
/* Whether no byte waits to be read. */
bool socket_is_drained(int fd);
