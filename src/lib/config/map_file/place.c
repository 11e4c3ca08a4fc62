/* Where a row lies, and how its registers spell the value. */
#include "internal.h"

#include <math.h>

#define BYTE_BITS 8

static bool settle_bits(const struct sheet *sheet, const struct type_form *type,
                        const struct location *location, struct register_form *form)
{
    bool in_register = location->bit != UNSET;
    unsigned width = location->width ? location->width : in_register ? 1 : BYTE_BITS;
    const char *name = sheet_cell(sheet, COLUMN_TYPE);
    if (space_has_bits(location->space) && in_register)
        return sheet_refuse(sheet, COLUMN_ADDRESS, "a %s has no bits of its own; give a register",
                            space_name(location->space));
    if (space_has_bits(location->space) || (in_register && width == 1)) {
        if (type->stated && type->raw != TYPE_BOOL)
            return sheet_refuse(sheet, COLUMN_TYPE, "one bit cannot be \"%.60s\"; write bool",
                                name);
        form->type = TYPE_BOOL;
    } else if (in_register && !type->stated) {
        form->type = TYPE_U16;
    } else if (in_register && ((type->raw != TYPE_U16 && type->raw != TYPE_I16) || type->bcd)) {
        return sheet_refuse(sheet, COLUMN_TYPE,
                            "a field of bits cannot be \"%.60s\"; write u16 or i16", name);
    } else if (!in_register && type->needs_bit) {
        return sheet_refuse(sheet, COLUMN_TYPE,
                            "\"%.60s\" does not say which bit; write the address as 12:3, name "
                            "the table coil, or write bool for a whole register",
                            name);
    }
    if (in_register || type->is_byte)
        form->mask = (uint16_t)(((1U << width) - 1) << (in_register ? location->bit : 0));
    return true;
}

static bool settle_length(const struct sheet *sheet, const struct type_form *type,
                          const struct location *location, const struct point *point,
                          struct register_form *form)
{
    int length = (int)(location->count ? location->count : (type->characters + 1) / 2);
    if (!sheet_read_count(sheet, COLUMN_LENGTH, 1, TEXT_WORDS_MAX, &length))
        return false;
    if (type->width_open && length == 2)
        form->type = form->type == TYPE_I16 ? TYPE_I32 : TYPE_U32;
    else if (type->width_open && length == 4 && !type->bcd)
        form->type = form->type == TYPE_I16 ? TYPE_I64 : TYPE_U64;
    unsigned words = type_words(form->type);
    if (form->type == TYPE_TEXT)
        words = length ? (unsigned)length : point ? point_words(point) : 1;
    form->words = (uint16_t)words;
    if (words > TEXT_WORDS_MAX)
        return sheet_refuse(sheet, COLUMN_LENGTH, "text takes %d registers at most",
                            TEXT_WORDS_MAX);
    if (length && (unsigned)length != words)
        return sheet_refuse(sheet, COLUMN_LENGTH,
                            "the row has %d registers, but %s takes %u; correct one", length,
                            type_name(form->type), words);
    return location->address + words <= UINT16_MAX + 1U ||
           sheet_refuse(sheet, COLUMN_ADDRESS, "its %u registers run past the last address, 65535",
                        words);
}

static bool read_scale(struct sheet *sheet, struct register_form *form)
{
    double divisor = 1;
    form->scale = 1;
    bool read = sheet_read_decimal(sheet, COLUMN_SCALE, &form->scale);
    read &= sheet_read_decimal(sheet, COLUMN_DIVISOR, &divisor);
    read &= sheet_read_decimal(sheet, COLUMN_BIAS, &form->bias);
    if (!read)
        return false;
    unsigned column = form->scale == 1 && divisor != 1 ? COLUMN_DIVISOR : COLUMN_SCALE;
    if (divisor == 0 || !isnormal(form->scale /= divisor))
        return sheet_refuse(sheet, column,
                            "it leaves nothing of the value; value = register * scale, so 0.1 "
                            "gives tenths, and 1 or an empty cell whole units");
    if ((form->type == TYPE_BOOL || form->type == TYPE_TEXT) &&
        (form->scale != 1 || form->bias != 0))
        return sheet_refuse(sheet, form->scale != 1 ? column : COLUMN_BIAS,
                            "%s cannot be scaled; empty the cell, or give the row another type",
                            type_name(form->type));
    if (form->scale < 0 && !sheet_is_mapped(sheet, column))
        sheet_remark(sheet, SEVERITY_WARNING, sheet_row_number(sheet), column,
                     "\"%.60s\" is taken as a factor that turns the sign. If it is a power of ten, "
                     "write 0.1 for -1; if not, name this column in options.columns",
                     sheet_cell(sheet, column));
    return true;
}

static bool check_kind(const struct sheet *sheet, const struct type_form *type,
                       const struct point *point, const struct register_form *form)
{
    if (type->hex)
        return sheet_refuse(sheet, COLUMN_TYPE, "hex is for point lists; write u16, u32 or text");
    if (!point || (point->type == TYPE_TEXT) == (form->type == TYPE_TEXT))
        return true;
    return sheet_refuse(sheet, COLUMN_TYPE, "%s is %s, which cannot be served as %s",
                        sheet_cell(sheet, COLUMN_TAG),
                        point->type == TYPE_TEXT ? "text" : "a number", type_name(form->type));
}

static bool read_order(const struct sheet *sheet, const struct type_form *type, struct map_row *row)
{
    struct point ordered = {.raw = row->form.type, .source.space = (uint8_t)row->space};
    bool read = sheet_read_order(sheet, type, &ordered);
    row->form.swap_words = ordered.swap_words;
    row->form.swap_bytes = ordered.swap_bytes;
    return read;
}

bool read_place(struct sheet *sheet, const struct point *point, struct map_row *row)
{
    struct type_form type;
    struct location location;
    bool typed = sheet_read_type(sheet, &type);
    enum access access = point ? point->access : ACCESS_READ;
    if (!sheet_read_location(sheet, &type, access, &location) || !typed)
        return false;
    struct register_form *form = &row->form;
    row->space = location.space;
    row->address = location.address;
    *form = (struct register_form){type.stated || !point ? type.raw : point->type, .bcd = type.bcd};
    if (!settle_bits(sheet, &type, &location, form) || !check_kind(sheet, &type, point, form))
        return false;
    bool read = settle_length(sheet, &type, &location, point, form);
    read &= read_scale(sheet, form);
    return read_order(sheet, &type, row) && read;
}
