/* Tells points from the other rows of a sheet, and watches the columns that we do not read. */
#include "reading.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool repeats_header(const struct sheet *sheet)
{
    return strcmp(sheet_cell(sheet, COLUMN_NAME), sheet_title(sheet, COLUMN_NAME)) == 0 &&
           strcmp(sheet_cell(sheet, COLUMN_ADDRESS), sheet_title(sheet, COLUMN_ADDRESS)) == 0;
}

/* "#1 pump" is a name. */
static bool is_comment(const struct row *row)
{
    return row->cells[0][0] == '#' && !isdigit((unsigned char)row->cells[0][1]);
}

/* One cell alone, unless it is an address or a whole row with the wrong separator. */
static bool is_heading(const struct sheet *sheet)
{
    const struct row *row = sheet->row;
    for (size_t i = 0; i + 1 < row->count; i++)
        if (row->cells[i][0])
            return false;
    const char *text = row->cells[row->count - 1];
    if (strpbrk(text, DIGITS) && (strpbrk(text, ",;|") || sheet_cell(sheet, COLUMN_ADDRESS)[0]))
        return false;
    /* In a list of names and addresses only, it is a point that lacks its address. */
    return sheet->header->count > 2;
}

static bool is_for_another_slave(const struct sheet *sheet)
{
    double slave;
    return sheet_parse_decimal(sheet, row_cell(sheet->row, sheet->slave_cell), &slave) &&
           slave != sheet->options->slave;
}

static bool holds_point(const struct sheet *sheet)
{
    return !repeats_header(sheet) && !is_comment(sheet->row) && !is_heading(sheet) &&
           !is_for_another_slave(sheet);
}

static bool check_slave(const struct sheet *sheet)
{
    double slave;
    const char *text = row_cell(sheet->row, sheet->slave_cell);
    if (sheet->slave_cell == NO_CELL || sheet_parse_decimal(sheet, text, &slave))
        return true;
    sheet_report(sheet, SEVERITY_ERROR, sheet->row->number, sheet->header->cells[sheet->slave_cell],
                 "\"%.60s\" does not say whose row this is; give it a slave id", text);
    return false;
}

static bool check_width(const struct sheet *sheet)
{
    const struct row *row = sheet->row;
    if (row->count <= sheet->header->count && row->count <= HEADER_CELLS_MAX)
        return true;
    char title[24];
    snprintf(title, sizeof title, "%zu", row->count);
    sheet_report(sheet, SEVERITY_ERROR, row->number, title,
                 "\"%.60s\" has no header above it, so the cells may have slipped; put quotes "
                 "around a cell that holds the separator, or add a header (%d at most)",
                 row->cells[row->count - 1], HEADER_CELLS_MAX);
    return false;
}

static bool changes_nothing(const char *text, enum role role)
{
    if (is_blank(text) || text_among(text, "no false none"))
        return true;
    const char *rest = text + 1;
    if (*rest == '.' || *rest == ',')
        rest += 1 + strspn(rest + 1, "0");
    return text[0] == (role == ROLE_FACTOR ? '1' : '0') && *rest == '\0';
}

/* Why the column cannot be left unread, or NULL. `first` is its first cell that is not empty. */
static const char *objection_to(const struct sheet *sheet, enum role role, const char *text,
                                const char *first)
{
    struct type_form form;
    if ((role == ROLE_CONVERSION || role == ROLE_FACTOR) && !changes_nothing(text, role))
        return "may change the value in a way that mbgate does not know; say it with the scale, "
               "divisor, offset, type, bit or word order column";
    if (role == ROLE_DEVICE && text[0] && strcmp(text, first) != 0)
        return "is another device than the rows above; pick one with the option slave";
    if (role == ROLE_UNKNOWN && sheet->cell_of[COLUMN_TYPE] == NO_CELL && strlen(text) > 1 &&
        sheet_parse_type(text, &form) && form.raw != TYPE_U16 && !form.is_byte && !form.bcd &&
        !form.hex && !form.characters)
        return "looks like a type, and the list has no type column; name this one as type in "
               "options.columns";
    return NULL;
}

