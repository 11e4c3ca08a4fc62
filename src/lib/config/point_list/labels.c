/* A point's name, units and description. */
#include "loader.h"

#include <mbgate/base/text.h>

#include <ctype.h>
#include <math.h>
#include <string.h>

/* The digits of m3, s^2, min-1 and CO2 are part of the unit; those of Vx10 are not. */
static bool is_exponent(const char *units, const char *digits, size_t length)
{
    const char *before = digits - (digits > units && digits[-1] == '-' && length == 1);
    if (before == units)
        return false;
    return before[-1] == '^' || (isalpha((unsigned char)before[-1]) && !strchr("xX", before[-1]));
}

/* 0.1V, 10 min, V/10. A lone 0 or 1, as in 1/min or 0=off, is no factor. */
static bool holds_factor(const char *units)
{
    for (const char *at = units; (at = strpbrk(at, DIGITS)) != NULL;) {
        size_t length = strspn(at, DIGITS);
        bool is_fraction = at > units && (at[-1] == '.' || at[-1] == ',');
        bool has_power =
            length == 1 && (at[1] == 'e' || at[1] == 'E') && at[2] && strchr("+-" DIGITS, at[2]);
        if (!is_exponent(units, at, length) &&
            (length > 1 || *at > '1' || is_fraction || has_power))
            return true;
        at += length;
    }
    return false;
}

/* The 0.1 of "0.1V" and "1/10 V", or 0. "24 V" and "100%" are likelier to be a rating or a range.
 */
static double take_factor(const struct sheet *sheet, const char **units)
{
    char text[UNITS_SIZE];
    size_t length = strspn(*units, DIGITS ".,/");
    if (strncasecmp(*units + length, "e-", 2) == 0)
        length += 2 + strspn(*units + length + 2, DIGITS);
    text_copy(text, length + 1, *units);
    const char *rest = *units + length + ((*units)[length] == ' ');
    struct formula fraction;
    double factor;
    if (!sheet_parse_decimal(sheet, text, &factor))
        factor = strchr(text, '/') && parse_formula(text, &fraction) && fraction.constant
                     ? fraction.scale
                     : 0;
    bool is_step = factor < 1 || (factor == pow(10, round(log10(factor))) && *rest != '%');
    if (!is_step || holds_factor(rest) || (*rest && strchr("-+~*=.(" DIGITS, *rest)))
        return 0;
    *units = rest;
    return factor;
}

static double read_units(const struct loader *loader, char *units)
{
    const char *text = sheet_cell(loader->sheet, COLUMN_UNITS);
    const char *rest = text;
    if (strlen(text) >= UNITS_SIZE) {
        sheet_refuse(loader->sheet, COLUMN_UNITS,
                     "\"%.40s...\" is too long; shorten it to %d bytes", text, UNITS_SIZE - 1);
        return 1;
    }
    /* ioBroker shows the units beside the value as they stand, so they are true as they stand. */
    bool has_factor = holds_factor(text) && !sheet_is_from_iobroker(loader->sheet);
    double factor = has_factor ? take_factor(loader->sheet, &rest) : 1;
    text_copy(units, UNITS_SIZE, rest);
    if (factor != 0)
        return factor;
    sheet_refuse(
        loader->sheet, COLUMN_UNITS,
        "\"%.60s\" seems to hold a factor, but not plainly as 0.1V does; put the factor in "
        "a scale column and keep only the unit here",
        text);
    return 1;
}

double read_labels(const struct loader *loader, struct entry *entry)
{
    const struct sheet *sheet = loader->sheet;
    entry->needs_address =
        !normalise_name(sheet_cell(sheet, COLUMN_NAME), entry->name) || !entry->name[0];
    copy_whole_characters(entry->address, sizeof entry->address, sheet_cell(sheet, COLUMN_ADDRESS));
    copy_whole_characters(entry->description, DESCRIPTION_SIZE,
                          sheet_cell(sheet, COLUMN_DESCRIPTION));
    return read_units(loader, entry->units);
}
