/* A point's name, units and description. */
#include "loader.h"

#include <mbgate/base/text.h>

#include <ctype.h>
#include <string.h>

static bool continues_character(char byte)
{
    return (byte & 0xC0) == 0x80;
}

/* Letters and digits of any script. Cells are UTF-8, whose bytes sort as its characters do. */
static bool belongs_in_name(const char *at)
{
    if (!(*at & 0x80))
        return isalnum((unsigned char)*at) || *at == '_' || *at == '-';
    if (strcmp(at, "\u00C0") < 0)
        return strncmp(at, "\u00B5", 2) == 0; /* Latin-1's signs, but for micro */
    bool is_symbol = strcmp(at, "\u2000") >= 0 && strcmp(at, "\u3040") < 0;
    return !is_symbol && strcmp(at, "\uE000") < 0 && strncmp(at, "\u00D7", 2) != 0 &&
           strncmp(at, "\u00F7", 2) != 0;
}

/* Each run of other characters becomes one "_", or nothing at either end. False if too long. */
static bool normalise_name(const char *text, char *name)
{
    size_t length = 0;
    bool kept = true;
    for (const char *at = text; *at; at++) {
        bool after_gap = !kept && length > 0;
        if (!continues_character(*at))
            kept = belongs_in_name(at);
        if (kept && length + after_gap >= POINT_NAME_MAX)
            return false;
        if (kept && after_gap)
            name[length++] = '_';
        if (kept)
            name[length++] = *at;
    }
    name[length] = '\0';
    return true;
}

static void read_name(struct loader *loader, char *name)
{
    const char *text = sheet_cell(loader->sheet, COLUMN_NAME);
    if (!normalise_name(text, name)) {
        name[0] = '\0';
        sheet_refuse(loader->sheet, COLUMN_NAME, "\"%.40s...\" is too long; shorten it to %d bytes",
                     text, POINT_NAME_MAX);
    } else if (text[0] && !name[0]) {
        sheet_refuse(loader->sheet, COLUMN_NAME, "\"%.60s\" will not do; use letters or digits",
                     text);
    } else if (!name[0]) {
        sheet_refuse_once(
            loader->sheet, COLUMN_NAME, TOPIC_NAMES,
            "it is empty; name the point, remove the row, or choose another column in "
            "options.columns");
    }
}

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

static void read_units(const struct loader *loader, char *units)
{
    const char *text = sheet_cell(loader->sheet, COLUMN_UNITS);
    if (holds_factor(text))
        sheet_refuse(
            loader->sheet, COLUMN_UNITS,
            "\"%.60s\" seems to hold a factor; put that in a scale column and keep only the "
            "unit here: 0.1V is scale 0.1 and units V",
            text);
    else if (strlen(text) >= UNITS_SIZE)
        sheet_refuse(loader->sheet, COLUMN_UNITS,
                     "\"%.40s...\" is too long; shorten it to %d bytes", text, UNITS_SIZE - 1);
    else
        text_copy(units, UNITS_SIZE, text);
}

static void read_description(const struct loader *loader, char *description)
{
    const char *text = sheet_cell(loader->sheet, COLUMN_DESCRIPTION);
    size_t length = strnlen(text, DESCRIPTION_SIZE - 1);
    while (length > 0 && continues_character(text[length]))
        length--;
    text_copy(description, length + 1, text);
}

void read_labels(struct loader *loader, struct entry *entry)
{
    read_name(loader, entry->name);
    read_units(loader, entry->units);
    read_description(loader, entry->description);
}
