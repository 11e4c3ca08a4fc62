/* A point and its sample as JSON. */
#pragma once

#include <mbgate/plant/device.h>
#include <mbgate/state/emit.h>

#define TAG_SIZE 512

/* These write members of an object that is open. */
void emit_sample(struct emitter *json, const struct sample *sample);
void emit_point(struct emitter *json, const struct point *point, unsigned unit, unsigned base);
void emit_device_point(struct emitter *json, struct device *device, const struct point *point);
