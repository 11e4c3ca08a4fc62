#include "ctl.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>

#define COLUMNS_MAX 12
#define WIDEST_COLUMN 60

void table_add_cells(json_t *table, const char *const *cells)
{
    json_t *row = required(json_array());
    for (size_t i = 0; i < COLUMNS_MAX && cells[i]; i++) {
        char *text = duplicate(cells[i]);
        text_make_printable(text);
        json_array_append_new(row, json_string(text));
        free(text);
    }
    json_array_append_new(table, row);
}

static int characters_in(const json_t *cell)
{
    int count = 0;
    for (const char *at = json_string_value(cell); *at; at++)
        count += (*at & 0xC0) != 0x80;
    return count;
}

static void print_row(const json_t *row, const int *widths)
{
    int padding = json_array_size(row) == 1 ? 4 : 0;
    size_t column;
    json_t *cell;
    json_array_foreach (row, column, cell) {
        int length = characters_in(cell);
        if (length) {
            printf("%*s%s", padding, "", json_string_value(cell));
            padding = 0;
        }
        padding += 2 + (widths[column] > length ? widths[column] - length : 0);
    }
    putchar('\n');
}

void table_print(json_t *table)
{
    int widths[COLUMNS_MAX] = {0};
    size_t index, column;
    json_t *row, *cell;
    json_array_foreach (table, index, row) {
        json_array_foreach (row, column, cell) {
            int width = json_array_size(row) > 1 ? characters_in(cell) : 0;
            if (width > widths[column] && width <= WIDEST_COLUMN)
                widths[column] = width;
        }
    }
    json_array_foreach (table, index, row)
        print_row(row, widths);
    json_decref(table);
}
