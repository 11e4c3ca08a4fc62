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

#define VISITORS_MAX 64
#define HEADER_BYTES 8192
#define BODY_BYTES 1024
#define INPUT_BYTES (2 * HEADER_BYTES)
#define IDLE_SECONDS 20

struct visitor {
    TAILQ_ENTRY(visitor) link;
    struct web *web;
    struct bufferevent *socket;
    struct evhttp_connection *connection;
    struct in6_addr address;
    struct evhttp_request *request; /* while `document` is being sent */
    struct document *document;
};

TAILQ_HEAD(visitors, visitor);

struct web {
    struct state *state;
    struct evhttp *http;
    struct listeners *listeners;
    struct visitors arriving;
    struct visitors present; /* the next to be dropped comes first */
    size_t present_count;
    struct event *welcome;
    struct log_limit refusal_limit;
};

static bool may_read(const struct visitor *visitor)
{
    return network_list_contains(&plant_settings(visitor->web->state->plant)->allow_read,
                                 &visitor->address);
}

static void on_closed(struct evhttp_connection *connection, void *argument)
{
    (void)connection;
    struct visitor *visitor = argument;
    /* A request that has lost its connection in mid-answer is left to us. */
    if (visitor->request && !evhttp_request_get_connection(visitor->request))
        evhttp_request_free(visitor->request);
    document_destroy(visitor->document);
    TAILQ_REMOVE(&visitor->web->present, visitor, link);
    visitor->web->present_count--;
    free(visitor);
}

static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *socket)
{
    if (change->n_added && evbuffer_get_length(input) > INPUT_BYTES)
        bufferevent_trigger_event(socket, BEV_EVENT_READING | BEV_EVENT_ERROR,
                                  BEV_TRIG_DEFER_CALLBACKS);
}

