/* Who gets a session and keeps it, on each kind of listener. */
#include "client.h"
#include "handshakes.h"
#include "internal.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/model/settings/network.h>
#include <mbgate/server/listeners/caller.h>
#include <mbgate/server/server.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The most TLS clients that are judged in one pass of the loop, since signatures take time. */
#define REVIEWS_PER_PASS 4

struct server_port {
    struct server *server;
    enum port_kind kind;
    struct listeners *listeners;
};

struct server {
    struct plant *plant;
    struct service *service;
    struct server_port ports[PORT_KINDS];
    struct clients clients;
    struct handshakes *handshakes;
    struct credentials *credentials; /* NULL without TLS */
    struct timer lookout, next_reviews;
    int64_t reminded_on; /* the day of the last warnings of expiry */
    uint64_t accepted, refused, evicted;
    /* Apart, so that a crowd of strangers cannot hide what is wrong with a certificate. */
    struct log_limit refusal_limit, certificate_limit, reminder_limit;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): `each` is declared */
/* The body may close the client. */
#define EACH_CLIENT_OF(each, server) \
    for (struct client *each = TAILQ_FIRST(&(server)->clients.all), *next; \
         each && (next = TAILQ_NEXT(each, in_set), true); each = next)
/* NOLINTEND(bugprone-macro-parentheses) */

static usec_t server_now(const struct server *server)
{
    return clock_now(server->service->clock);
}

static int64_t wall_time(const struct server *server)
{
    return server->service->clock->wall(server->service->clock);
}

/* NULL on the plain port. */
static const struct identity *identity_of(const struct link *link)
{
    return link->channel ? channel_identity(link->channel) : NULL;
}

static bool may_write(const struct settings *settings, const struct link *link)
{
    const struct identity *identity = identity_of(link);
    if (!identity)
        return network_list_contains(&settings->allow_write, &link->address);
    for (size_t i = 0; i < settings->tls.write_role_count; i++)
        if (strcmp(settings->tls.write_roles[i], identity->role) == 0)
            return true;
    return false;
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
    EACH_CLIENT_OF (client, server) {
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
        client_expel(victim, "max_clients is reached, and it was idle the longest");
    }
    return true;
}

/* NOLINTEND(clang-analyzer-unix.Malloc) */

/* Why the link may not have a session under the present settings, or NULL. */
static const char *objection_to(const struct server *server, const struct link *link)
{
    const struct settings *settings = plant_settings(server->plant);
    if (!network_list_contains(&settings->allow_read, &link->address))
        return "it is no longer in allow_read";
    if (link->speaks_rtu && !settings->rtu_listen.count)
        return "server.rtu_listen is gone";
    if (!link->channel && !link->speaks_rtu &&
        !settings->listen.count) /* systemd may hold it open all the same */
        return "server.listen = [ ] closes the plain port";
    if (!link->channel)
        return settings->mqtt ? suspect_publisher(link->fd) : NULL;
    if (!server->credentials)
        return "server.tls is gone";
    return channel_is_trusted(link->channel, server->credentials) ? NULL
                                                                  : channel_cause(link->channel);
}

static void review(struct server *server, struct client *client)
{
    const char *objection = objection_to(server, &client->link);
    if (objection)
        client_expel(client, objection);
    else
        client_release(client);
}

/* Judges some of the clients that are held, first those that have asked for something. */
static void review_some(void *owner)
{
    struct server *server = owner;
    unsigned reviews = 0;
    for (int idle_too = 0; idle_too <= 1; idle_too++) {
        EACH_CLIENT_OF (client, server) {
            if (!(idle_too ? client->held : client_is_kept_waiting(client)))
                continue;
            if (reviews++ == REVIEWS_PER_PASS) {
                timer_arm(&server->next_reviews, server_now(server));
                return;
            }
            review(server, client);
        }
    }
    make_room(server, 0, false); /* only now, so that nobody makes way for one that is refused */
}

static void remind_of_client(struct server *server, const struct client *client)
{
    const struct identity *identity = identity_of(&client->link);
    struct log_subject subject = {.client = client->session.client};
    if (!identity)
        return;
    if (identity->role_flaw)
        log_limited(&server->reminder_limit, server_now(server), LOG_WARNING, subject,
                    "%s may only read: the role in its certificate %s", subject.client,
                    identity->role_flaw);
    struct validity validity = validity_of(0, identity->expiry, wall_time(server));
    if (validity.warning[0])
        log_limited(&server->reminder_limit, server_now(server), LOG_WARNING, subject,
                    "the certificate of %s, or its authority, %s", subject.client,
                    validity.warning);
}

