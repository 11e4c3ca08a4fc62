/*
 * Which tags a configuration has: their names, places and access, and how patterns choose among
 * them. Everything that lists, finds or checks a tag asks here.
 */
#pragma once

#include <mbgate/model/settings/settings.h>
#include <mbgate/model/tags/status_block.h>

#define TAG_SIZE 512

enum tag_kind {
    TAG_OF_GATEWAY, /* in block 0: gateway.uptime, or gateway.table2_uptime in another table */
    TAG_OF_STATUS,  /* in block 0: gateway.chiller_state */
    TAG_OF_DEVICE,  /* in the device's block: chiller.run */
};

/* Tags that lie together, and whose names are a prefix followed by the name of a point. */
struct tag_group {
    enum tag_kind kind;
    char prefix[NAME_SIZE + 16];
    const struct device_settings *device; /* NULL for TAG_OF_GATEWAY */
    unsigned unit, base;                  /* the table, and the address of offset 0 in it */
    size_t count;
    const uint16_t *by_name; /* the indexes of its points, in order of name */
};

/* One tag. It holds an index and no pointer, as a reload may swap a driver for an equal one. */
struct tag_ref {
    const struct tag_group *group;
    size_t index;
};

struct catalogue {
    /* First those of block 0, then one for each device, in the order of the settings. */
    struct tag_group *groups;
    size_t group_count, first_device_group;

    /* For catalogue.c. */
    const struct tag_group **by_prefix, **status_groups;
    struct point_order *orders;
};

/* The devices and the main table's unit id must be final. One without a driver has no points. */
struct catalogue *catalogue_create(const struct settings *settings);
/* Takes NULL. */
void catalogue_destroy(struct catalogue *catalogue);

/* `kind` is TAG_OF_STATUS or TAG_OF_DEVICE. */
const struct tag_group *catalogue_group_of(const struct device_settings *device,
                                           enum tag_kind kind);
/* False if no tag has the name. */
bool catalogue_find(const struct catalogue *catalogue, const char *name, struct tag_ref *tag);
/*
 * For a name that was not found: the tag that was most likely meant, or empty text. `nearest` holds
 * TAG_SIZE. Returns whether the difference could be a typing mistake. This is slow.
 */
bool catalogue_suggest(const struct catalogue *catalogue, const char *name, char *nearest);
/* Like catalogue_find(), but for a wrong name `problem` says so and names the nearest tag. */
bool catalogue_require(const struct catalogue *catalogue, const char *name, struct tag_ref *tag,
                       char *problem, size_t size);

const struct point *point_of_tag(struct tag_ref tag);
/* `name` holds TAG_SIZE. */
void tag_name(struct tag_ref tag, char *name);
unsigned tag_address(struct tag_ref tag);
/* "r", "rw" or "w", as far as the device's `writable` allows. */
const char *tag_access(struct tag_ref tag);
/* The site's limits, or else the ends of the point's choices or range. False if there are none. */
bool tag_range(struct tag_ref tag, struct range *range);

/* A pattern is a glob, or a device's name alone, which stands for all of its tags. */
bool tag_matches(const char *pattern, const char *name);

/* What tags are being chosen for. */
enum tag_use {
    USE_ANY,
    USE_VALUES,    /* leaves out commands and write-only points */
    USE_TELEMETRY, /* also leaves out restless points, unless the pattern asks for them by name */
};

bool pattern_selects(const char *pattern, struct tag_ref tag, enum tag_use use);
bool pattern_selects_any(const char *pattern, const struct catalogue *catalogue, enum tag_use use);
