/* A tag and its sample as JSON. */
#include <mbgate/admin/state/state.h>
#include <mbgate/model/points/display.h>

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

static void emit_write_range(struct emitter *json, struct tag_ref tag)
{
    const struct point *point = point_of_tag(tag);
    const struct range *limit = settings_limit(tag.group->device, point);
    char text[TAG_SIZE];
    point_describe_range(point, text, sizeof text);
    if (limit)
        snprintf(text, sizeof text, "%.10g to %.10g%s%s", limit->min, limit->max,
                 point->units ? " " : "", point->units ? point->units : "");
    emit_text(json, "range", text);
}

void emit_tag(struct emitter *json, const struct state *state, struct tag_ref tag)
{
    const struct point *point = point_of_tag(tag);
    struct device *device =
        tag.group->kind == TAG_OF_DEVICE ? state_device(state, tag.group) : NULL;
    struct sample sample = state_sample(state, tag);
    char text[TAG_SIZE];
    tag_name(tag, text);
    emit_text(json, "tag", text);
    emit_sample(json, device ? device_image(device) : NULL, &sample);
    emit_open(json, "raw", '[');
    for (unsigned i = 0; sample.raw && i < point->source.count; i++)
        emit_count(json, NULL, sample.raw[i].value);
    emit_close(json, ']');
    if (device && device_alarm_text(device, point, text, sizeof text))
        emit_text(json, "alarm", alarm_level_name(point->alarm));

    emit_count(json, "unit", tag.group->unit);
    emit_count(json, "address", tag_address(tag));
    emit_count(json, "reference", reference_number(SPACE_HOLDING, tag_address(tag)));
    emit_text(json, "type", type_name(point->type));
    point_describe_source(point, text, sizeof text);
    emit_text(json, "source", text);
    emit_text(json, "description", point->description);
    emit_text(json, "access", tag_access(tag));
    if (device && point_writable_in_table(point))
        emit_write_range(json, tag);
}
