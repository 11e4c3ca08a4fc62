#pragma once

#include <mbgate/config/map_file/map_file.h>
#include <mbgate/config/sheet/notation.h>

enum {
    COLUMN_TAG = COLUMN_NAME,
    COLUMN_BIAS,
    COLUMN_STALE,
    COLUMN_COMMENT,
};

/* Each works on the sheet's current row, and returns false once it has reported an error. */

/* place.c. Address, table and form. `point` is NULL if the tag is unknown. */
bool read_place(struct sheet *sheet, const struct point *point, struct map_row *row);

/* fit.c. The stale code, and warnings where the row cannot show all that its point can be. */
bool read_stale_code(const struct sheet *sheet, enum on_stale on_stale, struct map_row *row);
void weigh_fit(const struct sheet *sheet, const struct point *point, struct map_row *row);
