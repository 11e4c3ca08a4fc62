/* Clients' sockets. A batch of reads costs one recv() and one send(), and no change to epoll. */
#include "inlet.h"
#include "internal.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/server/server.h>
#include <mbgate/settings/network.h>

#include <errno.h>
#include <event2/event.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

#define KEEPALIVE_IDLE_SECONDS 30
#define KEEPALIVE_INTERVAL_SECONDS 10
#define KEEPALIVE_PROBES 3
#define SEND_BUFFER 65536

struct client {
    TAILQ_ENTRY(client) link;
    struct server *server;
    struct inlet inlet;
    unsigned port;
    usec_t connected_at;
    struct event *readable, *writable;
    bool reading, writing;  /* which of them are added */
    bool ended;             /* it has sent all that it will */
    struct session session; /* last, for its buffers */
};

struct server {
    struct event_base *base;
    struct plant *plant;
    struct service *service;
    struct listeners *listeners;
    TAILQ_HEAD(, client) clients;
    struct timer lookout;
    uint64_t accepted, refused, evicted;
    struct log_limit refusal_limit, closure_limit;
};

static void close_client(struct client *client)
{
    TAILQ_REMOVE(&client->server->clients, client, link);
    session_close(&client->session);
    event_free(client->readable);
    event_free(client->writable);
    close(client->inlet.fd);
    free(client);
}

static void expel(struct client *client, const char *why)
{
    struct server *server = client->server;
    const char *name = client->session.client;
    log_limited(&server->closure_limit, clock_now(server->service->clock), LOG_WARNING,
                (struct log_subject){.client = name}, "closed the connection of %s: %s", name, why);
    close_client(client);
}

static void watch(struct event *event, bool *watching, bool wanted)
{
    if (wanted && !*watching)
        event_add(event, NULL);
    else if (!wanted && *watching)
        event_del(event);
    *watching = wanted;
}

/* Reading stops when the input is full, so a client cannot make anything grow. */
static void serve_client(struct client *client)
{
    struct session *session = &client->session;
    enum session_state state;
    do {
        state = session_work(session);
        ssize_t sent = session->output_length ? send(client->inlet.fd, session->output,
                                                     session->output_length, MSG_NOSIGNAL)
                                              : 0;
        if (sent < 0 && errno != EAGAIN && errno != EINTR) {
            close_client(client);
            return;
        }
        session_sent(session, sent > 0 ? (size_t)sent : 0);
    } while (state == SESSION_OUTPUT_FULL && session->output_length == 0);

    if (state == SESSION_BROKEN && session->output_length == 0) {
        expel(client, "it sent an impossible MBAP length, so it does not speak Modbus/TCP");
        return;
    }
    if (client->ended && state == SESSION_HUNGRY && session->output_length == 0) {
        close_client(client);
        return;
    }
    bool full = session->input_length == sizeof session->input;
    watch(client->writable, &client->writing, session->output_length > 0);
    watch(client->readable, &client->reading, !client->ended && !full);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    struct client *client = argument;
    struct session *session = &client->session;
    size_t room = sizeof session->input - session->input_length;
    struct arrived arrived;
    ssize_t length = inlet_read(&client->inlet, session->service->clock,
                                session->input + session->input_length, room, &arrived);
    if (length < 0) {
        if (errno != EAGAIN && errno != EINTR)
            close_client(client);
        return;
    }
    client->ended = length == 0;
    if (length > 0) {
        /* A request counts from its last byte. */
        size_t early = arrived.first < arrived.last ? (size_t)length - 1 : 0;
        if (early)
            session_received(session, early, arrived.first);
        session_received(session, (size_t)length - early, arrived.last);
    }
    serve_client(client);
}

static void on_writable(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    serve_client(argument);
}

static void on_resumed(struct session *session)
{
    event_active(CONTAINER_OF(session, struct client, session)->writable, EV_WRITE, 0);
}

static void look_out(void *owner)
{
    struct server *server = owner;
    usec_t now = clock_now(server->service->clock);
    struct client *client;
    TAILQ_FOREACH (client, &server->clients, link)
        inlet_look(&client->inlet, now);
    if (!TAILQ_EMPTY(&server->clients))
        timer_arm(&server->lookout, next_lookout(now));
}

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): it does not see TAILQ_REMOVE change the head */
/* Strangers go before clients that may write, and the longest idle first. */
static bool goes_first(const struct session *a, const struct session *b)
{
    return a->may_write != b->may_write ? b->may_write : a->received_at < b->received_at;
}

static struct client *choose_victim(const struct server *server)
{
    struct client *victim = NULL;
    struct client *client;
    TAILQ_FOREACH (client, &server->clients, link) {
        if (!victim || goes_first(&client->session, &victim->session))
            victim = client;
    }
    return victim;
}

static bool make_room(struct server *server, size_t wanted, bool spare_writers)
{
    while (server->service->clients + wanted > plant_settings(server->plant)->max_clients) {
        struct client *victim = choose_victim(server);
        if (!victim || (spare_writers && victim->session.may_write))
            return false;
        server->evicted++;
        expel(victim, "max_clients is reached, and it was idle the longest");
    }
    return true;
}

/* NOLINTEND(clang-analyzer-unix.Malloc) */

