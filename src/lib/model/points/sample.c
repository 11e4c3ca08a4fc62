#include <mbgate/base/text.h>
#include <mbgate/model/points/sample.h>

#include <math.h>

struct sample sample_of_value(const struct point *point, value_t value)
{
    struct sample sample = {.point = point, .value = value, .age = NEVER};
    double number = value_to_number(point->type, value);
    if (!isfinite(number))
        sample.quality = SAMPLE_NO_VALUE;
    else if (point->type == TYPE_F64)
        text_exact_number(sample.text, sizeof sample.text, number);
    else
        value_format(point->type, value, sample.text, sizeof sample.text);
    return sample;
}

struct sample sample_of_point(const struct image *image, const struct point *point, usec_t now)
{
    const struct point_value *value = image_value(image, point);
    struct sample sample = {.point = point};
    if (value->has_value && point->type == TYPE_TEXT)
        image_format(image, point, sample.text, sizeof sample.text);
    else if (value->has_value)
        sample = sample_of_value(point, value->value);
    sample.quality = value->verdict;
    if (value->verdict == SAMPLE_GOOD || value->verdict == SAMPLE_NO_VALUE)
        sample.raw = value->source;
    usec_t read_at = image_read_at(image, point);
    sample.age = read_at == NEVER ? NEVER : now - read_at;
    return sample;
}

const char *sample_quality_name(enum sample_quality quality)
{
    static const char *const names[] = {"good", "stale", "unread", "no_value", "absent"};
    return names[quality];
}

const char *sample_choice(const struct sample *sample)
{
    const char *name = point_choice_name(sample->point, sample->value);
    if (!name && sample->point->type == TYPE_BOOL)
        return sample->value ? "on" : "off";
    return name;
}