static void check_unread_column(struct sheet *sheet, size_t index)
{
    const char *title = sheet->header->cells[index];
    const char *first = "";
    for (sheet->row = sheet->header + 1; sheet->row < sheet->grid.rows + sheet->grid.count;
         sheet->row++) {
        const char *text = row_cell(sheet->row, index);
        if (!text[0] || !holds_point(sheet))
            continue;
        first = first[0] ? first : text;
        const char *objection = objection_to(sheet, sheet->roles[index], text, first);
        if (objection) {
            sheet_report(sheet, SEVERITY_ERROR, sheet->row->number, title,
                         "\"%.60s\" %s. If the column does not matter, set columns = { ignore = "
                         "\"%.60s\"; }; in options",
                         text, objection, title);
            return;
        }
    }
}

static bool check_quotes(const struct sheet *sheet)
{
    const struct grid *grid = &sheet->grid;
    if (grid->open_quote_row) {
        const char *title = row_cell(sheet->header, grid->open_quote_cell);
        sheet_report(sheet, SEVERITY_ERROR, grid->open_quote_row, title[0] ? title : "?",
                     "a quote opens here and takes in the rows below; close it, and write a quote "
                     "within a cell as \"\"");
    }
    return !grid->open_quote_row;
}

/* What the list as a whole says about how to read each row. Returns the number of points. */
static size_t survey(struct sheet *sheet, const struct row *end)
{
    char skipped[200] = "";
    size_t count = 0;
    for (sheet->row = sheet->header + 1; sheet->row < end; sheet->row++) {
        if (holds_point(sheet)) {
            survey_address(sheet);
            survey_numbers(sheet);
            count++;
        } else if (!repeats_header(sheet) && !is_for_another_slave(sheet)) {
            text_append(skipped, sizeof skipped, "%s%u", skipped[0] ? ", " : "",
                        sheet->row->number);
        }
    }
    if (skipped[0])
        report_add(sheet->report, SEVERITY_NOTE, sheet->path, 0,
                   "these rows are taken as headings or comments, not as points: %s", skipped);
    return count;
}

struct sheet *sheet_open(const struct sheet_kind *kind, const char *path, const char *text,
                         const struct sheet_options *options, struct report *report)
{
    struct sheet *sheet = allocate(1, sizeof *sheet);
    *sheet = (struct sheet){.kind = kind, .path = path, .options = options, .report = report};
    if (!read_header(sheet, text)) {
        sheet_close(sheet);
        return NULL;
    }
    sheet->row_count = survey(sheet, sheet->grid.rows + sheet->grid.count);
    if (options->picks_slave && (sheet->slave_cell == NO_CELL || sheet->row_count == 0))
        report_add(report, SEVERITY_ERROR, path, sheet->header->number,
                   "options.slave is %u, but no row has that under a header such as \"slave id\"",
                   options->slave);
    else if (check_quotes(sheet) && sheet->row_count == 0)
        report_add(report, SEVERITY_ERROR, path, sheet->header->number,
                   "no point follows the header; add a row with a %s and an address",
                   sheet_column_key(kind, COLUMN_NAME));
    for (size_t i = 0; i < sheet->header->count && i < HEADER_CELLS_MAX; i++)
        if (sheet->roles[i] != ROLE_COLUMN && sheet->roles[i] != ROLE_IGNORED)
            check_unread_column(sheet, i);
    sheet->row = sheet->header;
    return sheet;
}

void sheet_close(struct sheet *sheet)
{
    if (!sheet)
        return;
    grid_release(&sheet->grid);
    report_release(&sheet->doubts);
    free(sheet);
}

size_t sheet_row_count(const struct sheet *sheet)
{
    return sheet->row_count;
}

bool sheet_any_cell(const struct sheet *sheet, unsigned column, bool (*test)(const char *text))
{
    struct sheet cursor = *sheet;
    const struct row *end = sheet->grid.rows + sheet->grid.count;
    for (cursor.row = sheet->header + 1; cursor.row < end; cursor.row++) {
        const char *text = sheet_cell(&cursor, column);
        if (text[0] && holds_point(&cursor) && test(text))
            return true;
    }
    return false;
}

bool sheet_next_row(struct sheet *sheet)
{
    while (sheet->row + 1 < sheet->grid.rows + sheet->grid.count) {
        sheet->row++;
        if (holds_point(sheet) && check_width(sheet) && check_slave(sheet))
            return true;
    }
    return false;
}
