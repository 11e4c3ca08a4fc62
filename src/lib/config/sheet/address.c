/* Which table and wire address a row means. Where it could mean two, the user is asked. */
#include "reading.h"

#include <ctype.h>
#include <string.h>

#define FIVE_DIGITS 10000
#define SIX_DIGITS 100000

/* One address, what else its row says about it, and where it turns out to be. */
struct address_cell {
    const struct sheet *sheet;
    unsigned column;
    struct address_text written;
    enum space table; /* by the table or type column */
    bool is_bool, is_number;
    enum space space;
    unsigned address;
};

static bool holds_registers(enum space space)
{
    return space == SPACE_HOLDING || space == SPACE_INPUT;
}

bool parse_address(const struct sheet *sheet, const char *text, struct address_text *written)
{
    bool hex_column = strcasestr(sheet_title(sheet, COLUMN_ADDRESS), "hex") != NULL;
    return address_text_parse(text, hex_column, written);
}

void survey_address(struct sheet *sheet)
{
    struct address_text written;
    if (!parse_address(sheet, sheet_cell(sheet, COLUMN_ADDRESS), &written) ||
        written.notation != NOTATION_DECIMAL || !written.reference_table ||
        (written.decimal < SIX_DIGITS && sheet->options->addressing != ADDRESSING_REFERENCE))
        return;
    sheet->has_references = true;
    *(written.digits == 5 ? &sheet->five_digit_tables : &sheet->six_digit_tables) |=
        1U << written.reference_table;
}

static bool count_from_one(struct address_cell *cell, enum space space, unsigned number)
{
    cell->space = space;
    cell->address = number - 1;
    return number > 0 ||
           sheet_refuse_cell(cell->sheet, cell->column,
                             "cannot be a reference, since those count from 1; if "
                             "the list counts from 0, write wire addresses such as 0");
}

/* 35103 is a reference to an input register, and the wire address of many a holding register. */
static void doubt_table(const struct address_cell *cell, enum space space)
{
    const struct sheet_options *options = cell->sheet->options;
    if (options->table && options->table != space &&
        !(cell->is_bool && options->bit_table == space))
        sheet_doubt(
            cell->sheet, COLUMN_ADDRESS, NULL,
            "is read as a reference to the %s table, but options.table is \"%s\". If that "
            "very number is sent to the device, set addressing = \"wire\"; else correct table",
            space_name(space), space_name(options->table));
    else if (!options->table && sheet_is_from_iobroker(cell->sheet))
        sheet_doubt(cell->sheet, COLUMN_ADDRESS, NULL,
                    "is a reference only if ioBroker had \"use aliases\" on. If so, set table = "
                    "\"%s\"; in options; if not, addressing = \"wire\"; and the table",
                    space_name(space));
}

/* ioBroker adds 40001 or 30001 to any address, so that holding register 57344 is 97345. */
static bool is_alias(const struct address_cell *cell, enum space table, unsigned address)
{
    enum space named = cell->written.reference_table;
    return sheet_is_from_iobroker(cell->sheet) && holds_registers(table) && address <= UINT16_MAX &&
           (!holds_registers(named) || named == table) && (!cell->table || cell->table == table) &&
           !cell->is_bool && (!space_has_bits(named) || cell->is_number);
}

/* Among six-digit references, 16385 may be the coil 016385 after a spreadsheet dropped its 0. */
static bool lost_a_zero(const struct address_cell *cell)
{
    const struct sheet *sheet = cell->sheet;
    enum space named = cell->written.reference_table;
    if (cell->written.digits != 5 || !sheet->six_digit_tables || named == SPACE_COIL)
        return false;
    if (cell->table || !cell->is_bool)
        return cell->table == SPACE_COIL;
    bool coil = !named || (sheet->six_digit_tables & 1U << named && named == SPACE_DISCRETE &&
                           !(sheet->five_digit_tables & (1U << SPACE_HOLDING | 1U << SPACE_INPUT)));
    sheet_doubt(sheet, COLUMN_ADDRESS, NULL,
                "may be a coil that has lost its leading zero, among six-digit references. It is "
                "read from the %s table; add a table column, or write six digits",
                space_name(coil ? SPACE_COIL : named));
    return coil;
}

