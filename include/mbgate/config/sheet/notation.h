/* Addresses, types and scales, as the cells of a sheet's current row spell them. */
#pragma once

#include <mbgate/config/sheet/sheet.h>
#include <mbgate/model/points/form.h>

#define FACTOR_MAX 1e15 /* keeps every scaled 16-bit value well within an f32 */
#define TYPE_CHOICES "u8, i8, u16, i16, u32, i32, u64, i64, f32, f64, bcd16, bcd32, bool, bit, text"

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
enum space sheet_parse_table(const char *text);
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
