/* The tags that a subscriber can follow: where their values come from, and their lines. */
#pragma once

#include <mbgate/admin/state/point_json.h>
#include <mbgate/admin/state/state.h>

struct source {
    struct state *state;
    enum {
        SOURCE_GATEWAY,
        SOURCE_STATUS, /* a device's words in block 0 */
        SOURCE_DEVICE,
    } kind;
    struct device *device;
};

/* Enough of a tag's state to tell that it has changed. */
struct seen {
    value_t value;
    enum sample_quality quality;
};

/* Stands for whether a device answers. */
extern const struct point presence_point;

/* NULL just past the last. */
const struct point *source_point(const struct source *source, size_t index);
/* `tag` holds TAG_SIZE. */
void source_name_tag(const struct source *source, const struct point *point, char *tag);
/* Whether it is one of the gateway's clocks and counters, which change in a plant at rest. */
bool source_is_restless(const struct source *source, const struct point *point);
struct seen source_look(const struct source *source, const struct point *point);

struct record {
    const struct source *source;
    const struct point *point;
    size_t id;
    uint32_t missed;
    bool first;
};

/* One moment by both clocks. */
struct moment {
    usec_t now, wall;
};

void write_tracked(struct emitter *json, const struct record *record, bool full,
                   struct moment moment);
