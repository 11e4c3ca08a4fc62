/* Which table and wire address a row means. Where it could mean two, it is refused. */
#include "reference.h"

#include <mbgate/base/text.h>

#include <string.h>

static bool parse_address(const struct sheet *sheet, const char *text, struct address_text *written)
{
    bool hex_column = strcasestr(sheet_title(sheet, COLUMN_ADDRESS), "hex") != NULL;
    return address_text_parse(text, hex_column, written);
}

void survey_address(struct sheet *sheet)
{
    struct address_text written;
    if (!parse_address(sheet, sheet_cell(sheet, COLUMN_ADDRESS), &written) ||
        written.notation != NOTATION_DECIMAL)
        return;
    enum space space = address_text_reference_table(&written);
    if (!space ||
        (written.decimal < SIX_DIGITS && sheet->options->addressing != ADDRESSING_REFERENCE))
        return;
    sheet->has_references = true;
    *(written.digits == 5 ? &sheet->five_digit_tables : &sheet->six_digit_tables) |= 1U << space;
}

static bool ask_for_addressing(struct sheet *sheet, const struct clues *clues, const char *wire,
                               const char *reference)
{
    return sheet_refuse_once(
        sheet, clues->column, TOPIC_ADDRESSING,
        "\"%.60s\" is ambiguous; in options, set addressing = \"wire\"; if %s, or "
        "addressing = \"reference\"; if %s",
        clues->text, wire, reference);
}

static bool resolve_decimal(struct sheet *sheet, const struct clues *clues,
                            struct location *location)
{
    const struct address_text *written = &clues->written;
    enum addressing addressing = sheet->options->addressing;
    location->address = written->decimal;
    if (addressing == ADDRESSING_WIRE)
        return true;
    if (addressing == ADDRESSING_REFERENCE && written->digits < 5)
        return resolve_short_reference(sheet, clues, location);
    if (addressing == ADDRESSING_REFERENCE || written->decimal >= SIX_DIGITS ||
        (sheet->has_references && written->digits == 6))
        return resolve_reference(sheet, clues, location);
    if (address_text_reference_table(written) || sheet->has_references)
        return ask_for_addressing(sheet, clues, "that very number is sent to the device",
                                  "40001 is the first holding register");
    if (clues->text[0] == '0' && written->decimal != written->hex)
        return ask_for_addressing(sheet, clues,
                                  "it is decimal (else add h: 0100h) and counts from 0",
                                  "it counts from 1");
    return true;
}

static bool resolve_prefixed(struct sheet *sheet, const struct clues *clues,
                             struct location *location)
{
    const struct address_text *written = &clues->written;
    location->address = written->decimal;
    if (sheet->options->addressing == ADDRESSING_UNSTATED)
        return ask_for_addressing(sheet, clues, "the first register is HR0", "it is HR1");
    if (sheet->options->addressing == ADDRESSING_WIRE)
        return true;
    if (written->decimal >= FIVE_DIGITS && address_text_reference_table(written) == written->space)
        return sheet_refuse(
            sheet, clues->column,
            "\"%.60s\" may name its table twice; write it as 40001 or 400001 are written",
            clues->text);
    return count_from_one(sheet, clues, written->decimal, location);
}

static bool resolve_hex(const struct sheet *sheet, const struct clues *clues,
                        struct location *location)
{
    location->address = clues->written.hex;
    return sheet->options->addressing != ADDRESSING_REFERENCE ||
           sheet_refuse(
               sheet, clues->column,
               "\"%.60s\" looks like a wire address in hexadecimal, but options.addressing is "
               "\"reference\"; write it as a reference, or set \"wire\"",
               clues->text);
}

static bool could_be_coil(const struct sheet *sheet, const struct clues *clues)
{
    if (clues->written.hex == 0 || clues->is_number || clues->written.bit >= 0)
        return false;
    if (clues->table)
        return clues->table == SPACE_COIL;
    /* Manuals write hexadecimal addresses with four digits. */
    return clues->is_bool || !holds_registers(sheet->options->table) || clues->written.digits != 4;
}

