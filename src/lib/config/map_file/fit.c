#include "fit.h"

#include <mbgate/config/sheet/words.h>

#include <math.h>

/* A coil or a part of a register has no pattern to spare for a mark. */
static void use_mark_as_stale_code(struct map_row *row)
{
    row->has_stale = !row->form.mask && !space_has_bits(row->space);
    for (unsigned i = 0; row->has_stale && i < type_words(row->form.type); i++)
        row->stale[i] = form_mark_word(&row->form, i);
}

bool read_stale_code(const struct sheet *sheet, enum on_stale on_stale, struct map_row *row)
{
    const char *text = sheet_cell(sheet, COLUMN_NO_VALUE);
    const struct register_form *form = &row->form;
    value_t pattern;
    row->has_stale = text[0] != '\0';
    if (!text[0]) {
        if (on_stale == ON_STALE_MARK)
            use_mark_as_stale_code(row);
        return true;
    }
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
    sheet_say(sheet, ABOUT(COLUMN_TYPE, SAY_WARNING, .row = row->number),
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
    if (!row->has_stale || !form_take(&row->form, point->type, row->stale, &value))
        return;
    /* Manuals often state all that a register can hold, and mean none of its ends. */
    if (lies_at_an_end(row))
        return;
    row->stale_is_value =
        stated ? point_accepts(point, value) : value_to_number(point->type, value) == 0;
    bool one_bit = row->form.type == TYPE_BOOL && (row->form.mask || space_has_bits(row->space));
    if (row->stale_is_value && !one_bit)
        sheet_say(sheet, ABOUT(COLUMN_NO_VALUE, SAY_WARNING, .row = row->number),
                  "\"%.60s\" is also a true value of %s, so a client cannot tell them apart",
                  sheet_cell(sheet, COLUMN_NO_VALUE), row->tag);
}

void warn_of_misfit(const struct sheet *sheet, const struct point *point, struct map_row *row)
{
    if (point->access == ACCESS_WRITE && !point->command && !point->held && !row->has_stale &&
        !type_is_float(row->form.type))
        sheet_say(sheet, ABOUT(COLUMN_NO_VALUE, SAY_WARNING, .row = row->number),
                  "%s cannot be read, so any read of this row fails with 0B; give it a stale "
                  "code",
                  row->tag);
    if (point->type != TYPE_TEXT) {
        check_range(sheet, point, row);
        check_stale_code(sheet, point, row);
    } else if (row->form.words < point_words(point)) {
        sheet_say(sheet, ABOUT(COLUMN_LENGTH, SAY_WARNING, .row = row->number),
                  "%s has up to %u registers of text; one that does not fit %s", row->tag,
                  point_words(point), consequence(row));
    }
}
