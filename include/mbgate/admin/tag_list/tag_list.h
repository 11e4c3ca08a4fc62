/* The tag list of a configuration. */
#pragma once

#include <mbgate/model/settings/settings.h>

#include <stdio.h>

enum map_format {
    MAP_CSV,
    MAP_JSON,
    MAP_MARKDOWN,
};

/*
 * Writes part number `part`, counted from 0, and returns whether more follow. A part is one device
 * or so, which lets a server send a long list without holding up the loop.
 */
bool map_write_part(FILE *out, const struct settings *settings, enum map_format format,
                    size_t part);
size_t map_part_count(const struct settings *settings);

/* "r", "rw" or "w", as far as the device's `writable` allows. */
const char *map_access(const struct device_settings *device, const struct point *point);
