/* A retained topic for each tag, and one that says whether they are live. */
#include "format.h"

#include <mbgate/admin/state/emit.h>
#include <mbgate/base/memory.h>

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

struct json_format {
    struct publishing_format format;
    char status_topic[TOPIC_SIZE];
    /* Sets of topics: the tags', and those of ours that the broker may retain beyond them. */
    json_t *current, *gone;

    enum {
        SAY_OFFLINE, /* a broker that has crashed may still retain "online" */
        CLEAR_GONE,
        TELL_VALUES,
        SAY_ONLINE,
        LIVE,
    } step;
    void *next_gone;
    size_t next_tag;
};

static struct json_format *self_of(struct publishing_format *format)
{
    return CONTAINER_OF(format, struct json_format, format);
}

static void name_topic(const struct publishing_format *format, const struct mqtt_tag *tag,
                       const char *suffix, char *topic)
{
    snprintf(topic, TOPIC_SIZE, "mbgate/%s/%.*s/%s%s", format->settings->node,
             (int)strcspn(tag->name, "."), tag->name, tag_point(tag), suffix);
}

static void emit_time(struct emitter *json, usec_t time)
{
    char text[64];
    struct tm utc = {0};
    gmtime_r(&(time_t){(time_t)(time / SECOND)}, &utc);
    size_t length = strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", &utc);
    snprintf(text + length, sizeof text - length, ".%03dZ", (int)(time % SECOND / MILLISECOND));
    emit_string(json, "time", text);
}

static void emit_reading_value(struct emitter *json, enum type type, const struct reading *reading)
{
    if (reading->quality != SAMPLE_GOOD) {
        emit_literal(json, "value", "null");
    } else if (type == TYPE_TEXT) {
        emit_string(json, "value", reading->text);
    } else {
        struct point point = {.type = type};
        struct sample sample = sample_of_value(&point, reading->value);
        /* As in the API: most JSON readers would round a 64-bit integer. */
        (type == TYPE_U64 || type == TYPE_I64 ? emit_string : emit_literal)(json, "value",
                                                                            sample.text);
    }
}

static size_t publish(struct publishing_format *format, const struct change *change, size_t count,
                      enum cargo cargo)
{
    (void)count;
    const struct mqtt_tag *tag = change->tag;
    const struct reading *reading = &change->reading;
    if (tag->is_presence)
        return 1;
    char topic[TOPIC_SIZE];
    struct emitter json = {0};
    name_topic(format, tag, cargo == CARGO_HISTORY ? "/history" : "", topic);
    emit_start(&json);
    emit_open(&json, NULL, '{');
    emit_reading_value(&json, tag->type, reading);
    emit_string(&json, "quality", sample_quality_name(reading->quality));
    emit_text(&json, "units", tag->units);
    emit_time(&json, reading->time);
    emit_close(&json, '}');
    emit_finish(&json);
    struct mqtt_message message = {topic, json.bytes, json.length, (int)format->settings->qos,
                                   cargo == CARGO_LIVE};
    uplink_publish(format->uplink, &message, cargo, change, 1);
    free(json.bytes);
    return 1;
}

static struct mqtt_message status_message(const struct json_format *self, const char *status)
{
    return (struct mqtt_message){self->status_topic, status, strlen(status), 1, true};
}

static struct mqtt_message will(struct publishing_format *format)
{
    return status_message(self_of(format), "offline");
}

/* So that a topic is cleared even if its tag goes while this program is not running. */
static void remember_topics(struct json_format *self)
{
    json_t *all = json_copy(self->current);
    json_object_update(all, self->gone);
    char *note = required(json_dumps(all, JSON_COMPACT | JSON_SORT_KEYS));
    change_log_keep_note(self->format.log, NOTE_TOPICS, note);
    free(note);
    json_decref(all);
}

/* Those of another node name are left, since another gateway may have taken it. */
static void note_gone(struct json_format *self, json_t *topics)
{
    size_t prefix = strlen(self->status_topic) - strlen("status");
    const char *topic;
    json_t *value;
    json_object_foreach (topics, topic, value)
        if (strncmp(topic, self->status_topic, prefix) == 0 && !strpbrk(topic, "+#") &&
            !json_object_get(self->current, topic))
            json_object_set_new(self->gone, topic, json_true());
}

