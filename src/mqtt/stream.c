#include "stream.h"

#include <mbgate/admin/state/publisher.h>

#include <math.h>
#include <string.h>

#define STREAM_VERSION 1

/* Borrowed from the record. */
static char *text_at(const json_t *record, const char *key)
{
    return (char *)json_string_value(json_object_get(record, key));
}

static bool read_time(const json_t *record, const char *key, usec_t *time)
{
    const json_t *member = json_object_get(record, key);
    double seconds = json_number_value(member);
    if (!json_is_number(member) || seconds < 0 || seconds > (double)TIME_MAX / SECOND)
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

static bool take_definition(struct tag_set *set, const json_t *record, size_t id)
{
    char *device = text_at(record, "device");
    const char *type = text_at(record, "type");
    struct mqtt_tag tag = {
        .name = device ? device : text_at(record, "tag"),
        .units = text_at(record, "units"),
        .description = text_at(record, "description"),
        .is_presence = device != NULL,
    };
    if (id != set->count || !tag.name || !type || !type_from_name(type, &tag.type) ||
        !read_reading(record, tag.type, &tag.newest))
        return false;
    tag_set_add(set, &tag);
    return true;
}

static enum telemetry_event take_notice(struct telemetry_parser *parser, const json_t *record,
                                        const char *kind)
{
    if (strcmp(kind, "begin") == 0) {
        stream_reset(parser);
        parser->phase = STREAM_LISTING;
        bool good = json_number_value(json_object_get(record, "version")) == STREAM_VERSION &&
                    publisher_read_settings(json_object_get(record, "mqtt"), &parser->settings);
        return good ? STREAM_BEGAN : STREAM_NONSENSE;
    }
    if (strcmp(kind, "ready") == 0) {
        bool good =
            parser->phase == STREAM_LISTING && tag_set_finish(&parser->listed, &parser->settings);
        parser->phase = STREAM_RUNNING;
        return good ? STREAM_LISTED : STREAM_NONSENSE;
    }
    if (strcmp(kind, "clock") == 0)
        return read_time(record, "offset", &parser->time) ? STREAM_CLOCK : STREAM_NONSENSE;
    if (strcmp(kind, "complete") == 0)
        return parser->phase == STREAM_RUNNING && read_time(record, "until", &parser->time)
                   ? STREAM_COMPLETE
                   : STREAM_NONSENSE;
    return STREAM_NOTHING; /* a later gateway may have more to say */
}

enum telemetry_event stream_take(struct telemetry_parser *parser, const json_t *line,
                                 const struct tag_set *set)
{
    const json_t *member = json_object_get(line, "id");
    const char *kind = member ? NULL : text_at(line, "kind");
    double id = json_number_value(member);
    if (kind)
        return take_notice(parser, line, kind);
    if (!json_is_number(member) || id < 0 || id > UINT32_MAX || parser->phase == STREAM_NEW)
        return STREAM_NONSENSE;
    if (parser->phase == STREAM_LISTING)
        return take_definition(&parser->listed, line, (size_t)id) ? STREAM_NOTHING
                                                                  : STREAM_NONSENSE;
    if ((size_t)id >= set->count)
        return STREAM_NONSENSE;
    struct mqtt_tag *tag = &set->tags[(size_t)id];
    double missed = json_number_value(json_object_get(line, "missed"));
    parser->change = (struct change){tag};
    parser->missed = tag->is_presence ? 0 : (uint64_t)fmin(fmax(missed, 0), UINT32_MAX);
    return read_reading(line, tag->type, &parser->change.reading) ? STREAM_CHANGE : STREAM_NONSENSE;
}

void stream_reset(struct telemetry_parser *parser)
{
    tag_set_release(&parser->listed);
    parser->phase = STREAM_NEW;
}
