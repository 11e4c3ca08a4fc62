/* Builds the `generic` driver from a list of points that a spreadsheet has saved. */
#pragma once

#include <mbgate/base/report.h>
#include <mbgate/points/driver.h>

#define GENERIC_DRIVER_NAME "generic"
#define POINT_NAME_MAX 63
#define IGNORED_COLUMNS_MAX 16

enum list_column {
    COLUMN_NAME,
    COLUMN_ADDRESS,
    COLUMN_TABLE,
    COLUMN_TYPE,
    COLUMN_LENGTH,
    COLUMN_BIT,
    COLUMN_SCALE,
    COLUMN_DIVISOR,
    COLUMN_OFFSET,
    COLUMN_UNITS,
    COLUMN_ACCESS,
    COLUMN_MIN,
    COLUMN_MAX,
    COLUMN_WORD_ORDER,
    COLUMN_NO_VALUE,
    COLUMN_DESCRIPTION,
    COLUMN_POSITION,
    LIST_COLUMN_COUNT,
};

enum addressing {
    ADDRESSING_UNSTATED,
    ADDRESSING_WIRE,
    ADDRESSING_REFERENCE,
};

struct byte_order {
    bool swap_words, swap_bytes;
};

struct point_list_options {
    const char *headers[LIST_COLUMN_COUNT];   /* NULL: found by its usual names */
    const char *ignored[IGNORED_COLUMNS_MAX]; /* headers, then NULLs */
    enum addressing addressing;
    /* For rows that name no table. `bit_table` is for those of type bool. */
    enum space table, bit_table;
    bool table_by_access; /* read-only rows are inputs, the others holding registers or coils */
    struct byte_order order;
    char decimal_mark; /* 0: unstated */
    unsigned max_read, max_read_bits, max_gap, connect_pause_ms;
    uint32_t write_functions; /* of FUNCTION() */
};

extern const struct point_list_options point_list_defaults;

/* As options.columns spells it. */
const char *point_list_column_key(enum list_column column);
/* These take the words that a list's own cells may hold. SPACE_NONE or false for any other. */
enum space point_list_parse_table(const char *text);
bool point_list_parse_order(const char *text, struct byte_order *order);

/*
 * `text` is as text_file.h gives it, and `path` names it in messages. NULL if `report` gained an
 * error. The caller holds the result, and lets go of it with its `destroy`.
 */
const struct driver *point_list_parse(const char *path, const char *text,
                                      const struct point_list_options *options,
                                      struct report *report);
/* One more holder for a result of point_list_parse(). */
const struct driver *point_list_hold(const struct driver *driver);
