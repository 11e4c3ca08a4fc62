/*
 * Reads a point list or a map as a spreadsheet has saved it: finds the separator, the header and
 * its columns, then gives the rows one by one.
 *
 *     struct sheet *sheet = sheet_open(&kind, path, text, &options, report);
 *     while (sheet_next_row(sheet))
 *         ... sheet_cell(), sheet_read_placement(), sheet_read_scale() ...
 *     sheet_close(sheet);
 *
 * A function that reports an error returns false.
 */
#pragma once

#include <mbgate/config/sheet/options.h>
#include <mbgate/model/points/form.h>

#define UNSET (-1)
#define FACTOR_MAX 1e15 /* keeps every scaled 16-bit value well within an f32 */
#define TYPE_CHOICES "u8, i8, u16, i16, u32, i32, u64, i64, f32, f64, bcd16, bcd32, bool, bit, text"

/* The lists hold words as word_of() makes them, between spaces. */
struct column_spelling {
    const char *key; /* under `columns` in the configuration; NULL: the kind has no such column */
    const char *titles;
    const char *fallbacks; /* count only where no column has one of the titles */
    bool decimal;          /* its numbers show whether the list has decimal points or commas */
    bool any_will_do;      /* of several headers that fit, the first is taken without a word */
};

struct sheet_kind {
    struct column_spelling own[SHEET_COLUMNS]; /* those that not every kind has */
    bool is_map;                               /* its rows may leave out the table and the type */
};

const struct column_spelling *sheet_column(const struct sheet_kind *kind, unsigned column);

/*
 * `text` is as text_file.h gives it, and `path` names it in messages. NULL, with an error, if no
 * column holds addresses. Everything but `text` must outlast the sheet.
 */
struct sheet *sheet_open(const struct sheet_kind *kind, const char *path, const char *text,
                         const struct sheet_options *options, struct report *report);
/* Ends the report with the options that would settle its questions. */
void sheet_close(struct sheet *sheet);

/* Headings, comments and the rows that the options leave out are neither counted nor given. */
size_t sheet_row_count(const struct sheet *sheet);
/* The row's number, as a spreadsheet shows it; 0 after the last. */
unsigned sheet_next_row(struct sheet *sheet);

/* Of the current row, after `synonyms`. Empty for "-", "n/a", and a column that is absent. */
const char *sheet_cell(const struct sheet *sheet, unsigned column);
const char *sheet_key(const struct sheet *sheet, unsigned column);
/* Its header, or its key if it has none. */
const char *sheet_title(const struct sheet *sheet, unsigned column);

/* Whether the options name the column, and so confirm what it means. */
bool sheet_is_mapped(const struct sheet *sheet, unsigned column);
/* Whether some row has a cell in that column, not empty, that passes the test, if any. */
bool sheet_any_cell(const struct sheet *sheet, unsigned column, bool (*test)(const char *text));
/* Such a list means what that program makes of it, which is not always what it seems to say. */
bool sheet_is_from_iobroker(const struct sheet *sheet);

/* False, without a message, unless `text` is a number that can be read in only one way. */
bool sheet_parse_decimal(const struct sheet *sheet, const char *text, double *number);
/* An empty cell leaves the result as it is. */
bool sheet_read_decimal(const struct sheet *sheet, unsigned column, double *number);
bool sheet_read_count(const struct sheet *sheet, unsigned column, int least, int most, int *count);
/* The bit pattern of a no-value or stale code. `bits` is the width of a field, or 0. */
bool sheet_read_code(const struct sheet *sheet, const char *text, enum type type, unsigned bits,
                     value_t *pattern);

/* Where a row's value lies, and how its registers spell it. */
struct placement {
    enum space space;
    unsigned address;
    struct register_form form; /* without its scale */
    bool field, hex;
    bool dotted_bit;     /* written as 256.1, which is also what a spreadsheet makes of 256.10 */
    bool sized_by_guess; /* string[N], where N may count characters or registers */
};

/* value = raw * scale + bias, with the scale times a register's power of ten if one is named. */
struct formula {
    double scale, bias;
    bool constant; /* it names no value: "1/10" */
    char scale_register[16];
};

/* For options, which take the same words as cells. SPACE_NONE or false for any other. */
enum space sheet_parse_table(const char *text, bool codes_expected); /* then 3 is function 3 */
bool sheet_parse_order(const char *text, struct byte_order *order);
bool sheet_parse_access(const char *text, enum access *access);
/* The columns, of type, table, access and the orders, in which the word has a meaning. */
uint32_t sheet_keyword_columns(const char *text);
/* False for anything but a scale, an offset and a scale register. */
bool sheet_parse_formula(const char *text, struct formula *formula);
bool sheet_is_factor(double factor);

/* `tag` is the point that a map's row serves, or NULL. `access` matters to `table_by_access`. */
bool sheet_read_placement(const struct sheet *sheet, const struct point *tag, enum access access,
                          struct placement *placement);
/* From all columns but a point list's formula and units. */
bool sheet_read_scale(const struct sheet *sheet, double *scale, double *bias);
/* Refuses a bit or a text that is `scaled`. */
bool sheet_check_scalable(const struct sheet *sheet, enum type type, bool scaled);

bool sheet_is_address(const struct sheet *sheet, const char *text);
/* One more address of the row, in any notation; in the table `space` unless it names another. */
bool sheet_read_register(const struct sheet *sheet, unsigned column, const char *text,
                         enum space space, struct span *span);

enum message_flags {
    SAY_WARNING = 1, /* else it is an error */
    SAY_NOTE = 2,
    SAY_ONCE = 4,      /* else for the first few rows */
    SAY_STANDING = 64, /* stays in the status */
    SAY_DOUBT = SAY_WARNING | SAY_ONCE | SAY_STANDING,
    SAY_CELL = 8,     /* it begins with the cell, in quotes */
    ASK_ROW = 16,     /* proposes to leave the row out with `only` */
    ASK_MEANING = 32, /* proposes `synonyms` for the cell; once for all rows that have it */
};

/* Something to say about a column. It reads "FILE:ROW: column TITLE: ...". */
struct sheet_message {
    unsigned column, flags;
    const char *choices; /* for the cell's meaning; else for the column's, which is then asked */
    unsigned row;        /* 0: the current one */
    const char *title;   /* NULL: the column's */
};

bool sheet_say(const struct sheet *sheet, struct sheet_message message, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
#define ABOUT(...) ((struct sheet_message){__VA_ARGS__})
#define sheet_refuse(sheet, column, ...) sheet_say(sheet, ABOUT(column, ASK_ROW), __VA_ARGS__)
#define sheet_refuse_cell(sheet, column, ...) \
    sheet_say(sheet, ABOUT(column, SAY_CELL | ASK_ROW), __VA_ARGS__)
#define sheet_ask_meaning(sheet, column, choices, ...) \
    sheet_say(sheet, ABOUT(column, SAY_CELL | ASK_MEANING, choices), __VA_ARGS__)
#define sheet_doubt(sheet, column, choices, ...) \
    sheet_say(sheet, ABOUT(column, SAY_DOUBT | SAY_CELL, choices), __VA_ARGS__)
/* Adds a struct question to the options that are proposed. False if they have it already. */
bool sheet_ask(const struct sheet *sheet, const char *option, const char *key, const char *word,
               const char *choices);
/* So far, with those that were not shown. */
size_t sheet_error_count(const struct sheet *sheet);
