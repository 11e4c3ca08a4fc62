/* What a row shows when it cannot show the value, and whether it has room for every value. */
#pragma once

#include <mbgate/config/sheet/sheet.h>
#include <mbgate/model/settings/map.h>

/* Both work on the sheet's current row. */
bool read_stale_code(const struct sheet *sheet, enum on_stale on_stale, struct map_row *row);
void warn_of_misfit(const struct sheet *sheet, const struct point *point, struct map_row *row);
