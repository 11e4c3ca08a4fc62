/* Text in columns as wide as their contents. */
#pragma once

#include <jansson.h>

/* `cells` ends with NULL. A row of one cell is a note: it is indented, and widens no column. */
void table_add_cells(json_t *table, const char *const *cells);
#define table_add(table, ...) table_add_cells(table, (const char *const[]){__VA_ARGS__, NULL})
/* A table starts as json_array(). This prints and frees it. */
void table_print(json_t *table);
