/*
 * Reads a list of registers as a spreadsheet has saved it: finds the separator, the header and its
 * columns, then gives the rows one by one. Each kind of list adds columns of its own.
 *
 *     struct sheet *sheet = sheet_open(&kind, path, text, &options, report);
 *     while (sheet && sheet_next_row(sheet))
 *         ... sheet_cell(), sheet_read_decimal(), and the functions of notation.h ...
 *     sheet_close(sheet);
 *
 * A function that reports an error returns false.
 */
#pragma once

#include <mbgate/base/report.h>
#include <mbgate/model/points/point.h>

#define SHEET_COLUMNS_MAX 31
#define IGNORED_COLUMNS_MAX 16
#define UNSET (-1)

/* What all kinds of list spell alike. A kind numbers its own columns from COLUMN_NAME on. */
enum {
    COLUMN_ADDRESS,
    COLUMN_TABLE,
    COLUMN_TYPE,
    COLUMN_LENGTH,
    COLUMN_BIT,
    COLUMN_SCALE,
    COLUMN_DIVISOR,
    COLUMN_WORD_ORDER,
    COLUMN_NAME, /* required, as is the address */
};

/* The lists hold words as word_of() makes them, between spaces. */
struct column_spelling {
    const char *key; /* under `columns` in the configuration; NULL: the kind has no such column */
    const char *synonyms;
    const char *fallbacks; /* count only where no column has one of the synonyms */
    bool decimal;          /* its numbers show whether the list has decimal points or commas */
    bool any_will_do;      /* of several headers that fit, the first is taken without a word */
};

struct sheet_kind {
    struct column_spelling own[SHEET_COLUMNS_MAX]; /* by column, from COLUMN_NAME on */
    uint32_t lacks;                                /* 1 << column, of the common ones */
    const char *example_header;
    bool table_is_optional; /* a row that names none has SPACE_NONE */
};

enum addressing {
    ADDRESSING_UNSTATED,
    ADDRESSING_WIRE,
    ADDRESSING_REFERENCE,
};

struct byte_order {
    bool swap_words, swap_bytes;
};

/* What the configuration says about a list. Zeroed, it says nothing. */
struct sheet_options {
    const char *headers[SHEET_COLUMNS_MAX];   /* NULL: found by its usual names */
    const char *ignored[IGNORED_COLUMNS_MAX]; /* headers, then NULLs */
    enum addressing addressing;
    /* For rows that name no table. `bit_table` is for those of type bool. */
    enum space table, bit_table;
    bool table_by_access; /* read-only rows are inputs, the others holding registers or coils */
    struct byte_order order;
    char decimal_mark; /* 0: unstated */
    bool picks_slave;  /* only the rows with this in their slave id column count */
    unsigned slave;
};

bool sheet_options_equal(const struct sheet_options *a, const struct sheet_options *b);
/* NULL if the kind has no such column. */
const char *sheet_column_key(const struct sheet_kind *kind, unsigned column);

/*
 * `text` is as text_file.h gives it, and `path` names it in messages. NULL, with an error, if there
 * is no usable header. Everything but `text` must outlast the sheet.
 */
struct sheet *sheet_open(const struct sheet_kind *kind, const char *path, const char *text,
                         const struct sheet_options *options, struct report *report);
/* Takes NULL too. */
void sheet_close(struct sheet *sheet);

/* Headings, comments and repeated headers are neither counted nor given. */
size_t sheet_row_count(const struct sheet *sheet);
bool sheet_next_row(struct sheet *sheet);
/* As a spreadsheet shows it. */
unsigned sheet_row_number(const struct sheet *sheet);

/* Of the current row: printable and trimmed. Empty for "-", "n/a", and a column that is absent. */
const char *sheet_cell(const struct sheet *sheet, unsigned column);
/* Its header, or its key if it is absent. */
const char *sheet_title(const struct sheet *sheet, unsigned column);

/* Whether `columns` in the configuration names its header, and so says what it means. */
bool sheet_is_mapped(const struct sheet *sheet, unsigned column);
/* Whether some row has a cell in that column, not empty, that passes the test. */
bool sheet_any_cell(const struct sheet *sheet, unsigned column, bool (*test)(const char *text));
/* Such a list means what that program makes of it, which is not always what it seems to say. */
bool sheet_is_from_iobroker(const struct sheet *sheet);

/* False, without a message, unless `text` is a number that can be read in only one way. */
bool sheet_parse_decimal(const struct sheet *sheet, const char *text, double *number);
/* An empty cell leaves the result as it is. */
bool sheet_read_decimal(const struct sheet *sheet, unsigned column, double *number);
bool sheet_read_count(const struct sheet *sheet, unsigned column, int least, int most, int *count);
/* The bit pattern that `text`, which is from that column, stands for in a register of that type. */
bool sheet_read_pattern(const struct sheet *sheet, unsigned column, const char *text,
                        enum type type, value_t *pattern);

/* Mistakes that an option mends for the whole list, so that one message is enough. */
enum topic {
    TOPIC_ADDRESSING,
    TOPIC_TABLE,
    TOPIC_BIT_TABLE,
    TOPIC_COUNT,
};

/* Errors in the current row, as "FILE:ROW: column TITLE: ...". */
bool sheet_refuse(const struct sheet *sheet, unsigned column, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
bool sheet_refuse_once(struct sheet *sheet, unsigned column, enum topic topic, const char *format,
                       ...) __attribute__((format(printf, 4, 5)));
/*
 * For the first row only of those with the same column and format. A warning says that the list may
 * be misread, and how the user can settle it.
 */
void sheet_remark(struct sheet *sheet, enum severity severity, unsigned row, unsigned column,
                  const char *format, ...) __attribute__((format(printf, 5, 6)));
/* The warnings among the remarks, however full the report was. The caller releases them. */
struct report sheet_take_doubts(struct sheet *sheet);
void sheet_report(const struct sheet *sheet, enum severity severity, unsigned row,
                  const char *title, const char *format, ...) __attribute__((format(printf, 5, 6)));
