/* Reads the rows, puts them in order, and finds those that overlap. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const struct sheet_kind map_file_kind = {
    .example_header = "address,tag,type,scale,stale",
    .table_is_optional = true,
    .own =
        {
            [COLUMN_TAG] = {"tag", "tag tagname", "name point pointname variable signal"},
            [COLUMN_BIAS] = {"offset", "offset bias valueoffset", "", .decimal = true},
            [COLUMN_STALE] = {"stale", "stale stalecode stalevalue onstale",
                              "novalue invalid invalidvalue", .decimal = true},
            [COLUMN_COMMENT] = {"comment", "comment comments description note notes remark remarks",
                                "", .any_will_do = true},
        },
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
    const char *tag = sheet_cell(sheet, COLUMN_TAG);
    char problem[2 * TAG_SIZE] = "it is empty; name a tag as mbgated --map lists it, or remove the "
                                 "row: a gap reads 0";
    /* A device that was refused has had its own error. */
    if (tag[0] && is_of_refused_device(settings, tag))
        return NULL;
    if (tag[0] && catalogue_require(settings->catalogue, tag, &row->ref, problem, sizeof problem))
        return point_of_tag(row->ref);
    sheet_refuse(sheet, COLUMN_TAG, "%s", problem);
    return NULL;
}

/* A row whose place is known counts even with other mistakes, so that its overlaps show too. */
static void read_row(struct sheet *sheet, const struct settings *settings, struct map_settings *map)
{
    struct map_row row = {.number = sheet_row_number(sheet)};
    const struct point *point = read_tag(sheet, settings, &row);
    if (!read_place(sheet, point, &row))
        return;
    row.tag = duplicate(sheet_cell(sheet, COLUMN_TAG));
    row.state_as_bit = point == &device_status_points[STATUS_STATE] && row.form.type == TYPE_BOOL;
    bool form_known = point || sheet_cell(sheet, COLUMN_TYPE)[0];
    if (form_known && read_stale_code(sheet, settings->on_stale, &row) && point)
        weigh_fit(sheet, point, &row);
    map->rows[map->row_count++] = row;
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
        sheet_report(sheet, SEVERITY_ERROR, row->number, sheet_title(sheet, COLUMN_ADDRESS),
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
    const struct map_row *a = first;
    const struct map_row *b = second;
    int order = strcmp(a->tag, b->tag);
    return order ? order : compare_rows(a, b);
}

static void sort_rows(struct map_settings *map)
{
    struct map_row *rows = map->rows;
    qsort(rows, map->row_count, sizeof *rows, compare_tags);
    for (size_t i = 1; i < map->row_count; i++)
        rows[i].repeats = strcmp(rows[i].tag, rows[i - 1].tag) == 0 ? rows[i - 1].repeats + 1 : 0;
    qsort(rows, map->row_count, sizeof *rows, compare_rows);
}

static bool has_said_enough(const struct report *report)
{
    return report->errors >= REPORT_LINES_MAX;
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
        while (!has_said_enough(report) && sheet_next_row(sheet))
            read_row(sheet, settings, map);
        sort_rows(map);
        for (size_t i = 0; i < map->row_count && !has_said_enough(report); i++)
            check_overlap(sheet, map, i);
    }
    sheet_close(sheet);
}