static void remind_daily(struct server *server)
{
    int64_t now = wall_time(server);
    if (!server->credentials || server->reminded_on == now / DAY_SECONDS)
        return;
    server->reminded_on = now / DAY_SECONDS;
    for (enum tls_file file = 0; file < TLS_FILE_COUNT; file++) {
        struct validity validity = credentials_validity(server->credentials, file, now);
        if (validity.warning[0])
            log_message(LOG_WARNING, NO_SUBJECT,
                        "server.tls.%s %s; if the clock is right, renew it and reload",
                        tls_file_name(file), validity.warning);
    }
    EACH_CLIENT_OF (client, server)
        remind_of_client(server, client);
}

static void look_out(void *owner)
{
    struct server *server = owner;
    usec_t now = server_now(server);
    int64_t wall = wall_time(server);
    EACH_CLIENT_OF (client, server) {
        link_look(&client->link, now);
        const struct identity *identity = identity_of(&client->link);
        client->held |= identity && identity->expiry < wall;
    }
    review_some(server);
    handshakes_look(server->handshakes, now);
    remind_daily(server);
    if (server->credentials || !TAILQ_EMPTY(&server->clients.all))
        timer_arm(&server->lookout, next_lookout(now));
}

static void note_refusal(void *owner, const struct link *link, const char *cause)
{
    struct server *server = owner;
    bool for_certificate = link->channel && channel_refused_certificate(link->channel);
    server->refused++;
    log_limited(for_certificate ? &server->certificate_limit : &server->refusal_limit,
                server_now(server), LOG_WARNING, (struct log_subject){.client = link->name},
                "refused %s: %s", link->name, cause);
}

/* The role goes first, where no subject can pose as one or push it off the end. */
static void name_client(const struct link *link, char out[CLIENT_NAME_SIZE])
{
    const struct identity *identity = identity_of(link);
    if (identity)
        snprintf(out, CLIENT_NAME_SIZE, "%s (%s%s, %s)", link->name,
                 identity->role[0] ? "role " : "no role", identity->role, identity->subject);
    else
        snprintf(out, CLIENT_NAME_SIZE, "%s", link->name);
}

/* Takes the link over. A reload may have come during its handshake. */
static void admit(void *owner, struct link *link)
{
    struct server *server = owner;
    const struct settings *settings = plant_settings(server->plant);
    bool writer = may_write(settings, link);
    const char *objection = objection_to(server, link);
    char text[CLIENT_NAME_SIZE];
    if (!objection && !make_room(server, 1, !writer)) {
        snprintf(text, sizeof text, "clients that may write hold all %u places; raise max_clients",
                 settings->max_clients);
        objection = text;
    }
    if (objection) {
        note_refusal(server, link, objection);
        link_close(link);
        return;
    }
    if (TAILQ_EMPTY(&server->clients.all))
        timer_arm(&server->lookout, next_lookout(server_now(server)));
    server->accepted++;
    name_client(link, text);
    struct client *client = client_open(&server->clients, link, text);
    client->session.may_write = writer;
    client->session.judged_by_role = link->channel != NULL;
    remind_of_client(server, client);
}

static void on_accepted(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *peer,
                        int peer_length, void *owner)
{
    (void)listener;
    (void)peer_length;
    const struct server_port *port = owner;
    struct server *server = port->server;
    struct link link;
    link_open(&link, fd, peer, server_now(server));
    link.speaks_rtu = port->kind == PORT_RTU;
    if (!network_list_contains(&plant_settings(server->plant)->allow_read, &link.address)) {
        server->refused++;
        log_refused_reader(&server->refusal_limit, server_now(server), link.name);
        link_close(&link);
    } else if (port->kind == PORT_TLS) {
        handshakes_add(server->handshakes, &link);
    } else {
        admit(server, &link);
    }
}

