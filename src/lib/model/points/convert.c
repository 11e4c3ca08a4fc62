/* Between a device's registers and a point's value. */
#include <mbgate/model/points/point.h>

#include <math.h>
#include <string.h>

#define POWER_MAX 10 /* as in SunSpec, where 0x8000 says "not implemented" */

unsigned point_words(const struct point *point)
{
    if (point->type != TYPE_TEXT)
        return type_words(point->type);
    return point->hex ? 2U * point->source.count : point->source.count;
}

uint16_t point_wire_mask(const struct point *point)
{
    return point->swap_bytes ? __builtin_bswap16(point->mask) : point->mask;
}

bool point_is_polled(const struct point *point)
{
    return point->source.space != SPACE_NONE && point->access != ACCESS_WRITE;
}

bool point_has_range(const struct point *point)
{
    return point->min != 0 || point->max != 0;
}

bool point_writable_in_table(const struct point *point)
{
    return point->access != ACCESS_READ && !point->view_only;
}

bool point_means_off(const struct point *point, value_t value)
{
    return point->off == (value & 1 ? OFF_AT_1 : OFF_AT_0);
}

static double scale_of(const struct point *point)
{
    return point->scale != 0 ? point->scale : 1;
}

/* Far less than a step, and more than the error of scaling. */
static double slack_of(const struct point *point)
{
    return fabs(scale_of(point)) * 1e-6;
}

/* Such a value keeps its bits; a double would round a 64-bit counter. */
static bool passes_unchanged(const struct point *point)
{
    return point->type == point->raw && !type_is_float(point->type) && !point->decode &&
           scale_of(point) == 1 && point->bias == 0 && point->raw_step == 0;
}

/* The highest bit of a signed field, or 0 for any other point. */
static value_t sign_bit(const struct point *point)
{
    return point->field && point->raw == TYPE_I16 ? 1U << (__builtin_popcount(point->mask) - 1) : 0;
}

/* From a field's own bits to those of its raw type. */
static value_t extend_sign(const struct point *point, value_t bits)
{
    return sign_bit(point) ? (uint16_t)((bits ^ sign_bit(point)) - sign_bit(point)) : bits;
}

/* Reads the digits of a number in one base as those of another. False if one is not decimal. */
static bool change_base(value_t *number, unsigned from, unsigned to)
{
    value_t rest = *number;
    *number = 0;
    for (value_t weight = 1; rest; rest /= from, weight *= to) {
        if (rest % from > 9)
            return false;
        *number += rest % from * weight;
    }
    return true;
}

bool point_at_power(const struct point *point, uint16_t word, struct point *fixed)
{
    int power = (int16_t)word;
    if (power < -POWER_MAX || power > POWER_MAX)
        return false;
    *fixed = *point;
    fixed->power_of_ten = false;
    fixed->scale = scale_of(point) * pow(10, power);
    return true;
}

struct span point_with_power(const struct point *point)
{
    bool together = point->power_of_ten && point->source.space == point->depends.space;
    return together ? span_cover(point->source, point->depends) : (struct span){0};
}

/* The point itself, or `fixed` at the power last read. NULL if that is none. */
static const struct point *at_present_power(const struct point *point,
                                            const struct readings *readings, struct point *fixed)
{
    if (!point->power_of_ten)
        return point;
    uint16_t word = reading(readings, point->depends.space, point->depends.address);
    return point_at_power(point, word, fixed) ? fixed : NULL;
}

static value_t raw_value(const struct point *point, const uint16_t *raw)
{
    if (point->source.space == SPACE_NONE)
        return 0;
    value_t value =
        value_from_words(raw, type_words(point->raw), point->swap_words, point->swap_bytes);
    return point->mask ? (value & point->mask) >> __builtin_ctz(point->mask) : value;
}

static bool means_no_value(const struct point *point, value_t pattern)
{
    for (size_t i = 0; i < point->no_value_count; i++)
        if (pattern == point->no_values[i])
            return true;
    return false;
}

bool point_decode(const struct point *point, const struct readings *readings, const uint16_t *raw,
                  value_t *value)
{
    struct point fixed;
    value_t pattern = raw_value(point, raw);
    point = at_present_power(point, readings, &fixed);
    if (!point || means_no_value(point, pattern) || (point->bcd && !change_base(&pattern, 16, 10)))
        return false;
    pattern = extend_sign(point, pattern);
    if (passes_unchanged(point)) {
        *value = pattern;
        return true;
    }
    double number = value_to_number(point->raw, pattern);
    if (point->decode)
        number = point->decode(readings, number);
    else if (point->type == TYPE_BOOL)
        number = point->on_word ? pattern == point->on_word : pattern != 0;
    else
        number = number * scale_of(point) + point->bias;
    return !isnan(number) && value_from_number(point->type, number, value);
}

