/* A row's registers and bits, and the type that they hold. */
#include "reading.h"

#include <mbgate/base/text.h>

#define BYTE_BITS 8

static bool settle_field(const struct sheet *sheet, const struct type_form *type,
                         const struct address_text *at, struct placement *place)
{
    unsigned width = at->width ? at->width : BYTE_BITS;
    bool is_high_byte = at->bit == BYTE_BITS && !sheet_cell(sheet, COLUMN_BIT)[0];
    if (!at->width && at->bit != UNSET && !is_high_byte)
        return sheet_refuse_cell(sheet, COLUMN_TYPE, "needs both ends of its bits, as in 12:0-7");
    if ((type->raw != TYPE_U16 && type->raw != TYPE_I16) || type->bcd)
        return sheet_refuse(
            sheet, COLUMN_TYPE,
            "a field of bits cannot be this type, which does not fit a field; write u16 or i16");
    place->field = true;
    place->form.mask = (uint16_t)(((1U << width) - 1) << (at->bit == UNSET ? 0 : at->bit));
    return !type->is_byte || width <= BYTE_BITS ||
           refuse_unless_map(sheet, COLUMN_TYPE, "does not fit a field of %u bits", width);
}

static bool settle_bits(const struct sheet *sheet, const struct type_form *type,
                        const struct address_text *at, struct placement *place)
{
    bool in_bit_table = space_has_bits(place->space);
    /* A map serves a field of one bit as a bool. */
    bool is_field = at->width > (sheet->kind->is_map ? 1 : 0);
    if (in_bit_table && (at->bit > 0 || at->width))
        return sheet_refuse(sheet, COLUMN_ADDRESS,
                            "the %s table holds single bits; remove the bit number",
                            space_name(place->space));
    if (!in_bit_table && (is_field || type->is_byte))
        return settle_field(sheet, type, at, place);
    if (!in_bit_table && at->bit == UNSET)
        return !type->needs_bit ||
               sheet_refuse(sheet, COLUMN_ADDRESS,
                            "it does not say which bit; add :0 to :15, name the table coil, or use "
                            "the type bool for a whole register");
    place->form.type = TYPE_BOOL;
    place->form.mask = (uint16_t)(in_bit_table ? 0 : 1U << at->bit);
    return !type->stated || type->raw == TYPE_BOOL ||
           sheet_ask_meaning(sheet, COLUMN_TYPE, "bool",
                             "does not fit %s, since one bit cannot be a number",
                             in_bit_table ? "a coil or discrete input" : "one bit of a register");
}

/* The N of string[N] counts characters in some programs, and registers in others. */
static bool settle_text(const struct sheet *sheet, const struct type_form *type, int length,
                        const struct point *tag, struct placement *place)
{
    int stated = (int)type->characters;
    int words = length ? length : stated ? (stated + 1) / 2 : tag ? (int)point_words(tag) : 0;
    int most = type->hex ? TEXT_WORDS_MAX / 2 : TEXT_WORDS_MAX;
    if (!words && (type->hex || sheet->kind->is_map))
        words = 1;
    place->sized_by_guess = stated > 1 && !length;
    place->form.words = (uint16_t)words;
    if (words == 0 || words > most)
        return sheet_refuse(sheet, COLUMN_LENGTH,
                            "%s needs a length of 1 to %d registers, at %s characters each",
                            type->hex ? "hex" : "text", most, type->hex ? "four" : "two");
    return !stated || words == stated || words == (stated + 1) / 2 ||
           refuse_unless_map(sheet, COLUMN_TYPE, "is given, but %d registers do not fit the type",
                             words);
}

static bool settle_number(const struct sheet *sheet, const struct type_form *type, int length,
                          struct register_form *form)
{
    bool by_length = type->width_open && !form->mask;
    bool is_signed = type->raw == TYPE_I16;
    const char *widths = type->bcd   ? "bcd16 or bcd32"
                         : is_signed ? "i16, i32 or i64"
                                     : "u16, u32 or u64";
    if (by_length && length == 2)
        form->type = is_signed ? TYPE_I32 : TYPE_U32;
    else if (by_length && length == 4 && !type->bcd)
        form->type = is_signed ? TYPE_I64 : TYPE_U64;
    form->words = (uint16_t)type_words(form->type);
    if (by_length && !length)
        return sheet_say(sheet,
                         ABOUT(COLUMN_TYPE, WARN_IN_A_MAP(sheet) | SAY_CELL | ASK_MEANING, widths),
                         "does not say how wide it is%s",
                         sheet->kind->is_map ? ", and is taken as 16 bits" : "");
    if (!length || form->words == length)
        return true;
    if (!sheet_is_from_iobroker(sheet) || !type->stated || type->width_open)
        return sheet_refuse(
            sheet, COLUMN_TYPE,
            "%s takes %u register%s, but the row gives %d; correct the type or the length",
            type_name(form->type), form->words, form->words == 1 ? "" : "s", length);
    return sheet_say(sheet, ABOUT(COLUMN_LENGTH, SAY_NOTE | SAY_ONCE | SAY_CELL),
                     "is not the type's length; the type counts, as it does in ioBroker");
}

