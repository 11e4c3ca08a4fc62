/* The list `maps`. */
#include "sections.h"
#include "sheet_options.h"

#include <mbgate/base/memory.h>
#include <mbgate/config/map_file/map_file.h>

#include <stdlib.h>

static void check_unit(const struct reader *reader, const struct settings *settings, unsigned unit)
{
    const struct device_settings *owner = NULL;
    for (size_t i = 0; !owner && i < settings->device_count; i++)
        if (settings->devices[i].table == unit || settings->devices[i].unit == (int)unit)
            owner = &settings->devices[i];
    if (unit == settings->unit)
        reader_error(reader, "unit", "unit %u is the unified table; choose a free unit id", unit);
    else if (owner)
        reader_error(reader, "unit", "unit %u is the %s of \"%s\"; choose a free unit id", unit,
                     owner->table == unit ? "table" : "view", owner->name);
    else if (settings_find_map(settings, unit))
        reader_error(reader, "unit", "unit %u is taken by another map; choose a free unit id",
                     unit);
}

/* They may stand in the map itself, or under `options` as those of a point list do. */
static void read_options(struct reader *reader, struct sheet_options *options)
{
    struct reader inner = reader_enter(reader, "options");
    read_sheet_options(inner.group ? &inner : reader, &map_file_kind, options);
    reader_finish(&inner);
}

static void read_map(struct reader *reader, struct settings *settings)
{
    struct report *report = reader->document->report;
    unsigned unit = UNIT_COUNT;
    if (read_required(reader, "unit", "2"))
        unit = read_whole(reader, "unit", UNIT_COUNT, 0, UNIT_COUNT - 1);
    if (unit < UNIT_COUNT)
        check_unit(reader, settings, unit);
    struct map_settings *map = &settings->maps[settings->map_count++];
    map->unit = unit;

    size_t errors = report->errors;
    struct sheet_options options = {.order.swap_words = settings->low_word_first};
    const char *name =
        read_required(reader, "file", "\"plc.csv\"") ? read_text(reader, "file") : NULL;
    read_options(reader, &options);
    /* Read under the wrong options, a sound map would seem full of mistakes. */
    bool usable = name && report->errors == errors;
    reader_finish(reader);
    if (!usable)
        return;
    map->path =
        path_beside(setting_origin(reader->document, reader_place(reader, "file")).file, name);
    char *text = read_sheet_file(reader, "file", "map", map->path);
    if (text)
        map_file_parse(map, text, &options, settings, report);
    free(text);
}

void read_maps(struct reader *root, struct settings *settings)
{
    const config_setting_t *list = read_setting(root, "maps");
    unsigned count = list_length(list);
    if (count > MAPS_MAX) {
        reader_error(root, "maps", "there are %u maps; %d is the most", count, MAPS_MAX);
        return;
    }
    settings->maps = allocate(count, sizeof *settings->maps);
    for (unsigned i = 0; i < count; i++) {
        struct reader reader = reader_open(root->document, list_element(list, i), "a map");
        if (reader.group)
            read_map(&reader, settings);
    }
}
