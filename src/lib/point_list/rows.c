/* Tells points from the other rows of a sheet, and watches the columns that we do not read. */
#include "loader.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <ctype.h>
#include <stdio.h>
#include <string.h>

static bool repeats_header(const struct loader *loader)
{
    return strcmp(cell(loader, COLUMN_NAME), column_title(loader, COLUMN_NAME)) == 0 &&
           strcmp(cell(loader, COLUMN_ADDRESS), column_title(loader, COLUMN_ADDRESS)) == 0;
}

/* "#1 pump" is a name. */
static bool is_comment(const struct row *row)
{
    return row->cells[0][0] == '#' && !isdigit((unsigned char)row->cells[0][1]);
}

/* One cell alone, unless it is an address or a whole row with the wrong separator. */
static bool is_heading(const struct loader *loader)
{
    const struct row *row = loader->row;
    for (size_t i = 0; i + 1 < row->count; i++)
        if (row->cells[i][0])
            return false;
    const char *text = row->cells[row->count - 1];
    if (strpbrk(text, DIGITS) && (strpbrk(text, ",;|") || cell(loader, COLUMN_ADDRESS)[0]))
        return false;
    /* In a list of names and addresses only, it is a point that lacks its address. */
    return loader->header->count > 2;
}

static bool holds_point(const struct loader *loader)
{
    return !repeats_header(loader) && !is_comment(loader->row) && !is_heading(loader);
}

static bool check_width(const struct loader *loader)
{
    const struct row *row = loader->row;
    if (row->count <= loader->header->count && row->count <= HEADER_CELLS_MAX)
        return true;
    char title[24];
    snprintf(title, sizeof title, "%zu", row->count);
    report_cell(loader, SEVERITY_ERROR, row->number, title,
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
static const char *objection_to(const struct loader *loader, enum role role, const char *text,
                                const char *first)
{
    struct type_form form;
    if ((role == ROLE_CONVERSION || role == ROLE_FACTOR) && !changes_nothing(text, role))
        return "may change the value in a way that mbgate does not know; say it with the scale, "
               "divisor, offset, type, bit or word order column";
    if (role == ROLE_DEVICE && text[0] && strcmp(text, first) != 0)
        return "is another device than the rows above; give each device a list of its own";
    if (role == ROLE_UNKNOWN && loader->cell_of[COLUMN_TYPE] == NO_CELL && strlen(text) > 1 &&
        parse_type(text, &form) && form.raw != TYPE_U16)
        return "looks like a type, and the list has no type column; name this one as type in "
               "options.columns";
    return NULL;
}

static void check_unread_column(struct loader *loader, size_t index)
{
    const char *title = loader->header->cells[index];
    const char *first = "";
    for (loader->row = loader->header + 1; loader->row < loader->sheet.rows + loader->sheet.count;
         loader->row++) {
        const char *text = row_cell(loader->row, index);
        if (!text[0] || !holds_point(loader))
            continue;
        first = first[0] ? first : text;
        const char *objection = objection_to(loader, loader->roles[index], text, first);
        if (objection) {
            report_cell(loader, SEVERITY_ERROR, loader->row->number, title,
                        "\"%.60s\" %s. If the column does not matter, set columns = { ignore = "
                        "\"%.60s\"; }; in options",
                        text, objection, title);
            return;
        }
    }
}

static bool check_quotes(const struct loader *loader)
{
    const struct sheet *sheet = &loader->sheet;
    if (sheet->open_quote_row) {
        const char *title = row_cell(loader->header, sheet->open_quote_cell);
        report_cell(loader, SEVERITY_ERROR, sheet->open_quote_row, title[0] ? title : "?",
                    "a quote opens here and takes in the rows below; close it, and write a quote "
                    "within a cell as \"\"");
    }
    return !sheet->open_quote_row;
}

/* What the list as a whole says about how to read each row. Returns the number of points. */
static size_t survey(struct loader *loader, const struct row *end)
{
    char skipped[200] = "";
    size_t count = 0;
    for (loader->row = loader->header + 1; loader->row < end; loader->row++) {
        if (holds_point(loader)) {
            survey_address(loader);
            survey_numbers(loader);
            count++;
        } else if (!repeats_header(loader)) {
            text_append(skipped, sizeof skipped, "%s%u", skipped[0] ? ", " : "",
                        loader->row->number);
        }
    }
    if (skipped[0])
        report_add(loader->report, SEVERITY_NOTE, loader->path, 0,
                   "these rows are taken as headings or comments, not as points: %s", skipped);
    return count;
}

void read_rows(struct loader *loader)
{
    const struct row *end = loader->sheet.rows + loader->sheet.count;
    size_t count = survey(loader, end);
    if (check_quotes(loader) && count == 0)
        report_add(loader->report, SEVERITY_ERROR, loader->path, loader->header->number,
                   "no point follows the header; add a row with a name and an address");
    for (size_t i = 0; i < loader->header->count && i < HEADER_CELLS_MAX; i++)
        if (loader->roles[i] != ROLE_COLUMN && loader->roles[i] != ROLE_IGNORED)
            check_unread_column(loader, i);

    loader->entries = allocate(count < BLOCK_WORDS ? count : BLOCK_WORDS, sizeof(struct entry));
    for (loader->row = loader->header + 1; loader->row < end; loader->row++) {
        if (!holds_point(loader) || !check_width(loader))
            continue;
        if (loader->count == BLOCK_WORDS) {
            refuse(loader, COLUMN_NAME,
                   "the list has %zu points, and a block has %d words; keep only those you need",
                   count, BLOCK_WORDS);
            return;
        }
        read_entry(loader, &loader->entries[loader->count++]);
    }
}
