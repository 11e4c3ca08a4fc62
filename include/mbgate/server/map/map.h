/* Serves one map: the site's own addresses, types and scales, over points of any devices. */
#pragma once

#include <mbgate/model/settings/map.h>
#include <mbgate/plant/failsafe/failsafe.h>

/* The gateway's own points, which the layer above holds. */
struct own_points {
    value_t (*read)(void *owner, const struct map_row *row);
    void *owner;
    struct failsafe *failsafe;
    const uint64_t *outcomes; /* counts at least the writes that clients were answered */
};

/* Good until the next plant_apply(). A write that is under way does not need it. */
struct map *map_create(struct plant *plant, const struct map_settings *settings,
                       struct own_points own);
void map_destroy(struct map *map);

/* Whether a read reaches the addresses from the first row of its table to the last. */
bool map_has(const struct map *map, struct span span);
/* Puts the values as a reply holds them. False if a row has neither its value nor a stale code. */
bool map_read(struct map *map, struct span span, usec_t asked_at, uint8_t *out);

/*
 * `request` has the map's addresses. It is checked whole, and then goes to all of its devices at
 * once.
 */
void map_write(struct map *map, const struct write_request *request, struct ticket *ticket);

struct map_status {
    size_t coded;            /* rows that read as their stale code, or NaN */
    size_t failing;          /* rows that fail a read */
    char cause[REASON_SIZE]; /* of the first of those */
};

struct map_status map_status(struct map *map);
