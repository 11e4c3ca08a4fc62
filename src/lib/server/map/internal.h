#pragma once

#include <mbgate/server/map/map.h>

/* A device that has rows in the map. */
struct source {
    struct device *device;
    const struct image *image;
    uint64_t asked_in; /* the map's read in which the image was last fetched */
};

enum showing {
    SHOWS_VALUE,
    SHOWS_CODE,
    SHOWS_NOTHING,
};

/* A row at work. */
struct slot {
    struct source *source; /* NULL for a point of the gateway as a whole */
    uint64_t as_of;        /* the generation that it shows; or the own point's value, plus one */
    usec_t demand_due_at;
    enum showing showing;
    bool own; /* its point is in block 0 */
    unsigned address, end;
    const struct map_row *row;
    const struct point *point;
};

/* One of the map's four tables. */
struct plane {
    struct slot **slots; /* in order of address */
    size_t count;
    unsigned first, end;
    uint8_t *bytes; /* from `first` on, two for each address, as registers go on the wire */
};

/* A range that was just read. While its devices' images stand, reading it again is only a copy. */
struct recent {
    struct span span;
    bool whole;
    usec_t until;
    uint64_t outcomes;
    size_t count;
    struct {
        const struct image *image;
        uint64_t generation;
    } seen[MODBUS_MAX_READ_REGISTERS];
};

#define RECENT_MAX 8

struct map {
    struct plant *plant;
    const struct map_settings *settings;
    struct own_points own;
    struct source *sources; /* by device */
    struct slot *slots;     /* by row */
    struct plane planes[SPACE_INPUT + 1];
    uint64_t reads;
    struct recent recent[RECENT_MAX];
    size_t next_recent;
};

/* map.c. The index of the first slot that ends after the address. */
size_t plane_find(const struct plane *plane, unsigned address);
