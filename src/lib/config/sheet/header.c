/* Finds the separator, the header row and what each column means. */
#include "address_text.h"
#include "reading.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <string.h>

#define TITLE_ROWS_MAX 100

/* How well a header fits a column. */
enum fit {
    FIT_NONE,
    FIT_FALLBACK,
    FIT_SYNONYM,
    FIT_OPTION,
};

struct meaning {
    enum fit fit;
    unsigned column; /* SHEET_COLUMNS_MAX: to be ignored */
};

static bool is_named(const char *title, const struct word *word, const char *wanted)
{
    return wanted && (word->text[0] ? strcmp(word->text, word_of(wanted).text) == 0
                                    : title[0] && strcmp(title, wanted) == 0);
}

static struct meaning meaning_of(const struct sheet *sheet, const char *title)
{
    struct word word = word_of(title);
    for (size_t i = 0; i < IGNORED_COLUMNS_MAX; i++)
        if (is_named(title, &word, sheet->options->ignored[i]))
            return (struct meaning){FIT_OPTION, SHEET_COLUMNS_MAX};
    for (unsigned column = 0; column < SHEET_COLUMNS_MAX; column++)
        if (is_named(title, &word, sheet->options->headers[column]))
            return (struct meaning){FIT_OPTION, column};
    for (unsigned column = 0; column < SHEET_COLUMNS_MAX; column++) {
        const struct column_spelling *spelling = spelling_of(sheet->kind, column);
        if (spelling && word_among(&word, spelling->synonyms))
            return (struct meaning){FIT_SYNONYM, column};
        if (spelling && word_among(&word, spelling->fallbacks))
            return (struct meaning){FIT_FALLBACK, column};
    }
    return (struct meaning){FIT_NONE, SHEET_COLUMNS_MAX};
}

static size_t header_width(const struct row *row)
{
    return row->count < HEADER_CELLS_MAX ? row->count : HEADER_CELLS_MAX;
}

#define SCORE_COMPLETE (1U << 16)

/* The columns that the row names; SCORE_COMPLETE more if it has both of the required ones. */
static unsigned score_as_header(const struct sheet *sheet, const struct row *row)
{
    uint32_t found = 0;
    for (size_t i = 0; i < header_width(row); i++)
        found |= 1U << meaning_of(sheet, row->cells[i]).column;
    found &= ~(1U << SHEET_COLUMNS_MAX);
    bool complete = found & 1U << COLUMN_NAME && found & 1U << COLUMN_ADDRESS;
    return (unsigned)__builtin_popcount(found) + (complete ? SCORE_COMPLETE : 0);
}

static const struct row *likeliest_header(const struct sheet *sheet, const struct grid *grid,
                                          unsigned *best_score)
{
    const struct row *best = NULL;
    *best_score = 0;
    for (size_t i = 0; i < grid->count && i <= TITLE_ROWS_MAX && *best_score < SCORE_COMPLETE;
         i++) {
        unsigned score = score_as_header(sheet, &grid->rows[i]);
        if (score > *best_score) {
            best = &grid->rows[i];
            *best_score = score;
        }
    }
    return best;
}

/* The right separator is the one that reveals a header. */
static void choose_grid(struct sheet *sheet, const char *text)
{
    unsigned best_score = 0;
    for (const char *separator = ",;\t|"; *separator; separator++) {
        if (*separator != ',' && !strchr(text, *separator))
            continue;
        struct grid grid;
        grid_read(&grid, text, *separator);
        unsigned score;
        const struct row *header = likeliest_header(sheet, &grid, &score);
        if (score > best_score) {
            grid_release(&sheet->grid);
            sheet->grid = grid;
            sheet->header = header;
            best_score = score;
        } else {
            grid_release(&grid);
        }
    }
}

static enum role role_of_stranger(const char *title)
{
    struct word word = word_of(title);
    if (word_among(&word, "deviceid slave slaveid slaveaddress unitid"))
        return ROLE_DEVICE;
    if (word_among(&word, "sf signed sign bits") ||
        word_contains_any(&word, "formula formel expression equation transform conversion decimals "
                                 "decimalp precision exponent mask shift swap endian wordorder "
                                 "byteorder offset"))
        return ROLE_CONVERSION;
    /* It marks a row that others' formulas may name, and changes nothing itself. */
    if (word_among(&word, "isscale"))
        return ROLE_UNKNOWN;
    if (word_contains_any(&word, "scal skal factor faktor multipl divis divid gain resolution "
                                 "coeff slope") ||
        word_among(&word, "ratio"))
        return ROLE_FACTOR;
    return ROLE_UNKNOWN;
}

static void report_rivals(const struct sheet *sheet, unsigned column, const char *title)
{
    sheet_report(sheet, SEVERITY_ERROR, sheet->header->number, title,
                 "both this column and \"%.60s\" could give the %s; rename one, or choose in "
                 "options: columns = { %s = \"%.60s\"; };",
                 sheet_title(sheet, column), sheet_column_key(sheet->kind, column),
                 sheet_column_key(sheet->kind, column), title);
}

