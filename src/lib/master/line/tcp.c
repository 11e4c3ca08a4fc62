/* A TCP connection to a device: resolve, then try each address in turn. */
#include <mbgate/base/blocking_call.h>
#include <mbgate/base/memory.h>
#include <mbgate/master/line/stream.h>

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <unistd.h>

#define CONNECT_SECONDS 2
#define KEEPALIVE_IDLE_SECONDS 10
#define KEEPALIVE_INTERVAL_SECONDS 2
/* Also bounds how long the kernel keeps resending a request that we have given up on. */
#define UNACKNOWLEDGED_MS 5000

/* The C library does the work, so that a name means here what it means to any other program. */
struct lookup {
    LIST_ENTRY(lookup) link;
    struct blocking_call call;
    struct tcp *tcp; /* NULL while abandoned */
    char *host;
    char service[8];
    struct addrinfo *addresses;
    int error, system_error;
};

static LIST_HEAD(, lookup) under_way;

struct tcp {
    struct stream stream;
    struct lookup *lookup;
    struct addrinfo *addresses, *next_address;
    struct event *connecting;
};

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
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){KEEPALIVE_IDLE_SECONDS}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){KEEPALIVE_INTERVAL_SECONDS}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &(int){UNACKNOWLEDGED_MS}, sizeof(int));
    stream_opened(stream, fd);
}

static void tcp_close(struct transport *transport)
{
    struct tcp *tcp = CONTAINER_OF(transport, struct tcp, stream.transport);
    if (tcp->lookup)
        tcp->lookup->tcp = NULL;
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

static void connect_to_any(struct tcp *tcp, struct addrinfo *addresses)
{
    tcp->lookup = NULL;
    tcp->addresses = tcp->next_address = addresses;
    try_next_address(tcp, EADDRNOTAVAIL);
}

static void look_up(struct blocking_call *call)
{
    struct lookup *lookup = CONTAINER_OF(call, struct lookup, call);
    lookup->error = getaddrinfo(lookup->host, lookup->service,
                                &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &lookup->addresses);
    lookup->system_error = errno;
}

static void on_looked_up(struct blocking_call *call)
{
    struct lookup *lookup = CONTAINER_OF(call, struct lookup, call);
    LIST_REMOVE(lookup, link);
    if (lookup->tcp && lookup->error)
        fail(lookup->tcp, "resolve",
             lookup->error == EAI_SYSTEM ? strerror(lookup->system_error)
                                         : gai_strerror(lookup->error),
             "the host name and the name server");
    else if (lookup->tcp)
        connect_to_any(lookup->tcp, lookup->addresses);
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
        if (!lookup->tcp && !strcmp(lookup->host, host) && !strcmp(lookup->service, service))
            break;
    return lookup;
}

static void start_lookup(struct tcp *tcp, const char *host, const char *service)
{
    struct lookup *lookup = tcp->lookup = allocate(1, sizeof *lookup);
    *lookup = (struct lookup){.call = {look_up, on_looked_up}, .tcp = tcp, .host = duplicate(host)};
    memcpy(lookup->service, service, sizeof lookup->service);
    LIST_INSERT_HEAD(&under_way, lookup, link);
    int error = blocking_call_start(&lookup->call, tcp->stream.base);
    if (error) {
        lookup->error = EAI_SYSTEM;
        lookup->system_error = error;
        on_looked_up(&lookup->call);
    }
}

static void tcp_open(struct transport *transport)
{
    struct tcp *tcp = CONTAINER_OF(transport, struct tcp, stream.transport);
    const char *host = tcp->stream.settings.host;
    char service[8];
    snprintf(service, sizeof service, "%u", tcp->stream.settings.port);
    struct addrinfo numeric = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    struct addrinfo *addresses = NULL;
    if (getaddrinfo(host, service, &numeric, &addresses) == 0)
        connect_to_any(tcp, addresses);
    else if ((tcp->lookup = find_abandoned(host, service)) != NULL)
        tcp->lookup->tcp = tcp;
    else
        start_lookup(tcp, host, service);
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
    tcp->stream =
        (struct stream){{tcp_open, stream_write, tcp_close, tcp_destroy}, base, *settings};
    return &tcp->stream.transport;
}
