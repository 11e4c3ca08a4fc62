/* Turns a write request into items, and refuses it whole before anything is sent. */
#pragma once

#include <mbgate/master/write/writer.h>
#include <mbgate/model/writes/item.h>

struct items {
    struct item *list; /* in the order in which they go */
    size_t count;
    uint16_t *words;
};

/* Returns the item to blame, should it or the caller refuse. */
const struct item *items_read(const struct device_settings *device, const struct image *image,
                              const struct write_request *request, struct items *items,
                              struct outcome *outcome);
/* What the device takes a broadcast for. Nothing is refused, since no check could hold it back. */
struct items items_of_broadcast(const struct device_settings *device, const struct image *image,
                                const struct request *request);
/* NULL until the register that the item's value depends on has been read. */
const struct readings *readings_for(const struct image *image, const struct item *item, usec_t now);
struct items items_copy(const struct item *list, size_t count);
void items_release(struct items *items);
bool items_share_register(const struct item *a, const struct item *b);
