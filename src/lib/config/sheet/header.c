/* Finds the separator, the header row and what each column means. */
#include "reading.h"

#include <mbgate/base/memory.h>

#include <stdio.h>
#include <string.h>

#define TITLE_ROWS_MAX 100
#define SCORE_COMPLETE (1U << 30)

static void assign_column(struct sheet *sheet, unsigned column, size_t cell)
{
    sheet->taken[cell] = true;
    if (column < SHEET_COLUMNS)
        sheet->cell_of[column] = cell;
}

void propose_column(struct sheet *sheet, unsigned column, size_t cell)
{
    assign_column(sheet, column, cell);
    sheet_ask(sheet, "columns", sheet_key(sheet, column), sheet_title(sheet, column),
              "guessed from its cells");
}

enum header_fit {
    FIT_NONE,
    FIT_FALLBACK,
    FIT_TITLE,
    FIT_OPTION,
};

static bool is_named(const char *title, const char *wanted)
{
    return wanted && title[0] &&
           (word_of(title).text[0] ? text_among(title, word_of(wanted).text)
                                   : strcmp(title, wanted) == 0);
}

/* `column` becomes SHEET_COLUMNS for a header that is unknown or ignored by name. */
static enum header_fit fit_of(const struct sheet *sheet, const char *title, unsigned *column)
{
    *column = SHEET_COLUMNS;
    for (size_t i = 0; i < IGNORED_COLUMNS_MAX; i++)
        if (is_named(title, sheet->options->ignored[i]))
            return FIT_OPTION;
    for (*column = 0; *column < SHEET_COLUMNS; ++*column)
        if (is_named(title, sheet->options->headers[*column]))
            return FIT_OPTION;
    for (*column = 0; *column < SHEET_COLUMNS; ++*column) {
        if (text_among(title, sheet_column(sheet->kind, *column)->titles))
            return FIT_TITLE;
        if (text_among(title, sheet_column(sheet->kind, *column)->fallbacks))
            return FIT_FALLBACK;
    }
    return FIT_NONE;
}

/* The number of columns that the row names, and SCORE_COMPLETE if both required ones are there. */
static unsigned score_as_header(const struct sheet *sheet, const struct grid_row *row)
{
    uint32_t found = 0;
    for (size_t i = 0; i < row->count && i < HEADER_CELLS_MAX; i++) {
        unsigned column;
        fit_of(sheet, row->cells[i], &column);
        found |= column < SHEET_COLUMNS ? 1U << column : 0;
    }
    bool complete = found & 1U << COLUMN_NAME && found & 1U << COLUMN_ADDRESS;
    return (complete ? SCORE_COMPLETE : 0) + (unsigned)__builtin_popcount(found);
}

/* The column that a cell would suit. Any other text suits a name. */
static unsigned column_like(const char *text)
{
    struct address_text address;
    uint32_t columns = sheet_keyword_columns(text);
    if (columns)
        return (unsigned)__builtin_ctz(columns);
    return address_text_parse(text, false, &address) ? COLUMN_ADDRESS : COLUMN_NAME;
}

/*
 * How well the separator suits, and the header row that it reveals, if any. A header that lacks a
 * required column holds no address, and names the most columns or is as wide as any title above it.
 */
static unsigned score_grid(const struct sheet *sheet, const struct grid *grid, size_t *header)
{
    unsigned cells = 0;
    unsigned best = 1; /* one known word may be chance */
    size_t width = 2;
    *header = SIZE_MAX;
    for (size_t i = 0; i < grid->count && i <= TITLE_ROWS_MAX && best < SCORE_COMPLETE; i++) {
        const struct grid_row *row = &grid->rows[i];
        unsigned score = score_as_header(sheet, row);
        bool has_address = false;
        for (size_t cell = 0; score < SCORE_COMPLETE && cell < row->count; cell++)
            has_address |= column_like(row->cells[cell]) == COLUMN_ADDRESS;
        if (!sheet->options->header_count && !has_address &&
            (score > best || (best == 1 && row->count >= width))) {
            *header = i;
            best = score > best ? score : best;
        }
        width = row->count < width ? width : row->count + has_address;
        /* The commas in a long description must not outweigh the true separator. */
        cells += row->count < 2 ? 0 : 8 + (row->count < 8 ? (unsigned)row->count : 8);
    }
    return best < SCORE_COMPLETE ? cells + 1 : best;
}