static bool resolve_reference(struct address_cell *cell)
{
    const struct sheet *sheet = cell->sheet;
    unsigned number = cell->written.decimal;
    enum space named = cell->written.reference_table;
    enum space stated = sheet->options->table;
    unsigned alias_base = stated == SPACE_HOLDING ? 40000 : 30000;
    /* Among references, 17 may be the coil 00017, whose zeros a spreadsheet has dropped. */
    if (cell->written.digits < 5 && sheet->has_references && !cell->table)
        return cell->is_bool ? count_from_one(cell, SPACE_COIL, number)
                             : sheet_refuse_cell(sheet, cell->column,
                                                 "names no table, unlike the other references; "
                                                 "write it in full, or give a coil the type bool");
    if (cell->written.digits < 5)
        return count_from_one(cell, SPACE_NONE, number);
    if (is_alias(cell, stated, number - alias_base - 1))
        return count_from_one(cell, stated, number - alias_base);
    if (lost_a_zero(cell))
        return count_from_one(cell, SPACE_COIL, number);
    if (!named)
        return sheet_refuse_cell(sheet, cell->column,
                                 "is not a reference, which has five or six digits and begins with "
                                 "0, 1, 3 or 4; check options.addressing and options.table");
    if (!cell->table && cell->column == COLUMN_ADDRESS)
        doubt_table(cell, named);
    return count_from_one(cell, named,
                          number % (cell->written.digits == 5 ? FIVE_DIGITS : SIX_DIGITS));
}

static void ask_for_table(const struct address_cell *cell)
{
    const struct sheet_options *options = cell->sheet->options;
    if (cell->table || cell->space || options->table_by_access ||
        (cell->sheet->kind->is_map && !options->table))
        return;
    if (!options->table)
        sheet_ask(cell->sheet, "table", NULL, NULL,
                  "holding, input, coil, discrete or by-access; not needed if each row names one");
    if (cell->is_bool && !options->bit_table)
        sheet_ask(cell->sheet, "bit_table", NULL, NULL, "coil, discrete, holding or input");
}

static bool ask_for_addressing(struct address_cell *cell, const char *wire, const char *reference)
{
    sheet_ask(cell->sheet, "addressing", NULL, NULL, "wire or reference");
    cell->sheet->findings->addressing_is_open = true;
    ask_for_table(cell);
    return sheet_say(cell->sheet, ABOUT(cell->column, SAY_ONCE | SAY_CELL),
                     "is ambiguous; in options, set addressing = \"wire\"; if %s, or addressing "
                     "= \"reference\"; if %s",
                     wire, reference);
}

static bool resolve_decimal(struct address_cell *cell, enum addressing addressing)
{
    const struct sheet *sheet = cell->sheet;
    const struct address_text *written = &cell->written;
    bool is_clear = written->has_slave || written->decimal >= SIX_DIGITS ||
                    (sheet->has_references && written->digits == 6);
    if (addressing == ADDRESSING_WIRE)
        return true;
    if (addressing == ADDRESSING_REFERENCE || (is_clear && !sheet->findings->addressing_is_open))
        return resolve_reference(cell);
    if (written->reference_table || sheet->has_references)
        return ask_for_addressing(cell, "that very number is sent to the device",
                                  "40001 is the first holding register");
    return !written->leading_zero || written->decimal == written->hex ||
           ask_for_addressing(cell, "it is decimal (else add h: 0100h) and counts from 0",
                              "it counts from 1");
}

