/* The history as JSON. */
#pragma once

#include <mbgate/model/history/history.h>
#include <mbgate/model/settings/settings.h>

struct event_query {
    struct history_filter filter;
    uint64_t after; /* only events with a higher id */
    size_t limit;   /* only the last so many; 0: all */
    uint64_t until; /* set by the document */
};

/* As a caller wrote them; each may be NULL. `kinds` has commas between its names. */
struct event_wishes {
    const char *device, *kinds, *after, *limit;
};

enum query_verdict {
    QUERY_GOOD,
    QUERY_BAD,
    QUERY_NO_DEVICE,
};

struct plant;
enum query_verdict event_query_parse(const struct plant *plant, struct event_wishes wishes,
                                     struct event_query *query, char *problem, size_t size);
