/* What every way out for people starts from: the plant, its clients, and the loop. */
#pragma once

#include <mbgate/admin/state/publisher.h>
#include <mbgate/server/server.h>

struct state {
    struct event_base *base;
    struct plant *plant;
    struct server *server;
    struct document_queue *documents;
    struct publisher_report publisher;
};

/* Destroy it after its ways out, and before the plant and the server. */
struct state *state_create(struct event_base *base, struct plant *plant, struct server *server);
void state_destroy(struct state *state);

static inline usec_t state_now(const struct state *state)
{
    return clock_now(plant_clock(state->plant));
}
