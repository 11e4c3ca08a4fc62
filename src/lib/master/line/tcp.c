/* A TCP connection to a device: resolve, then try each address in turn. */
#include "resolver.h"
#include <mbgate/master/line/stream.h>

#include <mbgate/base/memory.h>

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CONNECT_SECONDS 2
#define KEEPALIVE_IDLE_SECONDS 10
#define KEEPALIVE_INTERVAL_SECONDS 2
/* Also bounds how long the kernel keeps resending a request that we have given up on. */
#define UNACKNOWLEDGED_MS 5000

struct tcp {
    struct stream stream;
    struct lookup *lookup;
    struct addrinfo *addresses, *next_address;
    struct event *connecting;
};

static void set_option(int fd, int level, int name, int value)
{
    setsockopt(fd, level, name, &value, sizeof value);
}

static int stop_connecting(struct tcp *tcp)
{
    int fd = event_get_fd(tcp->connecting);
    event_free(tcp->connecting);
    tcp->connecting = NULL;
    return fd;
}

/* A reset drops what is unsent, and frees a device that takes one connection only. */
void socket_reset(int fd)
{
    if (fd < 0)
        return;
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    close(fd);
}

void stream_connected(struct stream *stream, int fd)
{
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_SECONDS);
    set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, UNACKNOWLEDGED_MS);
    stream_opened(stream, fd);
}

static void tcp_close(struct transport *transport)
{
    struct tcp *tcp = CONTAINER_OF(transport, struct tcp, stream.transport);
    if (tcp->lookup)
        resolver_abandon(tcp->lookup);
    if (tcp->addresses)
        freeaddrinfo(tcp->addresses);
    tcp->lookup = NULL;
    tcp->addresses = NULL;
    int fd = tcp->connecting ? stop_connecting(tcp) : stream_detach(&tcp->stream);
    socket_reset(fd);
}

static void fail(struct tcp *tcp, const char *action, const char *cause, const char *advice)
{
    struct transport *transport = &tcp->stream.transport;
    char place[REASON_SIZE];
    char reason[REASON_SIZE];
    line_settings_describe(&tcp->stream.settings, place, sizeof place);
    snprintf(reason, sizeof reason, "cannot %s %s: %s; check %s", action, place, cause, advice);
    tcp_close(transport);
    transport->events->failed(transport->owner, reason);
}

static void on_connect(evutil_socket_t fd, short what, void *argument);

static void try_next_address(struct tcp *tcp, int error)
{
    while (tcp->next_address) {
        const struct addrinfo *address = tcp->next_address;
        tcp->next_address = address->ai_next;
        int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
        if (fd >= 0 &&
            (connect(fd, address->ai_addr, address->ai_addrlen) == 0 || errno == EINPROGRESS)) {
            tcp->connecting = required(event_new(tcp->stream.base, fd, EV_WRITE, on_connect, tcp));
            event_add(tcp->connecting, &(struct timeval){CONNECT_SECONDS, 0});
            return;
        }
        error = errno;
        if (fd >= 0)
            close(fd);
    }
    fail(tcp, "connect to", strerror(error),
         error == ECONNREFUSED ? "the port, and that no other master holds the device"
                               : "its address, cable and power");
}

static void on_connect(evutil_socket_t fd, short what, void *argument)
{
    struct tcp *tcp = argument;
    int error = ETIMEDOUT;
    socklen_t size = sizeof error;
    if (what & EV_WRITE)
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size);
    stop_connecting(tcp);
    if (error) {
        close(fd);
        try_next_address(tcp, error);
        return;
    }
    stream_connected(&tcp->stream, fd);
}

static void on_resolved(void *owner, struct addrinfo *addresses, const char *problem)
{
    struct tcp *tcp = owner;
    tcp->lookup = NULL;
    tcp->addresses = tcp->next_address = addresses;
    if (problem)
        fail(tcp, "resolve", problem, "the host name and the name server");
    else
        try_next_address(tcp, EADDRNOTAVAIL);
}

static void tcp_open(struct transport *transport)
{
    struct tcp *tcp = CONTAINER_OF(transport, struct tcp, stream.transport);
    const struct line_settings *settings = &tcp->stream.settings;
    tcp->lookup =
        resolver_start(tcp->stream.base, settings->host, settings->port, on_resolved, tcp);
}

static void tcp_destroy(struct transport *transport)
{
    tcp_close(transport);
    free(CONTAINER_OF(transport, struct tcp, stream.transport));
}

struct transport *tcp_transport_create(struct event_base *base,
                                       const struct line_settings *settings)
{
    struct tcp *tcp = allocate(1, sizeof *tcp);
    tcp->stream = (struct stream){
        .transport = {.open = tcp_open,
                      .write = stream_write,
                      .close = tcp_close,
                      .destroy = tcp_destroy},
        .base = base,
        .settings = *settings,
    };
    return &tcp->stream.transport;
}
