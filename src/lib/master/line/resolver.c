/* The C library does the work, so that a name means here what it means to any other program. */
#include "resolver.h"
#include <mbgate/base/blocking_call.h>

#include <mbgate/base/memory.h>

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

struct lookup {
    LIST_ENTRY(lookup) link;
    struct blocking_call call;
    resolved_fn *done; /* NULL while abandoned */
    void *owner;

    char *host;
    char service[8];
    struct addrinfo *addresses;
    int error, system_error;
};

static LIST_HEAD(, lookup) under_way;

static void look_up(struct blocking_call *call)
{
    struct lookup *lookup = CONTAINER_OF(call, struct lookup, call);
    lookup->error = getaddrinfo(lookup->host, lookup->service,
                                &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &lookup->addresses);
    lookup->system_error = errno;
}

static void finish(struct blocking_call *call)
{
    struct lookup *lookup = CONTAINER_OF(call, struct lookup, call);
    LIST_REMOVE(lookup, link);
    if (lookup->done && lookup->error)
        lookup->done(lookup->owner, NULL,
                     lookup->error == EAI_SYSTEM ? strerror(lookup->system_error)
                                                 : gai_strerror(lookup->error));
    else if (lookup->done)
        lookup->done(lookup->owner, lookup->addresses, NULL);
    else if (!lookup->error)
        freeaddrinfo(lookup->addresses);
    free(lookup->host);
    free(lookup);
}

/* A look-up cannot be stopped. Taking it up again lets a slow one count, and none pile up. */
static struct lookup *find_abandoned(const char *host, const char *service)
{
    struct lookup *lookup;
    LIST_FOREACH (lookup, &under_way, link)
        if (!lookup->done && !strcmp(lookup->host, host) && !strcmp(lookup->service, service))
            break;
    return lookup;
}

struct lookup *resolver_start(struct event_base *base, const char *host, unsigned port,
                              resolved_fn *done, void *owner)
{
    char service[8];
    snprintf(service, sizeof service, "%u", port);
    struct addrinfo numeric = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    struct addrinfo *addresses = NULL;
    if (getaddrinfo(host, service, &numeric, &addresses) == 0) {
        done(owner, addresses, NULL);
        return NULL;
    }
    struct lookup *lookup = find_abandoned(host, service);
    if (lookup) {
        lookup->done = done;
        lookup->owner = owner;
        return lookup;
    }
    lookup = allocate(1, sizeof *lookup);
    *lookup = (struct lookup){
        .call = {look_up, finish}, .done = done, .owner = owner, .host = duplicate(host)};
    memcpy(lookup->service, service, sizeof service);
    LIST_INSERT_HEAD(&under_way, lookup, link);
    int error = blocking_call_start(&lookup->call, base);
    if (!error)
        return lookup;
    lookup->error = EAI_SYSTEM;
    lookup->system_error = error;
    finish(&lookup->call);
    return NULL;
}

void resolver_abandon(struct lookup *lookup)
{
    lookup->done = NULL;
}
