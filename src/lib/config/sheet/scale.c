/* A row's scale and offset, from all the columns that can give them. */
#include "reading.h"

#include <math.h>
#include <string.h>

#define EXPONENT_MAX 15

bool sheet_is_factor(double factor)
{
    return fabs(factor) >= 1e-15 && fabs(factor) <= FACTOR_MAX;
}

static double read_factor(const struct sheet *sheet, unsigned column)
{
    const char *text = sheet_cell(sheet, column);
    struct formula formula;
    double factor = 1;
    if (strpbrk(text, "/(") && sheet_parse_formula(text, &formula) && formula.bias == 0 &&
        !formula.scale_register[0] && (column == COLUMN_SCALE || formula.constant))
        factor = formula.scale;
    else if (!text_among(text, "none linear"))
        sheet_read_decimal(sheet, column, &factor);
    if (text[0] == '(' && !strpbrk(text, "/*xX") && factor > 0)
        sheet_doubt(sheet, column, NULL, "is read as positive; write a minus, or no brackets");
    if (sheet_is_factor(factor) || (sheet->kind->is_map && isnormal(factor)))
        return factor;
    if (factor != 0 || !sheet_is_from_iobroker(sheet))
        sheet_say(sheet, ABOUT(column, ASK_MEANING, "a factor from 1e-15 to 1e15"),
                  "it leaves nothing of the value, or is too large. For powers of ten, set columns "
                  "= { exponent = \"%.60s\"; } in options",
                  sheet_title(sheet, column));
    return 1;
}

/* Manuals write 100 for "divide by 100" and -1 for "times 10 to the -1" under the same headers. */
static void doubt_scale(const struct sheet *sheet, double scale)
{
    const char *title = sheet_title(sheet, COLUMN_SCALE);
    bool trusted = strcmp(title, "scale") == 0 || text_among(title, "multiplier multiply");
    if (scale == 1 || scale != round(scale) || sheet->has_fractions || (trusted && scale > 0) ||
        sheet_is_mapped(sheet, COLUMN_SCALE) || sheet_is_from_iobroker(sheet))
        return;
    sheet_say(sheet, ABOUT(COLUMN_SCALE, SAY_DOUBT, "scale, divisor or exponent"),
              "the value is multiplied by %.10g, %s an exponent", scale,
              scale < 0 ? "which turns the sign, but such a column may hold"
                        : "but such a column may hold a divisor or");
}

/* A straight line through two points: the ends of the raw range, and of the scaled one. */
static void read_ranges(const struct sheet *sheet, double *scale, double *bias)
{
    const char *method = sheet_cell(sheet, COLUMN_SCALE);
    bool linear = text_among(method, "linear");
    if (!linear &&
        (text_among(method, "none") || (is_neutral(sheet_cell(sheet, COLUMN_SCALED_LOW), '1') &&
                                        is_neutral(sheet_cell(sheet, COLUMN_SCALED_HIGH), '1'))))
        return;
    double ends[4] = {NAN, NAN, NAN, NAN};
    for (unsigned i = 0; i < 4; i++)
        if (!sheet_read_decimal(sheet, COLUMN_RAW_LOW + i, &ends[i]))
            return;
    double slope = (ends[3] - ends[2]) / (ends[1] - ends[0]);
    double sign = is_neutral(sheet_cell(sheet, COLUMN_NEGATE), '0') ? 1 : -1;
    if (!sheet_is_factor(slope) || *scale != 1 || *bias != 0 ||
        (!linear && sheet->cell_of[COLUMN_SCALE] != NO_CELL)) {
        sheet_refuse(sheet, COLUMN_SCALED_HIGH,
                     "scaling by ranges needs all four ends, no other factor or offset, and "
                     "\"linear\" in any scale column");
        return;
    }
    *scale = sign * slope;
    *bias = sign * (ends[2] - ends[0] * slope) + 0.0; /* without a sign on zero */
}

bool sheet_read_scale(const struct sheet *sheet, double *scale, double *bias)
{
    size_t errors = sheet_error_count(sheet);
    int exponent = 0;
    *bias = 0;
    double factor = read_factor(sheet, COLUMN_SCALE);
    doubt_scale(sheet, factor);
    if (!is_neutral(sheet_cell(sheet, COLUMN_EXPONENT), '0'))
        sheet_read_count(sheet, COLUMN_EXPONENT, -EXPONENT_MAX, EXPONENT_MAX, &exponent);
    *scale = factor / read_factor(sheet, COLUMN_DIVISOR) * pow(10, exponent);
    sheet_read_decimal(sheet, COLUMN_OFFSET, bias);
    if (errors == sheet_error_count(sheet))
        read_ranges(sheet, scale, bias);
    if (!isnormal(*scale))
        sheet_refuse(sheet, COLUMN_SCALE, "with the divisor, it leaves nothing of the value");
    if (fabs(*bias) > FACTOR_MAX)
        refuse_unless_map(sheet, COLUMN_OFFSET, "must lie between -1e15 and 1e15");
    return errors == sheet_error_count(sheet);
}

bool sheet_check_scalable(const struct sheet *sheet, enum type type, bool scaled)
{
    return !scaled || (type != TYPE_BOOL && type != TYPE_TEXT) ||
           sheet_refuse(sheet, COLUMN_SCALE,
                        "%s cannot be scaled; empty the cell, or correct the type",
                        type_name(type));
}
