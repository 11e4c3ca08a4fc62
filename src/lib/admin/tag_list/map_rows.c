#include "map_rows.h"

#include <mbgate/base/text.h>

#include <stdio.h>

static void describe_range(const struct settings *settings, const struct map_row *row,
                           struct point *seen)
{
    const struct point *point = map_row_point(settings, row);
    const struct range *limit =
        row->own ? NULL : settings_limit(&settings->devices[row->device], point);
    struct range range = limit ? *limit : (struct range){point->min, point->max};
    if (point->type == TYPE_BOOL)
        range = (struct range){0, 1};
    if (range.min == 0 && range.max == 0)
        return;
    double one = (range.min - row->form.bias) / row->form.scale;
    double other = (range.max - row->form.bias) / row->form.scale;
    seen->min = fmin(one, other);
    seen->max = fmax(one, other);
}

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

void list_map_row(const struct settings *settings, const struct map_settings *map,
                  const struct map_row *row, struct listed_row *listed)
{
    static const unsigned first_references[] = {400001, 1, 100001, 400001, 300001};
    const struct point *point = map_row_point(settings, row);
    const struct register_form *form = &row->form;
    bool unscaled = form->scale == 1 && form->bias == 0;
    *listed = (struct listed_row){
        .point = {.description = listed->description,
                  .units = listed->units,
                  .type = form->type,
                  .source.count = form->words,
                  .choices = unscaled && !row->own_bit ? point->choices : NULL,
                  .hazardous = point->hazardous},
        .reference = first_references[row->space] + row->address,
    };
    /* A SCADA that imports the list wants each name once. */
    snprintf(listed->tag, sizeof listed->tag, "map%u.%s", map->unit, row->tag);
    if (row->repeats)
        text_append(listed->tag, sizeof listed->tag, ".%u", row->repeats + 1);
    if (point->units && form->scale != 1)
        snprintf(listed->units, sizeof listed->units, "%.10g %s", form->scale, point->units);
    else if (point->units)
        text_copy(listed->units, sizeof listed->units, point->units);
    describe_range(settings, row, &listed->point);
    snprintf(listed->description, sizeof listed->description, "%.700s",
             point->description && point->description[0] ? point->description : point->name);
    describe_form(row, listed->description, sizeof listed->description);
    describe_stale_code(row, listed->description, sizeof listed->description);
}
