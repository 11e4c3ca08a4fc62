/* libevent's HTTP server limits neither its connections nor what it buffers. This file does. */
#include "routes.h"

#include <mbgate/admin/web/web.h>
#include <mbgate/base/memory.h>
#include <mbgate/model/settings/network.h>

#include <arpa/inet.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>

#define CONNECTIONS_MAX 64
#define HEADER_BYTES 8192
#define BODY_BYTES 1024
#define INPUT_BYTES (2 * HEADER_BYTES)
#define IDLE_SECONDS 20

struct http_connection {
    TAILQ_ENTRY(http_connection) link;
    struct web *web;
    struct bufferevent *socket;
    struct evhttp_connection *evhttp;
    struct in6_addr address;
    struct evhttp_request *request; /* while `document` is being sent */
    struct document *document;
};

TAILQ_HEAD(http_connections, http_connection);

struct web {
    struct state *state;
    struct evhttp *http;
    struct listeners *listeners;
    struct http_connections accepted; /* but not yet set up by evhttp */
    struct http_connections open;     /* the next to be dropped comes first */
    size_t open_count;
    struct event *admission;
    struct log_limit refusal_limit;
};

static bool may_read(const struct http_connection *connection)
{
    return network_list_contains(&plant_settings(connection->web->state->plant)->allow_read,
                                 &connection->address);
}

static void on_closed(struct evhttp_connection *evhttp, void *argument)
{
    (void)evhttp;
    struct http_connection *connection = argument;
    /* A request that has lost its connection in mid-answer is left to us. */
    if (connection->request && !evhttp_request_get_connection(connection->request))
        evhttp_request_free(connection->request);
    document_destroy(connection->document);
    TAILQ_REMOVE(&connection->web->open, connection, link);
    connection->web->open_count--;
    free(connection);
}

static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *socket)
{
    if (change->n_added && evbuffer_get_length(input) > INPUT_BYTES)
        bufferevent_trigger_event(socket, BEV_EVENT_READING | BEV_EVENT_ERROR,
                                  BEV_TRIG_DEFER_CALLBACKS);
}

static void admit(struct web *web, struct http_connection *connection)
{
    int fd = bufferevent_getfd(connection->socket);
    struct sockaddr_storage peer = {.ss_family = AF_INET6};
    getpeername(fd, (struct sockaddr *)&peer, &(socklen_t){sizeof peer});
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    connection->address = address_of((struct sockaddr *)&peer);
    evhttp_connection_set_closecb(connection->evhttp, on_closed, connection);
    evbuffer_add_cb(bufferevent_get_input(connection->socket), on_input, connection->socket);
    /* A client outside allow_read never displaces one inside it. */
    if (may_read(connection))
        TAILQ_INSERT_TAIL(&web->open, connection, link);
    else
        TAILQ_INSERT_HEAD(&web->open, connection, link);
    if (++web->open_count > CONNECTIONS_MAX)
        evhttp_connection_free(TAILQ_FIRST(&web->open)->evhttp);
}

static void set_accepting(struct evhttp_bound_socket *bound, void *accepting)
{
    struct evconnlistener *listener = evhttp_bound_socket_get_listener(bound);
    if (*(bool *)accepting)
        evconnlistener_enable(listener);
    else
        evconnlistener_disable(listener);
}

/* By now evhttp has made the connection, and passes it to the socket's callbacks. */
static void admit_accepted(evutil_socket_t unused, short what, void *argument)
{
    (void)unused;
    (void)what;
    struct web *web = argument;
    for (struct http_connection *connection = TAILQ_FIRST(&web->accepted), *next; connection;
         connection = next) {
        next = TAILQ_NEXT(connection, link);
        TAILQ_REMOVE(&web->accepted, connection, link);
        struct bufferevent *socket = connection->socket;
        void *evhttp;
        bufferevent_getcb(socket, NULL, NULL, NULL, &evhttp);
        connection->evhttp = evhttp;
        if (evhttp)
            admit(web, connection);
        else
            free(connection);
        bufferevent_decref(socket);
    }
    evhttp_foreach_bound_socket(web->http, set_accepting, &(bool){true});
}

static struct bufferevent *on_accept(struct event_base *base, void *argument)
{
    struct web *web = argument;
    struct http_connection *connection = allocate(1, sizeof *connection);
    connection->web = web;
    connection->socket = required(bufferevent_socket_new(base, -1, 0));
    bufferevent_incref(connection->socket);
    TAILQ_INSERT_TAIL(&web->accepted, connection, link);
    event_active(web->admission, 0, 0);
    /* Or the listener would take its whole backlog in this one pass of the loop. */
    evhttp_foreach_bound_socket(web->http, set_accepting, &(bool){false});
    return connection->socket;
}

