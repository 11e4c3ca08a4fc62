/* A call on the control socket: one line of JSON comes in, lines of JSON go out, and it ends. */
#pragma once

#include "tracker.h"

#include <mbgate/admin/control/control.h>
#include <mbgate/admin/state/document.h>

#include <event2/bufferevent.h>

struct control {
    struct state *state;
    reload_fn *reload;
    void *reload_context;
    struct subscriptions *subscriptions;
    struct listeners *listeners;
    TAILQ_HEAD(, call) calls; /* oldest first */
    size_t call_count, trace_count;
    struct timer lookout;
    usec_t drained_at; /* when no call was last seen waiting to be accepted */
};

struct trace {
    char line[NAME_SIZE]; /* empty unless the call is a trace */
    uint64_t exchanges, dropped;
};

struct call {
    TAILQ_ENTRY(call) link;
    struct control *control;
    struct state *state;
    struct bufferevent *socket; /* NULL once a subscription has taken it over */
    bool asked, answered;
    usec_t drained_at; /* its request came after this */

    struct document *document;
    struct trace trace;
    uint64_t reload; /* the number of the reload that it waits for, or 0 */

    char tag[TAG_SIZE];
    struct ticket ticket;
    struct outcome outcome;
    struct event *written;
};

static inline bool call_is_trace(const struct call *call)
{
    return call->trace.line[0] != '\0';
}

/* call.c. A call ends once its last part has been sent. */
deliver_fn call_send;
/* Starts the one object of an answer; call_answer() sends it and ends the call. */
void call_begin_answer(struct emitter *json);
void call_answer(struct call *call, struct emitter *json);
/* `kind` is "request", "not_found", "forbidden" or "busy". */
void call_fail(struct call *call, const char *kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* commands.c. `request` is NULL if the line was not JSON. */
void command_run(struct call *call, json_t *request);
/* set.c */
void command_set(struct call *call, json_t *request);

/* trace.c */
void command_trace(struct call *call, json_t *request);
/* Says that all that was written has been sent. */
void trace_drained(struct call *call);
/* Harmless for a call that is no trace. */
void trace_end(struct call *call);
/* Ends the traces of lines that a reload has removed. */
void traces_refresh(struct control *control);

/* subscriptions.c */
#define SUBSCRIPTIONS_MAX 32
struct subscriptions *subscriptions_create(struct state *state);
void subscriptions_destroy(struct subscriptions *set);
/* After a reload, each stream begins anew. */
void subscriptions_refresh(struct subscriptions *set);
/*
 * Takes over the socket, unless there are too many. With an `interval`, it looks that often, in
 * place of at each change.
 */
bool subscriptions_add(struct subscriptions *set, struct bufferevent *socket, json_t *patterns,
                       enum stream_form form, usec_t interval);
