/* Builds the `generic` driver from a list of points that a spreadsheet has saved. */
#pragma once

#include <mbgate/points/driver.h>
#include <mbgate/sheet/sheet.h>

#define GENERIC_DRIVER_NAME "generic"
#define POINT_NAME_MAX 63

enum {
    COLUMN_OFFSET = COLUMN_NAME + 1,
    COLUMN_UNITS,
    COLUMN_ACCESS,
    COLUMN_MIN,
    COLUMN_MAX,
    COLUMN_NO_VALUE,
    COLUMN_DESCRIPTION,
    COLUMN_POSITION,
};

struct point_list_options {
    struct sheet_options sheet;
    unsigned max_read, max_read_bits, max_gap, connect_pause_ms;
    uint32_t write_functions; /* of FUNCTION() */
};

extern const struct point_list_options point_list_defaults;
extern const struct sheet_kind point_list_kind;

/*
 * `text` is as text_file.h gives it, and `path` names it in messages. NULL if `report` gained an
 * error. The caller holds the result, and lets go of it with its `destroy`.
 */
const struct driver *point_list_parse(const char *path, const char *text,
                                      const struct point_list_options *options,
                                      struct report *report);
/* One more holder for a result of point_list_parse(). */
const struct driver *point_list_hold(const struct driver *driver);
