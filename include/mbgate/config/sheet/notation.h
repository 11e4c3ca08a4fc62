/* Types, byte orders, tables and addresses, as the cells of a sheet's current row spell them. */
#pragma once

#include <mbgate/config/sheet/sheet.h>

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

/* What the address and bit columns say. */
struct location {
    enum space space;
    unsigned address;
    unsigned count; /* of a range; else 0 */
    int bit;        /* or UNSET */
    unsigned width; /* of a field such as 12:4-7, which begins at `bit`; else 0 */
    bool dotted_bit;
};

/* For options, which take the same words as cells. SPACE_NONE or false for any other. */
enum space sheet_parse_table(const char *text);
bool sheet_parse_order(const char *text, struct byte_order *order);
bool sheet_parse_type(const char *text, struct type_form *form);

/* An empty cell gives a u16 that is not `stated`. */
bool sheet_read_type(const struct sheet *sheet, struct type_form *form);
/* `access` matters only to `table_by_access`. */
bool sheet_read_location(struct sheet *sheet, const struct type_form *form, enum access access,
                         struct location *location);
bool sheet_is_address(const struct sheet *sheet, const char *text);
/* One more address of the row, in any notation; in the table `space` unless it names another. */
bool sheet_read_register(struct sheet *sheet, unsigned column, const char *text, enum space space,
                         struct span *span);
/* From the row's address to the one in `column`, both counted; 0 if that is not a later address. */
unsigned sheet_span_to(const struct sheet *sheet, unsigned column);
/* Sets the point's swap_words and swap_bytes, given its raw type and its source's space. */
bool sheet_read_order(const struct sheet *sheet, const struct type_form *form, struct point *point);