static void choose_grid(struct sheet *sheet, const char *text)
{
    unsigned best_score = 0;
    size_t header = SIZE_MAX;
    for (const char *separator = ",;\t|"; *separator; separator++) {
        if (*separator != ',' && !strchr(text, *separator))
            continue;
        struct grid grid;
        size_t row;
        grid_read(&grid, text, *separator);
        unsigned score = score_grid(sheet, &grid, &row);
        grid_release(score > best_score ? &sheet->grid : &grid);
        if (score > best_score) {
            sheet->grid = grid;
            header = row;
            best_score = score;
        }
    }
    size_t first = header == SIZE_MAX ? 0 : header + 1;
    sheet->header = first ? sheet->grid.rows[header] : (struct grid_row){.number = 1};
    sheet->width = first ? sheet->header.count : sheet->options->header_count;
    sheet->points = allocate(sheet->grid.count, sizeof *sheet->points);
    for (size_t i = first; i < sheet->grid.count; i++) {
        sheet->points[sheet->point_count++] = sheet->grid.rows[i];
        if (!first && !sheet->options->header_count && sheet->grid.rows[i].count > sheet->width)
            sheet->width = sheet->grid.rows[i].count;
    }
    sheet->width = sheet->width < HEADER_CELLS_MAX ? sheet->width : HEADER_CELLS_MAX;
}

/* How many cells suit the column, or 0 unless most do. Names and addresses must also vary. */
static size_t count_like(const struct sheet *sheet, size_t cell, unsigned column)
{
    size_t filled = 0;
    size_t like = 0;
    const char *above[2] = {"", ""};
    for (size_t i = 0; i < sheet->point_count && i < TITLE_ROWS_MAX; i++) {
        const char *text = row_cell(&sheet->points[i], cell);
        filled += !is_blank(text);
        bool repeats = strcmp(text, above[0]) == 0 || strcmp(text, above[1]) == 0;
        above[i % 2] = text;
        like +=
            !is_blank(text) && column_like(text) == column && (column > COLUMN_ADDRESS || !repeats);
    }
    return 2 * like > filled ? like : 0;
}

/* Takes the free cells that suit the column best. False if there are none, or others as good. */
static bool guess_column(struct sheet *sheet, unsigned column)
{
    size_t best = NO_CELL;
    size_t most = 0;
    bool alone = false;
    for (size_t cell = 0; cell < sheet->width; cell++) {
        bool is_free = !sheet->taken[cell] || cell == sheet->cell_of[COLUMN_DESCRIPTION];
        size_t like = !is_free ? 0 : count_like(sheet, cell, column);
        /* Of two that suit, "Register No." is likelier to hold addresses than "No." is. */
        like += like && text_contains_any(row_cell(&sheet->header, cell),
                                          sheet_column(sheet->kind, column)->titles);
        alone = like > most || (alone && (like < most || column == COLUMN_NAME));
        best = like > most ? cell : best;
        most = like > most ? like : most;
    }
    if (best != NO_CELL)
        assign_column(sheet, column, best);
    return alone;
}

/* The list is refused, but read on with these guesses, so that one run has all the questions. */
static void guess_header(struct sheet *sheet)
{
    static const unsigned guessable[] = {COLUMN_ADDRESS, COLUMN_NAME,       COLUMN_TABLE,
                                         COLUMN_TYPE,    COLUMN_WORD_ORDER, COLUMN_ACCESS};
    const char *keys[HEADER_CELLS_MAX] = {NULL};
    report_add(sheet->report, SEVERITY_ERROR, sheet->path, 1,
               "there is no header row: no row names the columns. Name them in options, as in "
               "header = [ \"%s\", \"address\", \"\", \"type\" ]; where \"\" skips a column",
               sheet_key(sheet, COLUMN_NAME));
    for (size_t i = 0; i < COUNT_OF(guessable); i++)
        if (sheet_key(sheet, guessable[i]) && guess_column(sheet, guessable[i]))
            keys[sheet->cell_of[guessable[i]]] = sheet_key(sheet, guessable[i]);
    for (size_t cell = 0; cell < sheet->width; cell++) {
        char sample[96];
        snprintf(sample, sizeof sample, "column %zu, as in: %.40s", cell + 1,
                 row_cell(&sheet->points[sheet->point_count / 2], cell));
        sheet_ask(sheet, "header", keys[cell], sample, NULL);
        sheet->taken[cell] = true;
    }
}

