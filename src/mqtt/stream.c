#include "stream.h"

#include <mbgate/admin/state/publisher.h>
#include <mbgate/base/text.h>

#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define STREAM_VERSION 1
#define SECONDS_MAX 253402300799.0 /* the end of the year 9999 */

/* Borrowed from the record. */
static char *text_at(const json_t *record, const char *key)
{
    return (char *)json_string_value(json_object_get(record, key));
}

static bool read_time(const json_t *record, const char *key, usec_t *time)
{
    const json_t *member = json_object_get(record, key);
    double seconds = json_number_value(member);
    if (!json_is_number(member) || seconds < 0 || seconds > SECONDS_MAX)
        return false;
    *time = llround(seconds * SECOND);
    return true;
}

static bool read_value(const json_t *value, enum type type, struct reading *reading)
{
    char *text = (char *)json_string_value(value);
    if (type == TYPE_TEXT) {
        reading->text = text;
        return text != NULL;
    }
    if (type == TYPE_U64 || type == TYPE_I64)
        return text && point_parse(&(struct point){.type = type}, text, &reading->value);
    return json_is_number(value) &&
           value_from_number(type, json_number_value(value), &reading->value) &&
           isfinite(value_to_number(type, reading->value));
}

static bool read_reading(const json_t *record, enum type type, struct reading *reading)
{
    const char *quality = text_at(record, "quality");
    if (!quality || !read_time(record, "time", &reading->time))
        return false;
    for (reading->quality = SAMPLE_GOOD; reading->quality <= SAMPLE_ABSENT; reading->quality++)
        if (strcmp(quality, sample_quality_name(reading->quality)) == 0)
            return reading->quality != SAMPLE_GOOD ||
                   read_value(json_object_get(record, "value"), type, reading);
    return false;
}

static bool take_definition(struct telemetry_parser *stream, const json_t *record, size_t id)
{
    char *device = text_at(record, "device");
    const char *type = text_at(record, "type");
    struct mqtt_tag tag = {
        .name = device ? device : text_at(record, "tag"),
        .units = text_at(record, "units"),
        .description = text_at(record, "description"),
        .is_presence = device != NULL,
    };
    if (id != stream->draft.count || !tag.name || !type || !type_from_name(type, &tag.type) ||
        !read_reading(record, tag.type, &tag.newest))
        return false;
    tag_set_add(&stream->draft, &tag);
    return true;
}

static bool take_change(struct telemetry_parser *stream, const json_t *record, size_t id)
{
    if (id >= stream->set->count)
        return false;
    struct mqtt_tag *tag = &stream->set->tags[id];
    struct reading reading = {0};
    double missed = json_number_value(json_object_get(record, "missed"));
    if (!read_reading(record, tag->type, &reading) || missed < 0 || missed > UINT32_MAX)
        return false;
    stream->hooks->changed(stream->owner, tag, &reading, (uint64_t)missed);
    return true;
}

static bool take_notice(struct telemetry_parser *stream, const json_t *record, const char *kind)
{
    usec_t time;
    if (strcmp(kind, "begin") == 0) {
        const json_t *group = json_object_get(record, "mqtt");
        struct mqtt_settings settings;
        if (json_number_value(json_object_get(record, "version")) != STREAM_VERSION ||
            (group && !publisher_read_settings(group, &settings)))
            return false;
        stream_reset(stream);
        stream->phase = STREAM_LISTING;
        stream->hooks->began(stream->owner, group ? &settings : NULL);
    } else if (strcmp(kind, "clock") == 0) {
        if (!read_time(record, "offset", &time))
            return false;
        stream->hooks->clock_set(stream->owner, time);
    } else if (strcmp(kind, "ready") == 0) {
        if (stream->phase != STREAM_LISTING || !tag_set_finish(&stream->draft, stream->settings))
            return false;
        stream->phase = STREAM_RUNNING;
        stream->hooks->listed(stream->owner, &stream->draft);
        stream->draft = (struct tag_set){0};
    } else if (strcmp(kind, "complete") == 0) {
        if (stream->phase != STREAM_RUNNING || !read_time(record, "until", &time))
            return false;
        stream->hooks->complete(stream->owner, time);
    }
    return true; /* a later gateway may have more to say */
}

static bool take_record(struct telemetry_parser *stream, const json_t *record)
{
    const json_t *member = json_object_get(record, "id");
    double id = json_number_value(member);
    if (!json_is_number(member))
        return text_at(record, "kind") && take_notice(stream, record, text_at(record, "kind"));
    if (id < 0 || id > UINT32_MAX || stream->phase == STREAM_NEW)
        return false;
    return stream->phase == STREAM_LISTING ? take_definition(stream, record, (size_t)id)
                                           : take_change(stream, record, (size_t)id);
}

bool stream_take(struct telemetry_parser *stream, const char *line, size_t length)
{
    json_t *record = json_loadb(line, length, JSON_DECODE_INT_AS_REAL, NULL);
    bool good = take_record(stream, record);
    if (!good && text_at(record, "message"))
        snprintf(stream->problem, sizeof stream->problem, "it refuses the subscription: %s",
                 text_at(record, "message"));
    else if (!good)
        text_copy(stream->problem, sizeof stream->problem,
                  "its answer makes no sense; is it mbgated " MBGATE_VERSION "?");
    json_decref(record);
    return good;
}

void stream_reset(struct telemetry_parser *stream)
{
    tag_set_release(&stream->draft);
    stream->phase = STREAM_NEW;
}
