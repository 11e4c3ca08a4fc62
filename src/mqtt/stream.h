/* Makes sense of the lines that the gateway sends to a subscriber. It does no I/O. */
#pragma once

#include "catalog.h"

struct stream_hooks {
    /* The gateway has started or reloaded. */
    void (*began)(void *owner);
    /* All tags, with their values in `newest`. The hook takes over what the catalog holds. */
    void (*listed)(void *owner, struct catalog *catalog);
    /* `missed` changes of the tag came before this one, while we were too slow. */
    void (*changed)(void *owner, struct tag *tag, const struct datum *datum, uint64_t missed);
    /* All changes up to that moment of the monotonic clock have come. */
    void (*complete)(void *owner, usec_t until);
};

struct stream {
    const struct stream_hooks *hooks;
    void *owner;
    const struct mqtt_settings *settings;
    const struct catalog *catalog; /* where the owner keeps what `listed` gave it */

    enum {
        STREAM_NEW,
        STREAM_LISTING,
        STREAM_RUNNING,
    } phase;
    struct catalog draft;
    char problem[256];
};

/* False, with `problem` set, if the line makes no sense. Then the stream must be reset. */
bool stream_take(struct stream *stream, const char *line, size_t length);
/* Makes it ready for a new connection, or to be forgotten. */
void stream_reset(struct stream *stream);
