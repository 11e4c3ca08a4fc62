/*
 * A long answer, written a small part at a time as its reader takes it. All documents together get
 * one part in each pass of the loop, so no number of readers can hold up the polls.
 */
#pragma once

#include <mbgate/admin/state/emit.h>
#include <mbgate/admin/state/events.h>
#include <mbgate/admin/state/state.h>
#include <mbgate/admin/tag_list/export.h>

#define PATTERNS_MAX 64

/* The tags that a caller has asked for by patterns. */
struct selection {
    json_t *patterns; /* a list of strings */
    enum tag_use use;
    bool matched[PATTERNS_MAX];
};

/* Also notes which patterns have matched. */
bool selection_has(struct selection *selection, struct tag_ref tag);
/* The member "unmatched": the patterns that have matched nothing so far. */
void emit_unmatched(struct emitter *json, const struct selection *selection);

struct document;

enum repeat {
    ONCE,
    EACH_LINE,
    EACH_DEVICE,
    EACH_POINT, /* of the devices */
    EACH_TAG,   /* block 0 included */
    EACH_CLIENT,
    EACH_ROUTE,
    UNTIL_EXHAUSTED,
};

/* A document is a list of sections that ends with a NULL `write`. */
struct section {
    enum repeat repeat;
    void (*write)(struct document *document);
    const char *array;            /* the key of a JSON array around it */
    const char *heading, *ending; /* texts that go before and after all that */
    const char *metric;
};

/* Unless it is the last, ask for the next with document_continue() once this one has been sent. */
typedef void deliver_fn(void *reader, const char *bytes, size_t length, bool last);

struct document {
    struct state *state;
    struct settings *settings; /* as they were at its start */
    struct emitter json;
    struct selection selection; /* its patterns are owned */
    size_t first_device, end_device;
    struct event_query events;
    struct export_file export;

    /* What `write` is called for. Whatever a reload has removed meanwhile is left out. */
    const struct section *section;
    size_t item;
    struct line *line;
    struct device *device;
    struct tag_ref tag; /* in the present settings */
    const struct route_settings *route;
    struct relay *relay; /* of that route; NULL until it has been used */

    bool exhausted; /* set by `write` to end a section that has no count */
    bool in_section, waiting;
    size_t point_index;
    struct client_status *clients; /* as they were at the start of their section */
    size_t client_count;
    deliver_fn *deliver;
    void *reader;
    TAILQ_ENTRY(document) in_queue;
};

struct document *document_create(struct state *state, const struct section *sections);
/* The first part comes in a later pass of the loop. */
void document_start(struct document *document, deliver_fn *deliver, void *reader);
/* Takes NULL, and may be called from `deliver`. */
void document_destroy(struct document *document);
void document_continue(struct document *document);

extern const struct section status_sections[], device_sections[], value_sections[],
    event_sections[], event_csv_sections[], metric_sections[];
