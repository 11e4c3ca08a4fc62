/* Tells the points from the other rows of a sheet, and gives them one by one. */
#include "reading.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <ctype.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#define SLAVE_ID_SIZE 32

static bool repeats_header(const struct sheet *sheet)
{
    return strcmp(sheet_cell(sheet, COLUMN_NAME), sheet_title(sheet, COLUMN_NAME)) == 0 &&
           strcmp(sheet_cell(sheet, COLUMN_ADDRESS), sheet_title(sheet, COLUMN_ADDRESS)) == 0;
}

static bool is_heading_or_comment(const struct sheet *sheet, bool above_addresses)
{
    const struct grid_row *row = sheet->row;
    const char *address = sheet_cell(sheet, COLUMN_ADDRESS);
    /* "#1 pump" is a name. */
    if (row->cells[0][0] == '#' && !isdigit((unsigned char)row->cells[0][1]))
        return true;
    /* Titles, or the header row that options.header replaces. A map's lost row would read 0. */
    bool is_prose = !isdigit((unsigned char)address[0]) && strchr(address, ' ');
    if (!sheet->header.count && above_addresses &&
        (!strpbrk(address, DIGITS) || (is_prose && !sheet->kind->is_map)))
        return true;
    /* One cell alone, unless it is an address or a whole row with the wrong separator. */
    for (size_t i = 0; i + 1 < row->count; i++)
        if (row->cells[i][0])
            return false;
    const char *text = row->cells[row->count - 1];
    if (strpbrk(text, DIGITS) && (strpbrk(text, ",;|") || address[0]))
        return false;
    /* In a list of names and addresses only, it is a point that lacks its address. */
    return sheet->width > 2;
}

/* `first` holds the slave id of the rows above. */
static bool is_for_this_slave(const struct sheet *sheet, char first[SLAVE_ID_SIZE])
{
    const char *address = sheet_cell(sheet, COLUMN_ADDRESS);
    unsigned column = address[strspn(address, DIGITS)] == '!' ? COLUMN_ADDRESS : COLUMN_SLAVE;
    char id[SLAVE_ID_SIZE];
    double number;
    text_copy(id, sizeof id, sheet_cell(sheet, column));
    id[strcspn(id, "!")] = '\0'; /* 1!400001 */
    if (sheet->options->picks_slave && sheet_parse_decimal(sheet, id, &number))
        return number == sheet->options->slave;
    if (sheet->options->picks_slave)
        return sheet->cell_of[column] != NO_CELL &&
               sheet_say(sheet, ABOUT(column, SAY_CELL), "does not say whose row this is");
    if (!first[0])
        text_copy(first, SLAVE_ID_SIZE, id);
    if (id[0] && strcmp(id, first) != 0 &&
        sheet_ask(sheet, "slave", NULL, NULL, "this device's id"))
        sheet_say(sheet, ABOUT(column, SAY_CELL),
                  "is another device than the rows above; pick one with the option slave");
    return true;
}

/* A glob matches the name as written or as in a tag. Name_40347 picks one of several Names. */
static bool is_picked(const struct sheet *sheet, bool *matched)
{
    const char *written = sheet_cell(sheet, COLUMN_NAME);
    struct point_name name = name_of(written);
    struct point_name full = full_name(sheet);
    bool has_picks = false;
    bool picked = false;
    bool left_out = false;
    for (size_t i = 0; i < sheet->options->only_count; i++) {
        bool excludes = sheet->options->only[i][0] == '!';
        const char *pattern = sheet->options->only[i] + excludes;
        bool matches = strcasecmp(pattern, full.text) == 0 || strcasecmp(pattern, written) == 0 ||
                       fnmatch(pattern, written, FNM_CASEFOLD) == 0 ||
                       fnmatch(pattern, name.text, FNM_CASEFOLD) == 0;
        has_picks |= !excludes;
        *(excludes ? &left_out : &picked) |= matches;
        matched[i] |= matches;
    }
    return (picked || !has_picks) && !left_out;
}

