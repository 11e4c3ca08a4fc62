/* Separated text as rows of cells. */
#pragma once

#include <stddef.h>

struct grid_row {
    unsigned number; /* as a spreadsheet shows it */
    char **cells;    /* printable, on one line and trimmed; the last is not empty */
    size_t count;
};

struct grid {
    char separator;
    struct grid_row *rows; /* without the empty ones */
    size_t count;
    unsigned open_quote_row; /* where a quote swallows the rows after it; 0 if none does */
    size_t open_quote_cell;
};

void grid_read(struct grid *grid, const char *text, char separator);
void grid_release(struct grid *grid);

static inline const char *row_cell(const struct grid_row *row, size_t index)
{
    return index < row->count ? row->cells[index] : "";
}