static void ask_about_rival(struct sheet *sheet, size_t cell, const char *key)
{
    sheet->taken[cell] = true;
    if (sheet->cell_of[COLUMN_TABLE] == NO_CELL && count_like(sheet, cell, COLUMN_TABLE))
        propose_column(sheet, COLUMN_TABLE, cell);
    else
        sheet_ask(sheet, "columns", NULL, sheet->header.cells[cell], key);
}

static void report_rivals(struct sheet *sheet, unsigned column, size_t cell)
{
    const char *key = sheet_key(sheet, column);
    size_t first = sheet->cell_of[column];
    sheet_say(sheet, ABOUT(.row = sheet->header.number, .title = sheet->header.cells[cell]),
              "both this column and \"%.60s\" could give the %s; choose in options.columns",
              sheet_title(sheet, column), key);
    bool first_suits = count_like(sheet, first, column) > 0;
    sheet->taken[first] = first_suits;
    if (first_suits != (count_like(sheet, cell, column) > 0)) {
        propose_column(sheet, column, first_suits ? first : cell);
        return;
    }
    ask_about_rival(sheet, first, key);
    ask_about_rival(sheet, cell, key);
    if (column > COLUMN_ADDRESS)
        sheet->cell_of[column] = NO_CELL; /* the wrong one would raise false questions */
}

/* Gives each column to the header with this fit, unless one that fits better has it. */
static void assign_columns(struct sheet *sheet, enum header_fit fit)
{
    bool assigned_now[SHEET_COLUMNS + 1] = {false};
    for (size_t cell = 0; cell < sheet->width; cell++) {
        unsigned column;
        if (fit_of(sheet, sheet->header.cells[cell], &column) != fit)
            continue;
        if (column == SHEET_COLUMNS || sheet->cell_of[column] == NO_CELL) {
            assign_column(sheet, column, cell);
            assigned_now[column] = true;
        } else if (assigned_now[column] && !sheet_column(sheet->kind, column)->any_will_do) {
            report_rivals(sheet, column, cell);
        }
    }
}

static void check_column(struct sheet *sheet, unsigned column)
{
    const char *key = sheet_key(sheet, column);
    const char *wanted = sheet->options->headers[column];
    const char *title = row_cell(&sheet->header, sheet->cell_of[column]);
    bool missing = column <= COLUMN_ADDRESS && !title[0];
    if (wanted && !is_named(title, wanted))
        sheet_say(sheet, ABOUT(.row = sheet->header.number, .title = key),
                  "options.columns names \"%.60s\", but no such header is free", wanted);
    else if (missing)
        sheet_say(sheet, ABOUT(.row = sheet->header.number, .title = key),
                  "it is missing; add it, or name its header in options.columns");
    if (missing && guess_column(sheet, column))
        propose_column(sheet, column, sheet->cell_of[column]);
    else if (missing)
        sheet_ask(sheet, "columns", key, "?", "the column's header");
}

bool read_header(struct sheet *sheet, const char *text)
{
    choose_grid(sheet, text);

    for (unsigned column = 0; column < SHEET_COLUMNS; column++)
        sheet->cell_of[column] = NO_CELL;
    for (size_t cell = 0; cell < sheet->options->header_count; cell++)
        assign_column(sheet, sheet->options->header[cell], cell);
    for (enum header_fit fit = FIT_OPTION; sheet->header.count && fit > FIT_NONE; fit--)
        assign_columns(sheet, fit);
    for (unsigned column = 0; sheet->header.count && column < SHEET_COLUMNS; column++)
        check_column(sheet, column);
    if (!sheet->header.count && !sheet->options->header_count)
        guess_header(sheet);
    return sheet->cell_of[COLUMN_ADDRESS] != NO_CELL;
}
