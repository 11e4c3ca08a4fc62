#include <mbgate/admin/state/point_json.h>

#include <mbgate/admin/tag_list/tag_list.h>
#include <mbgate/model/points/display.h>
#include <mbgate/server/status_block.h>

#define FIRST_REFERENCE 400001

/* Most JSON readers would round a 64-bit integer, so it travels as a string. */
void emit_value(struct emitter *json, const char *key, const struct sample *sample)
{
    enum type type = sample->point->type;
    if (type == TYPE_TEXT || type == TYPE_U64 || type == TYPE_I64)
        emit_string(json, key, sample->text);
    else
        emit_literal(json, key, sample->text);
}

void emit_sample(struct emitter *json, const struct image *image, const struct sample *sample)
{
    bool good = sample->quality == SAMPLE_GOOD;
    emit_text(json, "name", sample->point->name);
    emit_text(json, "quality", sample_quality_name(sample->quality));
    if (good)
        emit_value(json, "value", sample);
    else
        emit_literal(json, "value", "null");
    emit_text(json, "choice", good ? sample_choice(sample) : NULL);
    if (sample->quality == SAMPLE_STALE && sample->text[0]) {
        emit_value(json, "last_value", sample);
        emit_text(json, "last_choice", sample_choice(sample));
    }
    if (image && type_is_float(sample->point->type) && sample->text[0] &&
        (good || sample->quality == SAMPLE_STALE)) {
        char shown[VALUE_TEXT_MAX];
        display_number(sample, display_decimals(image, sample->point), shown, sizeof shown);
        emit_text(json, "shown", shown);
    }
    emit_text(json, "units", sample->point->units);
    emit_seconds(json, "age", sample->age);
}

static void emit_point(struct emitter *json, const struct point *point, unsigned unit,
                       unsigned base)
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

void emit_device_point(struct emitter *json, struct device *device, const struct point *point)
{
    const struct device_settings *settings = device_settings(device);
    struct sample sample = device_sample(device, point);
    char text[TAG_SIZE];
    snprintf(text, sizeof text, "%s.%s", settings->name, point->name);
    emit_text(json, "tag", text);
    emit_sample(json, device_image(device), &sample);
    emit_open(json, "raw", '[');
    for (unsigned i = 0; sample.raw && i < point->source.count; i++)
        emit_count(json, NULL, sample.raw[i].value);
    emit_close(json, ']');
    if (device_alarm_text(device, point, text, sizeof text))
        emit_text(json, "alarm", alarm_level_name(point->alarm));

    emit_point(json, point, settings->table, settings->block * BLOCK_WORDS);
    emit_text(json, "access", map_access(settings, point));
    if (point_writable_in_table(point)) {
        const struct range *limit = settings_limit(settings, point);
        point_describe_range(point, text, sizeof text);
        if (limit)
            snprintf(text, sizeof text, "%.10g to %.10g%s%s", limit->min, limit->max,
                     point->units ? " " : "", point->units ? point->units : "");
        emit_text(json, "range", text);
    }
}

void name_status_tag(const struct device_settings *device, const struct point *point, char *tag)
{
    snprintf(tag, TAG_SIZE, "gateway.%s%s%s", device ? device->name : "", device ? "_" : "",
             point->name);
}

static unsigned status_unit(const struct state *state, const struct device_settings *device)
{
    return device ? device->table : plant_settings(state->plant)->unit;
}

static unsigned status_base(const struct device_settings *device)
{
    return device ? device->block * STATUS_WORDS_PER_BLOCK : 0;
}

value_t status_value(const struct state *state, const struct device_settings *device,
                     const struct point *point)
{
    return server_status_value(state->server, status_unit(state, device),
                               status_base(device) + point->offset, point->type);
}

void emit_status_point(struct emitter *json, const struct state *state,
                       const struct device_settings *device, const struct point *point)
{
    char tag[TAG_SIZE];
    struct sample sample = sample_of_value(point, status_value(state, device, point));
    name_status_tag(device, point, tag);
    emit_text(json, "tag", tag);
    emit_sample(json, NULL, &sample);
    emit_literal(json, "raw", "[]");
    emit_point(json, point, status_unit(state, device), status_base(device));
    emit_text(json, "access", point->access == ACCESS_READ ? "r" : "rw");
}
