#include <mbgate/model/writes/item.h>

#include <mbgate/base/text.h>

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define WORD_ORDER_ADVICE "its words seem swapped: match the client's word order to word_order"

void outcome_fail(struct outcome *outcome, enum exception code, const char *format, ...)
{
    if (outcome->code)
        return;
    outcome->code = code;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(outcome->reason, sizeof outcome->reason, format, arguments);
    va_end(arguments);
}

bool text_to_raw(const struct point *point, const uint8_t *bytes, size_t length, uint16_t *raw)
{
    if (length > 2U * point->source.count)
        return false;
    for (size_t i = 0; i < length; i++) {
        if (bytes[i] != 0 && (bytes[i] < ' ' || bytes[i] > '~'))
            return false;
        raw[i / 2] |= (uint16_t)((i % 2 == 0) != point->swap_bytes ? bytes[i] << 8 : bytes[i]);
    }
    return true;
}

bool item_parse(struct item *item, const char *text)
{
    item->raw_given = item->point->type == TYPE_TEXT;
    return item->raw_given
               ? text_to_raw(item->point, (const uint8_t *)text, strlen(text), item->raw)
               : point_parse(item->point, text, &item->value);
}

void item_format(const struct item *item, char *out, size_t size)
{
    uint8_t text[VALUE_TEXT_MAX] = {0};
    if (item->point->type != TYPE_TEXT) {
        value_format(item->point->type, item->value, out, size);
        return;
    }
    point_decode_text(item->point, item->raw, text);
    text_copy(out, size, (const char *)text);
}

void check_permission(const struct device_settings *device, const struct item *item,
                      struct outcome *outcome)
{
    const struct point *point = item->point;
    if (!point) {
        if (!device->raw_writes)
            outcome_fail(outcome, EXCEPTION_ADDRESS,
                         "the driver does not know this address, and raw_writes is off");
    } else if (!device->writable[point - device->driver->points]) {
        outcome_fail(outcome, EXCEPTION_ADDRESS, "the device's writable setting leaves it out");
    } else if (!settings_permit(device, point)) {
        outcome_fail(outcome, EXCEPTION_ADDRESS,
                     "it is hazardous; to allow it, add unlock = [ \"%s\" ]; to the device",
                     point->name);
    }
}

static void refuse_value(const struct item *item, struct outcome *outcome)
{
    const struct point *point = item->point;
    char range[REASON_SIZE];
    point_describe_range(point, range, sizeof range);
    if (seems_swapped(item))
        text_append(range, sizeof range, "; " WORD_ORDER_ADVICE);
    outcome_fail(outcome, EXCEPTION_VALUE, "not a value that the point takes: %s", range);
}

static bool is_within(const struct point *point, const struct range *limit, value_t value)
{
    struct point limited = *point;
    limited.choices = NULL;
    limited.min = limit->min;
    limited.max = limit->max;
    return point_has_range(&limited) ? point_accepts(&limited, value)
                                     : value_to_number(point->type, value) == 0;
}

/* A point on a curve does not decode to the very value that it was encoded from. */
static bool encodes_to(const struct point *point, const struct readings *readings, double number,
                       const uint16_t *raw)
{
    value_t value;
    uint16_t words[4];
    return point->derived && value_from_number(point->type, number, &value) &&
           point_encode(point, readings, value, words) && words[0] == raw[0];
}

static void refuse_limit(const struct point *point, const struct range *limit,
                         struct outcome *outcome)
{
    outcome_fail(outcome, EXCEPTION_VALUE, "the device's limits keep %s within %.10g to %.10g",
                 point->name, limit->min, limit->max);
}

static void check_limit(const struct device_settings *device, const struct readings *readings,
                        const struct point *point, const uint16_t *raw, struct outcome *outcome)
{
    const struct range *limit = settings_limit(device, point);
    value_t value;
    if (limit && !(point_decode(point, readings, raw, &value) && is_within(point, limit, value)) &&
        !encodes_to(point, readings, limit->min, raw) &&
        !encodes_to(point, readings, limit->max, raw))
        refuse_limit(point, limit, outcome);
}