static void start_over(struct json_format *self)
{
    if (self->step != SAY_OFFLINE)
        self->step = CLEAR_GONE;
    self->next_gone = json_object_iter(self->gone);
    self->next_tag = 0;
}

static void recall_topics(struct json_format *self)
{
    char *note = change_log_take_note(self->format.log, NOTE_TOPICS);
    if (!note)
        return;
    json_t *topics = json_loads(note, 0, NULL);
    note_gone(self, topics);
    json_decref(topics);
    free(note);
    remember_topics(self);
    if (json_object_size(self->gone))
        start_over(self);
}

static void tags_changed(struct publishing_format *format)
{
    struct json_format *self = self_of(format);
    json_t *earlier = self->current;
    json_object_update(earlier, self->gone);
    json_object_clear(self->gone);
    self->current = json_object();
    for (size_t i = 0; i < format->set->count; i++) {
        char topic[TOPIC_SIZE];
        name_topic(format, &format->set->tags[i], "", topic);
        if (!format->set->tags[i].is_presence)
            json_object_set_new(self->current, topic, json_true());
    }
    note_gone(self, earlier);
    json_decref(earlier);
    recall_topics(self);
    remember_topics(self);
    start_over(self);
}

static void connected(struct publishing_format *format)
{
    struct json_format *self = self_of(format);
    self->step = SAY_OFFLINE;
    recall_topics(self);
    start_over(self);
}

/* The values that were refused are the uplink's to publish again. */
static void retry(struct publishing_format *format)
{
    struct json_format *self = self_of(format);
    if (self->step == LIVE) {
        start_over(self);
        self->next_tag = format->set->count;
    }
}

static enum announcement announce(struct publishing_format *format, usec_t now)
{
    (void)now;
    struct json_format *self = self_of(format);
    if (self->step == LIVE)
        return ANNOUNCED_ALL;
    if (self->step == SAY_OFFLINE || self->step == SAY_ONLINE) {
        struct mqtt_message status =
            status_message(self, self->step++ == SAY_ONLINE ? "online" : "offline");
        uplink_publish(format->uplink, &status, CARGO_NOTICE, NULL, 0);
    } else if (self->step == CLEAR_GONE && self->next_gone) {
        struct mqtt_message empty = {json_object_iter_key(self->next_gone), NULL, 0, 1, true};
        uplink_publish(format->uplink, &empty, CARGO_NOTICE, NULL, 0);
        self->next_gone = json_object_iter_next(self->gone, self->next_gone);
    } else if (self->step == TELL_VALUES && self->next_tag < format->set->count) {
        struct mqtt_tag *tag = &format->set->tags[self->next_tag++];
        publish(format, &tag->current, 1, CARGO_LIVE);
        tag->unpublished = false;
    } else {
        self->step++;
    }
    return ANNOUNCED_ONE;
}

static void announced(struct publishing_format *format)
{
    struct json_format *self = self_of(format);
    if (self->step != LIVE || json_object_size(self->gone) == 0)
        return;
    json_object_clear(self->gone);
    remember_topics(self);
}

static struct publishing_format *create(const struct publishing_format *parts)
{
    struct json_format *self = allocate(1, sizeof *self);
    *self = (struct json_format){*parts, .current = json_object(), .gone = json_object()};
    snprintf(self->status_topic, sizeof self->status_topic, "mbgate/%s/status",
             parts->settings->node);
    return &self->format;
}

static void destroy(struct publishing_format *format)
{
    struct json_format *self = self_of(format);
    json_decref(self->current);
    json_decref(self->gone);
    free(self);
}

const struct format_kind json_format = {
    .create = create,
    .destroy = destroy,
    .will = will,
    .connected = connected,
    .tags_changed = tags_changed,
    .retry = retry,
    .announce = announce,
    .announced = announced,
    .publish = publish,
};
