#include "tracked.h"

#include <mbgate/base/hash.h>
#include <mbgate/base/text.h>
#include <mbgate/server/status_block.h>

const struct point presence_point = {"answers", .type = TYPE_BOOL};

const struct point *source_point(const struct source *source, size_t index)
{
    if (source->kind == SOURCE_DEVICE) {
        const struct driver *driver = device_settings(source->device)->driver;
        return index < driver->point_count ? &driver->points[index] : NULL;
    }
    const struct point *points = source->device ? block_status_points : gateway_points;
    bool exists = points[index].name &&
                  status_point_has_tag(plant_settings(source->state->plant), &points[index]);
    return exists ? &points[index] : NULL;
}

static const struct device_settings *settings_of(const struct source *source)
{
    return source->device ? device_settings(source->device) : NULL;
}

void source_name_tag(const struct source *source, const struct point *point, char *tag)
{
    if (source->kind == SOURCE_DEVICE)
        snprintf(tag, TAG_SIZE, "%s.%s", settings_of(source)->name, point->name);
    else
        name_status_tag(settings_of(source), point, tag);
}

bool source_is_restless(const struct source *source, const struct point *point)
{
    return source->kind != SOURCE_DEVICE &&
           word_listed("heartbeat uptime clients age reply_time requests failures "
                       "failsafe_heartbeat",
                       point->name);
}

static value_t own_value(const struct source *source, const struct point *point)
{
    if (point == &presence_point)
        return device_state_answers(device_status(source->device)->state);
    return status_value(source->state, settings_of(source), point);
}

static bool is_own(const struct source *source, const struct point *point)
{
    return source->kind != SOURCE_DEVICE || point == &presence_point;
}

struct seen source_look(const struct source *source, const struct point *point)
{
    if (is_own(source, point))
        return (struct seen){own_value(source, point), SAMPLE_GOOD};
    const struct image *image = device_image(source->device);
    const struct point_value *value = image_value(image, point);
    struct seen seen = {value->verdict == SAMPLE_GOOD ? value->value : 0, value->verdict};
    if (point->type == TYPE_TEXT && value->verdict == SAMPLE_GOOD)
        seen.value = hash_of(image->bytes + 2 * point->offset, 2 * point_words(point));
    return seen;
}

static void describe(struct emitter *json, const struct source *source, const struct point *point)
{
    char tag[TAG_SIZE];
    source_name_tag(source, point, tag);
    if (point == &presence_point)
        emit_text(json, "device", settings_of(source)->name);
    else
        emit_text(json, "tag", tag);
    emit_text(json, "type", type_name(point->type));
    emit_text(json, "units", point->units);
    emit_text(json, "description", point->description);
}

static void write_telemetry(struct emitter *json, const struct record *record, struct moment moment)
{
    const struct source *source = record->source;
    const struct point *point = record->point;
    struct sample sample = is_own(source, point)
                               ? sample_of_value(point, own_value(source, point))
                               : sample_of_point(device_image(source->device), point, moment.now);
    /* A value is dated by its read; its going stale, by the present. */
    bool was_read = sample.raw && sample.age != NEVER;
    emit_count(json, "id", record->id);
    if (record->first)
        describe(json, source, point);
    emit_seconds(json, "time", moment.wall - (was_read ? sample.age : 0));
    emit_string(json, "quality", sample_quality_name(sample.quality));
    if (sample.quality == SAMPLE_GOOD)
        emit_value(json, "value", &sample);
}

void write_tracked(struct emitter *json, const struct record *record, bool full,
                   struct moment moment)
{
    const struct source *source = record->source;
    emit_open(json, NULL, '{');
    if (!full) {
        write_telemetry(json, record, moment);
    } else {
        emit_seconds(json, "time", moment.wall);
        if (source->kind == SOURCE_DEVICE)
            emit_device_point(json, source->device, record->point);
        else
            emit_status_point(json, source->state, settings_of(source), record->point);
    }
    if (record->missed)
        emit_count(json, "missed", record->missed);
    emit_end_line(json);
}
