/* Comparisons and look-ups in checked settings. */
#include <mbgate/model/settings/map.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define AS_WORD(baud) " " #baud
const char *const serial_bauds = &(EACH_BAUD(AS_WORD))[1];

bool line_settings_equal(const struct line_settings *a, const struct line_settings *b)
{
    return a->digest == b->digest && a->used == b->used;
}

bool device_settings_compatible(const struct device_settings *a, const struct device_settings *b)
{
    return a->identity == b->identity && line_settings_equal(a->line, b->line);
}

const struct line_settings *settings_find_line(const struct settings *settings, const char *name)
{
    for (size_t i = 0; i < settings->line_count; i++)
        if (strcmp(settings->lines[i].name, name) == 0)
            return &settings->lines[i];
    return NULL;
}

struct device_place device_place_of(const struct device_settings *device)
{
    struct device_place place = {.address = device->address};
    snprintf(place.line, sizeof place.line, "%s", device->line->name);
    line_settings_describe(device->line, place.port, sizeof place.port);
    return place;
}

const struct device_settings *settings_find_place(const struct settings *settings,
                                                  const struct device_place *place)
{
    const struct device_settings *best = NULL;
    unsigned best_fit = 0;
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct device_settings *device = &settings->devices[i];
        if (device->address != place->address)
            continue;
        struct device_place its = device_place_of(device);
        unsigned fit = strcmp(its.port, place->port) == 0   ? 4
                       : strcmp(its.line, place->line) == 0 ? 2
                                                            : 0;
        /* A spare that is switched off may have the address of the device in use. */
        if (fit && fit + device->enabled > best_fit) {
            best = device;
            best_fit = fit + device->enabled;
        }
    }
    return best;
}

const struct route_settings *settings_find_route(const struct settings *settings, unsigned unit)
{
    const struct unit_use *use = &settings->units[unit];
    return use->kind == UNIT_ROUTE ? &settings->routes[use->index] : NULL;
}

void line_settings_describe(const struct line_settings *line, char *out, size_t size)
{
    if (line_is_serial(line))
        snprintf(out, size, "%s", line->serial);
    else if (line_accepts(line))
        snprintf(out, size, "%s", line->accept.text);
    else if (strchr(line->host, ':'))
        snprintf(out, size, "[%s]:%u", line->host, line->port);
    else
        snprintf(out, size, "%s:%u", line->host, line->port);
}

const struct map_settings *settings_find_map(const struct settings *settings, unsigned unit)
{
    const struct unit_use *use = &settings->units[unit];
    return use->kind == UNIT_MAP ? &settings->maps[use->index] : NULL;
}

void map_settings_release(struct map_settings *map)
{
    for (size_t i = 0; i < map->row_count; i++)
        free(map->rows[i].tag);
    free(map->rows);
    free(map->path);
}

bool map_row_is_in(const struct map_row *row, enum space space)
{
    return row->space ? row->space == space : !space_has_bits(space);
}
