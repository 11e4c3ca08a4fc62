/* The transport of a line with `accept`, to which a serial device server connects. */
#include <mbgate/base/memory.h>
#include <mbgate/master/line/stream.h>
#include <mbgate/model/settings/network.h>
#include <mbgate/server/listeners/caller.h>
#include <mbgate/server/listeners/listeners.h>

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct accept_line {
    struct stream stream;
    struct clock *clock;
    struct listeners *listeners;
    struct log_limit refusal_limit;
};

static struct accept_line *line_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct accept_line, stream.transport);
}

static void accept_close(struct transport *transport)
{
    socket_reset(stream_detach(&line_of(transport)->stream));
}

static void on_accepted(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *peer,
                        int peer_length, void *owner)
{
    (void)listener;
    (void)peer_length;
    struct accept_line *line = owner;
    struct line_settings *settings = &line->stream.settings;
    struct transport *transport = &line->stream.transport;
    struct in6_addr address = address_of(peer);
    struct network_list from = {settings->from, settings->from_count};
    const char *objection = network_list_contains(&from, &address)
                                ? suspect_publisher(fd)
                                : "it is not in the line's list \"from\"";
    if (objection) {
        char name[INET6_ADDRSTRLEN];
        address_format(&address, name);
        log_limited(&line->refusal_limit, clock_now(line->clock), LOG_WARNING,
                    (struct log_subject){.line = settings->name}, "line %s: refused %s: %s",
                    settings->name, name, objection);
        close(fd);
        return;
    }
    /* A device server that has restarted leaves its old connection open at our end. */
    if (line->stream.event) {
        accept_close(transport);
        transport->events->failed(transport->owner, "a new connection has replaced the old one");
    }
    stream_connected(&line->stream, fd);
}

/* It always fails: the line is down until on_accepted() opens it. */
static void accept_open(struct transport *transport)
{
    struct accept_line *line = line_of(transport);
    struct endpoint_list wanted = {.endpoints = {line->stream.settings.accept}, .count = 1};
    char reason[REASON_SIZE];
    if (listeners_start(line->listeners, &wanted, true, reason, sizeof reason))
        snprintf(reason, sizeof reason,
                 "waiting for its serial device server to connect to %s; check the destination "
                 "that is set there",
                 wanted.endpoints[0].text);
    transport->events->failed(transport->owner, reason);
}

static void accept_destroy(struct transport *transport)
{
    accept_close(transport);
    listeners_destroy(line_of(transport)->listeners);
    free(line_of(transport));
}

struct transport *accept_transport_create(struct event_base *base, struct clock *clock,
                                          const struct line_settings *settings)
{
    static const struct listener_hooks hooks = {.accepted = on_accepted};
    struct accept_line *line = allocate(1, sizeof *line);
    *line = (struct accept_line){
        .stream = {{accept_open, stream_write, accept_close, accept_destroy}, base, *settings},
        .clock = clock,
        .listeners = listeners_create(base, &hooks, line),
        .refusal_limit = LOG_LIMIT(5, MINUTE),
    };
    return &line->stream.transport;
}