/* Gives each column to the header with this fit, unless one that fits better has it. */
static void assign_columns(struct sheet *sheet, enum fit fit)
{
    bool assigned_now[SHEET_COLUMNS_MAX] = {false};
    for (size_t i = 0; i < header_width(sheet->header); i++) {
        const char *title = sheet->header->cells[i];
        struct meaning meaning = meaning_of(sheet, title);
        if (meaning.fit != fit)
            continue;
        if (meaning.column == SHEET_COLUMNS_MAX) {
            sheet->roles[i] = ROLE_IGNORED;
        } else if (sheet->cell_of[meaning.column] == NO_CELL) {
            sheet->cell_of[meaning.column] = i;
            sheet->roles[i] = ROLE_COLUMN;
            assigned_now[meaning.column] = true;
        } else if (assigned_now[meaning.column] &&
                   !spelling_of(sheet->kind, meaning.column)->any_will_do) {
            sheet->roles[i] = ROLE_IGNORED;
            report_rivals(sheet, meaning.column, title);
        }
    }
}

static void list_titles(const struct sheet *sheet, bool all, char *out, size_t size)
{
    out[0] = '\0';
    for (size_t i = 0; i < header_width(sheet->header); i++) {
        const char *title = sheet->header->cells[i];
        bool used = sheet->roles[i] == ROLE_COLUMN || sheet->roles[i] == ROLE_IGNORED;
        if (title[0] && (all || !used))
            text_append(out, size, "%s\"%.40s\"", out[0] ? ", " : "", title);
    }
}

static void check_columns(const struct sheet *sheet)
{
    char titles[400];
    list_titles(sheet, true, titles, sizeof titles);
    for (unsigned column = 0; column < SHEET_COLUMNS_MAX; column++) {
        const char *key = sheet_column_key(sheet->kind, column);
        const char *wanted = sheet->options->headers[column];
        const char *title = row_cell(sheet->header, sheet->cell_of[column]);
        struct word word = word_of(title);
        if (wanted && !is_named(title, &word, wanted))
            sheet_report(sheet, SEVERITY_ERROR, sheet->header->number, key,
                         "options.columns names \"%.60s\", but no such header is free; the headers "
                         "are %s",
                         wanted, titles);
        else if ((column == COLUMN_NAME || column == COLUMN_ADDRESS) && !title[0])
            sheet_report(sheet, SEVERITY_ERROR, sheet->header->number, key,
                         "it is missing; add it, or set columns = { %s = \"...\"; }; in options to "
                         "one of %s",
                         key, titles);
    }
}

static void note_strangers(struct sheet *sheet)
{
    char titles[800];
    for (size_t i = 0; i < header_width(sheet->header); i++) {
        if (sheet->roles[i] == ROLE_UNKNOWN)
            sheet->roles[i] = role_of_stranger(sheet->header->cells[i]);
        if (sheet->roles[i] == ROLE_DEVICE && sheet->options->picks_slave &&
            sheet->slave_cell == NO_CELL) {
            sheet->slave_cell = i;
            sheet->roles[i] = ROLE_COLUMN;
        }
    }
    list_titles(sheet, false, titles, sizeof titles);
    if (titles[0])
        report_add(sheet->report, SEVERITY_NOTE, sheet->path, sheet->header->number,
                   "ignoring the columns %s; options.columns can give them a meaning", titles);
}

/* In a list without a header, some cell of a point's row may happen to be the name of a column. */
static bool is_really_a_point(const struct sheet *sheet)
{
    if (score_as_header(sheet, sheet->header) >= SCORE_COMPLETE)
        return false;
    struct address_text address;
    for (size_t i = 0; i < header_width(sheet->header); i++)
        if (address_text_parse(sheet->header->cells[i], false, &address))
            return true;
    return false;
}

bool read_header(struct sheet *sheet, const char *text)
{
    size_t errors = sheet->report->errors;
    choose_grid(sheet, text);
    if (!sheet->header || is_really_a_point(sheet)) {
        report_add(sheet->report, SEVERITY_ERROR, sheet->path, 1,
                   "there is no header row: no row names the columns. Add a first row such as %s "
                   "or, if yours has other words, name them in options: columns = { %s = "
                   "\"...\"; address = \"...\"; };",
                   sheet->kind->example_header, sheet_column_key(sheet->kind, COLUMN_NAME));
        return false;
    }
    for (unsigned column = 0; column < SHEET_COLUMNS_MAX; column++)
        sheet->cell_of[column] = NO_CELL;
    for (enum fit fit = FIT_OPTION; fit > FIT_NONE; fit--)
        assign_columns(sheet, fit);
    check_columns(sheet);
    if (sheet->report->errors != errors)
        return false;
    sheet->from_iobroker = strcmp(sheet_title(sheet, COLUMN_ADDRESS), "_address") == 0;
    sheet->slave_cell = NO_CELL;
    note_strangers(sheet);
    return true;
}
