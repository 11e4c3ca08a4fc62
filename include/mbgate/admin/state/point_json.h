/* A tag and its sample as JSON. */
#pragma once

#include <mbgate/admin/state/emit.h>
#include <mbgate/admin/state/state.h>

/* These write members of an object that is open. */
/* `image` is NULL for a value of the gateway's own. */
void emit_sample(struct emitter *json, const struct image *image, const struct sample *sample);
void emit_tag(struct emitter *json, const struct state *state, struct tag_ref tag);
