/* A point and its sample as JSON. */
#pragma once

#include <mbgate/admin/state/emit.h>
#include <mbgate/admin/state/state.h>
#include <mbgate/plant/device.h>

#define TAG_SIZE 512

/* These write members of an object that is open. */
void emit_value(struct emitter *json, const char *key, const struct sample *sample);
/* `image` is NULL for a value of the gateway's own. */
void emit_sample(struct emitter *json, const struct image *image, const struct sample *sample);
void emit_device_point(struct emitter *json, struct device *device, const struct point *point);

/* For a point of block 0: one of `device`'s status words, or with NULL one of the gateway's own. */
void emit_status_point(struct emitter *json, const struct state *state,
                       const struct device_settings *device, const struct point *point);
value_t status_value(const struct state *state, const struct device_settings *device,
                     const struct point *point);
/* `tag` holds TAG_SIZE. */
void name_status_tag(const struct device_settings *device, const struct point *point, char *tag);
