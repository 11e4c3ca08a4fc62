/* What every way out for people starts from: the plant, its clients, and the loop. */
#pragma once

#include <mbgate/admin/state/publisher.h>
#include <mbgate/server/server.h>

#include <sys/queue.h>

struct state {
    struct event_base *base;
    struct plant *plant;
    struct server *server;
    const struct service *service;
    TAILQ_HEAD(, document) documents; /* that wait for their turn */
    struct timer turn;
    struct publisher_report publisher;
};

/* Destroy it after its ways out, and before the plant and the server. */
struct state *state_create(struct event_base *base, struct plant *plant, struct server *server);
void state_destroy(struct state *state);

static inline usec_t state_now(const struct state *state)
{
    return clock_now(plant_clock(state->plant));
}

/* These two take only groups and tags of the plant's present settings. */

/* NULL for the gateway's own group. */
static inline struct device *state_device(const struct state *state, const struct tag_group *group)
{
    return group->device ? plant_device(state->plant, device_index(group->device)) : NULL;
}

static inline struct sample state_sample(const struct state *state, struct tag_ref tag)
{
    if (tag.group->kind == TAG_OF_DEVICE)
        return device_sample(state_device(state, tag.group), point_of_tag(tag));
    return sample_of_value(point_of_tag(tag), status_block_value(state->service, tag));
}

/* point_json.c. These write members of an open object. `image` is NULL for the gateway's values. */
void emit_sample(struct emitter *json, const struct image *image, const struct sample *sample);
void emit_tag(struct emitter *json, const struct state *state, struct tag_ref tag);