static void spell_in_hex(const struct point *point, const uint16_t *raw, uint8_t *out)
{
    for (unsigned digit = 0; digit < 4U * point->source.count; digit++) {
        value_t word = value_from_words(&raw[digit / 4], 1, false, point->swap_bytes);
        out[digit] = "0123456789abcdef"[word >> (12 - digit % 4 * 4) & 0xF];
    }
}

void point_decode_text(const struct point *point, const uint16_t *raw, uint8_t *out)
{
    if (point->hex) {
        spell_in_hex(point, raw, out);
        return;
    }
    size_t size = 2U * point->source.count;
    memset(out, 0, size);
    size_t length = 0;
    for (; length < size; length++) {
        bool high = (length % 2 == 0) != point->swap_bytes;
        uint8_t byte = (uint8_t)(high ? raw[length / 2] >> 8 : raw[length / 2]);
        if (byte == 0)
            break;
        out[length] = byte >= ' ' && byte <= '~' ? byte : '?';
    }
    while (length > 0 && out[length - 1] == ' ')
        out[--length] = 0;
}

bool point_accepts(const struct point *point, value_t value)
{
    double number = value_to_number(point->type, value);
    if (!isfinite(number))
        return false;
    if (point->type == TYPE_BOOL)
        return value <= 1;
    if (point->choices && !point_choice_name(point, value))
        return false;
    if (!point_has_range(point))
        return true;
    /* The f32 nearest to a limit of 99.9 lies above it, and must still pass. */
    if (point->type == TYPE_F32)
        return number >= (float)point->min && number <= (float)point->max;
    /* Three steps of 0.1 come to a hair more than a limit of 0.3. */
    double slack = point->type == TYPE_F64 && !type_is_float(point->raw) ? slack_of(point) : 0;
    return number >= point->min - slack && number <= point->max + slack;
}

/* Rounding must not carry a value past a limit that lies between two of the device's steps. */
static double round_within_range(const struct point *point, double raw)
{
    double step = point->raw_step ? point->raw_step : 1;
    double rounded = round(raw / step) * step;
    if (point->encode || !point_has_range(point))
        return rounded;
    double result = rounded * scale_of(point) + point->bias;
    double slack = slack_of(point);
    if (result < point->min - slack || result > point->max + slack)
        rounded += rounded > raw ? -step : step;
    result = rounded * scale_of(point) + point->bias;
    return result < point->min - slack || result > point->max + slack ? NAN : rounded;
}

static bool raw_pattern(const struct point *point, const struct readings *readings, value_t value,
                        value_t *pattern)
{
    if (point->on_word) {
        *pattern = value ? point->on_word : point->off_word;
        return true;
    }
    if (passes_unchanged(point)) {
        *pattern = value;
        return true;
    }
    double number = value_to_number(point->type, value);
    number =
        point->encode ? point->encode(readings, number) : (number - point->bias) / scale_of(point);
    if (!type_is_float(point->raw))
        number = round_within_range(point, number);
    return value_from_number(point->raw, number, pattern) &&
           isfinite(value_to_number(point->raw, *pattern));
}

/* From a value of the raw type to the bits that the device holds. False if it has no room. */
static bool pack(const struct point *point, value_t *pattern)
{
    if (point->bcd)
        return change_base(pattern, 10, 16) && *pattern >> 16 * type_words(point->raw) == 0;
    if (!point->mask)
        return true;
    value_t number = *pattern;
    *pattern &= point->mask >> __builtin_ctz(point->mask);
    return extend_sign(point, *pattern) == number;
}

bool point_encode(const struct point *point, const struct readings *readings, value_t value,
                  uint16_t *raw)
{
    struct point fixed;
    value_t pattern;
    point = at_present_power(point, readings, &fixed);
    if (!point || !raw_pattern(point, readings, value, &pattern) || !pack(point, &pattern) ||
        means_no_value(point, pattern))
        return false;
    if (point->mask)
        pattern <<= __builtin_ctz(point->mask);
    value_to_words(pattern, type_words(point->raw), point->swap_words, point->swap_bytes, raw);
    return true;
}
