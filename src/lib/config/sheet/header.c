/* Finds the separator, the header row and what each column means. */
#include "reading.h"

#include <mbgate/base/memory.h>

#include <stdio.h>
#include <string.h>

#define TITLE_ROWS_MAX 100
#define SCORE_COMPLETE (1U << 30)

void assign_column(struct sheet *sheet, unsigned column, size_t cell)
{
    sheet->taken[cell] = true;
    if (column < SHEET_COLUMNS)
        sheet->cell_of[column] = cell;
}

enum header_fit {
    FIT_NONE,
    FIT_FALLBACK,
    FIT_TITLE,
    FIT_OPTION,
};

static bool is_named(const char *title, const struct word *word, const char *wanted)
{
    return wanted && (word->text[0] ? strcmp(word->text, word_of(wanted).text) == 0
                                    : title[0] && strcmp(title, wanted) == 0);
}

/* `column` becomes SHEET_COLUMNS for a header that is unknown or ignored by name. */
static enum header_fit fit_of(const struct sheet *sheet, const char *title, unsigned *column)
{
    struct word word = word_of(title);
    *column = SHEET_COLUMNS;
    for (size_t i = 0; i < IGNORED_COLUMNS_MAX; i++)
        if (is_named(title, &word, sheet->options->ignored[i]))
            return FIT_OPTION;
    for (*column = 0; *column < SHEET_COLUMNS; ++*column)
        if (is_named(title, &word, sheet->options->headers[*column]))
            return FIT_OPTION;
    for (*column = 0; *column < SHEET_COLUMNS; ++*column) {
        if (word_among(&word, spelling_of(sheet->kind, *column)->titles))
            return FIT_TITLE;
        if (word_among(&word, spelling_of(sheet->kind, *column)->fallbacks))
            return FIT_FALLBACK;
    }
    return FIT_NONE;
}

/* 0 unless the row names both required columns; then the more columns, the higher. */
static unsigned score_as_header(const struct sheet *sheet, const struct grid_row *row)
{
    uint32_t found = 0;
    for (size_t i = 0; i < row->count && i < HEADER_CELLS_MAX; i++) {
        unsigned column;
        fit_of(sheet, row->cells[i], &column);
        found |= 1U << column;
    }
    bool complete = found & 1U << COLUMN_NAME && found & 1U << COLUMN_ADDRESS;
    found &= ~(1U << SHEET_COLUMNS);
    return complete ? SCORE_COMPLETE + (unsigned)__builtin_popcount(found) : 0;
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

/* How well the separator suits, and the header row that it reveals, if any. */
static unsigned score_grid(const struct sheet *sheet, const struct grid *grid, size_t *header)
{
    unsigned cells = 0;
    size_t first_point = grid->count;
    for (*header = 0; *header < grid->count && *header <= TITLE_ROWS_MAX; ++*header) {
        const struct grid_row *row = &grid->rows[*header];
        unsigned score = sheet->options->header_count ? 0 : score_as_header(sheet, row);
        if (score)
            return score;
        for (size_t i = 0; first_point == grid->count && i < row->count; i++)
            first_point = column_like(row->cells[i]) == COLUMN_ADDRESS ? *header : first_point;
        /* The commas in a long description must not outweigh the true separator. */
        cells += row->count < 2 ? 0 : 8 + (row->count < 8 ? (unsigned)row->count : 8);
    }
    /* A header in words that we do not know stands just above the first address. */
    bool has_header =
        !sheet->options->header_count && first_point > 0 && grid->rows[first_point - 1].count > 1;
    *header = has_header ? first_point - 1 : SIZE_MAX;
    return cells + 1;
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
               sheet_column_key(sheet->kind, COLUMN_NAME));
    for (size_t i = 0; i < COUNT_OF(guessable); i++)
        if (guess_column(sheet, guessable[i]))
            keys[sheet->cell_of[guessable[i]]] = sheet_column_key(sheet->kind, guessable[i]);
    for (size_t cell = 0; cell < sheet->width; cell++) {
        char sample[96];
        snprintf(sample, sizeof sample, "column %zu, as in: %.40s", cell + 1,
                 row_cell(&sheet->points[sheet->point_count / 2], cell));
        sheet_ask(sheet, "header", keys[cell], sample, NULL);
        sheet->taken[cell] = true;
    }
}

/* One that holds tables is read as such, so that the questions about its rows come at once. */
static void ask_about_rival(struct sheet *sheet, size_t cell, const char *key)
{
    bool has_tables =
        sheet->cell_of[COLUMN_TABLE] == NO_CELL && count_like(sheet, cell, COLUMN_TABLE);
    assign_column(sheet, has_tables ? COLUMN_TABLE : SHEET_COLUMNS, cell);
    sheet_ask(sheet, "columns", has_tables ? "table" : NULL, sheet->header.cells[cell],
              has_tables ? GUESSED : key);
}

static void report_rivals(struct sheet *sheet, unsigned column, size_t cell)
{
    const char *key = sheet_column_key(sheet->kind, column);
    size_t first = sheet->cell_of[column];
    sheet_say(sheet, ABOUT(.row = sheet->header.number, .title = sheet->header.cells[cell]),
              "both this column and \"%.60s\" could give the %s; choose in options.columns",
              sheet_title(sheet, column), key);
    bool first_suits = count_like(sheet, first, column) > 0;
    sheet->taken[first] = first_suits;
    if (first_suits != (count_like(sheet, cell, column) > 0)) {
        assign_column(sheet, column, first_suits ? first : cell);
        sheet_ask(sheet, "columns", key, sheet_title(sheet, column), GUESSED);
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
        } else if (assigned_now[column] && !spelling_of(sheet->kind, column)->any_will_do) {
            report_rivals(sheet, column, cell);
        }
    }
}

static void check_column(struct sheet *sheet, unsigned column)
{
    const char *key = sheet_column_key(sheet->kind, column);
    const char *wanted = sheet->options->headers[column];
    const char *title = row_cell(&sheet->header, sheet->cell_of[column]);
    struct word word = word_of(title);
    bool missing = column <= COLUMN_ADDRESS && !title[0];
    if (wanted && !is_named(title, &word, wanted))
        sheet_say(sheet, ABOUT(.row = sheet->header.number, .title = key),
                  "options.columns names \"%.60s\", but no such header is free", wanted);
    else if (missing)
        sheet_say(sheet, ABOUT(.row = sheet->header.number, .title = key),
                  "it is missing; add it, or name its header in options.columns");
    bool guessed = missing && guess_column(sheet, column);
    if (missing)
        sheet_ask(sheet, "columns", key, guessed ? sheet_title(sheet, column) : "?",
                  guessed ? GUESSED : "the column's header");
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
