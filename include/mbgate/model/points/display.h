/* How a device's points are put before people. Machines get exact values, in order of address. */
#pragma once

#include <mbgate/model/points/driver.h>
#include <mbgate/model/points/sample.h>

#define DECIMALS_EXACT (-1)

/* How many decimals tell the point's present value from the next that the device can give. */
int display_decimals(const struct image *image, const struct point *point);
void display_number(const struct sample *sample, int decimals, char *out, size_t size);

/* What an operator watches first. Returns how many, at most `most`. */
size_t display_leading_points(const struct driver *driver, const struct point **points,
                              size_t most);
const char *display_heading(const struct driver *driver, const struct point *point);
