/* Builds the `generic` driver, or adds to a built-in one, from a spreadsheet's list of points. */
#pragma once

#include <mbgate/config/sheet/sheet.h>
#include <mbgate/config/sheet/words.h>
#include <mbgate/model/points/driver.h>

#include <stdio.h>

#define GENERIC_DRIVER_NAME "generic"

struct point_list_options {
    struct sheet_options sheet;
    /* The built-in driver that the list adds to, whose limits then replace those below; or NULL. */
    const struct driver *base;
    bool max_gap_stated; /* else a read may cross the addresses between a value and its scale */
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
/* Says how each row was understood. False, with nothing written, for a driver without a list. */
bool point_list_explain(FILE *out, const char *device_name, const struct driver *driver);
