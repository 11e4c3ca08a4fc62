/* A row's scale, offset and scale register, from all the columns that can give them. */
#include "loader.h"

#include <mbgate/base/text.h>

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* These keep every scaled 16-bit value well within an f32. */
#define FACTOR_MIN 1e-15
#define FACTOR_MAX 1e15
#define EXPONENT_MAX 15

/* Whether the text is that digit, perhaps with zeros as decimals. */
static bool is_digit_alone(const char *text, char digit)
{
    const char *rest = text[0] == digit ? text + 1 : "?";
    if (*rest == '.' || *rest == ',')
        rest += 1 + strspn(rest + 1, "0");
    return *rest == '\0';
}

static bool says_none(const char *text)
{
    return !text[0] || text_among(text, "no false none");
}

static bool is_a_one(const char *text)
{
    return is_digit_alone(text, '1');
}

static bool is_more_than_a_one(const char *text)
{
    return !says_none(text) && !is_a_one(text);
}

static bool shows_a_multiplier(const char *text)
{
    return (text[0] == '0' && strpbrk(text, "123456789")) || strchr(".,", text[0]) ||
           strpbrk(text, "/(") || strcasestr(text, "e-");
}

void survey_scaling(struct loader *loader)
{
    loader->scales_are_whole = !sheet_any_cell(loader->sheet, COLUMN_SCALE, shows_a_multiplier);
    loader->scale_registers_are_ones =
        sheet_any_cell(loader->sheet, COLUMN_SCALE_REGISTER, is_a_one) &&
        !sheet_is_mapped(loader->sheet, COLUMN_SCALE_REGISTER) &&
        !sheet_any_cell(loader->sheet, COLUMN_SCALE_REGISTER, is_more_than_a_one);
}

static bool is_factor(double factor)
{
    return fabs(factor) >= FACTOR_MIN && fabs(factor) <= FACTOR_MAX;
}

static bool factors_agree(double a, double b)
{
    return fabs(a - b) <= fabs(a) * 1e-9;
}

/* Manuals write 100 for "divide by 100" and -1 for "times 10 to the -1" under the same headers. */
static void doubt_scale(const struct loader *loader, double scale)
{
    struct sheet *sheet = loader->sheet;
    const char *title = sheet_title(sheet, COLUMN_SCALE);
    if (scale == 1 || scale != round(scale) || !loader->scales_are_whole ||
        sheet_is_mapped(sheet, COLUMN_SCALE) || sheet_is_from_iobroker(sheet) ||
        strcmp(title, "scale") == 0 || text_among(title, "multiplier multiply"))
        return;
    sheet_remark(
        sheet, SEVERITY_WARNING, sheet_row_number(sheet), COLUMN_SCALE,
        "the value is multiplied by %.10g, but such a column may hold %s. Say which in "
        "options: columns = { scale = \"%.60s\"; }; or divisor or exponent in place of scale",
        scale, scale < 0 ? "an exponent" : "a divisor or an exponent", title);
}

static double read_factor(const struct loader *loader, unsigned column)
{
    const char *text = sheet_cell(loader->sheet, column);
    struct formula formula;
    double factor = 1;
    if (strpbrk(text, "/(") && parse_formula(text, &formula) && formula.bias == 0 &&
        !formula.scale_register[0] && (column == COLUMN_SCALE || formula.constant))
        factor = formula.scale;
    else
        sheet_read_decimal(loader->sheet, column, &factor);
    if (factor == 0 && sheet_is_from_iobroker(loader->sheet))
        return 1;
    if (is_factor(factor))
        return factor;
    sheet_refuse(
        loader->sheet, column,
        "it is \"%.60s\"; write a factor such as 0.1 (from 1e-15 to 1e15), or nothing for "
        "1. If these are powers of ten, set columns = { exponent = \"%.60s\"; }; in options",
        text, sheet_title(loader->sheet, column));
    return 1;
}

static void read_factors(const struct loader *loader, struct point *point)
{
    int exponent = 0;
    double scale = read_factor(loader, COLUMN_SCALE);
    doubt_scale(loader, scale);
    if (!says_none(sheet_cell(loader->sheet, COLUMN_EXPONENT)))
        sheet_read_count(loader->sheet, COLUMN_EXPONENT, -EXPONENT_MAX, EXPONENT_MAX, &exponent);
    point->scale = scale / read_factor(loader, COLUMN_DIVISOR) * pow(10, exponent);
    sheet_read_decimal(loader->sheet, COLUMN_OFFSET, &point->bias);
    if (fabs(point->bias) > FACTOR_MAX)
        sheet_refuse(loader->sheet, COLUMN_OFFSET,
                     "it is \"%.60s\"; it must lie between -1e15 and 1e15",
                     sheet_cell(loader->sheet, COLUMN_OFFSET));
}

