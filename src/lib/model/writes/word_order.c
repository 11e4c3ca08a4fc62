/*
 * A round number with its words swapped is a float next to zero, which most ranges take: 100.0
 * becomes 2.4e-41. A client that means such a value has none that is round the other way.
 */
#include <mbgate/model/writes/item.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FAR_BELOW 1000
/* Where the device takes floats, and so has no step. */
#define TINY 1e-6
#define SMALLEST_PLAUSIBLE 1e-3
#define LARGEST_PLAUSIBLE 1e9

/* Numbers here are the client's floats, before a map's scale. */
static double float_of(const struct item *item, bool swapped)
{
    const struct register_form *form = &item->form;
    return value_to_number(form->type,
                           value_from_words(item->spelled, form->words, form->swap_words != swapped,
                                            form->swap_bytes));
}

static bool to_value(const struct item *item, double number, value_t *value)
{
    return value_from_number(item->point->type, number * item->form.scale + item->form.bias, value);
}

static bool is_accepted(const struct item *item, double number)
{
    value_t value;
    return to_value(item, number, &value) && point_accepts(item->point, value);
}

static bool is_as_typed(double number, int digits)
{
    char text[32];
    snprintf(text, sizeof text, "%.*g", digits, number);
    return isnormal((float)number) && strtof(text, NULL) == (float)number;
}

static bool is_plausible(double number)
{
    return fabs(number) >= SMALLEST_PLAUSIBLE && fabs(number) <= LARGEST_PLAUSIBLE;
}

static bool encode(const struct item *item, const struct readings *readings, double number,
                   uint16_t raw[4])
{
    value_t value;
    return to_value(item, number, &value) && point_encode(item->point, readings, value, raw);
}

static bool rounds_to_zero(const struct item *item, const struct readings *readings, double number)
{
    uint16_t raw[4] = {0};
    uint16_t zero[4] = {0};
    return encode(item, readings, number, raw) && encode(item, readings, 0, zero) &&
           memcmp(raw, zero, sizeof raw) == 0;
}

static bool is_a_step(const struct item *item, const struct readings *readings, double number)
{
    uint16_t raw[4];
    value_t back;
    double meant = number * item->form.scale + item->form.bias;
    return encode(item, readings, number, raw) && point_decode(item->point, readings, raw, &back) &&
           fabs(value_to_number(item->point->type, back) - meant) <= fabs(meant) * 1e-6;
}

bool would_be_false_zero(const struct item *item, const struct readings *readings)
{
    if (!type_is_float(item->form.type))
        return false;
    double given = float_of(item, false);
    double other = float_of(item, true);
    bool plausible = is_plausible(other);
    bool subnormal = item->form.type == TYPE_F32 ? !isnormal((float)given) : !isnormal(given);
    if (given == 0 || !isfinite(given))
        return false;
    if (type_is_float(item->point->raw))
        return plausible && fabs(given) < TINY &&
               (subnormal || (is_as_typed(other, 5) && !is_as_typed(given, 4)));
    if (!rounds_to_zero(item, readings, given) || rounds_to_zero(item, readings, other))
        return false;
    if (subnormal && plausible)
        return true;
    uint16_t raw[4];
    return is_accepted(item, other) && encode(item, readings, other, raw) &&
           (rounds_to_zero(item, readings, given * FAR_BELOW) || is_a_step(item, readings, other));
}

/* 999 with its words swapped is -2.004, which many ranges take. But nobody meant that. */
bool seems_swapped(const struct item *item)
{
    if (!type_is_float(item->form.type) || !point_has_range(item->point))
        return false;
    double given = float_of(item, false);
    double other = float_of(item, true);
    return is_accepted(item, other) && fabs(other) > SMALLEST_PLAUSIBLE && !is_as_typed(given, 5) &&
           (is_as_typed(other, 5) || !is_plausible(given));
}