/* From the row's address to its end address, both counted; 0 if that is not a later address. */
static unsigned count_to_end_address(const struct sheet *sheet)
{
    char range[64] = "";
    struct address_text written;
    text_append(range, sizeof range, "%s-%s", sheet_cell(sheet, COLUMN_ADDRESS),
                sheet_cell(sheet, COLUMN_END));
    return parse_address(sheet, range, &written) ? written.count : 0;
}

static bool settle_width(const struct sheet *sheet, const struct type_form *type,
                         const struct address_text *at, const struct point *tag,
                         struct placement *place)
{
    struct register_form *form = &place->form;
    unsigned span = count_to_end_address(sheet);
    int length = (int)at->count;
    if (!sheet_read_count(sheet, COLUMN_LENGTH, !sheet_is_from_iobroker(sheet), UINT16_MAX,
                          &length) ||
        (at->count && length != (int)at->count &&
         !refuse_unless_map(sheet, COLUMN_LENGTH, "is given, but the address spans %u", at->count)))
        return false;
    if (!length && (form->type == TYPE_TEXT || type->width_open))
        length = (int)span;
    if (!(form->type == TYPE_TEXT ? settle_text(sheet, type, length, tag, place)
                                  : settle_number(sheet, type, length, form)))
        return false;
    if (place->address + form->words > UINT16_MAX + 1U)
        return sheet_refuse(sheet, COLUMN_ADDRESS,
                            "its %u registers run past the last address, 65535", form->words);
    /* The column may mean something else, so until it is mapped it only earns a warning. */
    return !span || span == form->words ||
           sheet_say(sheet,
                     sheet_is_mapped(sheet, COLUMN_END)
                         ? ABOUT(COLUMN_END, ASK_ROW)
                         : ABOUT(COLUMN_END, SAY_DOUBT, "end_address"),
                     "the row spans %u registers, but is read as %s. Give it its type", span,
                     type_name(form->type));
}

/* For a whole register whose row has no type. */
static void take_default_type(const struct sheet *sheet, const struct point *tag,
                              struct type_form *type)
{
    if (sheet->options->type) {
        parse_type(sheet->options->type, type);
    } else if (tag) {
        type->raw = tag->type;
    } else if (!sheet->has_types && !sheet->kind->is_map) {
        sheet_say(sheet, ABOUT(COLUMN_TYPE, SAY_DOUBT),
                  "no type is given, so every register is read as u16, and -5 would read 65531. "
                  "Map the column of types, or set type = \"u16\"; or another in options");
        sheet_ask(sheet, "type", NULL, NULL, "u16, i16, f32...; or map a column as type");
    }
}

bool sheet_read_placement(const struct sheet *sheet, const struct point *tag, enum access access,
                          struct placement *place)
{
    const char *written = sheet_cell(sheet, COLUMN_TYPE);
    struct type_form type;
    struct address_text at = {.bit = UNSET};
    *place = (struct placement){0};
    bool typed =
        parse_type(written, &type) || !written[0] ||
        sheet_ask_meaning(sheet, COLUMN_TYPE, TYPE_CHOICES, "is not a type that mbgate reads");
    bool located = read_address(sheet, &type, access, &at, place);
    if (typed && !type.stated && at.bit == UNSET && !space_has_bits(place->space))
        take_default_type(sheet, tag, &type);
    place->form = (struct register_form){type.raw, .bcd = type.bcd};
    place->hex = type.hex;
    place->dotted_bit = at.bit == 1 && at.bit_could_be_fraction;
    /* An address that is ambiguous must not hide the questions about the type. */
    bool settled = typed && at.digits && (!located || settle_bits(sheet, &type, &at, place)) &&
                   settle_width(sheet, &type, &at, tag, place);
    /* With its width unknown, the widest type raises no false alarm about the other cells. */
    if (!typed || (type.width_open && !settled))
        place->form.type = TYPE_F64;
    if (!read_order(sheet, &type, place) || !settled || !located)
        return false;
    return !place->field || at.bit == UNSET || !place->form.swap_bytes ||
           refuse_unless_map(sheet, COLUMN_TYPE, "with its bytes swapped does not fit a field");
}
