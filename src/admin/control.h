/* A call on the control socket: one line of JSON comes in, lines of JSON go out, and it ends. */
#pragma once

#include "document.h"
#include "sample.h"

#include <event2/bufferevent.h>

struct call {
    TAILQ_ENTRY(call) link;
    struct admin *admin;
    struct bufferevent *socket;
    bool asked, answered;

    struct document *document;
    struct trace *trace;

    char tag[TAG_SIZE];
    struct ticket ticket;
    struct outcome outcome;
    struct event *written;
};

/* control.c. A call ends once its last part has been sent. */
deliver_fn call_send;
/* Starts the one object of an answer; call_answer() sends it and ends the call. */
void call_begin_answer(struct emitter *json);
void call_answer(struct call *call, struct emitter *json);
/* `kind` is "request" or "not_found". */
void call_fail(struct call *call, const char *kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* commands.c. `request` is NULL if the line was not JSON. */
void command_run(struct call *call, json_t *request);
/* set.c */
void command_set(struct call *call, json_t *request);