static bool resolve_zero_x(struct sheet *sheet, const struct clues *clues,
                           struct location *location)
{
    if (sheet->options->addressing == ADDRESSING_WIRE || !could_be_coil(sheet, clues))
        return resolve_hex(sheet, clues, location);
    if (sheet->options->addressing == ADDRESSING_UNSTATED)
        return ask_for_addressing(sheet, clues, "it is hexadecimal", "0x1 is the first coil");
    location->space = SPACE_COIL;
    return count_from_one(sheet, clues, clues->written.decimal, location);
}

static bool resolve(struct sheet *sheet, const struct clues *clues, struct location *location)
{
    switch (clues->written.notation) {
    case NOTATION_DECIMAL:
        return resolve_decimal(sheet, clues, location);
    case NOTATION_HEX:
        return resolve_hex(sheet, clues, location);
    case NOTATION_ZERO_X:
        return resolve_zero_x(sheet, clues, location);
    case NOTATION_PREFIXED:
        return resolve_prefixed(sheet, clues, location);
    default:
        location->address = clues->written.decimal;
        return true;
    }
}

static bool take_default_table(struct sheet *sheet, const struct clues *clues, enum space *space)
{
    const struct sheet_options *options = sheet->options;
    bool read_only = clues->access == ACCESS_READ;
    if (clues->is_bool && options->bit_table)
        *space = options->bit_table;
    else if (options->table_by_access && clues->is_bool)
        *space = read_only ? SPACE_DISCRETE : SPACE_COIL;
    else if (options->table_by_access)
        *space = read_only ? SPACE_INPUT : SPACE_HOLDING;
    else if (clues->is_bool && holds_registers(options->table))
        return sheet_refuse_once(
            sheet, COLUMN_ADDRESS, TOPIC_BIT_TABLE,
            "a bool at \"%.60s\" may be a coil or a register; add a table column, "
            "or set bit_table = \"coil\"; (or \"discrete\", \"holding\", \"input\") "
            "in options",
            clues->text);
    else
        *space = options->table;
    return *space || sheet->kind->table_is_optional ||
           sheet_refuse_once(sheet, COLUMN_ADDRESS, TOPIC_TABLE,
                             "\"%.60s\" does not say which table it is in; add a table column, "
                             "or set table = \"holding\"; (or \"input\", \"coil\", "
                             "\"discrete\", \"by-access\") in options",
                             clues->text);
}

static bool settle_table(struct sheet *sheet, const struct clues *clues, enum space *space)
{
    if (*space && clues->table && *space != clues->table)
        return sheet_refuse(sheet, COLUMN_ADDRESS,
                            "\"%.60s\" is in the %s table, but the row says %s; correct one",
                            clues->text, space_name(*space), space_name(clues->table));
    if (!*space)
        *space = clues->table;
    return *space || take_default_table(sheet, clues, space);
}

static bool read_single_bit(const struct sheet *sheet, struct address_text *column)
{
    *column = (struct address_text){.bit = UNSET};
    return sheet_read_count(sheet, COLUMN_BIT, 0, 15, &column->bit);
}

