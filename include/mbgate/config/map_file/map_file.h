/* Reads a map's spreadsheet. */
#pragma once

#include <mbgate/config/sheet/sheet.h>
#include <mbgate/model/settings/map.h>

extern const struct sheet_kind map_file_kind;

/*
 * Gives `map`, which has its path, the rows of `text`, and reports every mistake. `settings` has
 * its catalogue.
 */
void map_file_parse(struct map_settings *map, const char *text, const struct sheet_options *options,
                    const struct settings *settings, struct report *report);
