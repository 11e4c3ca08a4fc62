/* How a row's registers become a value: no-value codes, range and table type. */
#include "loader.h"

#include <mbgate/base/text.h>

#include <math.h>
#include <string.h>

/* Just short of the largest floats, so that they survive printing with fewer digits. */
#define F32_LIMIT 3.4e38
#define F64_LIMIT 1e308

static bool is_scaled(const struct point *point)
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

/* A field's code may be given in either sign, like a register's. */
static void keep_code(const struct loader *loader, const char *text, struct entry *entry)
{
    struct point *point = &entry->point;
    value_t *code = &entry->no_values[point->no_value_count++];
    if (!point->field)
        return;
    value_t all = point->mask >> __builtin_ctz(point->mask);
    if (*code > all && (*code | all >> 1) != UINT16_MAX)
        sheet_refuse(loader->sheet, COLUMN_NO_VALUE, "\"%.60s\" does not fit the field's %d bits",
                     text, __builtin_popcount(point->mask));
    *code &= all;
}

static void read_no_values(const struct loader *loader, struct entry *entry)
{
    struct point *point = &entry->point;
    for (const char *rest = sheet_cell(loader->sheet, COLUMN_NO_VALUE); *rest;) {
        char code[80];
        rest = take_code(rest, code, sizeof code);
        if (type_is_float(point->raw) && strcasecmp(code, "nan") == 0)
            continue; /* every NaN is "no value" already */
        if (point->no_value_count == NO_VALUES_MAX) {
            sheet_refuse(loader->sheet, COLUMN_NO_VALUE, "there are too many codes; keep %d",
                         NO_VALUES_MAX);
            return;
        }
        if (sheet_read_pattern(loader->sheet, COLUMN_NO_VALUE, code, point->raw,
                               &entry->no_values[point->no_value_count]))
            keep_code(loader, code, entry);
    }
}

/* Only a float can say "no value", which a pattern that is no BCD is too. */
bool is_served_as_float(const struct loader *loader, const struct entry *entry)
{
    const struct point *point = &entry->point;
    return type_is_float(point->raw) || is_scaled(point) || point->bcd ||
           sheet_cell(loader->sheet, COLUMN_NO_VALUE)[0] ||
           (type_words(point->raw) == 1 && entry->units[0]);
}

/* Only an f64 holds every 32-bit count. */
static enum type table_type(const struct loader *loader, const struct entry *entry)
{
    enum type raw = entry->point.raw;
    if (type_is_float(raw) || !is_served_as_float(loader, entry))
        return raw;
    return type_words(raw) > 1 ? TYPE_F64 : TYPE_F32;
}

/* The least and the most that the device's type can hold, in engineering units. */
static void find_extremes(const struct point *point, double *least, double *most)
{
    if (type_is_float(point->raw) || point->power_of_ten) {
        *most = point->type == TYPE_F32 ? F32_LIMIT : F64_LIMIT;
        *least = -*most;
        return;
    }
    bool is_signed = point->raw == TYPE_I16 || point->raw == TYPE_I32 || point->raw == TYPE_I64;
    int bits = point->field ? __builtin_popcount(point->mask) : 16 * (int)type_words(point->raw);
    double values = point->bcd ? pow(10, bits / 4.0) : ldexp(1, bits);
    double lowest = is_signed ? -values / 2 : 0;
    double first = lowest * point->scale + point->bias;
    double last = (lowest + values - 1) * point->scale + point->bias;
    *least = fmin(first, last);
    *most = fmax(first, last);
}

static void read_range(const struct loader *loader, struct point *point)
{
    if (!sheet_cell(loader->sheet, COLUMN_MIN)[0] && !sheet_cell(loader->sheet, COLUMN_MAX)[0])
        return;
    find_extremes(point, &point->min, &point->max);
    bool min_read = sheet_read_decimal(loader->sheet, COLUMN_MIN, &point->min);
    if (!sheet_read_decimal(loader->sheet, COLUMN_MAX, &point->max) || !min_read)
        return;
    double limit = point->type == TYPE_F32 ? F32_LIMIT : F64_LIMIT;
    point->min = fmax(point->min, -limit);
    point->max = fmin(point->max, limit);
    if (point->min > point->max)
        sheet_refuse(loader->sheet,
                     sheet_cell(loader->sheet, COLUMN_MIN)[0] ? COLUMN_MIN : COLUMN_MAX,
                     "the range from %.10g to %.10g is empty; give min and max after scaling, the "
                     "lower one as min",
                     point->min, point->max);
    else if (!point_has_range(point) && point->access != ACCESS_READ)
        sheet_refuse(loader->sheet, COLUMN_MAX,
                     "a range from 0 to 0 allows no other write; give the real limits, or none");
}

static void check_unconverted(const struct loader *loader, const struct point *point)
{
    const char *type = type_name(point->raw);
    double min = 0;
    double max = 1;
    if (is_scaled(point))
        sheet_refuse(loader->sheet,
                     point->power_of_ten ? COLUMN_SCALE_REGISTER
                     : point->scale != 1 ? COLUMN_SCALE
                                         : COLUMN_OFFSET,
                     "%s cannot be scaled; empty the cell, or correct the type", type);
    if (sheet_cell(loader->sheet, COLUMN_NO_VALUE)[0])
        sheet_refuse(loader->sheet, COLUMN_NO_VALUE,
                     "%s cannot show \"no value\"; empty the cell, or correct the type", type);
    if (point->access != ACCESS_READ && sheet_read_decimal(loader->sheet, COLUMN_MIN, &min) &&
        sheet_read_decimal(loader->sheet, COLUMN_MAX, &max) && (min != 0 || max != 1))
        sheet_refuse(loader->sheet, min != 0 ? COLUMN_MIN : COLUMN_MAX,
                     "%s takes no limits; empty the cell, or correct the type", type);
}

void read_conversion(const struct loader *loader, struct entry *entry)
{
    struct point *point = &entry->point;
    if (point->raw == TYPE_BOOL || point->raw == TYPE_TEXT) {
        check_unconverted(loader, point);
        point->type = point->raw;
        point->raw = TYPE_U16;
        return;
    }
    read_no_values(loader, entry);
    point->type = table_type(loader, entry);
    read_range(loader, point);
}
