/*
 * A round number with its words swapped is a float next to zero, which most ranges take: 100.0
 * becomes 2.4e-41. A client that means such a value has none that is round the other way.
 */
#include "check.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FAR_BELOW 1000
/* Where the device takes floats, and so has no step. */
#define TINY 1e-6
#define SMALLEST_PLAUSIBLE 1e-3
#define LARGEST_PLAUSIBLE 1e9

value_t with_words_swapped(const struct point *point, value_t value)
{
    uint16_t words[4];
    value_to_words(value, type_words(point->type), false, false, words);
    return value_from_words(words, type_words(point->type), true, false);
}

static bool is_as_typed(double number, int digits)
{
    char text[32];
    snprintf(text, sizeof text, "%.*g", digits, number);
    return isnormal((float)number) && strtof(text, NULL) == (float)number;
}

static bool encode(const struct point *point, const struct readings *readings, double number,
                   uint16_t raw[4])
{
    value_t value;
    return value_from_number(point->type, number, &value) && point_encode(point, readings, value, raw);
}

static bool rounds_to_zero(const struct point *point, const struct readings *readings, double number)
{
    uint16_t raw[4] = {0};
    uint16_t zero[4] = {0};
    return encode(point, readings, number, raw) && encode(point, readings, 0, zero) &&
           memcmp(raw, zero, sizeof raw) == 0;
}

static bool is_a_step(const struct point *point, const struct readings *readings, double number)
{
    uint16_t raw[4];
    value_t back;
    return encode(point, readings, number, raw) && point_decode(point, readings, raw, &back) &&
           fabs(value_to_number(point->type, back) - number) <= fabs(number) * 1e-6;
}

bool would_be_false_zero(const struct point *point, const struct readings *readings, value_t value)
{
    value_t swapped = with_words_swapped(point, value);
    double given = value_to_number(point->type, value);
    double other = value_to_number(point->type, swapped);
    bool plausible = fabs(other) >= SMALLEST_PLAUSIBLE && fabs(other) <= LARGEST_PLAUSIBLE;
    bool subnormal = point->type == TYPE_F32 ? !isnormal((float)given) : !isnormal(given);
    if (given == 0 || !isfinite(given))
        return false;
    if (type_is_float(point->raw))
        return plausible && fabs(given) < TINY && (subnormal || (is_as_typed(other, 5) && !is_as_typed(given, 4)));
    if (!rounds_to_zero(point, readings, given) || rounds_to_zero(point, readings, other))
        return false;
    if (subnormal && plausible)
        return true;
    uint16_t raw[4];
    return point_accepts(point, swapped) && encode(point, readings, other, raw) &&
           (rounds_to_zero(point, readings, given * FAR_BELOW) || is_a_step(point, readings, other));
}
