/* A set of listening sockets that a reload changes wholly or not at all. */
#pragma once

#include <mbgate/settings/settings.h>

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

/* Binds what is new. Whether it works or not, commit or roll back next. */
bool listeners_prepare(struct listeners *set, const struct endpoint_list *wanted, char *problem,
                       size_t size);
void listeners_commit(struct listeners *set);
void listeners_roll_back(struct listeners *set);
