/* One row as a point. */
#include "loader.h"

#include <mbgate/modbus/pdu.h>

static bool read_access(const struct loader *loader, enum access *access)
{
    const char *text = sheet_cell(loader->sheet, COLUMN_ACCESS);
    /* "Yes" permits a write only under a header that leaves no doubt about it. */
    const char *title = sheet_title(loader->sheet, COLUMN_ACCESS);
    bool asks_writable = text_among(title, "writable writeable write rw readwrite schreibbar");
    bool asks_read_only = text_among(title, "readonly");
    bool yes = text_among(text, "true yes y 1 x wahr ja");
    bool no = text_among(text, "false no n 0 falsch nein");

    if (!text[0] || text_among(text, "r ro read readonly"))
        *access = ACCESS_READ;
    else if (text_among(text, "rw wr readwrite readandwrite writable writeable"))
        *access = ACCESS_READ_WRITE;
    else if (text_among(text, "w wo write writeonly"))
        *access = ACCESS_WRITE;
    else if ((yes || no) && (asks_writable || asks_read_only))
        *access = yes == asks_writable ? ACCESS_READ_WRITE : ACCESS_READ;
    else
        return sheet_refuse(
            loader->sheet, COLUMN_ACCESS,
            "\"%.60s\" is not an access; write r, rw or w (yes and no will do under "
            "the header \"writable\")",
            text);
    return true;
}

/* 0 if neither the length column nor a range of addresses gives it. */
static bool read_length(const struct loader *loader, const struct location *location, int *length)
{
    *length = (int)location->count;
    if (!sheet_read_count(loader->sheet, COLUMN_LENGTH, 1, UINT16_MAX, length))
        return false;
    return !location->count || *length == (int)location->count ||
           sheet_refuse(loader->sheet, COLUMN_LENGTH,
                        "it is %d, but the address spans %u; make them agree", *length,
                        location->count);
}

static bool settle_open_width(const struct loader *loader, int length, enum type *raw)
{
    bool is_signed = *raw == TYPE_I16;
    if (length == 2)
        *raw = is_signed ? TYPE_I32 : TYPE_U32;
    else if (length == 4)
        *raw = is_signed ? TYPE_I64 : TYPE_U64;
    else if (length != 1)
        return sheet_refuse(loader->sheet, COLUMN_TYPE,
                            "\"%.60s\" does not say how wide it is; write %s",
                            sheet_cell(loader->sheet, COLUMN_TYPE),
                            is_signed ? "i16, i32 or i64" : "u16, u32 or u64");
    return true;
}

static bool settle_width(const struct loader *loader, const struct type_form *form, int length,
                         struct point *point)
{
    if (form->width_open && !settle_open_width(loader, length, &point->raw))
        return false;
    bool is_text = point->raw == TYPE_TEXT;
    unsigned words = is_text ? (unsigned)length : type_words(point->raw);
    if (is_text && (length == 0 || length > TEXT_WORDS_MAX))
        return sheet_refuse(loader->sheet, COLUMN_LENGTH,
                            "text needs a length of 1 to %d registers, at two characters each",
                            TEXT_WORDS_MAX);
    if (length && words != (unsigned)length)
        return sheet_refuse(
            loader->sheet, COLUMN_TYPE,
            "%s takes %u register%s, but the row gives %d; correct the type or the length",
            type_name(point->raw), words, words == 1 ? "" : "s", length);
    point->source.count = (uint16_t)words;
    return span_end(point->source) <= UINT16_MAX + 1U ||
           sheet_refuse(loader->sheet, COLUMN_ADDRESS,
                        "its %u registers run past the last address, 65535", words);
}

static bool settle_bit(const struct loader *loader, const struct type_form *form,
                       const struct location *location, struct point *point)
{
    bool in_bit_table = space_has_bits(location->space);
    bool has_bit = location->bit != UNSET;
    if (in_bit_table && location->bit > 0)
        return sheet_refuse(loader->sheet, COLUMN_ADDRESS,
                            "the %s table holds single bits; remove the bit number",
                            space_name(location->space));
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

static bool check_writable(const struct loader *loader, const struct point *point)
{
    enum space space = point->source.space;
    uint32_t usable = FUNCTION(MODBUS_FC_WRITE_MULTIPLE_REGISTERS);
    const char *needed = "16, so that the value arrives in one piece";
    if (space == SPACE_COIL) {
        usable = FUNCTION(MODBUS_FC_WRITE_SINGLE_COIL) | FUNCTION(MODBUS_FC_WRITE_MULTIPLE_COILS);
        needed = "5 or 15";
    } else if (point->source.count == 1) {
        usable |= FUNCTION(MODBUS_FC_WRITE_SINGLE_REGISTER);
        needed = "6 or 16";
    }
    if (space == SPACE_INPUT || space == SPACE_DISCRETE)
        return sheet_refuse(loader->sheet, COLUMN_ACCESS,
                            "the %s table cannot be written; write r, or correct the table",
                            space_name(space));
    if (point->mask && point->access == ACCESS_WRITE)
        return sheet_refuse(
            loader->sheet, COLUMN_ACCESS,
            "a bit cannot be write-only, since its register is read to keep the other "
            "bits; write rw");
    return loader->options->write_functions & usable ||
           sheet_refuse(
               loader->sheet, COLUMN_ACCESS,
               "writing it needs function %s; add that to options.write_functions, or write r",
               needed);
}

static bool read_source(struct loader *loader, const struct type_form *form, struct entry *entry)
{
    struct point *point = &entry->point;
    struct location location;
    int length;
    if (!sheet_read_location(loader->sheet, form, point->access, &location))
        return false;
    point->source = span_of(location.space, location.address, 0);
    entry->dotted_bit = location.dotted_bit;
    return settle_bit(loader, form, &location, point) && read_length(loader, &location, &length) &&
           settle_width(loader, form, length, point);
}

void read_entry(struct loader *loader, struct entry *entry)
{
    size_t errors = loader->report->errors;
    struct point *point = &entry->point;
    struct type_form form;
    entry->row = sheet_row_number(loader->sheet);
    entry->position = UNSET;

    read_labels(loader, entry);
    read_access(loader, &point->access);
    sheet_read_count(loader->sheet, COLUMN_POSITION, 0, BLOCK_WORDS - 1, &entry->position);
    bool typed = sheet_read_type(loader->sheet, &form);
    point->raw = form.raw;
    bool located = read_source(loader, &form, entry);
    if (located && typed && point->access != ACCESS_READ)
        check_writable(loader, point);
    sheet_read_order(loader->sheet, &form, point);
    /* With its width unknown, the widest type raises no false alarm about the other cells. */
    if (!typed || (form.width_open && !located))
        point->raw = TYPE_F64;
    read_conversion(loader, entry);
    entry->sound = located && loader->report->errors == errors;
}
