#pragma once

#include <mbgate/admin.h>

#include <sys/queue.h>

struct admin {
    struct event_base *base;
    struct plant *plant;
    struct server *server;
    reload_fn *reload;
    void *reload_context;

    struct control *control;
    struct web *web;
    TAILQ_HEAD(, document) waiting_documents;
    struct event *next_part;
    LIST_HEAD(, trace) traces;
};

static inline usec_t admin_now(const struct admin *admin)
{
    return clock_now(plant_clock(admin->plant));
}

/* control.c */
struct control *control_create(struct admin *admin);
void control_destroy(struct control *control);
struct listeners *control_listeners(struct control *control);
