/* The connections of the control socket. */
#include "call.h"

#include <mbgate/base/memory.h>

#include <event2/buffer.h>
#include <event2/event.h>
#include <stdlib.h>

#define CALLS_MAX 32
#define REQUEST_BYTES 8192

static const struct timeval request_timeout = {10, 0};

static void call_destroy(struct call *call)
{
    struct control *control = call->control;
    TAILQ_REMOVE(&control->calls, call, link);
    control->call_count--;
    ticket_abandon(&call->ticket);
    if (call->written)
        event_free(call->written);
    trace_end(call);
    document_destroy(call->document);
    if (call->socket)
        bufferevent_free(call->socket);
    free(call);
}

static void on_readable(struct bufferevent *socket, void *argument)
{
    struct call *call = argument;
    struct evbuffer *input = bufferevent_get_input(socket);
    size_t length;
    char *line = call->asked ? NULL : evbuffer_readln(input, &length, EVBUFFER_EOL_LF);
    if (!call->asked && !line && evbuffer_get_length(input) < REQUEST_BYTES)
        return;
    evbuffer_drain(input, evbuffer_get_length(input));
    bufferevent_disable(socket, EV_READ);
    if (call->asked)
        return;
    call->asked = true;
    bufferevent_set_timeouts(socket, NULL, NULL);
    json_t *request = line ? json_loadb(line, length, 0, NULL) : NULL;
    command_run(call, request);
    json_decref(request);
    free(line);
    /* On a silent line, only reading shows that a trace's reader has gone. */
    if (call_is_trace(call))
        bufferevent_enable(socket, EV_READ);
    if (!call->socket)
        call_destroy(call);
}

static void on_drained(struct bufferevent *socket, void *argument)
{
    (void)socket;
    struct call *call = argument;
    if (call->answered)
        call_destroy(call);
    else if (call->document)
        document_continue(call->document);
    else
        trace_drained(call);
}

static void on_closed(struct bufferevent *socket, short what, void *argument)
{
    (void)socket;
    (void)what;
    call_destroy(argument);
}

/* The oldest call that has asked nothing, or else the oldest. */
static struct call *least_missed(const struct control *control)
{
    struct call *call;
    TAILQ_FOREACH (call, &control->calls, link)
        if (!call->asked)
            return call;
    return TAILQ_FIRST(&control->calls);
}

static void on_accepted(struct evconnlistener *listener, evutil_socket_t fd,
                        struct sockaddr *address, int length, void *owner)
{
    (void)listener;
    (void)address;
    (void)length;
    struct control *control = owner;
    if (control->call_count == CALLS_MAX)
        call_destroy(least_missed(control));
    struct call *call = allocate(1, sizeof *call);
    call->control = control;
    call->state = control->state;
    call->drained_at = control->drained_at;
    call->socket = required(bufferevent_socket_new(call->state->base, fd, BEV_OPT_CLOSE_ON_FREE));
    TAILQ_INSERT_TAIL(&control->calls, call, link);
    control->call_count++;
    bufferevent_setcb(call->socket, on_readable, on_drained, on_closed, call);
    bufferevent_setwatermark(call->socket, EV_READ, 0, REQUEST_BYTES);
    bufferevent_set_timeouts(call->socket, &request_timeout, NULL);
    bufferevent_enable(call->socket, EV_READ);
}

/* A local socket does not tell when its bytes came. */
static void look_out(void *owner)
{
    struct control *control = owner;
    usec_t now = state_now(control->state);
    if (listeners_are_drained(control->listeners))
        control->drained_at = now;
    struct call *call;
    TAILQ_FOREACH (call, &control->calls, link)
        if (!call->asked && socket_is_drained(bufferevent_getfd(call->socket)))
            call->drained_at = now;
    timer_arm(&control->lookout, next_lookout(now));
}

struct control *control_create(struct state *state, reload_fn *reload, void *reload_context)
{
    static const struct listener_hooks hooks = {.accepted = on_accepted};
    struct control *control = allocate(1, sizeof *control);
    *control = (struct control){state, reload, reload_context};
    control->subscriptions = subscriptions_create(state);
    control->listeners = listeners_create(state->base, &hooks, control);
    TAILQ_INIT(&control->calls);
    timer_init(&control->lookout, plant_clock(state->plant), look_out, control);
    look_out(control);
    return control;
}

void control_destroy(struct control *control)
{
    for (struct call *call = TAILQ_FIRST(&control->calls), *next; call; call = next) {
        next = TAILQ_NEXT(call, link);
        call_destroy(call);
    }
    timer_cancel(&control->lookout);
    listeners_destroy(control->listeners);
    subscriptions_destroy(control->subscriptions);
    free(control);
}

struct listeners *control_listeners(struct control *control)
{
    return control->listeners;
}

void control_refresh(struct control *control)
{
    traces_refresh(control);
    subscriptions_refresh(control->subscriptions);
}
