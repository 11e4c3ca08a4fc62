/* The state of reading one list, and the parts that share it. */
#pragma once

#include "sheet.h"
#include "words.h"

#include <mbgate/point_list/point_list.h>

#define HEADER_CELLS_MAX 256
#define NO_CELL SIZE_MAX
#define NO_VALUES_MAX 8
#define UNITS_SIZE 48
#define DESCRIPTION_SIZE 512
#define UNSET (-1)

/* What a cell of the header says about the cells below it. */
enum role {
    ROLE_UNKNOWN,
    ROLE_COLUMN,
    ROLE_IGNORED,    /* by options.columns */
    ROLE_CONVERSION, /* would change the value, in a way that we do not know */
    ROLE_FACTOR,     /* the same, but 1 changes nothing */
    ROLE_DEVICE,     /* a slave address */
};

/* Mistakes that an option mends for the whole list, so that one message is enough. */
enum topic {
    TOPIC_NAMES,
    TOPIC_ADDRESSING,
    TOPIC_TABLE,
    TOPIC_BIT_TABLE,
    TOPIC_COUNT,
};

/* A point, and the storage that it will point to. */
struct entry {
    struct point point;
    unsigned row;
    int position;    /* or UNSET */
    bool dotted_bit; /* written as 256.1, which is also what a spreadsheet makes of 256.10 */
    bool sound;      /* its row had no error */
    char name[POINT_NAME_MAX + 1];
    char units[UNITS_SIZE];
    char description[DESCRIPTION_SIZE];
    value_t no_values[NO_VALUES_MAX];
};

struct loader {
    const char *path;
    const struct point_list_options *options;
    struct report *report;

    struct sheet sheet;
    const struct row *header;
    size_t cell_of[LIST_COLUMN_COUNT]; /* or NO_CELL */
    enum role roles[HEADER_CELLS_MAX];

    bool has_references;     /* some address is like 40001 or 4x1 */
    bool has_decimal_points; /* some number can only be read with one */
    bool has_decimal_commas;
    bool reported[TOPIC_COUNT];

    const struct row *row; /* the one being read */
    struct entry *entries;
    size_t count;
};

/* What the type column says. */
struct type_form {
    enum type raw;
    bool stated;
    bool width_open; /* "int": the length decides between 16, 32 and 64 bits */
    bool needs_bit;  /* "bit": never a whole register */
    enum space space;
    bool has_order;
    struct byte_order order;
};

/* What the address and bit columns say. */
struct location {
    enum space space;
    unsigned address;
    unsigned count; /* of a range; else 0 */
    int bit;        /* or UNSET */
    bool dotted_bit;
};

/* cells.c: the current row. Functions that report an error return false. */
const char *cell(const struct loader *loader, enum list_column column);
bool is_blank(const char *text);
const char *column_title(const struct loader *loader, enum list_column column);
bool refuse(const struct loader *loader, enum list_column column, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
bool refuse_once(struct loader *loader, enum topic topic, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void report_cell(const struct loader *loader, enum severity severity, unsigned row,
                 const char *title, const char *format, ...) __attribute__((format(printf, 5, 6)));

/* header.c: fills the sheet, the header and its columns. */
bool read_header(struct loader *loader, const char *text);
/* rows.c: fills the entries. */
void read_rows(struct loader *loader);
/* row.c */
void read_entry(struct loader *loader, struct entry *entry);
/* layout.c: checks the entries against each other, and gives each its offset. */
void lay_out(struct loader *loader);

/* type.c */
bool parse_type(const char *text, struct type_form *form);
bool read_type(const struct loader *loader, struct type_form *form);
bool read_order(const struct loader *loader, const struct type_form *form, struct point *point);

/* address.c */
void survey_address(struct loader *loader);
bool read_location(struct loader *loader, const struct type_form *form, enum access access,
                   struct location *location);

/* conversion.c: scale, offset, no-value codes, range and the type in the table. */
void read_conversion(const struct loader *loader, struct entry *entry);

/* labels.c */
void read_labels(struct loader *loader, struct entry *entry);

/* number.c. An empty cell leaves the result as it is. */
void survey_numbers(struct loader *loader);
bool read_decimal(const struct loader *loader, enum list_column column, double *number);
bool read_count(const struct loader *loader, enum list_column column, int least, int most,
                int *count);
/* The bit pattern that `text` stands for in a register of that type. */
bool read_pattern(const struct loader *loader, const char *text, enum type type, value_t *pattern);
