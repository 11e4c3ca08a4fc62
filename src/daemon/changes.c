/* Says what a reload changes. */
#include "setup.h"

#include <mbgate/base/text.h>
#include <mbgate/model/settings/map.h>

#include <stdio.h>
#include <string.h>

#define ROWS_NAMED 10

#define note(report, ...) report_add(report, SEVERITY_NOTE, NULL, 0, __VA_ARGS__)
#define warn(report, ...) report_add(report, SEVERITY_WARNING, NULL, 0, __VA_ARGS__)

static const struct key_digest *find_key(const struct settings *settings, const char *name)
{
    for (size_t i = 0; i < settings->key_count; i++)
        if (strcmp(settings->keys[i].name, name) == 0)
            return &settings->keys[i];
    return NULL;
}

/* A renewed certificate keeps the name of its file. */
static bool file_has_changed(const struct setup *old, const struct setup *next, const char *key)
{
    for (enum tls_file file = 0; old->credentials && next->credentials && file < TLS_FILE_COUNT;
         file++) {
        char name[NAME_SIZE];
        snprintf(name, sizeof name, "server.tls.%s", tls_file_name(file));
        if (strcmp(name, key) == 0)
            return !credentials_share(old->credentials, next->credentials, file);
    }
    return false;
}

static void describe_keys(const struct setup *old, const struct setup *next, struct report *report)
{
    for (size_t i = 0; i < next->settings->key_count; i++) {
        const struct key_digest *key = &next->settings->keys[i];
        const struct key_digest *before = find_key(old->settings, key->name);
        bool told_by_entry = word_listed("lines devices maps", key->name);
        if (before && !told_by_entry &&
            (before->digest != key->digest || file_has_changed(old, next, key->name)))
            note(report, "%s changed", key->name);
    }
}

static void describe_lines(const struct settings *old, const struct settings *next,
                           struct report *report)
{
    for (size_t i = 0; i < old->line_count; i++)
        if (!settings_find_line(next, old->lines[i].name))
            note(report, "line %s removed", old->lines[i].name);
    for (size_t i = 0; i < next->line_count; i++) {
        const struct line_settings *before = settings_find_line(old, next->lines[i].name);
        if (!before || !line_settings_equal(before, &next->lines[i]))
            note(report, "line %s %s", next->lines[i].name, before ? "changed" : "added");
    }
}

static const struct point *point_within(const struct driver *driver, const struct point *place)
{
    for (size_t i = 0; i < driver->point_count; i++) {
        const struct point *point = &driver->points[i];
        if (point->offset < place->offset + point_words(place) &&
            place->offset < point->offset + point_words(point))
            return point;
    }
    return NULL;
}

static void warn_of_moved_tags(const struct device_settings *old,
                               const struct device_settings *next, struct report *report)
{
    unsigned base = old->block * BLOCK_WORDS;
    if (old->block != next->block || old->table != next->table) {
        warn(report,
             "all tags of %s MOVED from unit %u address %u to unit %u address %u; update the SCADA",
             old->name, old->table, base, next->table, next->block * BLOCK_WORDS);
        return;
    }
    if (old->identity == next->identity)
        return;
    for (size_t i = 0; i < old->driver->point_count && report->count <= REPORT_LINES_MAX; i++) {
        const struct point *before = &old->driver->points[i];
        char name[TAG_SIZE];
        struct tag_ref tag = {catalogue_group_of(old, TAG_OF_DEVICE), i};
        tag_name(tag, name);
        const struct point *after =
            catalogue_find(next->owner->catalogue, name, &tag) ? point_of_tag(tag) : NULL;
        const struct point *heir = after ? NULL : point_within(next->driver, before);
        if (after && (after->offset != before->offset || after->type != before->type))
            warn(report,
                 "tag %s MOVED from address %u (%s) to %u (%s); update the SCADA, or pin it "
                 "with a position",
                 name, base + before->offset, type_name(before->type), base + after->offset,
                 type_name(after->type));
        else if (!after)
            warn(report, "tag %s is GONE, and its address %u now reads %s; update the SCADA", name,
                 base + before->offset, heir ? heir->name : "0");
    }
}

static void describe_devices(const struct settings *old, const struct settings *next,
                             struct report *report)
{
    for (size_t i = 0; i < old->device_count; i++) {
        const struct device_settings *after = settings_find_device(next, old->devices[i].name);
        if (after)
            warn_of_moved_tags(&old->devices[i], after, report);
        else
            note(report, "device %s removed", old->devices[i].name);
    }
    for (size_t i = 0; i < next->device_count; i++) {
        const struct device_settings *after = &next->devices[i];
        const struct device_settings *before = settings_find_device(old, after->name);
        if (!before)
            note(report, "device %s added", after->name);
        else if (!device_settings_compatible(before, after))
            note(report, "device %s changed, and starts afresh", after->name);
        else if (before->digest != after->digest)
            note(report, "device %s changed, and keeps its values", after->name);
    }
}

/* `from` is the first row of `map` that does not begin before `row`. */
static const struct map_row *find_same_row(const struct map_settings *map, size_t from,
                                           const struct map_row *row)
{
    for (size_t i = from; i < map->row_count && map->rows[i].address == row->address; i++)
        if (strcmp(map->rows[i].tag, row->tag) == 0 && map->rows[i].space == row->space &&
            form_equal(&map->rows[i].form, &row->form))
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
        const struct map_row *kept = find_same_row(next, from, row);
        same &= kept && kept->has_stale == row->has_stale &&
                memcmp(kept->stale, row->stale, sizeof row->stale) == 0;
        if (!kept && lost++ < ROWS_NAMED)
            warn(report,
                 "address %u of map %u NO LONGER has %s in the same type and scale; update "
                 "its clients",
                 row->address, old->unit, row->tag);
    }
    if (lost > ROWS_NAMED)
        warn(report, "and the same for %zu more rows of map %u", lost - ROWS_NAMED, old->unit);
    if (!same)
        note(report, "map %u changed", old->unit);
}

static void describe_maps(const struct settings *old, const struct settings *next,
                          struct report *report)
{
    for (size_t i = 0; i < old->map_count; i++) {
        const struct map_settings *after = settings_find_map(next, old->maps[i].unit);
        if (after)
            compare_rows(&old->maps[i], after, report);
        else
            note(report, "map %u removed", old->maps[i].unit);
    }
    for (size_t i = 0; i < next->map_count; i++)
        if (!settings_find_map(old, next->maps[i].unit))
            note(report, "map %u added", next->maps[i].unit);
}

void describe_changes(const struct setup *old, const struct setup *next, struct report *report)
{
    size_t count = report->count;
    describe_keys(old, next, report);
    describe_lines(old->settings, next->settings, report);
    describe_devices(old->settings, next->settings, report);
    describe_maps(old->settings, next->settings, report);
    if (report->count == count)
        note(report, "no setting has changed");
}
