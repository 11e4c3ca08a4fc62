/* Reads a map's rows, checks that each has room for its tag's values, and finds overlaps. */
#include <mbgate/base/memory.h>
#include <mbgate/config/map_file/map_file.h>
#include <mbgate/config/sheet/words.h>

#include <math.h>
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

static bool read_stale_code(const struct sheet *sheet, enum on_stale on_stale, struct map_row *row)
{
    const char *text = sheet_cell(sheet, COLUMN_NO_VALUE);
    const struct register_form *form = &row->form;
    value_t pattern;
    /* A coil or a part of a register has no pattern to spare for a mark. */
    bool marked =
        !text[0] && on_stale == ON_STALE_MARK && !form->mask && !space_has_bits(row->space);
    for (unsigned i = 0; marked && i < type_words(form->type); i++)
        row->stale[i] = form_mark_word(form, i);
    row->has_stale = text[0] || marked;
    if (!text[0])
        return true;
    unsigned bits = space_has_bits(row->space) ? 1 : (unsigned)__builtin_popcount(form->mask);
    if (type_is_float(form->type) && text_among(text, "nan"))
        value_from_number(form->type, NAN, &pattern);
    else if (!sheet_read_code(sheet, text, form->type == TYPE_TEXT ? TYPE_U16 : form->type, bits,
                              &pattern))
        return false;
    if (form->type == TYPE_TEXT)
        return pattern == 0 ||
               sheet_refuse(sheet, COLUMN_NO_VALUE, "text has only the stale code 0, for no text");
    unsigned shift = form->mask ? (unsigned)__builtin_ctz(form->mask) : 0;

    value_to_words(pattern << shift, form->words, form->swap_words, form->swap_bytes, row->stale);
    return true;
}

/* What the manual or the type states. False if only the device knows. */
static bool find_range(const struct point *point, struct range *range)
{
    static const struct range of_type[] = {
        [TYPE_U16] = {0, UINT16_MAX},
        [TYPE_I16] = {INT16_MIN, INT16_MAX},
        [TYPE_U32] = {0, UINT32_MAX},
        [TYPE_I32] = {INT32_MIN, INT32_MAX},
        [TYPE_U64] = {0, 0x1p64 - 0x1p11},
        [TYPE_I64] = {-0x1p63, 0x1p63 - 0x1p10},
        [TYPE_BOOL] = {0, 1},
        [TYPE_TEXT] = {0, 0},
    };
    *range = point_has_range(point) ? (struct range){point->min, point->max} : of_type[point->type];
    if (point->field && !point_has_range(point) && point->type == TYPE_U16)
        range->max = point->mask >> __builtin_ctz(point->mask);
    for (const struct choice *choice = point->choices; choice && choice->name; choice++) {
        range->min = choice == point->choices ? choice->value : fmin(range->min, choice->value);
        range->max = choice == point->choices ? choice->value : fmax(range->max, choice->value);
    }
    return range->min != 0 || range->max != 0;
}

static bool has_room_for(const struct register_form *form, double number)
{
    uint16_t words[4];
    value_t value;
    value_from_number(TYPE_F64, number, &value);
    return form_spell(form, TYPE_F64, value, words);
}

static const char *consequence(const struct map_row *row)
{
    return row->has_stale ? "reads as the stale code" : "fails the whole read with 0B";
}

static void check_range(const struct sheet *sheet, const struct point *point,
                        const struct map_row *row)
{
    struct range range;
    if (row->state_as_bit || !find_range(point, &range) ||
        (has_room_for(&row->form, range.min) && has_room_for(&row->form, range.max)))
        return;
    sheet_say(sheet, ABOUT(COLUMN_TYPE, SAY_WARNING),
              "%s ranges from %.10g to %.10g, which %s%s at scale %.10g cannot hold; a value "
              "that does not fit %s",
              row->tag, range.min, range.max, row->form.mask ? "this field of " : "",
              row->form.bcd ? "BCD" : type_name(row->form.type), row->form.scale, consequence(row));
}

static bool lies_at_an_end(const struct map_row *row)
{
    const struct register_form *form = &row->form;
    value_t all = UINT64_MAX >> (64 - 16 * form->words);
    value_t code = value_from_words(row->stale, form->words, form->swap_words, form->swap_bytes);
    bool is_signed = form->type == TYPE_I16 || form->type == TYPE_I32 || form->type == TYPE_I64;
    return !form->mask && (is_signed ? code == all / 2 || code == all / 2 + 1 : code == all);
}

static void check_stale_code(const struct sheet *sheet, const struct point *point,
                             struct map_row *row)
{
    value_t value;
    bool stated = point_has_range(point) || point->choices || point->type == TYPE_BOOL;
    /* Manuals often state all that a register can hold, and mean none of its ends. */
    if (!row->has_stale || !form_take(&row->form, point->type, row->stale, &value) ||
        lies_at_an_end(row))
        return;
    row->stale_is_value =
        stated ? point_accepts(point, value) : value_to_number(point->type, value) == 0;
    bool one_bit = row->form.type == TYPE_BOOL && (row->form.mask || space_has_bits(row->space));
    if (row->stale_is_value && !one_bit)
        sheet_say(sheet, ABOUT(COLUMN_NO_VALUE, SAY_WARNING),
                  "\"%.60s\" is also a true value of %s, so a client cannot tell them apart",
                  sheet_cell(sheet, COLUMN_NO_VALUE), row->tag);
}

static void warn_of_misfit(const struct sheet *sheet, const struct point *point,
                           struct map_row *row)
{
    if (point->access == ACCESS_WRITE && !point->command && !point->held && !row->has_stale &&
        !type_is_float(row->form.type))
        sheet_say(sheet, ABOUT(COLUMN_NO_VALUE, SAY_WARNING),
                  "%s cannot be read, so any read of this row fails with 0B; give it a stale "
                  "code",
                  row->tag);
    if (point->type != TYPE_TEXT) {
        check_range(sheet, point, row);
        check_stale_code(sheet, point, row);
    } else if (row->form.words < point_words(point)) {
        sheet_say(sheet, ABOUT(COLUMN_LENGTH, SAY_WARNING),
                  "%s has up to %u registers of text; one that does not fit %s", row->tag,
                  point_words(point), consequence(row));
    }
}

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
static bool read_row(const struct sheet *sheet, const struct settings *settings, unsigned number,
                     struct map_settings *map)
{
    struct map_row row = {.number = number};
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
    if (!sheet)
        return;
    if (sheet_row_count(sheet) > MAP_ROWS_MAX) {
        report_add(report, SEVERITY_ERROR, map->path, 0,
                   "it has %zu rows, and a map takes %d at most; divide it among several unit ids",
                   sheet_row_count(sheet), MAP_ROWS_MAX);
    } else {
        map->rows = allocate(sheet_row_count(sheet), sizeof *map->rows);
        for (unsigned unknown = 0, row;
             unknown < UNKNOWN_TAGS_MAX && (row = sheet_next_row(sheet));)
            unknown += !read_row(sheet, settings, row, map);
        sort_rows(map);
        for (size_t i = 0; i < map->row_count; i++)
            check_overlap(sheet, map, i);
    }
    sheet_close(sheet);
}