static void tune_socket(int fd)
{
    static const int options[][3] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},
        {SOL_SOCKET, SO_SNDBUF, SEND_BUFFER},
        {SOL_SOCKET, SO_KEEPALIVE, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS},
        {IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_SECONDS},
        {IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES},
    };
    for (size_t i = 0; i < COUNT_OF(options); i++)
        setsockopt(fd, options[i][0], options[i][1], &options[i][2], sizeof(int));
}

static bool admit(struct server *server, const struct in6_addr *address, const char *name)
{
    const struct settings *settings = plant_settings(server->plant);
    struct log_subject subject = {.client = name};
    usec_t now = clock_now(server->service->clock);
    if (!network_list_contains(&settings->allow_read, address)) {
        log_refused_reader(&server->refusal_limit, now, name);
        return false;
    }
    if (!make_room(server, 1, !network_list_contains(&settings->allow_write, address))) {
        log_limited(&server->refusal_limit, now, LOG_WARNING, subject,
                    "refused %s: clients that may write hold all %u places; raise max_clients",
                    name, settings->max_clients);
        return false;
    }
    return true;
}

static void on_accepted(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *peer,
                        int peer_length, void *argument)
{
    (void)listener;
    (void)peer_length;
    struct server *server = argument;
    struct in6_addr address = address_of(peer);
    char name[INET6_ADDRSTRLEN];
    address_format(&address, name);
    if (!admit(server, &address, name)) {
        server->refused++;
        close(fd);
        return;
    }
    server->accepted++;
    tune_socket(fd);

    struct client *client = required(malloc(sizeof *client));
    client->server = server;
    client->port = ntohs(((const struct sockaddr_in *)peer)->sin_port);
    client->connected_at = clock_now(server->service->clock);
    client->readable =
        required(event_new(server->base, fd, EV_READ | EV_PERSIST, on_readable, client));
    client->writable =
        required(event_new(server->base, fd, EV_WRITE | EV_PERSIST, on_writable, client));
    client->reading = client->writing = false;
    client->ended = false;
    inlet_open(&client->inlet, fd, client->connected_at);
    if (TAILQ_EMPTY(&server->clients))
        timer_arm(&server->lookout, next_lookout(client->connected_at));
    session_open(&client->session, server->service, name, on_resumed);
    client->session.address = address;
    client->session.may_write =
        network_list_contains(&plant_settings(server->plant)->allow_write, &address);
    TAILQ_INSERT_TAIL(&server->clients, client, link);
    watch(client->readable, &client->reading, true);
    log_message(LOG_DEBUG, (struct log_subject){.client = name}, "%s has connected", name);
}

struct server *server_create(struct event_base *base, struct plant *plant)
{
    static const struct listener_hooks hooks = {.accepted = on_accepted};
    struct server *server = allocate(1, sizeof *server);
    server->base = base;
    server->plant = plant;
    TAILQ_INIT(&server->clients);
    server->service = service_create(plant);
    server->listeners = listeners_create(base, &hooks, server);
    timer_init(&server->lookout, server->service->clock, look_out, server);
    server->refusal_limit = server->closure_limit = LOG_LIMIT(5, MINUTE);
    return server;
}

void server_destroy(struct server *server)
{
    for (struct client *client = TAILQ_FIRST(&server->clients), *next; client; client = next) {
        next = TAILQ_NEXT(client, link);
        /* The answers to writes that the stop cut short. */
        send(client->inlet.fd, client->session.output, client->session.output_length, MSG_NOSIGNAL);
        close_client(client);
    }
    timer_cancel(&server->lookout);
    listeners_destroy(server->listeners);
    service_destroy(server->service);
    free(server);
}

struct listeners *server_listeners(struct server *server)
{
    return server->listeners;
}

void server_refresh(struct server *server)
{
    const struct settings *settings = plant_settings(server->plant);
    service_refresh(server->service);
    for (struct client *client = TAILQ_FIRST(&server->clients), *next; client; client = next) {
        next = TAILQ_NEXT(client, link);
        client->session.may_write =
            network_list_contains(&settings->allow_write, &client->session.address);
        if (!network_list_contains(&settings->allow_read, &client->session.address))
            expel(client, "it is no longer in allow_read");
    }
    make_room(server, 0, false);
}

struct server_status server_status(const struct server *server)
{
    return (struct server_status){
        .clients = server->service->clients,
        .accepted = server->accepted,
        .refused = server->refused,
        .evicted = server->evicted,
        .requests = server->service->requests,
        .exceptions = server->service->exceptions,
    };
}

value_t server_status_value(const struct server *server, unsigned unit, unsigned address,
                            enum type type)
{
    const struct service *service = server->service;
    const struct table *table = service->routes[unit].table;
    uint16_t words[4] = {0};
    if (table)
        status_block_read(service, table, span_of(SPACE_HOLDING, address, type_words(type)), words);
    return value_from_words(words, type_words(type), service->low_word_first, false);
}

void server_each_client(const struct server *server,
                        void (*visit)(void *context, const struct client_status *client),
                        void *context)
{
    usec_t now = clock_now(server->service->clock);
    const struct client *client;
    TAILQ_FOREACH (client, &server->clients, link) {
        visit(context, &(struct client_status){
                           .address = client->session.client,
                           .port = client->port,
                           .may_write = client->session.may_write,
                           .connected_for = now - client->connected_at,
                           .idle_for = now - client->session.received_at,
                           .requests = client->session.requests,
                       });
    }
}