static struct http_connection *connection_of(const struct web *web, struct evhttp_request *request)
{
    struct http_connection *connection = TAILQ_LAST(&web->open, http_connections);
    while (connection->evhttp != evhttp_request_get_connection(request))
        connection = TAILQ_PREV(connection, http_connections, link);
    return connection;
}

/*
 * evhttp reads whenever it writes, so that its read timeout or a client's half-close would cut an
 * answer short. It starts again by itself for the next request.
 */
static void stop_reading(const struct http_connection *connection)
{
    bufferevent_disable(connection->socket, EV_READ);
}

static void on_part_sent(struct evhttp_connection *evhttp, void *argument)
{
    (void)evhttp;
    struct http_connection *connection = argument;
    document_continue(connection->document);
}

static void send_part(void *reader, const char *bytes, size_t length, bool last)
{
    struct http_connection *connection = reader;
    struct evhttp_request *request = connection->request;
    struct evbuffer *part = required(evbuffer_new());
    evbuffer_add(part, bytes, length);
    evhttp_send_reply_chunk_with_cb(request, part, on_part_sent, connection);
    evbuffer_free(part);
    stop_reading(connection);
    if (!last)
        return;
    document_destroy(connection->document);
    connection->document = NULL;
    connection->request = NULL;
    evhttp_send_reply_end(request); /* may end the connection */
}

static void stream(struct http_connection *connection, struct evhttp_request *request,
                   struct document *document)
{
    /* To an HTTP/1.0 client that asks for keep-alive, evhttp would promise a length of 0. */
    struct evkeyvalq *headers = evhttp_request_get_input_headers(request);
    for (const char *wish; (wish = evhttp_find_header(headers, "Connection")) != NULL &&
                           strcasecmp(wish, "close") != 0;)
        evhttp_remove_header(headers, "Connection");

    document_start(document, send_part, connection);
    connection->request = request;
    connection->document = document;
    evhttp_send_reply_start(request, HTTP_OK, NULL);
}

static void on_request(struct evhttp_request *request, void *argument)
{
    struct web *web = argument;
    struct http_connection *connection = connection_of(web, request);
    bool allowed = may_read(connection);
    if (allowed) {
        TAILQ_REMOVE(&web->open, connection, link);
        TAILQ_INSERT_TAIL(&web->open, connection, link);
    } else {
        char client[INET6_ADDRSTRLEN];
        address_format(&connection->address, client);
        log_refused_reader(&web->refusal_limit, state_now(web->state), client);
    }
    struct document *document = routes_answer(web->state, request, allowed);
    if (document)
        stream(connection, request, document);
    stop_reading(connection);
}

static void *adopt_listener(void *owner, struct evconnlistener *listener)
{
    struct web *web = owner;
    return required(evhttp_bind_listener(web->http, listener));
}

static void release_listener(void *owner, void *adopted)
{
    struct web *web = owner;
    evhttp_del_accept_socket(web->http, adopted);
}

struct web *web_create(struct state *state)
{
    static const struct listener_hooks hooks = {.adopt = adopt_listener,
                                                .release = release_listener};
    struct web *web = allocate(1, sizeof *web);
    *web = (struct web){
        .state = state,
        .http = required(evhttp_new(state->base)),
        .listeners = listeners_create(state->base, &hooks, web),
        .admission = required(event_new(state->base, -1, 0, admit_accepted, web)),
        .refusal_limit = LOG_LIMIT(10, MINUTE),
    };
    TAILQ_INIT(&web->accepted);
    TAILQ_INIT(&web->open);
    evhttp_set_allowed_methods(web->http, UINT16_MAX); /* so that the answer is 405, not 501 */
    evhttp_set_max_headers_size(web->http, HEADER_BYTES);
    evhttp_set_max_body_size(web->http, BODY_BYTES);
    evhttp_set_timeout(web->http, IDLE_SECONDS);
    evhttp_set_bevcb(web->http, on_accept, web);
    evhttp_set_gencb(web->http, on_request, web);
    return web;
}

void web_destroy(struct web *web)
{
    admit_accepted(-1, 0, web);
    listeners_destroy(web->listeners);
    evhttp_free(web->http);
    event_free(web->admission);
    free(web);
}

struct listeners *web_listeners(struct web *web)
{
    return web->listeners;
}
