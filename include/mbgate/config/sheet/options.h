/* What the configuration says about a sheet. */
#pragma once

#include <mbgate/base/report.h>
#include <mbgate/model/points/point.h>

#define HEADER_CELLS_MAX 256
#define IGNORED_COLUMNS_MAX 32
#define SYNONYMS_MAX 128
#define ONLY_PATTERNS_MAX 256

/* clang-format off */
enum {
    /* Of every sheet. The first two are required. */
    COLUMN_NAME, COLUMN_ADDRESS, COLUMN_TABLE, COLUMN_TYPE, COLUMN_LENGTH, COLUMN_BIT,
    COLUMN_WORD_ORDER, COLUMN_BYTE_ORDER, COLUMN_SCALE, COLUMN_DIVISOR, COLUMN_EXPONENT,
    COLUMN_OFFSET, COLUMN_RAW_LOW, COLUMN_RAW_HIGH, COLUMN_SCALED_LOW, COLUMN_SCALED_HIGH,
    COLUMN_NEGATE, COLUMN_SLAVE, COLUMN_NO_VALUE, COLUMN_DESCRIPTION,
    /* Of point lists. */
    COLUMN_UNITS, COLUMN_ACCESS, COLUMN_MIN, COLUMN_MAX, COLUMN_POSITION, COLUMN_END,
    COLUMN_SCALE_REGISTER, COLUMN_FORMULA, COLUMN_CHOICES, COLUMN_ALARM, COLUMN_RATE,
    SHEET_COLUMNS, /* also stands for "no column" */
};
/* clang-format on */

enum addressing {
    ADDRESSING_UNSTATED,
    ADDRESSING_WIRE,
    ADDRESSING_REFERENCE,
};

struct byte_order {
    bool swap_words, swap_bytes;
};

/* In these columns, a cell that is `word` in any letter case is read as `meaning`. */
struct synonym {
    uint32_t columns; /* 1 << column */
    const char *word, *meaning;
};

/* Zeroed, it says nothing. */
struct sheet_options {
    const char *headers[SHEET_COLUMNS];       /* NULL: found by its usual names */
    const char *ignored[IGNORED_COLUMNS_MAX]; /* headers, then NULLs */
    uint8_t header[HEADER_CELLS_MAX];         /* each cell's column, in place of a header row */
    struct synonym synonyms[SYNONYMS_MAX];
    const char *only[ONLY_PATTERNS_MAX];
    size_t header_count, synonym_count, only_count;
    enum addressing addressing;
    /* For rows that name no table. `bit_table` is for those of type bool. */
    enum space table, bit_table;
    bool table_by_access; /* read-only rows are inputs, the others holding registers or coils */
    const char *type;     /* for whole registers whose row gives none */
    struct byte_order order;
    char decimal_mark; /* 0: unstated */
    bool picks_slave;  /* only the rows with this slave id count */
    unsigned slave;
    const struct config_setting_t *group; /* that they came from, to be proposed again; or NULL */
    struct report *doubts; /* if not NULL, it gains the warnings that stay in the status */
};
