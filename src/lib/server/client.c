/* A batch of reads costs one recv() and one send(), and no change to epoll. */
#include "client.h"
#include "internal.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

void client_close(struct client *client)
{
    TAILQ_REMOVE(&client->set->all, client, in_set);
    session_close(&client->session);
    event_free(client->readable);
    event_free(client->writable);
    if (client->closing)
        event_free(client->closing);
    link_close(&client->link);
    free(client);
}

void client_expel(struct client *client, const char *why)
{
    struct clients *set = client->set;
    const char *name = client->session.client;
    log_limited(&set->closure_limit, clock_now(set->service->clock), LOG_WARNING,
                (struct log_subject){.client = name}, "closed the connection of %s: %s", name, why);
    client_close(client);
}

static void lose(struct client *client)
{
    const struct channel *channel = client->link.channel;
    if (channel && channel_cause(channel)[0])
        client_expel(client, channel_cause(channel));
    else
        client_close(client);
}

static void watch(struct event *event, bool *watching, bool wanted)
{
    if (wanted && !*watching)
        event_add(event, NULL);
    else if (!wanted && *watching)
        event_del(event);
    *watching = wanted;
}

static void on_closing(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    session_hang_up(&((struct client *)argument)->session);
}

/* Reading stops when the input is full, so a client cannot make anything grow. */
static inline void watch_link(struct client *client)
{
    const struct session *session = &client->session;
    watch(client->writable, &client->writing, session->output_length > 0);
    watch(client->readable, &client->reading,
          !client->ended && session->input_length < sizeof session->input);
    if (client->reading && link_has_input(&client->link))
        event_active(client->readable, EV_READ, 0);
    /* The failsafe must learn that a client has gone, though its last bytes are still unread. */
    if (!client->reading && !client->closing && session->feeds) {
        client->closing =
            required(event_new(client->set->base, client->link.fd, EV_CLOSED, on_closing, client));
        event_add(client->closing, NULL);
    }
}

static inline void serve(struct client *client)
{
    struct session *session = &client->session;
    if (client->held) {
        watch(client->readable, &client->reading, false);
        watch(client->writable, &client->writing, false);
        return;
    }
    enum session_state state;
    do {
        state = session_work(session);
        if (!link_send(&client->link, session)) {
            lose(client);
            return;
        }
    } while (state == SESSION_OUTPUT_FULL && session->output_length == 0);

    if (state == SESSION_BROKEN && session->output_length == 0)
        client_expel(client, session->objection);
    else if (client->ended && state == SESSION_HUNGRY && session->output_length == 0)
        client_close(client);
    else
        watch_link(client);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    struct client *client = argument;
    enum link_state state =
        link_receive(&client->link, client->set->service->clock, &client->session);
    client->ended = state == LINK_ENDED;
    if (client->ended)
        session_hang_up(&client->session);
    if (state == LINK_LOST)
        lose(client);
    else
        serve(client);
}

static void on_writable(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    serve(argument);
}

static void on_resumed(struct session *session)
{
    event_active(CONTAINER_OF(session, struct client, session)->writable, EV_WRITE, 0);
}

void client_release(struct client *client)
{
    if (client_is_kept_waiting(client))
        on_resumed(&client->session);
    client->held = false;
}

struct client *client_open(struct clients *set, const struct link *link, const char *name)
{
    struct client *client = required(malloc(sizeof *client));
    memset(client, 0, offsetof(struct client, session));
    client->set = set;
    client->link = *link;
    client->connected_at = clock_now(set->service->clock);
    client->readable =
        required(event_new(set->base, link->fd, EV_READ | EV_PERSIST, on_readable, client));
    client->writable =
        required(event_new(set->base, link->fd, EV_WRITE | EV_PERSIST, on_writable, client));
    session_open(&client->session, set->service, name, on_resumed);
    client->session.address = link->address;
    client->session.speaks_rtu = link->speaks_rtu;
    TAILQ_INSERT_TAIL(&set->all, client, in_set);
    watch_link(client);
    log_message(LOG_DEBUG, (struct log_subject){.client = name}, "%s has connected", name);
    return client;
}
