/* A row's registers and bits, and the type that they hold. */
#include "loader.h"

#define BYTE_BITS 8

/* 0 if neither the length column nor a range of addresses gives it. */
static bool read_length(const struct loader *loader, const struct location *location, int *length)
{
    *length = (int)location->count;
    if (!sheet_read_count(loader->sheet, COLUMN_LENGTH, !sheet_is_from_iobroker(loader->sheet),
                          UINT16_MAX, length))
        return false;
    return !location->count || *length == (int)location->count ||
           sheet_refuse(loader->sheet, COLUMN_LENGTH,
                        "it is %d, but the address spans %u; make them agree", *length,
                        location->count);
}

static bool settle_open_width(const struct loader *loader, int length, struct point *point)
{
    bool is_signed = point->raw == TYPE_I16;
    if (length == 2)
        point->raw = is_signed ? TYPE_I32 : TYPE_U32;
    else if (length == 4 && !point->bcd)
        point->raw = is_signed ? TYPE_I64 : TYPE_U64;
    else if (length != 1)
        return sheet_refuse(loader->sheet, COLUMN_TYPE,
                            "\"%.60s\" does not say how wide it is; write %s",
                            sheet_cell(loader->sheet, COLUMN_TYPE),
                            point->bcd  ? "bcd16 or bcd32"
                            : is_signed ? "i16, i32 or i64"
                                        : "u16, u32 or u64");
    return true;
}

/* The N of string[N] counts characters in some programs, and registers in others. */
static bool settle_text(const struct loader *loader, const struct type_form *form, int length,
                        struct entry *entry)
{
    int stated = (int)form->characters;
    int words = length ? length : form->hex ? 1 : (stated + 1) / 2;
    int most = form->hex ? TEXT_WORDS_MAX / 2 : TEXT_WORDS_MAX;
    entry->sized_by_guess = stated > 1 && !length;
    entry->point.source.count = (uint16_t)words;
    if (stated && words != stated && words != (stated + 1) / 2)
        return sheet_refuse(loader->sheet, COLUMN_LENGTH,
                            "%d registers do not fit the type \"%.60s\"; correct one", words,
                            sheet_cell(loader->sheet, COLUMN_TYPE));
    return (words > 0 && words <= most) ||
           sheet_refuse(loader->sheet, COLUMN_LENGTH,
                        "%s needs a length of 1 to %d registers, at %s characters each",
                        form->hex ? "hex" : "text", most, form->hex ? "four" : "two");
}

static bool settle_number(const struct loader *loader, const struct type_form *form, int length,
                          struct point *point)
{
    struct sheet *sheet = loader->sheet;
    if (form->width_open && !settle_open_width(loader, length, point))
        return false;
    unsigned words = type_words(point->raw);
    point->source.count = (uint16_t)words;
    if (!length || words == (unsigned)length)
        return true;
    if (!sheet_is_from_iobroker(sheet) || !form->stated)
        return sheet_refuse(
            sheet, COLUMN_TYPE,
            "%s takes %u register%s, but the row gives %d; correct the type or the length",
            type_name(point->raw), words, words == 1 ? "" : "s", length);
    sheet_remark(sheet, SEVERITY_NOTE, sheet_row_number(sheet), COLUMN_LENGTH,
                 "it is %d, but the type takes %u; the type counts, as it does in ioBroker", length,
                 words);
    return true;
}

/* A column that may mean something else: until it is mapped, it only asks for the type. */
static bool check_end(const struct loader *loader, const struct point *point)
{
    struct sheet *sheet = loader->sheet;
    unsigned span = sheet_span_to(sheet, COLUMN_END);
    bool mapped = sheet_is_mapped(sheet, COLUMN_END);
    if (!span || span == point->source.count)
        return true;
    sheet_remark(sheet, mapped ? SEVERITY_ERROR : SEVERITY_WARNING, sheet_row_number(sheet),
                 COLUMN_END,
                 "the row spans %u registers, but is read as %s, which takes %u. Give it its type, "
                 "or set columns = { ignore = \"%.60s\"; }; in options",
                 span, type_name(point->raw), point->source.count, sheet_title(sheet, COLUMN_END));
    return !mapped;
}

