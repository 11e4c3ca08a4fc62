/* What mbgate-mqtt has last said of itself. */
#pragma once

#include <mbgate/admin/state/emit.h>

#include <jansson.h>

struct state;

struct publisher_report {
    usec_t valid_until;
    const char *state;
    char cause[256];
    uint64_t published, replayed, held, lost;
};

/* False if it is no report, or one about another node than the configuration's. */
bool publisher_take_report(struct state *state, const json_t *report);
/* NULL while the publisher is absent or silent. */
const struct publisher_report *publisher_report(const struct state *state);
/* The member `mqtt`, if the configuration has that group. */
void emit_publisher(struct emitter *json, const struct state *state);
