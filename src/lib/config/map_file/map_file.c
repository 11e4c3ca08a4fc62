/* Reads the rows, puts them in order, and finds those that overlap. */
#include "fit.h"

#include <mbgate/base/memory.h>
#include <mbgate/config/map_file/map_file.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The search for the nearest tag is slow, so a map that is all wrong is not read to its end. */
#define UNKNOWN_TAGS_MAX 20

const struct sheet_kind map_file_kind = {
    .is_map = true,

    .own[COLUMN_NAME] = {"tag", "tag tagname", "name point pointname variable signal"},
    .own[COLUMN_NO_VALUE] = {"stale", "stale stalecode stalevalue onstale",
                             "novalue invalid invalidvalue", .decimal = true},
    .own[COLUMN_DESCRIPTION] = {"comment", "comment comments description note notes remark remarks",
                                .any_will_do = true},
};

static bool is_of_refused_device(const struct settings *settings, const char *tag)
{
    char name[NAME_SIZE + 1];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(tag, "."), tag);
    const struct device_settings *device = settings_find_device(settings, name);
    return device && !device->driver;
}

/* NULL if the row names no tag. */
static const struct point *read_tag(const struct sheet *sheet, const struct settings *settings,
                                    struct map_row *row)
{
    const char *tag = sheet_cell(sheet, COLUMN_NAME);
    char problem[2 * TAG_SIZE] = "it is empty; name a tag as mbgated --map lists it, or remove the "
                                 "row: a gap reads 0";
    /* A device that was refused has had its own error. */
    if (tag[0] && is_of_refused_device(settings, tag))
        return NULL;
    if (tag[0] && catalogue_require(settings->catalogue, tag, &row->ref, problem, sizeof problem))
        return point_of_tag(row->ref);
    sheet_refuse(sheet, COLUMN_NAME, "%s", problem);
    return NULL;
}

/* `point` is NULL if the tag is unknown. */
static bool read_form(const struct sheet *sheet, const struct point *point, struct map_row *row)
{
    struct placement place;
    struct register_form *form = &row->form;
    bool read = sheet_read_placement(sheet, point, point ? point->access : ACCESS_READ, &place);
    row->space = place.space;
    row->address = place.address;
    *form = place.form;
    if (!sheet_read_scale(sheet, &form->scale, &form->bias) || !read)
        return false;
    if (place.hex)
        return sheet_refuse(sheet, COLUMN_TYPE, "hex is for point lists; write u16, u32 or text");
    if (point && (point->type == TYPE_TEXT) != (form->type == TYPE_TEXT))
        return sheet_refuse(sheet, COLUMN_TYPE, "%s is %s, which cannot be served as %s",
                            sheet_cell(sheet, COLUMN_NAME),
                            point->type == TYPE_TEXT ? "text" : "a number", type_name(form->type));
    return sheet_check_scalable(sheet, form->type, form->scale != 1 || form->bias != 0);
}

/* False if its tag is unknown. A row with a place is kept even then, so that its overlaps show. */
static bool read_row(const struct sheet *sheet, const struct settings *settings,
                     struct map_settings *map)
{
    struct map_row row = {.number = sheet_row_number(sheet)};
    const struct point *point = read_tag(sheet, settings, &row);
    if (!read_form(sheet, point, &row))
        return point != NULL;
    row.tag = duplicate(sheet_cell(sheet, COLUMN_NAME));
    row.state_as_bit = point == &device_status_points[STATUS_STATE] && row.form.type == TYPE_BOOL;
    bool form_known = point || sheet_cell(sheet, COLUMN_TYPE)[0];
    if (form_known && read_stale_code(sheet, settings->on_stale, &row) && point)
        warn_of_misfit(sheet, point, &row);
    map->rows[map->row_count++] = row;
    return point != NULL;
}

static int compare_rows(const void *first, const void *second)
{
    const struct map_row *a = first;
    const struct map_row *b = second;
    if (a->address != b->address)
        return a->address < b->address ? -1 : 1;
    if (a->form.mask != b->form.mask)
        return a->form.mask < b->form.mask ? -1 : 1;
    return (a->number > b->number) - (a->number < b->number);
}

/* `earlier` does not begin after `row`. */
static bool overlaps(const struct map_row *earlier, const struct map_row *row)
{
    bool same_table = map_row_is_in(earlier, row->space ? row->space : SPACE_HOLDING) ||
                      (!row->space && earlier->space == SPACE_INPUT);
    return same_table && earlier->address + earlier->form.words > row->address &&
           form_wire_mask(&earlier->form) & form_wire_mask(&row->form);
}

static void check_overlap(const struct sheet *sheet, const struct map_settings *map, size_t index)
{
    const struct map_row *row = &map->rows[index];
    while (index-- > 0 && map->rows[index].address + TEXT_WORDS_MAX > row->address) {
        const struct map_row *other = &map->rows[index];
        if (!overlaps(other, row))
            continue;
        sheet_say(sheet, ABOUT(COLUMN_ADDRESS, .row = row->number),
                  "it overlaps row %u, where %.100s takes %u %s%s from wire address %u as %s; "
                  "move one",
                  other->number, other->tag, other->form.words,
                  space_has_bits(other->space) ? "bit" : "register",
                  other->form.words > 1 ? "s" : "", other->address, type_name(other->form.type));
        return;
    }
}

static int compare_tags(const void *first, const void *second)
{
    int order = strcmp(((const struct map_row *)first)->tag, ((const struct map_row *)second)->tag);
    return order ? order : compare_rows(first, second);
}

static void sort_rows(struct map_settings *map)
{
    struct map_row *rows = map->rows;
    qsort(rows, map->row_count, sizeof *rows, compare_tags);
    for (size_t i = 1; i < map->row_count; i++)
        rows[i].repeats = strcmp(rows[i].tag, rows[i - 1].tag) == 0 ? rows[i - 1].repeats + 1 : 0;
    qsort(rows, map->row_count, sizeof *rows, compare_rows);
}

void map_file_parse(struct map_settings *map, const char *text, const struct sheet_options *options,
                    const struct settings *settings, struct report *report)
{
    struct sheet *sheet = sheet_open(&map_file_kind, map->path, text, options, report);
    if (sheet && sheet_row_count(sheet) > MAP_ROWS_MAX) {
        report_add(report, SEVERITY_ERROR, map->path, 0,
                   "it has %zu rows, and a map takes %d at most; divide it among several unit ids",
                   sheet_row_count(sheet), MAP_ROWS_MAX);
    } else if (sheet) {
        map->rows = allocate(sheet_row_count(sheet), sizeof *map->rows);
        for (size_t unknown = 0; unknown < UNKNOWN_TAGS_MAX && sheet_next_row(sheet);)
            unknown += !read_row(sheet, settings, map);
        sort_rows(map);
        for (size_t i = 0; i < map->row_count; i++)
            check_overlap(sheet, map, i);
    }
    sheet_close(sheet);
}
