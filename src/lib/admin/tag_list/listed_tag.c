/* Describes tags and the rows of maps for every format of export. */
#include "format.h"

#include <mbgate/base/text.h>

#include <ctype.h>
#include <string.h>

static void describe_form(const struct map_row *row, char *out, size_t size)
{
    static const char *const orders[2][2] = {{"ABCD", "BADC"}, {"CDAB", "DCBA"}};
    const struct register_form *form = &row->form;
    unsigned lowest = form->mask ? (unsigned)__builtin_ctz(form->mask) : 0;
    unsigned width = (unsigned)__builtin_popcount(form->mask);
    if (row->space)
        text_append(out, size, "; table %s", space_name(row->space));
    if (width)
        text_append(out, size, "; bit %u", lowest);
    if (width > 1)
        text_append(out, size, " to %u", lowest + width - 1);
    if (form->bcd)
        text_append(out, size, "; BCD");
    if (form->scale != 1)
        text_append(out, size, "; scale %.10g", form->scale);
    if (form->bias != 0)
        text_append(out, size, "; offset %.10g", form->bias);
    if (form->swap_bytes || type_words(form->type) > 1)
        text_append(out, size, "; order %s", orders[form->swap_words][form->swap_bytes]);
}

static void describe_stale_code(const struct map_row *row, char *out, size_t size)
{
    struct register_form bare = row->form;
    char code[VALUE_TEXT_MAX] = "0";
    value_t value;
    if (!row->has_stale)
        return;
    bare.scale = 1;
    bare.bias = 0;
    bare.bcd = false;
    bare.type = bare.type == TYPE_BOOL ? TYPE_U16 : bare.type;
    if (bare.type != TYPE_TEXT && form_take(&bare, bare.type, row->stale, &value))
        value_format(bare.type, value, code, sizeof code);
    else if (bare.type != TYPE_TEXT)
        text_copy(code, sizeof code, "NaN");
    text_append(out, size, "; stale code %s", code);
}

/* In the products a dot makes a folder, and not every sign may start a name or be part of one. */
static void copy_safe_name(char *out, size_t size, const char *name, size_t length)
{
    bool starts_well = isalnum((unsigned char)name[0]) || name[0] & 0x80;
    snprintf(out, size, "%s%.*s", starts_well ? "" : "x", (int)length, name);
    for (char *at = out; *at; at++)
        if (!isalnum((unsigned char)*at) && !(*at & 0x80) && *at != '-')
            *at = *at == '.' ? '-' : '_';
}

static void finish_texts(const struct point *point, bool with_choices, struct listed_tag *listed)
{
    if (with_choices && point->choices) {
        char choices[DESCRIPTION_SIZE];
        point_describe_range(point, choices, sizeof choices);
        text_append(listed->description, DESCRIPTION_SIZE, " (%s)", choices);
    }
    if (point->hazardous)
        text_append(listed->description, DESCRIPTION_SIZE, ". Hazardous: needs unlock");
    text_make_printable(listed->name);
    text_make_printable(listed->units);
    text_make_printable(listed->source);
    text_make_printable(listed->description);
    size_t dot = strcspn(listed->name, ".");
    copy_safe_name(listed->folder, sizeof listed->folder, listed->name, dot);
    copy_safe_name(listed->name_in_folder, TAG_SIZE, listed->name + dot + 1, TAG_SIZE);
}

void list_tag(const struct settings *settings, struct tag_ref tag, struct listed_tag *listed)
{
    const struct point *point = point_of_tag(tag);
    *listed = (struct listed_tag){
        .unit = tag.group->unit,
        .address = tag_address(tag),
        .form = form_in_table(point, settings->low_word_first),
        .access = tag_access(tag),
    };
    tag_name(tag, listed->name);
    listed->has_range = tag_range(tag, &listed->range);
    text_copy(listed->units, TAG_SIZE, point->units ? point->units : "");
    point_describe_source(point, listed->source, TAG_SIZE);
    text_copy(listed->description, DESCRIPTION_SIZE, point->description ? point->description : "");
    finish_texts(point, true, listed);
}

static bool find_row_range(const struct map_row *row, struct range *range)
{
    const struct register_form *form = &row->form;
    if (form->type == TYPE_BOOL) {
        *range = (struct range){0, 1};
        return true;
    }
    if (!tag_range(row->ref, range))
        return false;
    double one = (range->min - form->bias) / form->scale;
    double other = (range->max - form->bias) / form->scale;
    *range = (struct range){fmin(one, other), fmax(one, other)};
    return true;
}

void list_map_row(const struct map_settings *map, const struct map_row *row,
                  struct listed_tag *listed)
{
    const struct point *point = point_of_tag(row->ref);
    const struct register_form *form = &row->form;
    bool read_only = row->space == SPACE_INPUT || row->space == SPACE_DISCRETE;
    *listed = (struct listed_tag){
        .row = row,
        .unit = map->unit,
        .address = row->address,
        .space = row->space,
        .form = *form,
        .access = read_only ? "r" : tag_access(row->ref),
    };
    /* A SCADA that imports the list wants each name once. */
    snprintf(listed->name, TAG_SIZE, "map%u.%s", map->unit, row->tag);
    if (row->repeats)
        text_append(listed->name, TAG_SIZE, ".%u", row->repeats + 1);
    listed->has_range = find_row_range(row, &listed->range);
    if (point->units && form->scale != 1)
        snprintf(listed->units, TAG_SIZE, "%.10g %s", form->scale, point->units);
    else if (point->units)
        text_copy(listed->units, TAG_SIZE, point->units);
    text_copy(listed->source, TAG_SIZE, row->tag);
    snprintf(listed->description, DESCRIPTION_SIZE, "%.700s",
             point->description && point->description[0] ? point->description : point->name);
    describe_form(row, listed->description, DESCRIPTION_SIZE);
    describe_stale_code(row, listed->description, DESCRIPTION_SIZE);
    finish_texts(point, form->scale == 1 && form->bias == 0 && !row->state_as_bit, listed);
}

struct import_address import_address(const struct listed_tag *tag)
{
    enum type type = tag->form.type;
    enum space usual = !tag->row && type == TYPE_BOOL ? SPACE_COIL : SPACE_HOLDING;
    enum space space = tag->space ? tag->space : usual;
    if (type != TYPE_BOOL || space_has_bits(space))
        return (struct import_address){space, -1, type};
    if (tag->form.mask)
        return (struct import_address){space, __builtin_ctz(tag->form.mask), type};
    return (struct import_address){space, -1, TYPE_U16};
}
