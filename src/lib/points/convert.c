/* Between a device's registers and a point's value. */
#include <mbgate/points/point.h>

#include <math.h>
#include <string.h>

unsigned point_words(const struct point *point)
{
    return point->type == TYPE_TEXT ? point->source.count : type_words(point->type);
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
    value_t pattern = raw_value(point, raw);
    if (means_no_value(point, pattern))
        return false;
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

void point_decode_text(const struct point *point, const uint16_t *raw, uint8_t *out)
{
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
    if (point->choices)
        return point_choice_name(point, value) != NULL;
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

bool point_encode(const struct point *point, const struct readings *readings, value_t value,
                  uint16_t *raw)
{
    value_t pattern;
    if (!raw_pattern(point, readings, value, &pattern) || means_no_value(point, pattern))
        return false;
    if (point->mask) {
        pattern <<= __builtin_ctz(point->mask);
        if (pattern & ~(value_t)point->mask)
            return false;
    }
    value_to_words(pattern, type_words(point->raw), point->swap_words, point->swap_bytes, raw);
    return true;
}