static bool resolve_prefixed(struct address_cell *cell, enum addressing addressing)
{
    if (addressing == ADDRESSING_UNSTATED)
        return ask_for_addressing(cell, "the first register is HR0", "it is HR1");
    if (addressing == ADDRESSING_WIRE)
        return true;
    if (cell->written.decimal >= FIVE_DIGITS && cell->written.reference_table == cell->space)
        return sheet_refuse_cell(cell->sheet, cell->column,
                                 "may name its table twice; write it like 40001 or 400001");
    return count_from_one(cell, cell->space, cell->written.decimal);
}

static bool could_be_coil(const struct address_cell *cell)
{
    const struct address_text *written = &cell->written;
    if (written->notation != NOTATION_ZERO_X || !written->hex || written->bit >= 0)
        return false;
    if (cell->table)
        return cell->table == SPACE_COIL;
    /* Manuals write hexadecimal addresses with four digits. */
    return !cell->is_number &&
           (cell->is_bool || !holds_registers(cell->sheet->options->table) || written->digits != 4);
}

static bool resolve_hex(struct address_cell *cell, enum addressing addressing)
{
    if (addressing == ADDRESSING_UNSTATED && could_be_coil(cell))
        return ask_for_addressing(cell, "it is hexadecimal", "0x1 is the first coil");
    if (addressing != ADDRESSING_REFERENCE)
        return true;
    if (could_be_coil(cell))
        return count_from_one(cell, SPACE_COIL, cell->written.decimal);
    return sheet_refuse_cell(cell->sheet, cell->column,
                             "looks like a wire address in hexadecimal, but options.addressing is "
                             "\"reference\"; write it as a reference, or set \"wire\"");
}

static bool resolve(struct address_cell *cell)
{
    enum addressing addressing = cell->sheet->options->addressing;
    enum notation notation = cell->written.notation;
    cell->space = cell->written.space;
    cell->address = cell->written.number;
    if (!(notation == NOTATION_DECIMAL ? resolve_decimal(cell, addressing)
          : notation == NOTATION_PREFIXED
              ? resolve_prefixed(cell, addressing)
              : notation == NOTATION_SOURCE || resolve_hex(cell, addressing)))
        return false;
    return cell->address <= UINT16_MAX ||
           sheet_refuse_cell(cell->sheet, cell->column,
                             "is past the last wire address, 65535; check options.addressing");
}

static bool settle_table(struct address_cell *cell, bool read_only)
{
    const struct sheet_options *options = cell->sheet->options;
    if (cell->space && cell->table && cell->space != cell->table)
        return sheet_refuse_cell(cell->sheet, COLUMN_ADDRESS,
                                 "is in the %s table, but the row says %s; correct one",
                                 space_name(cell->space), space_name(cell->table));
    if (cell->space || cell->table)
        cell->space = cell->space ? cell->space : cell->table;
    else if (cell->is_bool && options->bit_table)
        cell->space = options->bit_table;
    else if (options->table_by_access && cell->is_bool)
        cell->space = read_only ? SPACE_DISCRETE : SPACE_COIL;
    else if (options->table_by_access)
        cell->space = read_only ? SPACE_INPUT : SPACE_HOLDING;
    else if (!cell->is_bool || !holds_registers(options->table))
        cell->space = options->table;
    ask_for_table(cell);
    return cell->space || (cell->sheet->kind->is_map && !options->table) ||
           sheet_say(cell->sheet, ABOUT(COLUMN_ADDRESS, SAY_ONCE | SAY_CELL),
                     "does not say which table it is in; add a table column, or set %s in options",
                     options->table ? "bit_table = \"coil\";" : "table = \"holding\";");
}

