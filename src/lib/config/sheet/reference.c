/* Addresses that count from 1 and name their table by their first digit, as 40001 does. */
#include "reference.h"

bool count_from_one(const struct sheet *sheet, const struct clues *clues, unsigned number,
                    struct location *location)
{
    location->address = number - 1;
    return number > 0 ||
           sheet_refuse(sheet, clues->column,
                        "\"%.60s\" cannot be a reference, since those count from 1; if "
                        "the list counts from 0, write plain wire addresses such as 0",
                        clues->text);
}

/* 35103 is a reference to an input register, and the wire address of many a holding register. */
static void doubt_table(struct sheet *sheet, const struct clues *clues, enum space space)
{
    enum space stated = sheet->options->table;
    if (clues->table || clues->column != COLUMN_ADDRESS)
        return;
    if (stated && stated != space && !(clues->is_bool && sheet->options->bit_table == space))
        sheet_remark(sheet, SEVERITY_WARNING, sheet->row->number, COLUMN_ADDRESS,
                     "\"%.60s\" is read as a reference to the %s table, but options.table is "
                     "\"%s\". If that very number is sent to the device, set addressing = "
                     "\"wire\"; in options; else correct or remove table",
                     clues->text, space_name(space), space_name(stated));
    else if (!stated && sheet->from_iobroker)
        sheet_remark(sheet, SEVERITY_WARNING, sheet->row->number, COLUMN_ADDRESS,
                     "\"%.60s\" is a reference only if ioBroker had \"use aliases\" on. If so, set "
                     "table = \"%s\"; in options; if not, addressing = \"wire\"; and the table",
                     clues->text, space_name(space));
}

static bool resolve_in_full(struct sheet *sheet, const struct clues *clues,
                            struct location *location)
{
    const struct address_text *written = &clues->written;
    location->space = address_text_reference_table(written);
    if (!location->space)
        return sheet_refuse(
            sheet, clues->column,
            "\"%.60s\" is not a reference; those have five or six digits and begin with "
            "0, 1, 3 or 4, as 40001 and 450001 do%s",
            clues->text,
            sheet->from_iobroker ? "; an alias above 49999 needs options.table, and a "
                                   "list without aliases addressing = \"wire\";"
                                 : "");
    doubt_table(sheet, clues, location->space);
    return count_from_one(sheet, clues,
                          written->decimal % (written->digits == 5 ? FIVE_DIGITS : SIX_DIGITS),
                          location);
}

/* ioBroker adds 40001 or 30001 to any address, so that holding register 57344 is 97345. */
static bool resolve_alias(const struct sheet *sheet, const struct clues *clues,
                          struct location *location)
{
    enum space table = sheet->options->table;
    enum space named = address_text_reference_table(&clues->written);
    unsigned first = table == SPACE_HOLDING ? 40001 : 30001;
    unsigned address = clues->written.decimal - first;
    if (!sheet->from_iobroker || !holds_registers(table) || address > UINT16_MAX ||
        (holds_registers(named) && named != table) || (clues->table && clues->table != table) ||
        clues->is_bool || (space_has_bits(named) && !clues->is_number))
        return false;
    location->space = table;
    location->address = address;
    return true;
}

/* Among six-digit references, 16385 may be the coil 016385, whose zero a spreadsheet has dropped.
 */
static bool lost_a_zero(struct sheet *sheet, const struct clues *clues)
{
    enum space named = address_text_reference_table(&clues->written);
    if (!(clues->is_bool || clues->table) || clues->written.digits != 5 ||
        !sheet->six_digit_tables || named == SPACE_COIL)
        return false;
    if (clues->table)
        return clues->table == SPACE_COIL;
    bool coil = !named || (sheet->six_digit_tables & 1U << named && named == SPACE_DISCRETE &&
                           !(sheet->five_digit_tables & (1U << SPACE_HOLDING | 1U << SPACE_INPUT)));
    sheet_remark(sheet, SEVERITY_WARNING, sheet->row->number, COLUMN_ADDRESS,
                 "among six-digit references, \"%.60s\" may be a coil that has lost its leading "
                 "zero. It is read from the %s table; add a table column, or write six digits",
                 clues->text, space_name(coil ? SPACE_COIL : named));
    return coil;
}

bool resolve_reference(struct sheet *sheet, const struct clues *clues, struct location *location)
{
    if (resolve_alias(sheet, clues, location))
        return true;
    if (!lost_a_zero(sheet, clues))
        return resolve_in_full(sheet, clues, location);
    location->space = SPACE_COIL;
    return count_from_one(sheet, clues, clues->written.decimal, location);
}

/* Among references, 17 may be the coil 00017, whose zeros a spreadsheet has dropped. */
bool resolve_short_reference(const struct sheet *sheet, const struct clues *clues,
                             struct location *location)
{
    if (sheet->has_references && !clues->table && !clues->is_bool)
        return sheet_refuse(
            sheet, clues->column,
            "\"%.60s\" names no table, unlike the other references; write it in full, "
            "or give a coil the type bool",
            clues->text);
    if (sheet->has_references && !clues->table)
        location->space = SPACE_COIL;
    return count_from_one(sheet, clues, clues->written.decimal, location);
}
