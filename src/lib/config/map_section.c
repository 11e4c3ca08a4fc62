/* The list `maps`. */
#include "sections.h"
#include "sheet_options.h"

#include <mbgate/base/memory.h>
#include <mbgate/config/map_file/map_file.h>

#include <stdlib.h>

static void read_map(struct reader *reader, const struct settings *settings,
                     struct map_settings *map)
{
    struct report *report = reader->document->report;
    read_setting(reader, "unit");
    size_t errors = report->errors;
    struct sheet_options options = {.order.swap_words = settings->low_word_first};
    const char *name = read_required_text(reader, "file", "\"plc.csv\"");
    /* They may stand in the map itself, or under `options` as those of a point list do. */
    struct reader inner = reader_enter(reader, "options");
    read_sheet_options(inner.group ? &inner : reader, &map_file_kind, &options);
    reader_finish(&inner);
    /* Read under the wrong options, a sound map would seem full of mistakes. */
    bool usable = name && report->errors == errors;
    reader_finish(reader);
    if (!usable)
        return;
    map->path = reader_path(reader, "file", name);
    char *text = read_sheet_file(reader, "file", "map", map->path);
    if (text)
        map_file_parse(map, text, &options, settings, report);
    free(text);
}

void read_map_units(struct reader *root, struct settings *settings)
{
    const config_setting_t *list = read_list(root, "maps", MAPS_MAX, NULL);
    unsigned count = list_length(list);
    settings->maps = allocate(count, sizeof *settings->maps);
    for (unsigned i = 0; i < count; i++) {
        struct reader reader = reader_open(root->document, list_element(list, i), "a map");
        struct map_settings *map = &settings->maps[settings->map_count++];
        map->unit = UNIT_COUNT;
        if (reader.group && read_required(&reader, "unit", "2"))
            map->unit = read_whole(&reader, "unit", UNIT_COUNT, 0, UNIT_COUNT - 1);
        if (map->unit < UNIT_COUNT)
            claim_unit(&reader, "unit", settings, map->unit, (struct unit_use){UNIT_MAP, i});
    }
}

void read_maps(struct reader *root, struct settings *settings)
{
    for (unsigned i = 0; i < settings->map_count; i++) {
        const config_setting_t *entry = list_element(read_setting(root, "maps"), i);
        if (!config_setting_is_group(entry))
            continue;
        struct reader reader = reader_open(root->document, entry, "a map");
        read_map(&reader, settings, &settings->maps[i]);
    }
}
