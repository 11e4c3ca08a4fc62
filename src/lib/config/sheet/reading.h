/* The state of reading one sheet, and the parts that share it. */
#pragma once

#include "grid.h"

#include <mbgate/config/sheet/notation.h>
#include <mbgate/config/sheet/words.h>

#define HEADER_CELLS_MAX 256
#define REMARKS_MAX 64
#define NO_CELL SIZE_MAX

/* What a cell of the header says about the cells below it. */
enum role {
    ROLE_UNKNOWN,
    ROLE_COLUMN,
    ROLE_IGNORED,    /* by options.columns */
    ROLE_CONVERSION, /* would change the value, in a way that we do not know */
    ROLE_FACTOR,     /* the same, but 1 changes nothing */
    ROLE_DEVICE,     /* a slave address */
};

struct sheet {
    const struct sheet_kind *kind;
    const char *path;
    const struct sheet_options *options;
    struct report *report;

    struct grid grid;
    const struct row *header;
    size_t cell_of[SHEET_COLUMNS_MAX]; /* or NO_CELL */
    enum role roles[HEADER_CELLS_MAX];

    size_t row_count;
    size_t slave_cell; /* by which rows are picked, or NO_CELL */
    bool from_iobroker;
    bool has_references; /* some address is like 40001 or 4x1 */
    /* Bits of 1 << space, for the tables that references of that many digits name. */
    unsigned five_digit_tables, six_digit_tables;
    bool has_decimal_points; /* some number can only be read with one */
    bool has_decimal_commas;
    bool reported[TOPIC_COUNT];
    struct remark {
        const char *format;
        unsigned column;
    } remarks[REMARKS_MAX];
    size_t remark_count;
    struct report doubts;

    const struct row *row; /* the one being read */
};

/* columns.c. NULL if the kind has no such column. */
const struct column_spelling *spelling_of(const struct sheet_kind *kind, unsigned column);
/* cells.c */
bool is_blank(const char *text);
/* tables.c: what the table and type columns say; SPACE_NONE if nothing. */
bool read_table(const struct sheet *sheet, const struct type_form *form, enum space *table);
/* header.c: fills the grid, the header and its columns. */
bool read_header(struct sheet *sheet, const char *text);
/* address.c and number.c: what the current row says about how to read the others. */
void survey_address(struct sheet *sheet);
void survey_numbers(struct sheet *sheet);