static bool read_bit(const struct sheet *sheet, const struct type_form *form,
                     struct address_text *written, struct location *location)
{
    /* Programs that keep every number as a float save 256 as 256.0. */
    if (written->bit == 0 && written->bit_could_be_fraction && form->raw != TYPE_BOOL) {
        if (!form->stated)
            return sheet_refuse(sheet, COLUMN_ADDRESS,
                                "\"%.60s\" may be a register or its bit 0; give the row a type",
                                sheet_cell(sheet, COLUMN_ADDRESS));
        written->bit = UNSET;
    }
    struct address_text column = {.bit = UNSET};
    if ((!address_text_parse_bits(sheet_cell(sheet, COLUMN_BIT), &column) || !column.width) &&
        !read_single_bit(sheet, &column))
        return false;
    const struct address_text *given = written->bit >= 0 ? written : &column;
    int last = given->bit + (given->width ? (int)given->width - 1 : 0);
    if (last > 15)
        return sheet_refuse(sheet, given == written ? COLUMN_ADDRESS : COLUMN_BIT,
                            "there is no bit %d; bits count from 0 to 15", last);
    location->bit = given->bit;
    location->width = given->width;
    location->dotted_bit = written->bit == 1 && written->bit_could_be_fraction;
    return column.bit < 0 || (column.bit == given->bit && column.width == given->width) ||
           sheet_refuse(sheet, COLUMN_BIT, "the address names bit %d; give the bit in one place",
                        written->bit);
}

static bool resolve_within_range(struct sheet *sheet, const struct clues *clues,
                                 struct location *location)
{
    return resolve(sheet, clues, location) &&
           (location->address <= UINT16_MAX ||
            sheet_refuse(sheet, clues->column,
                         "\"%.60s\" is past the last wire address, 65535; correct it, or check "
                         "options.addressing",
                         clues->text));
}

bool sheet_read_location(struct sheet *sheet, const struct type_form *form, enum access access,
                         struct location *location)
{
    struct clues clues = {COLUMN_ADDRESS, .text = sheet_cell(sheet, COLUMN_ADDRESS),
                          .access = access};
    bool table_read = read_table(sheet, form, &clues.table);
    if (!clues.text[0])
        return sheet_refuse(sheet, COLUMN_ADDRESS,
                            "it is empty; give the point an address, or remove the row");
    if (!parse_address(sheet, clues.text, &clues.written))
        return sheet_refuse(
            sheet, COLUMN_ADDRESS,
            "\"%.60s\" is not an address; write one like 256, 0x0100, 0100h, 40001, "
            "400001 or HR1, without a thousands separator, and 256:3 for a bit",
            clues.text);
    *location = (struct location){.space = clues.written.space, .count = clues.written.count};
    if (!read_bit(sheet, form, &clues.written, location) || !table_read)
        return false;
    clues.is_bool = form->raw == TYPE_BOOL && location->bit == UNSET;
    clues.is_number = form->stated && form->raw != TYPE_BOOL;
    return resolve_within_range(sheet, &clues, location) &&
           settle_table(sheet, &clues, &location->space);
}

bool sheet_is_address(const struct sheet *sheet, const char *text)
{
    struct address_text written;
    return parse_address(sheet, text, &written);
}

bool sheet_read_register(struct sheet *sheet, unsigned column, const char *text, enum space space,
                         struct span *span)
{
    struct clues clues = {column, text, .table = space, .is_number = true};
    /* Programs that keep every number as a float save 256 as 256.0. */
    if (!parse_address(sheet, text, &clues.written) || clues.written.count ||
        clues.written.bit > 0 || (clues.written.bit == 0 && !clues.written.bit_could_be_fraction))
        return sheet_refuse(sheet, column,
                            "\"%.60s\" is not the address of a register; write it as in the "
                            "address column",
                            text);
    struct location location = {.space = clues.written.space};
    if (!resolve_within_range(sheet, &clues, &location))
        return false;
    *span = span_of(location.space ? location.space : space, location.address, 1);
    return holds_registers(span->space) ||
           sheet_refuse(sheet, column, "\"%.60s\" is a bit, not a register", text);
}

unsigned sheet_span_to(const struct sheet *sheet, unsigned column)
{
    char range[64] = "";
    struct address_text written;
    text_append(range, sizeof range, "%s-%s", sheet_cell(sheet, COLUMN_ADDRESS),
                sheet_cell(sheet, column));
    return parse_address(sheet, range, &written) ? written.count : 0;
}
