/* Each look-up has its own resolver, so that changes to resolv.conf and hosts take effect. */
#include "resolver.h"

#include <mbgate/base/memory.h>

#include <event2/dns.h>
#include <netdb.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

struct lookup {
    struct event_base *base;
    struct evdns_base *dns;
    struct evdns_getaddrinfo_request *request;
    resolved_fn *done; /* NULL once abandoned */
    void *owner;
};

static void release(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    struct lookup *lookup = argument;
    evdns_base_free(lookup->dns, 0);
    free(lookup);
}

static void on_answer(int error, struct evutil_addrinfo *addresses, void *argument)
{
    struct lookup *lookup = argument;
    /* The resolver is still at work below this call, and has its own clean-up queued. */
    event_base_once(lookup->base, -1, EV_TIMEOUT, release, lookup, &(struct timeval){0, 1000});
    if (lookup->done)
        lookup->done(lookup->owner, addresses, error ? evutil_gai_strerror(error) : NULL);
    else if (addresses)
        evutil_freeaddrinfo(addresses);
}

struct lookup *resolver_start(struct event_base *base, const char *host, unsigned port,
                              resolved_fn *done, void *owner)
{
    char service[8];
    snprintf(service, sizeof service, "%u", port);
    struct evutil_addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = EVUTIL_AI_NUMERICHOST};
    struct evutil_addrinfo *addresses = NULL;
    if (evutil_getaddrinfo(host, service, &hints, &addresses) == 0) {
        done(owner, addresses, NULL);
        return NULL;
    }
    struct lookup *lookup = allocate(1, sizeof *lookup);
    *lookup = (struct lookup){base, required(evdns_base_new(base, 0)), NULL, done, owner};
    /* This also reads /etc/hosts, even where resolv.conf is missing. */
    evdns_base_resolv_conf_parse(lookup->dns, DNS_OPTIONS_ALL, "/etc/resolv.conf");
    hints.ai_flags = 0;
    lookup->request = evdns_getaddrinfo(lookup->dns, host, service, &hints, on_answer, lookup);
    return lookup->request ? lookup : NULL;
}

void resolver_abandon(struct lookup *lookup)
{
    lookup->done = NULL;
    evdns_getaddrinfo_cancel(lookup->request);
}