static void name_scale_row(const struct loader *loader, const char *text, struct entry *entry)
{
    if (!normalise_name(text, entry->scale_row) || !entry->scale_row[0])
        sheet_refuse(loader->sheet, COLUMN_SCALE_REGISTER,
                     "\"%.60s\" is neither an address nor the name of a row", text);
}

static void take_scale_register(const struct loader *loader, unsigned column, const char *text,
                                struct entry *entry)
{
    struct point *point = &entry->point;
    if (point->power_of_ten)
        sheet_refuse(loader->sheet, column, "the formula names a scale register too; keep one");
    else if (!isdigit((unsigned char)text[0]) && text[0] != '-' &&
             !sheet_is_address(loader->sheet, text))
        name_scale_row(loader, text, entry);
    else if (point->source.space)
        sheet_read_register(loader->sheet, column, text, point->source.space, &point->depends);
    entry->linked_by_formula = column == COLUMN_FORMULA;
    /* By a second try, the power for which a write was worked out may have changed. */
    point->power_of_ten = point->once = true;
}

static void read_formula(const struct loader *loader, struct entry *entry)
{
    struct sheet *sheet = loader->sheet;
    struct point *point = &entry->point;
    const char *text = sheet_cell(sheet, COLUMN_FORMULA);
    bool replaces_factors = sheet_is_from_iobroker(sheet);
    struct formula formula;
    if (says_none(text) || is_digit_alone(text, '0'))
        return;
    /* Of a bare number, only a fraction is sure to be a multiplier. */
    if (!parse_formula(text, &formula) || !is_factor(formula.scale) ||
        fabs(formula.bias) > FACTOR_MAX ||
        (formula.constant && (replaces_factors || formula.scale < 0 || formula.scale > 1))) {
        sheet_refuse(sheet, COLUMN_FORMULA,
                     "\"%.80s\" is more than a scale, an offset or a scale register, and mbgate "
                     "runs no formulas. Say it with those columns and \"no value\", or remove the "
                     "row; to drop all formulas, set columns = { ignore = \"%.60s\"; }; in options",
                     text, sheet_title(sheet, COLUMN_FORMULA));
        return;
    }
    if (!replaces_factors && ((point->scale != 1 && !factors_agree(point->scale, formula.scale)) ||
                              (point->bias != 0 && !factors_agree(point->bias, formula.bias))))
        sheet_refuse(sheet, COLUMN_FORMULA,
                     "\"%.80s\" differs from the row's scale or offset; give them in one place",
                     text);
    point->scale = formula.scale;
    point->bias = formula.bias;
    if (formula.scale_register[0])
        take_scale_register(loader, COLUMN_FORMULA, formula.scale_register, entry);
}

/* A column of ones may mean "times 1". Until it is mapped, it must move no tag and fail no list. */
bool doubt_scale_register(const struct loader *loader, const struct entry *entry)
{
    struct sheet *sheet = loader->sheet;
    if (!loader->scale_registers_are_ones)
        return false;
    sheet_remark(sheet, SEVERITY_WARNING, entry->row, COLUMN_SCALE_REGISTER,
                 "1 may be an address or a factor, and is not applied. For an address, set "
                 "columns = { scale_register = \"%.60s\"; }; in options; else ignore the column",
                 sheet_title(sheet, COLUMN_SCALE_REGISTER));
    return true;
}

static void read_scale_register(const struct loader *loader, struct entry *entry)
{
    const char *text = sheet_cell(loader->sheet, COLUMN_SCALE_REGISTER);
    if (says_none(text))
        return;
    bool written_alike = strlen(sheet_cell(loader->sheet, COLUMN_ADDRESS)) < strlen("40001");
    bool harmless = written_alike && is_served_as_float(loader, entry) &&
                    entry->point.raw != TYPE_BOOL && entry->point.raw != TYPE_TEXT &&
                    entry->point.access != ACCESS_WRITE;
    if (harmless || !doubt_scale_register(loader, entry))
        take_scale_register(loader, COLUMN_SCALE_REGISTER, text, entry);
}

void read_scaling(const struct loader *loader, struct entry *entry, double units_factor)
{
    struct point *point = &entry->point;
    point->scale = 1;
    /* ioBroker keeps a factor beside every row, and uses it only for numbers. */
    if (point->raw == TYPE_TEXT && sheet_is_from_iobroker(loader->sheet) &&
        !sheet_cell(loader->sheet, COLUMN_FORMULA)[0])
        return;
    read_factors(loader, point);
    read_formula(loader, entry);
    /* Lists that have both say the same twice: scale 0.1 and units 0.1V. */
    if (point->scale == 1 && is_factor(units_factor))
        point->scale = units_factor;
    else if (units_factor != 1 && !factors_agree(point->scale, units_factor))
        sheet_refuse(loader->sheet, COLUMN_UNITS,
                     "its factor, %.10g, differs from the row's scale, %.10g; give it in one place",
                     units_factor, point->scale);
    read_scale_register(loader, entry);
}
