/*
 * Some values have their power of ten in a scale register that is too far away for one request. The
 * scale could change between two requests. So the scale is read, then the values, then the scale
 * again, and the values count only if both scales agree.
 */
#pragma once

#include <mbgate/master/bus/station.h>
#include <mbgate/model/points/image.h>

/* NULL if no point has a scale register. The other functions accept NULL. */
struct scaled_read *scaled_read_create(struct station *station, struct image *image);
void scaled_read_destroy(struct scaled_read *scaled);
/* A poll has read `span`. Queues the values in it that came without their scale register. */
void scaled_read_after_poll(struct scaled_read *scaled, struct span span);
/* Whether some value waits for its first try since the start, or since the last outage. */
bool scaled_read_is_starting(const struct scaled_read *scaled);