static void admit(struct web *web, struct visitor *visitor)
{
    int fd = bufferevent_getfd(visitor->socket);
    struct sockaddr_storage peer = {.ss_family = AF_INET6};
    getpeername(fd, (struct sockaddr *)&peer, &(socklen_t){sizeof peer});
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    visitor->address = address_of((struct sockaddr *)&peer);
    evhttp_connection_set_closecb(visitor->connection, on_closed, visitor);
    evbuffer_add_cb(bufferevent_get_input(visitor->socket), on_input, visitor->socket);
    /* A client outside allow_read never displaces one inside it. */
    if (may_read(visitor))
        TAILQ_INSERT_TAIL(&web->present, visitor, link);
    else
        TAILQ_INSERT_HEAD(&web->present, visitor, link);
    if (++web->present_count > VISITORS_MAX)
        evhttp_connection_free(TAILQ_FIRST(&web->present)->connection);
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
static void welcome_arrivals(evutil_socket_t unused, short what, void *argument)
{
    (void)unused;
    (void)what;
    struct web *web = argument;
    for (struct visitor *visitor = TAILQ_FIRST(&web->arriving), *next; visitor; visitor = next) {
        next = TAILQ_NEXT(visitor, link);
        TAILQ_REMOVE(&web->arriving, visitor, link);
        struct bufferevent *socket = visitor->socket;
        void *connection;
        bufferevent_getcb(socket, NULL, NULL, NULL, &connection);
        visitor->connection = connection;
        if (connection)
            admit(web, visitor);
        else
            free(visitor);
        bufferevent_decref(socket);
    }
    evhttp_foreach_bound_socket(web->http, set_accepting, &(bool){true});
}

static struct bufferevent *on_arrival(struct event_base *base, void *argument)
{
    struct web *web = argument;
    struct visitor *visitor = allocate(1, sizeof *visitor);
    visitor->web = web;
    visitor->socket = required(bufferevent_socket_new(base, -1, 0));
    bufferevent_incref(visitor->socket);
    TAILQ_INSERT_TAIL(&web->arriving, visitor, link);
    event_active(web->welcome, 0, 0);
    /* Or the listener would take its whole backlog in this one pass of the loop. */
    evhttp_foreach_bound_socket(web->http, set_accepting, &(bool){false});
    return visitor->socket;
}

static struct visitor *visitor_of(const struct web *web, struct evhttp_request *request)
{
    struct visitor *visitor = TAILQ_LAST(&web->present, visitors);
    while (visitor->connection != evhttp_request_get_connection(request))
        visitor = TAILQ_PREV(visitor, visitors, link);
    return visitor;
}

/*
 * evhttp reads whenever it writes, so that its read timeout or a client's half-close would cut an
 * answer short. It starts again by itself for the next request.
 */
static void stop_reading(const struct visitor *visitor)
{
    bufferevent_disable(visitor->socket, EV_READ);
}

static void on_part_sent(struct evhttp_connection *connection, void *argument)
{
    (void)connection;
    struct visitor *visitor = argument;
    document_continue(visitor->document);
}

static void send_part(void *reader, const char *bytes, size_t length, bool last)
{
    struct visitor *visitor = reader;
    struct evhttp_request *request = visitor->request;
    struct evbuffer *part = required(evbuffer_new());
    evbuffer_add(part, bytes, length);
    evhttp_send_reply_chunk_with_cb(request, part, on_part_sent, visitor);
    evbuffer_free(part);
    stop_reading(visitor);
    if (!last)
        return;
    document_destroy(visitor->document);
    visitor->document = NULL;
    visitor->request = NULL;
    evhttp_send_reply_end(request); /* may end the visitor */
}

static void stream(struct visitor *visitor, struct evhttp_request *request,
                   struct long_answer answer)
{
    /* To an HTTP/1.0 client that asks for keep-alive, evhttp would promise a length of 0. */
    struct evkeyvalq *headers = evhttp_request_get_input_headers(request);
    for (const char *wish; (wish = evhttp_find_header(headers, "Connection")) != NULL &&
                           strcasecmp(wish, "close") != 0;)
        evhttp_remove_header(headers, "Connection");

    struct document *document =
        document_create(visitor->web->state, answer.sections, send_part, visitor);
    if (answer.only_device) {
        document->first_device = answer.only_device - document->settings->devices;
        document->end_device = document->first_device + 1;
    }
    document->events = answer.events;
    document->export = answer.export;
    visitor->request = request;
    visitor->document = document;
    evhttp_send_reply_start(request, HTTP_OK, NULL);
}

static void on_request(struct evhttp_request *request, void *argument)
{
    struct web *web = argument;
    struct visitor *visitor = visitor_of(web, request);
    bool allowed = may_read(visitor);
    if (allowed) {
        TAILQ_REMOVE(&web->present, visitor, link);
        TAILQ_INSERT_TAIL(&web->present, visitor, link);
    } else {
        char client[INET6_ADDRSTRLEN];
        address_format(&visitor->address, client);
        log_refused_reader(&web->refusal_limit, state_now(web->state), client);
    }
    struct long_answer answer = routes_answer(web->state->plant, request, allowed);
    if (answer.sections)
        stream(visitor, request, answer);
    stop_reading(visitor);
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
        .welcome = required(event_new(state->base, -1, 0, welcome_arrivals, web)),
        .refusal_limit = LOG_LIMIT(10, MINUTE),
    };
    TAILQ_INIT(&web->arriving);
    TAILQ_INIT(&web->present);
    evhttp_set_allowed_methods(web->http, UINT16_MAX); /* so that the answer is 405, not 501 */
    evhttp_set_max_headers_size(web->http, HEADER_BYTES);
    evhttp_set_max_body_size(web->http, BODY_BYTES);
    evhttp_set_timeout(web->http, IDLE_SECONDS);
    evhttp_set_bevcb(web->http, on_arrival, web);
    evhttp_set_gencb(web->http, on_request, web);
    return web;
}

void web_destroy(struct web *web)
{
    welcome_arrivals(-1, 0, web);
    listeners_destroy(web->listeners);
    evhttp_free(web->http);
    event_free(web->welcome);
    free(web);
}

struct listeners *web_listeners(struct web *web)
{
    return web->listeners;
}
