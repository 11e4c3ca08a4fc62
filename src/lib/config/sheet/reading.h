/* The state of reading one sheet, and the parts that share it. */
#pragma once

#include <mbgate/config/sheet/sheet.h>
#include <mbgate/config/sheet/words.h>

#define MESSAGE_KINDS_MAX (HEADER_CELLS_MAX + 64)
#define QUESTIONS_MAX 512
#define NO_CELL SIZE_MAX

struct grid_row {
    unsigned number; /* as a spreadsheet shows it */
    char **cells;    /* printable, on one line and trimmed; the last is not empty */
    size_t count;
};

/* Separated text as rows of cells. */
struct grid {
    char separator;
    struct grid_row *rows; /* without the empty ones */
    size_t count;
    unsigned open_quote_row; /* where a quote swallows the rows after it; 0 if none does */
    size_t open_quote_cell;
};

void grid_read(struct grid *grid, const char *text, char separator);
void grid_release(struct grid *grid);

static inline const char *row_cell(const struct grid_row *row, size_t index)
{
    return index < row->count ? row->cells[index] : "";
}

/* What has been said about the sheet. */
struct sheet_findings {
    struct message_kind {
        const char *format, *title;
        size_t count;
    } kinds[MESSAGE_KINDS_MAX];
    size_t errors;
    bool addressing_is_open; /* later rows would only raise false questions */
    /* Each is one line of the options that would settle a message. */
    struct question {
        const char *option;  /* "addressing", "columns", "only"...; NULL after the last question */
        const char *key;     /* of the column that is meant; NULL if the user must choose it */
        char *word;          /* the file's header, cell or name; NULL if the user must give one */
        const char *choices; /* the comment beside the line */
    } questions[QUESTIONS_MAX + 1];
    size_t question_count;
};

struct sheet {
    const struct sheet_kind *kind;
    const char *path;
    const struct sheet_options *options;
    struct report *report;
    struct sheet_findings *findings;

    struct grid grid;
    struct grid_row header;        /* it has no cells if the file has no header row */
    size_t width;                  /* of the header, or of options.header */
    size_t cell_of[SHEET_COLUMNS]; /* or NO_CELL */
    bool taken[HEADER_CELLS_MAX];  /* the cells below are read, or ignored by name */

    /* The rows of points, which all tell how to read each other; and those that `only` picks. */
    struct grid_row *points, *picked;
    size_t point_count, picked_count, next;
    const struct grid_row *row; /* the one being read */

    bool has_references; /* some address is like 40001 or 4x1 */
    /* Bits of 1 << space, for the tables that references of that many digits name. */
    unsigned five_digit_tables, six_digit_tables;
    bool has_decimal_points, has_decimal_commas; /* some number can only be read with one */
    bool has_types;
    bool has_fractions; /* in the scale column, so it holds multipliers */
};

/* What the type column says. */
struct type_form {
    enum type raw;
    bool stated;
    bool width_open; /* "int": the length decides between 16, 32 and 64 bits */
    bool needs_bit;  /* "bit": never a whole register */
    bool is_byte;    /* 8 bits of a register */
    bool bcd, hex;
    unsigned characters; /* of "string[20]"; else 0 */
    enum space space;
    bool has_order;
    struct byte_order order;
};

enum notation {
    NOTATION_DECIMAL,  /* 256, 40001 */
    NOTATION_HEX,      /* 0100h, 0x010A */
    NOTATION_ZERO_X,   /* 0x0100: hexadecimal, or a coil */
    NOTATION_PREFIXED, /* HR1, 4x0001 */
    NOTATION_SOURCE,   /* holding:256, as in the map */
};

/* An address cell taken apart. What it means is for address.c to say. */
struct address_text {
    enum notation notation;
    enum space space;      /* that a prefix names */
    unsigned digits;       /* with leading zeros */
    unsigned decimal, hex; /* the digits read either way */
    unsigned number;       /* and in the base that the notation suggests */
    unsigned count;        /* of a range such as 12-19; else 0 */
    int bit;               /* negative if there is none */
    unsigned width;        /* of a field such as 12:4-7; else 0 */
    bool bit_could_be_fraction;
    bool leading_zero;
    enum space reference_table; /* that the first of five or six digits names */
    bool has_slave;             /* 1!400001 */
};

/* For what release 1.1.0 let pass in a map: it is an error only in a point list. */
#define WARN_IN_A_MAP(sheet) ((sheet)->kind->is_map ? SAY_WARNING : 0)
#define refuse_unless_map(sheet, column, ...) \
    sheet_say(sheet, ABOUT(column, WARN_IN_A_MAP(sheet) | SAY_CELL | ASK_ROW), __VA_ARGS__)

/* cells.c */
/* The current row's name with its address. */
struct point_name full_name(const struct sheet *sheet);
/* header.c. Fills the grid, the header and its columns. `points` is then every row below it. */
bool read_header(struct sheet *sheet, const char *text);
/* The list is refused, but read on as the user will map it, so that one run has all questions. */
void propose_column(struct sheet *sheet, unsigned column, size_t cell);
/* questions.c */
void propose_options(const struct sheet *sheet);
/* unread.c */
void check_unread_columns(struct sheet *sheet);
/* keywords.c. An empty type cell gives a u16 that is not `stated`. */
bool parse_type(const char *text, struct type_form *type);
bool read_table(const struct sheet *sheet, const struct type_form *type, enum space *table);
bool read_order(const struct sheet *sheet, const struct type_form *type, struct placement *place);
/* address_text.c. `hex_column`: the header says that plain digits are hexadecimal. */
bool address_text_parse(const char *text, bool hex_column, struct address_text *address);
/* "3", or a field with its ends in either order: "4-7", "7..4". */
bool address_text_parse_bits(const char *text, struct address_text *address);
/* address.c. Fills in the table and address; `written` gets the bits and the range. */
bool read_address(const struct sheet *sheet, const struct type_form *type, enum access access,
                  struct address_text *written, struct placement *place);
bool parse_address(const struct sheet *sheet, const char *text, struct address_text *written);
/* address.c and number.c: what the current row says about how to read the others. */
void survey_address(struct sheet *sheet);
void survey_numbers(struct sheet *sheet);
