/* Reads of a device's own addresses: from the cache where it is polled, else from the device. */
#pragma once

#include <mbgate/master/bus/outcome.h>
#include <mbgate/model/points/image.h>

struct view *view_create(struct station *station, const struct cache *cache,
                         const struct device_settings *settings);
/* Only once the station has retired. */
void view_destroy(struct view *view);
void view_read(struct view *view, struct span span, enum quality tolerated, usec_t asked_at,
               struct ticket *ticket);
