/* Which table and wire address a row means. Where it could mean two, it is refused. */
#include "address_text.h"
#include "reading.h"

#include <string.h>

#define FIVE_DIGITS 10000
#define SIX_DIGITS 100000

/* What the row says about its place. */
struct clues {
    const char *text;
    struct address_text written;
    enum space table; /* by the table or type column */
    bool is_bool, is_number;
    enum access access;
};

enum space sheet_parse_table(const char *text)
{
    static const char *const names[] = {
        [SPACE_COIL] = "coil coils coilstatus co 0x fc1 fc01",
        [SPACE_DISCRETE] = "discrete discreteinput discreteinputs inputstatus di 1x fc2 fc02",
        [SPACE_HOLDING] = "holding holdingregister holdingregisters hr 4x fc3 fc03",
        [SPACE_INPUT] = "input inputregister inputregisters ir 3x fc4 fc04",
    };
    for (enum space space = SPACE_COIL; space <= SPACE_INPUT; space++)
        if (text_among(text, names[space]))
            return space;
    return SPACE_NONE;
}

static bool read_table(const struct sheet *sheet, const struct type_form *form, enum space *table)
{
    const char *text = sheet_cell(sheet, COLUMN_TABLE);
    const char *code = text + (text[0] == '0');
    *table = text[0] ? sheet_parse_table(text) : form->space;
    /* Elsewhere a 3 may be function 3 or the table 3x, which are opposites. */
    if (code[0] >= '1' && code[0] <= '4' && !code[1] &&
        text_among(sheet_title(sheet, COLUMN_TABLE), "function functioncode fc"))
        *table = (enum space)(code[0] - '0');
    if (text[0] && !*table)
        return sheet_refuse(
            sheet, COLUMN_TABLE,
            "\"%.60s\" does not name a table; write holding, input, coil or discrete", text);
    return !form->space || form->space == *table ||
           sheet_refuse(sheet, COLUMN_TABLE,
                        "\"%.60s\" contradicts the type \"%.60s\"; correct one", text,
                        sheet_cell(sheet, COLUMN_TYPE));
}

static bool parse_address(const struct sheet *sheet, struct address_text *written)
{
    bool hex_column = strcasestr(sheet_title(sheet, COLUMN_ADDRESS), "hex") != NULL;
    return address_text_parse(sheet_cell(sheet, COLUMN_ADDRESS), hex_column, written);
}

void survey_address(struct sheet *sheet)
{
    struct address_text written;
    if (parse_address(sheet, &written) && written.notation == NOTATION_DECIMAL &&
        (written.decimal >= SIX_DIGITS || sheet->options->addressing == ADDRESSING_REFERENCE))
        sheet->has_references |= address_text_reference_table(&written) != SPACE_NONE;
}

static bool ask_for_addressing(struct sheet *sheet, const struct clues *clues, const char *wire,
                               const char *reference)
{
    return sheet_refuse_once(
        sheet, COLUMN_ADDRESS, TOPIC_ADDRESSING,
        "\"%.60s\" is ambiguous; in options, set addressing = \"wire\"; if %s, or "
        "addressing = \"reference\"; if %s",
        clues->text, wire, reference);
}

static bool count_from_one(const struct sheet *sheet, const struct clues *clues, unsigned number,
                           struct location *location)
{
    location->address = number - 1;
    return number > 0 ||
           sheet_refuse(sheet, COLUMN_ADDRESS,
                        "\"%.60s\" cannot be a reference, since those count from 1; if "
                        "the list counts from 0, write plain wire addresses such as 0",
                        clues->text);
}

static bool resolve_reference(const struct sheet *sheet, const struct clues *clues,
                              struct location *location)
{
    const struct address_text *written = &clues->written;
    location->space = address_text_reference_table(written);
    if (!location->space)
        return sheet_refuse(
            sheet, COLUMN_ADDRESS,
            "\"%.60s\" is not a reference; those have five or six digits and begin with "
            "0, 1, 3 or 4, as 40001 and 450001 do",
            clues->text);
    return count_from_one(sheet, clues,
                          written->decimal % (written->digits == 5 ? FIVE_DIGITS : SIX_DIGITS),
                          location);
}

/* Among references, 17 may be the coil 00017, whose zeros a spreadsheet has dropped. */
static bool resolve_short_reference(const struct sheet *sheet, const struct clues *clues,
                                    struct location *location)
{
    if (sheet->has_references && !clues->table && !clues->is_bool)
        return sheet_refuse(
            sheet, COLUMN_ADDRESS,
            "\"%.60s\" names no table, unlike the other references; write it in full, "
            "or give a coil the type bool",
            clues->text);
    if (sheet->has_references && !clues->table)
        location->space = SPACE_COIL;
    return count_from_one(sheet, clues, clues->written.decimal, location);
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
            sheet, COLUMN_ADDRESS,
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
               sheet, COLUMN_ADDRESS,
               "\"%.60s\" looks like a wire address in hexadecimal, but options.addressing is "
               "\"reference\"; write it as a reference, or set \"wire\"",
               clues->text);
}

static bool holds_registers(enum space space)
{
    return space == SPACE_HOLDING || space == SPACE_INPUT;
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
    return *space ||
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
    if (written->bit > 15)
        return sheet_refuse(sheet, COLUMN_ADDRESS, "there is no bit %d; bits count from 0 to 15",
                            written->bit);
    location->bit = written->bit;
    location->dotted_bit = written->bit == 1 && written->bit_could_be_fraction;
    if (!sheet_read_count(sheet, COLUMN_BIT, 0, 15, &location->bit))
        return false;
    return written->bit < 0 || written->bit == location->bit ||
           sheet_refuse(sheet, COLUMN_BIT, "the address names bit %d; give the bit in one place",
                        written->bit);
}

bool sheet_read_location(struct sheet *sheet, const struct type_form *form, enum access access,
                         struct location *location)
{
    struct clues clues = {.text = sheet_cell(sheet, COLUMN_ADDRESS), .access = access};
    bool table_read = read_table(sheet, form, &clues.table);
    if (!clues.text[0])
        return sheet_refuse(sheet, COLUMN_ADDRESS,
                            "it is empty; give the point an address, or remove the row");
    if (!parse_address(sheet, &clues.written))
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
    if (!resolve(sheet, &clues, location))
        return false;
    if (location->address > UINT16_MAX)
        return sheet_refuse(sheet, COLUMN_ADDRESS,
                            "\"%.60s\" is past the last wire address, 65535; correct it, or check "
                            "options.addressing",
                            clues.text);
    return settle_table(sheet, &clues, &location->space);
}
