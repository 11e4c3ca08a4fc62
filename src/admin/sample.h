/* One point's value at one moment. Only here is it decided what may pass for a good value. */
#pragma once

#include "emit.h"
#include "internal.h"

#define TAG_SIZE 512

enum sample_quality {
    SAMPLE_GOOD,
    SAMPLE_STALE,
    SAMPLE_UNREAD,
    SAMPLE_NO_VALUE, /* the device answers, and says that it has none */
    SAMPLE_ABSENT,   /* the device does not have the register */
};

struct sample {
    const struct point *point;
    enum sample_quality quality;
    value_t value;
    char text[VALUE_TEXT_MAX]; /* exact; the last known if stale, and empty if there is none */
    usec_t age;                /* NEVER if it does not come from a read */
    const struct cell *raw;    /* NULL unless fresh */
};

struct sample sample_of_device(const struct admin *admin, struct device *device,
                               const struct point *point);
struct sample sample_of_value(const struct point *point, value_t value);

/* These write members of an object that is open. */
void emit_sample(struct emitter *json, const struct sample *sample);
void emit_point(struct emitter *json, const struct point *point, unsigned unit, unsigned base);
void emit_device_point(struct emitter *json, const struct admin *admin, struct device *device,
                       const struct point *point);