/* Leaves the bit or field in `written`, whichever column gives it. */
static bool read_bit(const struct sheet *sheet, const struct type_form *type,
                     struct address_text *written)
{
    /* Programs that keep every number as a float save 256 as 256.0. */
    if (written->bit == 0 && written->bit_could_be_fraction && type->raw != TYPE_BOOL) {
        if (!type->stated)
            return sheet_refuse_cell(sheet, COLUMN_ADDRESS,
                                     "may be a register or its bit 0; give the row a type");
        written->bit = UNSET;
    }
    struct address_text column = {.bit = UNSET};
    if (!address_text_parse_bits(sheet_cell(sheet, COLUMN_BIT), &column) || !column.width) {
        column = (struct address_text){.bit = UNSET};
        if (!sheet_read_count(sheet, COLUMN_BIT, 0, 15, &column.bit))
            return false;
    }
    bool in_address = written->bit >= 0;
    if (!in_address) {
        written->bit = column.bit;
        written->width = column.width;
        written->bit_could_be_fraction = false;
    }
    int last = written->bit + (written->width ? (int)written->width - 1 : 0);
    if (last > 15)
        return sheet_refuse(sheet, in_address ? COLUMN_ADDRESS : COLUMN_BIT,
                            "there is no bit %d; bits count from 0 to 15", last);
    return column.bit < 0 || (column.bit == written->bit && column.width == written->width) ||
           sheet_refuse(sheet, COLUMN_BIT, "the address names bit %d; give the bit in one place",
                        written->bit);
}

bool read_address(const struct sheet *sheet, const struct type_form *type, enum access access,
                  struct address_text *written, struct placement *place)
{
    const char *text = sheet_cell(sheet, COLUMN_ADDRESS);
    struct address_cell cell = {sheet, COLUMN_ADDRESS};
    bool table_read = read_table(sheet, type, &cell.table);
    if (!text[0])
        return sheet_refuse(sheet, COLUMN_ADDRESS,
                            "it is empty; give an address, or remove the row");
    if (text[0] == '%' && isalpha((unsigned char)text[1]))
        return sheet_say(sheet, ABOUT(COLUMN_ADDRESS, SAY_ONCE | SAY_CELL),
                         "is one of the PLC's own addresses, not a Modbus address. The list needs "
                         "the PLC's Modbus map, which says where each variable is served");
    if (!parse_address(sheet, text, &cell.written))
        return sheet_refuse_cell(sheet, COLUMN_ADDRESS,
                                 "is not an address; write one like 256, 0x0100, 0100h, 40001, "
                                 "400001 or HR1, without a thousands separator, and 256:3 for a "
                                 "bit. If the row is a title, leave it out with options.only");
    *written = cell.written;
    if (!read_bit(sheet, type, written))
        return false;
    cell.is_bool = type->raw == TYPE_BOOL && written->bit == UNSET;
    cell.is_number = type->stated && type->raw != TYPE_BOOL;
    /* Any table will do to find out whether the address raises a question too. */
    cell.table = table_read ? cell.table : SPACE_HOLDING;
    if (!resolve(&cell) || !table_read || !settle_table(&cell, access == ACCESS_READ))
        return false;
    place->space = cell.space;
    place->address = cell.address;
    return true;
}

bool sheet_is_address(const struct sheet *sheet, const char *text)
{
    struct address_text written;
    return parse_address(sheet, text, &written);
}

bool sheet_read_register(const struct sheet *sheet, unsigned column, const char *text,
                         enum space space, struct span *span)
{
    struct address_cell cell = {sheet, column, .table = space, .is_number = true};
    /* Programs that keep every number as a float save 256 as 256.0. */
    if (!parse_address(sheet, text, &cell.written) || cell.written.count || cell.written.bit > 0 ||
        (cell.written.bit == 0 && !cell.written.bit_could_be_fraction))
        return sheet_refuse_cell(sheet, column, "is not the address of a register");
    if (!resolve(&cell))
        return false;
    *span = span_of(cell.space ? cell.space : space, cell.address, 1);
    return holds_registers(span->space) ||
           sheet_refuse_cell(sheet, column, "is a bit, not a register");
}
