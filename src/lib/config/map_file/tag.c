/* Which point a row means: one of a device, or one of the gateway's own. */
#include "internal.h"

#include <mbgate/base/text.h>
#include <mbgate/server/status_block.h>

#include <stdio.h>
#include <string.h>

#define OWN_PREFIX "gateway."

/* Keeps the nearest name so far, since the candidates do not last. */
struct search {
    struct nearest nearest;
    char best[2 * NAME_SIZE];
};

static const struct point *find_among(const struct settings *settings, const struct point *points,
                                      const char *device, struct search *search)
{
    for (const struct point *point = points; point->name; point++) {
        char name[sizeof search->best];
        snprintf(name, sizeof name, "%s%s%s", device, device[0] ? "_" : "", point->name);
        if (!status_point_has_tag(settings, point))
            continue;
        if (strcmp(name, search->nearest.word) == 0)
            return point;
        nearest_offer(&search->nearest, name);
        if (search->nearest.best == name)
            text_copy(search->best, sizeof search->best, name);
        search->nearest.best = search->best;
    }
    return NULL;
}

static bool may_be_about(const char *name, const char *device)
{
    return strncmp(name, device, strlen(device)) == 0;
}

static bool read_own_tag(const struct sheet *sheet, const struct settings *settings,
                         const char *name, struct map_row *row)
{
    struct search search = {{name}};
    row->own = find_among(settings, gateway_points, "", &search);
    row->own_table = settings->unit;
    /* Only a name that is misspelt needs to be held against every device. */
    for (int widely = 0; widely <= 1; widely++) {
        for (size_t i = 0; !row->own && i < settings->device_count; i++) {
            const struct device_settings *device = &settings->devices[i];
            if (may_be_about(name, device->name) == widely)
                continue;
            row->own = find_among(settings, block_status_points, device->name, &search);
            row->device = i;
            row->own_of_device = true;
            row->own_table = device->table;
            row->own_address = device->block * STATUS_WORDS_PER_BLOCK;
        }
    }
    if (!row->own)
        return sheet_refuse(sheet, COLUMN_TAG,
                            "there is no tag \"" OWN_PREFIX "%.100s\"; the nearest is " OWN_PREFIX
                            "%s",
                            name, search.best);
    row->own_address += row->own->offset;
    return true;
}

static bool is_of_refused_device(const struct settings *settings, const char *tag)
{
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct device_settings *device = &settings->devices[i];
        if (!device->driver && may_be_about(tag, device->name) && tag[strlen(device->name)] == '.')
            return true;
    }
    return false;
}

bool read_tag(const struct sheet *sheet, const struct settings *settings, struct map_row *row)
{
    const char *tag = sheet_cell(sheet, COLUMN_TAG);
    if (!tag[0])
        return sheet_refuse(sheet, COLUMN_TAG,
                            "it is empty; name a tag as mbgated --map lists it, or remove the "
                            "row: a gap reads 0");
    if (strncmp(tag, OWN_PREFIX, strlen(OWN_PREFIX)) == 0)
        return read_own_tag(sheet, settings, tag + strlen(OWN_PREFIX), row);
    if (is_of_refused_device(settings, tag))
        return false; /* its own mistake has been reported */
    char problem[320];
    struct tag_place place;
    if (!settings_find_tag(settings, tag, &place, problem, sizeof problem))
        return sheet_refuse(sheet, COLUMN_TAG, "%s", problem);
    row->device = (size_t)(place.device - settings->devices);
    row->point = (size_t)(place.point - place.device->driver->points);
    return true;
}
