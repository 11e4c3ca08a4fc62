/* What only a point list adds to a row's scale: units, a formula and a scale register. */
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

/* The 0.1 of "0.1V" and "1/10 V", or 0. "24 V" and "100%" are likelier to be ratings. */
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
        factor = strchr(text, '/') && sheet_parse_formula(text, &fraction) && fraction.constant
                     ? fraction.scale
                     : 0;
    bool is_step = factor < 1 || (factor == pow(10, round(log10(factor))) && *rest != '%');
    if (!is_step || holds_factor(rest) || (*rest && strchr("-+~*=.(" DIGITS, *rest)))
        return 0;
    *units = rest;
    return factor;
}

/* Under _ADDRESS or _Address, the rules of other lists hold wherever they give a value. */
static bool is_as_iobroker_saves_it(const struct sheet *sheet)
{
    return strcmp(sheet_title(sheet, COLUMN_ADDRESS), "_address") == 0;
}

/* Returns the factor that stood in the units, or 1. */
static double read_units(const struct sheet *sheet, char *units)
{
    const char *text = sheet_cell(sheet, COLUMN_UNITS);
    const char *rest = text;
    if (strlen(text) >= UNITS_SIZE) {
        sheet_ask_meaning(sheet, COLUMN_UNITS, "shorter units", "is too long, with over %d bytes",
                          UNITS_SIZE - 1);
        return 1;
    }
    /* ioBroker shows the units beside the value as they stand, so they are true as they stand. */
    bool has_factor = holds_factor(text) && !is_as_iobroker_saves_it(sheet);
    double factor = has_factor ? take_factor(sheet, &rest) : 1;
    text_copy(units, UNITS_SIZE, rest);
    if (factor != 0)
        return factor;
    sheet_ask_meaning(sheet, COLUMN_UNITS, "units such as V or 0.1V",
                      "seems to hold a factor, but not a plain one");
    return 1;
}

static bool factors_agree(double a, double b)
{
    return fabs(a - b) <= fabs(a) * 1e-9;
}

static void take_scale_register(const struct sheet *sheet, unsigned column, const char *text,
                                struct entry *entry)
{
    struct point *point = &entry->point;
    struct point_name row = name_of(text);
    bool is_name =
        !isdigit((unsigned char)text[0]) && text[0] != '-' && !sheet_is_address(sheet, text);
    if (point->power_of_ten)
        sheet_refuse(sheet, column, "the formula names a scale register too; keep one");
    else if (is_name && (row.cut || !row.text[0]))
        sheet_refuse_cell(sheet, column, "is no address and no name");
    else if (is_name)
        text_copy(entry->scale_row, sizeof entry->scale_row, row.text);
    else if (point->source.space)
        sheet_read_register(sheet, column, text, point->source.space, &point->depends);
    entry->linked_by_formula = column == COLUMN_FORMULA;
    /* By a second try, the power for which a write was worked out may have changed. */
    point->power_of_ten = point->once = true;
}

static void read_formula(const struct sheet *sheet, struct entry *entry)
{
    struct point *point = &entry->point;
    const char *text = sheet_cell(sheet, COLUMN_FORMULA);

    struct formula formula;
    if (is_neutral(text, '0'))
        return;
    /* Of a bare number, only a fraction is sure to be a multiplier. */
    if (!sheet_parse_formula(text, &formula) || !sheet_is_factor(formula.scale) ||
        fabs(formula.bias) > FACTOR_MAX ||
        (formula.constant &&
         (is_as_iobroker_saves_it(sheet) || formula.scale < 0 || formula.scale > 1))) {
        sheet_refuse_cell(
            sheet, COLUMN_FORMULA,
            "is more than a scale, an offset or a scale register, and mbgate runs no formulas. "
            "Leave the row out, or drop all formulas with columns = { ignore = \"%.60s\"; };",
            sheet_title(sheet, COLUMN_FORMULA));
        return;
    }
    bool replaces_factors = sheet_is_from_iobroker(sheet) && !formula.constant;
    if (!replaces_factors && ((point->scale != 1 && !factors_agree(point->scale, formula.scale)) ||
                              (point->bias != 0 && !factors_agree(point->bias, formula.bias))))
        sheet_refuse_cell(sheet, COLUMN_FORMULA, "differs from the row's scale or offset");
    point->scale = formula.scale;
    point->bias = formula.bias;
    if (formula.scale_register[0])
        take_scale_register(sheet, COLUMN_FORMULA, formula.scale_register, entry);
}

/* A column of ones may mean "times 1". Until it is mapped, it must move no tag and fail no list. */
bool doubt_scale_register(const struct loader *loader, const struct entry *entry)
{
    return loader->scale_registers_are_ones &&
           sheet_say(loader->sheet,
                     ABOUT(COLUMN_SCALE_REGISTER, SAY_DOUBT, "scale_register", entry->row),
                     "1 may be an address or a factor, and is not applied");
}

static void read_scale_register(const struct loader *loader, struct entry *entry)
{
    const char *text = sheet_cell(loader->sheet, COLUMN_SCALE_REGISTER);
    if (!text[0] || text_among(text, "no false none"))
        return;
    bool written_alike = strlen(sheet_cell(loader->sheet, COLUMN_ADDRESS)) < strlen("40001");
    bool harmless = written_alike && is_served_as_float(loader->sheet, entry) &&
                    entry->point.raw != TYPE_BOOL && entry->point.raw != TYPE_TEXT &&
                    entry->point.access != ACCESS_WRITE;
    if (harmless || !doubt_scale_register(loader, entry))
        take_scale_register(loader->sheet, COLUMN_SCALE_REGISTER, text, entry);
}

void read_scaling(const struct loader *loader, struct entry *entry)
{
    struct point *point = &entry->point;
    double units_factor = read_units(loader->sheet, entry->units);
    /* ioBroker keeps a factor beside every row, and uses it only for numbers. */
    point->scale = 1;
    if (point->raw == TYPE_TEXT && sheet_is_from_iobroker(loader->sheet) &&
        !sheet_cell(loader->sheet, COLUMN_FORMULA)[0])
        return;
    sheet_read_scale(loader->sheet, &point->scale, &point->bias);
    read_formula(loader->sheet, entry);
    if (point->scale == 1 && units_factor != 1 && sheet_is_from_iobroker(loader->sheet) &&
        !sheet_is_mapped(loader->sheet, COLUMN_UNITS))
        sheet_doubt(
            loader->sheet, COLUMN_UNITS, "units, if its factors count",
            "gives the scale here, but is only a label to ioBroker, whose header is _address");
    /* Lists that have both say the same twice: scale 0.1 and units 0.1V. */
    if (point->scale == 1 && sheet_is_factor(units_factor))
        point->scale = units_factor;
    else if (units_factor != 1 && !factors_agree(point->scale, units_factor))
        sheet_refuse(loader->sheet, COLUMN_UNITS,
                     "its factor, %.10g, differs from the row's scale, %.10g; give it in one place",
                     units_factor, point->scale);
    read_scale_register(loader, entry);
}
