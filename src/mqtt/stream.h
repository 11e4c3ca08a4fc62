/* Makes sense of the lines that the gateway sends to a subscriber. It does no I/O. */
#pragma once

#include "tag_set.h"

struct stream_hooks {
    /* The gateway has started or reloaded. `settings` is NULL if it has no `mqtt` group. */
    void (*began)(void *owner, const struct mqtt_settings *settings);
    /* The times that follow are the monotonic time plus this. */
    void (*clock_set)(void *owner, usec_t offset);
    /* All tags, with their values in `newest`. The hook takes over what the set holds. */
    void (*listed)(void *owner, struct tag_set *set);
    /* `missed` changes of the tag came before this one, while we were too slow. */
    void (*changed)(void *owner, struct mqtt_tag *tag, const struct reading *reading,
                    uint64_t missed);
    /* All changes up to that moment of the monotonic clock have come. */
    void (*complete)(void *owner, usec_t until);
};

struct telemetry_parser {
    const struct stream_hooks *hooks;
    void *owner;
    const struct mqtt_settings *settings;
    const struct tag_set *set; /* where the owner keeps what `listed` gave it */

    enum {
        STREAM_NEW,
        STREAM_LISTING,
        STREAM_RUNNING,
    } phase;
    struct tag_set draft;
    char problem[256];
};

/* False, with `problem` set, if the line makes no sense. Then the stream must be reset. */
bool stream_take(struct telemetry_parser *stream, const char *line, size_t length);
/* Makes it ready for a new connection, or to be forgotten. */
void stream_reset(struct telemetry_parser *stream);
