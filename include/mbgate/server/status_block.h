/* Block 0 of each table: the gateway's own points. */
#pragma once

#include <mbgate/model/settings/settings.h>

#define STATUS_WORDS_PER_BLOCK 10

/* Both lists end with a NULL name. */
extern const struct point gateway_points[];
/* For block N, add N * STATUS_WORDS_PER_BLOCK to the offsets. */
extern const struct point block_status_points[];

/* False for the failsafe's points if a device is named "failsafe": its tags came first. */
bool status_point_has_tag(const struct settings *settings, const struct point *point);
