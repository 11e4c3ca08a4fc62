/* One look-up of a host name, without blocking. */
#pragma once

#include <event2/event.h>
#include <netdb.h>

/* Takes over `addresses` (freeaddrinfo), which is NULL when `problem` is set. */
typedef void resolved_fn(void *owner, struct addrinfo *addresses, const char *problem);

/* NULL if `done` has been called already. Otherwise valid until it is, or until abandoned. */
struct lookup *resolver_start(struct event_base *base, const char *host, unsigned port,
                              resolved_fn *done, void *owner);
void resolver_abandon(struct lookup *lookup);