/* A raw value is valid if it is how the table would write the value that it stands for. */
static bool check_given(const struct point *point, const struct readings *readings,
                        struct item *item)
{
    uint16_t again[4];
    if (point->type == TYPE_TEXT)
        return true;
    if (!point_decode(point, readings, item->raw, &item->value))
        return false;
    if (point->command && item->raw[0] == 0)
        return true;
    return point_accepts(point, item->value) && point_encode(point, readings, item->value, again) &&
           (point->mask || point->source.count > 1 || again[0] == item->raw[0]);
}

void check_neighbours(const struct device_settings *device, const struct readings *readings,
                      const struct item *item, struct outcome *outcome)
{
    for (size_t i = 0; i < device->driver->point_count; i++) {
        const struct point *other = &device->driver->points[i];
        if (other == item->point || other->access == ACCESS_READ || other->command ||
            other->sequence || !span_equal(other->source, item->span))
            continue;
        struct item seen = {other, .raw = item->raw};
        if (!check_given(other, readings, &seen))
            refuse_value(&seen, outcome);
        check_limit(device, readings, other, item->raw, outcome);
    }
}

/* What can be told without converting it. */
static void check_range(const struct device_settings *device, const struct item *item,
                        struct outcome *outcome)
{
    const struct range *limit = settings_limit(device, item->point);
    if (item->unparsed || (!item->raw_given && !point_accepts(item->point, item->value)))
        refuse_value(item, outcome);
    else if (limit && !item->raw_given && !is_within(item->point, limit, item->value))
        refuse_limit(item->point, limit, outcome);
}

void check_value(const struct device_settings *device, const struct readings *readings,
                 struct item *item, struct outcome *outcome)
{
    const struct point *point = item->point;
    if (!point)
        return;
    bool sends_value = point->source.count && !point->sequence;
    if (readings && sends_value && would_be_false_zero(item, readings))
        outcome_fail(outcome, EXCEPTION_VALUE, "it is all but zero, and " WORD_ORDER_ADVICE);
    check_range(device, item, outcome);
    if (!readings || outcome->code)
        return;
    if (item->raw_given ? !check_given(point, readings, item)
                        : sends_value && !point_encode(point, readings, item->value, item->raw))
        refuse_value(item, outcome);
    item->converted = !outcome->code && (item->raw_given || sends_value);
    if (!sends_value || outcome->code)
        return;
    check_limit(device, readings, point, item->raw, outcome); /* as it is after rounding */
    if (item->raw_given || !point->mask)
        check_neighbours(device, readings, item, outcome);
}

void check_step(const struct device_settings *device, const struct readings *readings,
                const struct sequence *sequence, const struct step *step, struct outcome *outcome)
{
    if (!device->limits || step->kind != STEP_WRITE)
        return;
    uint16_t words[STEP_WORDS_MAX] = {step->value};
    if (step->compute)
        step->compute(readings, words);
    for (size_t i = 0; i < device->driver->point_count; i++) {
        const struct point *point = &device->driver->points[i];
        if (point->held && sequence->applies_held)
            check_limit(device, readings, point, words, outcome);
        else if (span_contains(step->span, point->source))
            check_limit(device, readings, point,
                        words + (point->source.address - step->span.address), outcome);
    }
}

void write_check_text(const struct device_settings *device, const struct point *point,
                      const char *text, struct outcome *outcome)
{
    uint16_t raw[TEXT_WORDS_MAX] = {0};
    struct item item = {point, point->source, .raw = raw};
    struct readings readings = {&(struct cache){0}, device->options, NAN};
    if (!point_writable_in_table(point))
        outcome_fail(outcome, EXCEPTION_ADDRESS, "the point is read-only");
    check_permission(device, &item, outcome);
    item.unparsed = !item_parse(&item, text);
    check_value(device, point->depends.count ? NULL : &readings, &item, outcome);
    if (point->command && item.value == 0)
        outcome_fail(outcome, EXCEPTION_VALUE, "a command ignores 0");
}