/* Narrows `points` to the rows that are points, learns from them how to read each, and picks. */
static void find_points(struct sheet *sheet)
{
    char skipped[200] = "";
    char first_slave[SLAVE_ID_SIZE] = "";
    const struct grid_row *end = sheet->points + sheet->point_count;
    bool matched[ONLY_PATTERNS_MAX] = {false};
    sheet->picked = allocate(sheet->point_count, sizeof *sheet->picked);
    sheet->point_count = 0;
    bool above_addresses = true;
    for (sheet->row = sheet->points; sheet->row < end; sheet->row++) {
        if (repeats_header(sheet))
            continue;
        bool has_address = sheet_is_address(sheet, sheet_cell(sheet, COLUMN_ADDRESS));
        if (is_heading_or_comment(sheet, above_addresses && !has_address)) {
            text_append(skipped, sizeof skipped, "%s%u", skipped[0] ? ", " : "",
                        sheet->row->number);
        } else if (is_for_this_slave(sheet, first_slave)) {
            above_addresses &= !has_address;
            survey_address(sheet);
            survey_numbers(sheet);
            sheet->points[sheet->point_count++] = *sheet->row;
            if (is_picked(sheet, matched))
                sheet->picked[sheet->picked_count++] = *sheet->row;
        }
    }
    if (skipped[0])
        report_add(sheet->report, SEVERITY_NOTE, sheet->path, 0,
                   "these rows are taken as headings or comments, not as points: %s", skipped);
    for (size_t i = 0; i < sheet->options->only_count; i++)
        if (!matched[i])
            report_add(sheet->report, SEVERITY_ERROR, sheet->path, 0,
                       "options.only has \"%.100s\", which matches no row",
                       sheet->options->only[i]);
}

static void check_rows(const struct sheet *sheet)
{
    const char *title = row_cell(&sheet->header, sheet->grid.open_quote_cell);
    if (sheet->options->picks_slave && sheet->point_count == 0)
        report_add(sheet->report, SEVERITY_ERROR, sheet->path, sheet->header.number,
                   "options.slave is %u, but no row has that under a header such as \"slave id\"",
                   sheet->options->slave);
    else if (sheet->grid.open_quote_row)
        sheet_say(sheet, ABOUT(.row = sheet->grid.open_quote_row, .title = title[0] ? title : "?"),
                  "a quote opens here and takes in the rows below; close it, and write a quote "
                  "within a cell as \"\"");
    else if (sheet->picked_count == 0)
        report_add(sheet->report, SEVERITY_ERROR, sheet->path, sheet->header.number, "%s",
                   sheet->point_count ? "options.only leaves no row"
                                      : "no point follows the header; add a row with an address");
}

struct sheet *sheet_open(const struct sheet_kind *kind, const char *path, const char *text,
                         const struct sheet_options *options, struct report *report)
{
    struct sheet *sheet = allocate(1, sizeof *sheet);
    *sheet = (struct sheet){kind, path, options, report, allocate(1, sizeof *sheet->findings)};
    if (!read_header(sheet, text)) {
        sheet_close(sheet);
        return NULL;
    }
    find_points(sheet);
    check_rows(sheet);
    check_unread_columns(sheet);
    sheet->has_types = sheet_any_cell(sheet, COLUMN_TYPE, NULL);
    return sheet;
}

void sheet_close(struct sheet *sheet)
{
    if (sheet->findings->question_count && sheet->options->group)
        propose_options(sheet);
    for (size_t i = 0; i < sheet->findings->question_count; i++)
        free(sheet->findings->questions[i].word);
    grid_release(&sheet->grid);
    free(sheet->findings);
    free(sheet->points);
    free(sheet->picked);
    free(sheet);
}

unsigned sheet_next_row(struct sheet *sheet)
{
    while (sheet->next < sheet->picked_count) {
        const struct grid_row *row = sheet->row = &sheet->picked[sheet->next++];
        if (row->count <= sheet->width)
            return row->number;
        char title[24] = "";
        text_append(title, sizeof title, "%zu", row->count);
        sheet_say(sheet, ABOUT(.row = row->number, .title = title),
                  "\"%.60s\" has no header, so the cells may have slipped; put quotes around a "
                  "cell that holds the separator, or add a header (%d at most)",
                  row->cells[row->count - 1], HEADER_CELLS_MAX);
    }
    return 0;
}
