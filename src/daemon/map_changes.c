#include "map_changes.h"

#include <mbgate/model/settings/map.h>

#include <string.h>

#define ROWS_NAMED 10

/* `from` is the first row of `map` that does not begin before `row`. */
static const struct map_row *find_twin(const struct map_settings *map, size_t from,
                                       const struct map_row *row)
{
    for (size_t i = from; i < map->row_count && map->rows[i].address == row->address; i++)
        if (map_rows_agree(&map->rows[i], row))
            return &map->rows[i];
    return NULL;
}

static void compare_rows(const struct map_settings *old, const struct map_settings *next,
                         struct report *report)
{
    size_t lost = 0;
    bool same = old->row_count == next->row_count;
    for (size_t i = 0, from = 0; i < old->row_count; i++) {
        const struct map_row *row = &old->rows[i];
        while (from < next->row_count && next->rows[from].address < row->address)
            from++;
        const struct map_row *twin = find_twin(next, from, row);
        same &= twin && twin->has_stale == row->has_stale &&
                memcmp(twin->stale, row->stale, sizeof row->stale) == 0;
        if (!twin && lost++ < ROWS_NAMED)
            report_add(report, SEVERITY_WARNING, NULL, 0,
                       "address %u of map %u NO LONGER has %s in the same type and scale; update "
                       "its clients",
                       row->address, old->unit, row->tag);
    }
    if (lost > ROWS_NAMED)
        report_add(report, SEVERITY_WARNING, NULL, 0, "and the same for %zu more rows of map %u",
                   lost - ROWS_NAMED, old->unit);
    if (!same)
        report_add(report, SEVERITY_NOTE, NULL, 0, "map %u changed", old->unit);
}

void describe_maps(const struct settings *old, const struct settings *next, struct report *report)
{
    for (size_t i = 0; i < old->map_count; i++) {
        const struct map_settings *after = settings_find_map(next, old->maps[i].unit);
        if (after)
            compare_rows(&old->maps[i], after, report);
        else
            report_add(report, SEVERITY_NOTE, NULL, 0, "map %u removed", old->maps[i].unit);
    }
    for (size_t i = 0; i < next->map_count; i++)
        if (!settings_find_map(old, next->maps[i].unit))
            report_add(report, SEVERITY_NOTE, NULL, 0, "map %u added", next->maps[i].unit);
}