static bool settle_width(const struct loader *loader, const struct type_form *form,
                         const struct location *location, struct entry *entry)
{
    struct point *point = &entry->point;
    bool is_text = point->raw == TYPE_TEXT;
    int length;
    if (!read_length(loader, location, &length))
        return false;
    if (!length && (is_text || form->width_open))
        length = (int)sheet_span_to(loader->sheet, COLUMN_END);
    if (!(is_text ? settle_text(loader, form, length, entry)
                  : settle_number(loader, form, length, point)))
        return false;
    if (span_end(point->source) > UINT16_MAX + 1U)
        return sheet_refuse(loader->sheet, COLUMN_ADDRESS,
                            "its %u registers run past the last address, 65535",
                            point->source.count);
    return check_end(loader, point);
}

static bool settle_field(const struct loader *loader, const struct type_form *form,
                         const struct location *location, struct point *point)
{
    bool given = location->width > 0;
    unsigned width = given ? location->width : BYTE_BITS;
    const char *type = sheet_cell(loader->sheet, COLUMN_TYPE);
    if (!given && location->bit != UNSET)
        return sheet_refuse(loader->sheet, COLUMN_ADDRESS,
                            "\"%.60s\" needs both ends of its bits; write :0-7 for the low byte "
                            "and :8-15 for the high one",
                            type);
    if ((form->raw != TYPE_U16 && form->raw != TYPE_I16) || form->bcd || form->width_open ||
        (form->is_byte && width > BYTE_BITS) || (given && point->swap_bytes))
        return sheet_refuse(loader->sheet, COLUMN_TYPE,
                            "\"%.60s\" does not fit a field of %u bits; write u16 or i16, with "
                            "no bytes swapped",
                            type, width);
    int first = given ? location->bit : point->swap_bytes ? BYTE_BITS : 0;
    point->mask = (uint16_t)(((1U << width) - 1) << first);
    point->field = true;
    point->swap_bytes = false;
    return true;
}

static bool settle_bit(const struct loader *loader, const struct type_form *form,
                       const struct location *location, struct point *point)
{
    bool in_bit_table = space_has_bits(location->space);
    bool has_bit = location->bit != UNSET;
    if (in_bit_table && (location->bit > 0 || location->width))
        return sheet_refuse(loader->sheet, COLUMN_ADDRESS,
                            "the %s table holds single bits; remove the bit number",
                            space_name(location->space));
    if (!in_bit_table && (location->width || form->is_byte))
        return settle_field(loader, form, location, point);
    if ((in_bit_table || has_bit) && form->stated && form->raw != TYPE_BOOL)
        return sheet_refuse(loader->sheet, COLUMN_TYPE,
                            "\"%.60s\" does not fit %s; write bool, or correct the address",
                            sheet_cell(loader->sheet, COLUMN_TYPE),
                            in_bit_table ? "a coil or discrete input" : "one bit of a register");
    if (form->needs_bit && !in_bit_table && !has_bit)
        return sheet_refuse(
            loader->sheet, COLUMN_ADDRESS,
            "it does not say which bit; add :0 to :15, or use the type bool for a whole "
            "register");
    point->raw = in_bit_table || has_bit ? TYPE_BOOL : form->raw;
    point->mask = (uint16_t)(has_bit && !in_bit_table ? 1U << location->bit : 0);
    return true;
}

bool read_source(const struct loader *loader, const struct type_form *form, struct entry *entry)
{
    struct point *point = &entry->point;
    struct location location;
    point->raw = form->raw;
    point->bcd = form->bcd;
    point->hex = form->hex;
    bool located = sheet_read_location(loader->sheet, form, point->access, &location);
    if (located)
        point->source = span_of(location.space, location.address, 0);
    /* A byte's place depends on the order, and an open width decides whether words can swap. */
    bool ordered = sheet_read_order(loader->sheet, form, point);
    if (!located)
        return false;
    entry->dotted_bit = location.dotted_bit;
    return settle_bit(loader, form, &location, point) &&
           settle_width(loader, form, &location, entry) && ordered &&
           (!form->width_open || sheet_read_order(loader->sheet, form, point));
}