struct server *server_create(struct event_base *base, struct plant *plant)
{
    static const struct listener_hooks hooks = {.accepted = on_accepted};
    static const struct handshake_hooks handshake_hooks = {admit, note_refusal};
    struct server *server = allocate(1, sizeof *server);
    server->plant = plant;
    server->service = service_create(plant);
    server->clients =
        (struct clients){base, server->service, .closure_limit = LOG_LIMIT(5, MINUTE)};
    TAILQ_INIT(&server->clients.all);
    for (enum port_kind kind = 0; kind < PORT_KINDS; kind++)
        server->ports[kind] = (struct server_port){
            server, kind, listeners_create(base, &hooks, &server->ports[kind])};
    server->handshakes = handshakes_create(base, server->service->clock, &handshake_hooks, server);
    timer_init(&server->lookout, server->service->clock, look_out, server);
    timer_init(&server->next_reviews, server->service->clock, review_some, server);
    server->refusal_limit = server->certificate_limit = LOG_LIMIT(5, MINUTE);
    server->reminder_limit = LOG_LIMIT(20, 60 * MINUTE);
    return server;
}

void server_destroy(struct server *server)
{
    EACH_CLIENT_OF (client, server) {
        if (!client->held) /* the answers to writes that were cut short */
            link_send(&client->link, &client->session);
        client_close(client);
    }
    timer_cancel(&server->lookout);
    timer_cancel(&server->next_reviews);
    handshakes_destroy(server->handshakes);
    credentials_release(server->credentials);
    for (enum port_kind kind = 0; kind < PORT_KINDS; kind++)
        listeners_destroy(server->ports[kind].listeners);
    service_destroy(server->service);
    free(server);
}

struct listeners *server_listeners(struct server *server, enum port_kind kind)
{
    return server->ports[kind].listeners;
}

const struct credentials *server_credentials(const struct server *server)
{
    return server->credentials;
}

void server_refresh(struct server *server, struct credentials *credentials)
{
    service_refresh(server->service);
    credentials_release(server->credentials);
    server->credentials = credentials ? credentials_hold(credentials) : NULL;
    handshakes_use(server->handshakes, credentials);
    server->reminded_on = wall_time(server) / DAY_SECONDS; /* the loading has warned */
    if (plant_settings(server->plant)->mqtt)
        publisher_guard_problem(); /* logs it */
    EACH_CLIENT_OF (client, server) {
        client->session.may_write = may_write(plant_settings(server->plant), &client->link);
        client->held = client->link.channel != NULL;
        if (!client->held)
            review(server, client);
    }
    look_out(server);
}

const struct service *server_service(const struct server *server)
{
    return server->service;
}

struct server_status server_status(const struct server *server)
{
    size_t rtu_clients = 0;
    EACH_CLIENT_OF (client, server)
        rtu_clients += client->link.speaks_rtu;
    return (struct server_status){
        .rtu_clients = rtu_clients,
        .clients = server->service->clients,
        .handshakes = handshakes_count(server->handshakes),
        .accepted = server->accepted,
        .refused = server->refused,
        .evicted = server->evicted,
        .requests = server->service->requests,
        .exceptions = server->service->exceptions,
    };
}

void server_each_expiry(const struct server *server,
                        void (*visit)(void *context, const char *of,
                                      const struct validity *validity),
                        void *context)
{
    for (enum tls_file file = 0; server->credentials && file < TLS_FILE_COUNT; file++) {
        struct validity validity =
            credentials_validity(server->credentials, file, wall_time(server));
        if (validity.expiry != NO_EXPIRY)
            visit(context, tls_file_name(file), &validity);
    }
    int64_t first = NO_EXPIRY;
    EACH_CLIENT_OF (client, server) {
        const struct identity *identity = identity_of(&client->link);
        if (identity && identity->expiry < first)
            first = identity->expiry;
    }
    struct validity of_clients = validity_of(0, first, wall_time(server));
    if (first != NO_EXPIRY)
        visit(context, "client", &of_clients);
}

struct client_status *server_list_clients(const struct server *server)
{
    usec_t now = server_now(server);
    struct client_status *list = allocate(server->service->clients, sizeof *list), *status = list;
    EACH_CLIENT_OF (client, server) {
        const struct identity *identity = identity_of(&client->link);
        *status = (struct client_status){
            .port = client->link.port,
            .framing = client->link.speaks_rtu ? FRAMING_RTU : FRAMING_MBAP,
            .may_write = client->session.may_write,
            .connected_for = now - client->connected_at,
            .idle_for = now - client->session.received_at,
            .requests = client->session.requests,
        };
        if (identity)
            status->identity = *identity;
        address_format(&client->link.address, status->address);
        status++;
    }
    return list;
}
