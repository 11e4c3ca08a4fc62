#include "reading.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <csv.h>
#include <stdlib.h>
#include <string.h>

struct grid_builder {
    struct grid *grid;
    struct grid_row row;
    bool strict;
};

/* Doubles the array whenever `count` reaches a power of two. */
static void *with_room(void *array, size_t count, size_t size)
{
    return count & (count - 1) ? array : reallocate(array, count ? 2 * count : 1, size);
}

/* The length of the character at `text` if it has a plain look-alike, which may be nothing. */
static size_t find_look_alike(const char *text, char *plain)
{
    static const struct {
        const char *fancy;
        char plain;
    } forms[] = {
        {"\t", ' '},     {"\n", ' '},     {"\u00A0", ' '}, {"\u2009", ' '}, {"\u202F", ' '},
        {"\u3000", ' '}, {"\u200B", 0},   {"\u200E", 0},   {"\u200F", 0},   {"\uFEFF", 0},
        {"\u00AD", 0},   {"\u2212", '-'}, {"\u2013", '-'}, {"\u2014", '-'},
    };
    /* The full-width forms of East Asian keyboards. */
    if (strncmp(text, "\uFF01", 3) >= 0 && strncmp(text, "\uFF5E", 3) <= 0) {
        *plain = (char)(' ' + ((text[1] & 1) << 6 | (text[2] & 0x3F)));
        return 3;
    }
    *plain = *text;
    for (size_t i = 0; (*text < ' ' || *text > '~') && i < COUNT_OF(forms); i++) {
        size_t length = strlen(forms[i].fancy);
        if (strncmp(text, forms[i].fancy, length) == 0) {
            *plain = forms[i].plain;
            return length;
        }
    }
    return 1;
}

static void tidy(char *cell)
{
    char *out = cell;
    for (const char *at = cell; *at;) {
        char plain;
        at += find_look_alike(at, &plain);
        if (plain && (plain != ' ' || (out > cell && out[-1] != ' ')))
            *out++ = plain;
    }
    out[out > cell && out[-1] == ' ' ? -1 : 0] = '\0';
    text_make_printable(cell);
}

static void add_cell(void *bytes, size_t length, void *context)
{
    struct grid_builder *builder = context;
    struct grid_row *row = &builder->row;
    char *cell = required(strndup(length ? bytes : "", length));
    /* Where quotes do not pair up, a cell of several lines is likelier to be several rows. */
    if (!builder->strict && strchr(cell, '\n') && !builder->grid->open_quote_row) {
        builder->grid->open_quote_row = row->number;
        builder->grid->open_quote_cell = row->count;
    }
    tidy(cell);
    row->cells = with_room(row->cells, row->count, sizeof *row->cells);
    row->cells[row->count++] = cell;
}

static void release_row(struct grid_row *row)
{
    for (size_t i = 0; i < row->count; i++)
        free(row->cells[i]);
    free(row->cells);
}

static void end_row(int terminator, void *context)
{
    (void)terminator;
    struct grid_builder *builder = context;
    struct grid *grid = builder->grid;
    struct grid_row *row = &builder->row;
    while (row->count > 0 && row->cells[row->count - 1][0] == '\0')
        free(row->cells[--row->count]);
    if (row->count > 0) {
        grid->rows = with_room(grid->rows, grid->count, sizeof *grid->rows);
        grid->rows[grid->count++] = *row;
        *row = (struct grid_row){.number = row->number};
    }
    row->number++;
}

static bool parse(struct grid *grid, const char *text, char separator, bool strict)
{
    *grid = (struct grid){.separator = separator};
    struct grid_builder builder = {grid, {.number = 1}, strict};
    struct csv_parser parser;
    csv_init(&parser, strict ? CSV_REPALL_NL | CSV_STRICT | CSV_STRICT_FINI : CSV_REPALL_NL);
    csv_set_delim(&parser, (unsigned char)separator);
    size_t length = strlen(text);
    csv_set_blk_size(&parser, length + 1);
    bool whole = csv_parse(&parser, text, length, add_cell, end_row, &builder) == length &&
                 csv_fini(&parser, add_cell, end_row, &builder) == 0;
    csv_free(&parser);
    release_row(&builder.row);
    return whole;
}

void grid_read(struct grid *grid, const char *text, char separator)
{
    if (parse(grid, text, separator, true))
        return;
    /* People type 2" pipe without doubling the quote. */
    grid_release(grid);
    if (!parse(grid, text, separator, false))
        abort(); /* only a lack of memory stops the lenient parser */
}

void grid_release(struct grid *grid)
{
    for (size_t i = 0; i < grid->count; i++)
        release_row(&grid->rows[i]);
    free(grid->rows);
    *grid = (struct grid){0};
}
