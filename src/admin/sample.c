#include "sample.h"

#include <mbgate/map.h>

#include <math.h>
#include <stdlib.h>

#define FIRST_REFERENCE 400001

static void format_exactly(struct sample *sample)
{
    enum type type = sample->point->type;
    double number = value_to_number(type, sample->value);
    value_format(type, sample->value, sample->text, sizeof sample->text);
    for (int digits = 16; type == TYPE_F64 && digits <= 17; digits++)
        if (strtod(sample->text, NULL) != number)
            snprintf(sample->text, sizeof sample->text, "%.*g", digits, number);
}

struct sample sample_of_value(const struct point *point, value_t value)
{
    struct sample sample = {.point = point, .value = value, .age = NEVER};
    if (isfinite(value_to_number(point->type, value)))
        format_exactly(&sample);
    else
        sample.quality = SAMPLE_NO_VALUE;
    return sample;
}

struct sample sample_of_device(const struct admin *admin, struct device *device,
                               const struct point *point)
{
    const struct image *image = device_image(device);
    const struct point_value *value = image_value(image, point);
    struct sample sample = {.point = point, .quality = SAMPLE_NO_VALUE};
    if (value->has_value && point->type == TYPE_TEXT) {
        sample.quality = SAMPLE_GOOD;
        image_format(image, point, sample.text, sizeof sample.text);
    } else if (value->has_value) {
        sample = sample_of_value(point, value->value);
    }

    if (value->quality != QUALITY_GOOD)
        sample.quality = value->quality == QUALITY_STALE ? SAMPLE_STALE : SAMPLE_UNREAD;
    else if (value->refused)
        sample.quality = SAMPLE_ABSENT;
    else
        sample.raw = value->source;
    usec_t read_at = image_read_at(image, point);
    sample.age = read_at == NEVER ? NEVER : admin_now(admin) - read_at;
    return sample;
}

static const char *choice_name(const struct sample *sample)
{
    const char *name = point_choice_name(sample->point, sample->value);
    if (!name && sample->point->type == TYPE_BOOL)
        return sample->value ? "on" : "off";
    return name;
}

/* Most JSON readers would round a 64-bit integer, so it travels as a string. */
static void emit_value(struct emitter *json, const char *key, const struct sample *sample)
{
    enum type type = sample->point->type;
    if (type == TYPE_TEXT || type == TYPE_U64 || type == TYPE_I64)
        emit_string(json, key, sample->text);
    else
        emit_literal(json, key, sample->text);
}

void emit_sample(struct emitter *json, const struct sample *sample)
{
    static const char *const qualities[] = {"good", "stale", "unread", "no_value", "absent"};
    bool good = sample->quality == SAMPLE_GOOD;
    emit_text(json, "name", sample->point->name);
    emit_text(json, "quality", qualities[sample->quality]);
    if (good)
        emit_value(json, "value", sample);
    else
        emit_literal(json, "value", "null");
    emit_text(json, "choice", good ? choice_name(sample) : NULL);
    if (sample->quality == SAMPLE_STALE && sample->text[0]) {
        emit_value(json, "last_value", sample);
        emit_text(json, "last_choice", choice_name(sample));
    }
    emit_text(json, "units", sample->point->units);
    emit_seconds(json, "age", sample->age);
}

void emit_point(struct emitter *json, const struct point *point, unsigned unit, unsigned base)
{
    char source[32];
    point_describe_source(point, source, sizeof source);
    emit_count(json, "unit", unit);
    emit_count(json, "address", base + point->offset);
    emit_count(json, "reference", FIRST_REFERENCE + base + point->offset);
    emit_text(json, "type", type_name(point->type));
    emit_text(json, "source", source);
    emit_text(json, "description", point->description);
}

void emit_device_point(struct emitter *json, const struct admin *admin, struct device *device,
                       const struct point *point)
{
    const struct device_settings *settings = device_settings(device);
    struct sample sample = sample_of_device(admin, device, point);
    char text[TAG_SIZE];
    snprintf(text, sizeof text, "%s.%s", settings->name, point->name);
    emit_text(json, "tag", text);
    emit_sample(json, &sample);
    emit_open(json, "raw", '[');
    for (unsigned i = 0; sample.raw && i < point->source.count; i++)
        emit_count(json, NULL, sample.raw[i].value);
    emit_close(json, ']');
    if (device_alarm_text(device, point, text, sizeof text))
        emit_text(json, "alarm", alarm_level_name(point->alarm));

    emit_point(json, point, settings->table, settings->block * BLOCK_WORDS);
    emit_text(json, "access", map_access(settings, point));
    if (point_writable_in_table(point)) {
        point_describe_range(point, text, sizeof text);
        emit_text(json, "range", text);
    }
}
