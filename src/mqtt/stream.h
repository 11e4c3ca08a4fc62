/* Makes sense of the lines that the gateway sends to a subscriber. It does no I/O. */
#pragma once

#include "tag_set.h"

#include <jansson.h>

/* Starts zeroed. */
struct telemetry_parser {
    enum {
        STREAM_NEW,
        STREAM_LISTING,
        STREAM_RUNNING
    } phase;
    struct mqtt_settings settings; /* the gateway's, or zeroed if it has no `mqtt` group */
    struct tag_set listed;
    /* Of the last line. The reading borrows its text from that line. */
    struct change change;
    uint64_t missed; /* changes of the tag that came before this one, while we were too slow */
    usec_t time;
};

enum telemetry_event {
    STREAM_NONSENSE, /* the parser must be reset */
    STREAM_NOTHING,
    STREAM_BEGAN,    /* the gateway has started or reloaded, with `settings` */
    STREAM_CLOCK,    /* the times that follow are the monotonic time plus `time` */
    STREAM_LISTED,   /* `listed` has all tags, with their values in `newest` */
    STREAM_CHANGE,   /* of a tag in `set`, which must be like the latest `listed` */
    STREAM_COMPLETE, /* all changes up to the monotonic `time` have come */
};

enum telemetry_event stream_take(struct telemetry_parser *parser, const json_t *line,
                                 const struct tag_set *set);
/* Makes it ready for a new connection, or to be forgotten. */
void stream_reset(struct telemetry_parser *parser);
