/* Values and point descriptions as text. */
#include <mbgate/base/text.h>
#include <mbgate/model/points/point.h>

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void value_format(enum type type, value_t value, char *out, size_t size)
{
    double number = value_to_number(type, value);
    if (type == TYPE_U64) {
        snprintf(out, size, "%" PRIu64, value);
    } else if (type == TYPE_I64) {
        snprintf(out, size, "%" PRId64, (int64_t)value);
    } else if (type != TYPE_F32) {
        snprintf(out, size, "%.15g", number);
    } else {
        /* The fewest digits that mean this very float: 23.4, not 23.3999996. */
        for (int digits = 7; digits <= 9; digits++) {
            snprintf(out, size, "%.*g", digits, number);
            if (strtof(out, NULL) == number)
                break;
        }
    }
}

const char *point_choice_name(const struct point *point, value_t value)
{
    double number = value_to_number(point->type, value);
    for (const struct choice *choice = point->choices; choice && choice->name; choice++)
        if (choice->value == number)
            return choice->name;
    return NULL;
}

static bool find_choice(const struct choice *choices, const char *text, double *number)
{
    for (const struct choice *choice = choices; choice && choice->name; choice++) {
        if (strcasecmp(choice->name, text) == 0) {
            *number = choice->value;
            return true;
        }
    }
    return false;
}

static bool parse_wide_integer(enum type type, const char *text, value_t *value)
{
    char *end;
    errno = 0;
    *value = type == TYPE_U64 ? strtoull(text, &end, 10) : (value_t)strtoll(text, &end, 10);
    return end != text && *end == '\0' && errno == 0 && (type == TYPE_I64 || !strchr(text, '-'));
}

bool point_parse(const struct point *point, const char *text, value_t *value)
{
    static const struct choice switch_words[] = {
        {0, "off"}, {1, "on"}, {0, "false"}, {1, "true"}, {0, NULL},
    };
    if (point->type == TYPE_U64 || point->type == TYPE_I64)
        return parse_wide_integer(point->type, text, value);
    double number;
    if (!find_choice(point->choices, text, &number) &&
        !(point->type == TYPE_BOOL && find_choice(switch_words, text, &number))) {
        char *end;
        number = strtod(text, &end);
        if (end == text || *end != '\0')
            return false;
    }
    if (!type_is_float(point->type) && number != round(number))
        return false;
    return value_from_number(point->type, number, value);
}

void point_describe_range(const struct point *point, char *out, size_t size)
{
    out[0] = '\0';
    if (point->choices) {
        for (const struct choice *choice = point->choices; choice->name; choice++)
            text_append(out, size, "%s%d %s", out[0] ? ", " : "", choice->value, choice->name);
    } else if (point->type == TYPE_BOOL) {
        text_copy(out, size, "0 off, 1 on");
    } else if (point->type == TYPE_TEXT) {
        snprintf(out, size, "up to %u ASCII characters", 2 * point_words(point));
    } else if (point_has_range(point)) {
        snprintf(out, size, "%.10g to %.10g%s%s", point->min, point->max, point->units ? " " : "",
                 point->units ? point->units : "");
    } else if (point->field || point->bcd) {
        snprintf(out, size, "what the device's %u %s can hold",
                 point->bcd ? 4 * type_words(point->raw)
                            : (unsigned)__builtin_popcount(point->mask),
                 point->bcd ? "decimal digits" : "bits");
    } else {
        snprintf(out, size, "what the device's %s can hold", type_name(point->raw));
    }
}

void point_describe_source(const struct point *point, char *out, size_t size)
{
    bool single_bit = __builtin_popcount(point->mask) == 1;
    if (point->command) {
        text_copy(out, size, "command");
    } else if (point->derived || point->source.space == SPACE_NONE ||
               (point->mask && !single_bit && !point->field)) {
        text_copy(out, size, "derived");
    } else {
        snprintf(out, size, "%s:%u", space_name(point->source.space), point->source.address);
        if (point->mask)
            text_append(out, size, ".%d", __builtin_ctz(point->mask));
        if (point->field)
            text_append(out, size, "-%d", 31 - __builtin_clz(point->mask));
    }
}
