/* How a row's registers become a value: no-value codes, range and table type. */
#include "loader.h"

#include <mbgate/base/text.h>

#include <math.h>
#include <string.h>

/* Just short of the largest floats, so that they survive printing with fewer digits. */
#define F32_LIMIT 3.4e38
#define F64_LIMIT 1e308

bool is_scaled(const struct point *point)
{
    return point->scale != 1 || point->bias != 0 || point->power_of_ten;
}

/* A comma separates codes only before a space, since it may be a decimal comma. */
static const char *take_code(const char *text, char *code, size_t size)
{
    size_t length = 0;
    while (text[length] && !strchr("|;/", text[length]) && strncmp(text + length, ", ", 2) != 0)
        length++;
    size_t kept = length - (length > 0 && text[length - 1] == ' ');
    text_copy(code, kept < size ? kept + 1 : size, text);
    return text + length + strspn(text + length, "|;/, ");
}

static void read_no_values(const struct sheet *sheet, struct entry *entry)
{
    struct point *point = &entry->point;
    for (const char *rest = sheet_cell(sheet, COLUMN_NO_VALUE); *rest;) {
        char code[80];
        rest = take_code(rest, code, sizeof code);
        if (type_is_float(point->raw) && strcasecmp(code, "nan") == 0)
            continue; /* every NaN is "no value" already */
        if (point->no_value_count == NO_VALUES_MAX) {
            sheet_refuse(sheet, COLUMN_NO_VALUE, "there are too many codes; keep %d",
                         NO_VALUES_MAX);
            return;
        }
        sheet_read_code(sheet, code, point->raw, (unsigned)__builtin_popcount(point->mask),
                        &entry->no_values[point->no_value_count++]);
    }
}

/* Only a float can say "no value", which a pattern that is no BCD is too. */
bool is_served_as_float(const struct sheet *sheet, const struct entry *entry)
{
    const struct point *point = &entry->point;
    return type_is_float(point->raw) || is_scaled(point) || point->bcd ||
           sheet_cell(sheet, COLUMN_NO_VALUE)[0] ||
           (type_words(point->raw) == 1 && entry->units[0]);
}

/* The least and the most that the device's integer can hold, in engineering units. */
static void find_extremes(const struct point *point, double *least, double *most)
{
    bool is_signed = point->raw == TYPE_I16 || point->raw == TYPE_I32 || point->raw == TYPE_I64;
    int bits = point->field ? __builtin_popcount(point->mask) : 16 * (int)type_words(point->raw);
    double values = point->bcd ? pow(10, bits / 4.0) : ldexp(1, bits);
    double lowest = is_signed ? -values / 2 : 0;
    double first = lowest * point->scale + point->bias;
    double last = (lowest + values - 1) * point->scale + point->bias;
    *least = fmin(first, last);
    *most = fmax(first, last);
}

static void read_range(const struct sheet *sheet, struct point *point)
{
    if (!sheet_cell(sheet, COLUMN_MIN)[0] && !sheet_cell(sheet, COLUMN_MAX)[0])
        return;
    double limit = point->type == TYPE_F32 ? F32_LIMIT : F64_LIMIT;
    point->min = -limit;
    point->max = limit;
    if (!type_is_float(point->raw) && !point->power_of_ten)
        find_extremes(point, &point->min, &point->max);
    bool is_unsigned = point->min == 0;
    bool min_read = sheet_read_decimal(sheet, COLUMN_MIN, &point->min);
    if (!sheet_read_decimal(sheet, COLUMN_MAX, &point->max) || !min_read)
        return;
    if (is_unsigned && point->min < 0)
        sheet_doubt(sheet, COLUMN_MIN, NULL,
                    "has a sign, but the row is read as unsigned; correct the type or the min");
    point->min = fmax(point->min, -limit);
    point->max = fmin(point->max, limit);
    if (point->min > point->max)
        sheet_refuse(sheet, sheet_cell(sheet, COLUMN_MIN)[0] ? COLUMN_MIN : COLUMN_MAX,
                     "the range from %.10g to %.10g is empty; give min and max after scaling, the "
                     "lower one as min",
                     point->min, point->max);
    else if (!point_has_range(point) && point->access != ACCESS_READ)
        sheet_refuse(sheet, COLUMN_MAX,
                     "a range from 0 to 0 allows no other write; give the real limits, or none");
}

static void check_unconverted(const struct sheet *sheet, const struct point *point)
{
    const char *type = type_name(point->raw);
    double min = 0;
    double max = 1;
    sheet_check_scalable(sheet, point->raw, is_scaled(point));
    if (sheet_cell(sheet, COLUMN_NO_VALUE)[0])
        sheet_refuse(sheet, COLUMN_NO_VALUE,
                     "%s cannot show \"no value\"; empty the cell, or correct the type", type);
    if (point->access != ACCESS_READ && sheet_read_decimal(sheet, COLUMN_MIN, &min) &&
        sheet_read_decimal(sheet, COLUMN_MAX, &max) && (min != 0 || max != 1))
        sheet_refuse(sheet, min != 0 ? COLUMN_MIN : COLUMN_MAX,
                     "%s takes no limits; empty the cell, or correct the type", type);
}

void read_conversion(const struct sheet *sheet, struct entry *entry)
{
    struct point *point = &entry->point;
    if (point->raw == TYPE_BOOL || point->raw == TYPE_TEXT) {
        check_unconverted(sheet, point);
        point->type = point->raw;
        point->raw = TYPE_U16;
        return;
    }
    read_no_values(sheet, entry);
    point->type = point->raw;
    /* Only an f64 holds every 32-bit count. */
    if (!type_is_float(point->raw) && is_served_as_float(sheet, entry))
        point->type = type_words(point->raw) > 1 ? TYPE_F64 : TYPE_F32;
    read_range(sheet, point);
}
