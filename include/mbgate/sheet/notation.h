/* Types, byte orders, tables and addresses, as the cells of a sheet's current row spell them. */
#pragma once

#include <mbgate/sheet/sheet.h>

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

/* For options, which take the same words as cells. SPACE_NONE or false for any other. */
enum space sheet_parse_table(const char *text);
bool sheet_parse_order(const char *text, struct byte_order *order);
bool sheet_parse_type(const char *text, struct type_form *form);

/* An empty cell gives a u16 that is not `stated`. */
bool sheet_read_type(const struct sheet *sheet, struct type_form *form);
/* `access` matters only to `table_by_access`. */
bool sheet_read_location(struct sheet *sheet, const struct type_form *form, enum access access,
                         struct location *location);
/* Sets the point's swap_words and swap_bytes, given its raw type and its source's space. */
bool sheet_read_order(const struct sheet *sheet, const struct type_form *form, struct point *point);
