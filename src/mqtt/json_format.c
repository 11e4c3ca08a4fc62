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
    struct mqtt_message offline, online;
    /* Those that the broker may retain: true for a tag's, false for one that is to be cleared. */
    json_t *topics;
    uint64_t clearing_ends; /* in the outbox; 0 unless a topic is being cleared */

    /* The announcement, in its order. A broker that has crashed may still retain "online". */
    bool said_offline;
    void *next_topic;
    size_t next_tag;
    bool said_online;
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

static size_t publish(struct publishing_format *format, const struct change *change, size_t count)
{
    (void)count;
    const struct mqtt_tag *tag = change->tag;
    const struct reading *reading = &change->reading;
    if (tag->is_presence)
        return 1;
    char topic[TOPIC_SIZE];
    struct emitter json = {0};
    name_topic(format, tag, change->position.historical ? "/history" : "", topic);
    emit_start(&json);
    emit_open(&json, NULL, '{');
    if (reading->quality != SAMPLE_GOOD) {
        emit_literal(&json, "value", "null");
    } else if (tag->type == TYPE_TEXT) {
        emit_string(&json, "value", reading->text);
    } else {
        struct point point = {.type = tag->type};
        struct sample sample = sample_of_value(&point, reading->value);
        emit_value(&json, "value", &sample);
    }
    emit_string(&json, "quality", sample_quality_name(reading->quality));
    emit_text(&json, "units", tag->units);
    emit_time(&json, reading->time);
    emit_close(&json, '}');
    emit_finish(&json);
    struct mqtt_message message = {topic, json.bytes, json.length, (int)format->settings->qos,
                                   !change->position.historical};
    outbox_publish(format->outbox, &message, change, 1);
    free(json.bytes);
    return 1;
}

static struct mqtt_message will(struct publishing_format *format)
{
    return self_of(format)->offline;
}

/* Notes them in the spool, so that one is cleared even if its tag goes while we do not run. */
static void list_topics(struct json_format *self)
{
    const struct tag_set *set = self->format.set;
    for (size_t i = 0; i < set->count; i++) {
        char topic[TOPIC_SIZE];
        name_topic(&self->format, &set->tags[i], "", topic);
        if (!set->tags[i].is_presence)
            json_object_set_new(self->topics, topic, json_true());
    }
    char *note = required(json_dumps(self->topics, JSON_COMPACT | JSON_SORT_KEYS));
    change_log_keep_note(self->format.log, NOTE_TOPICS, note);
    free(note);
}

/* Those of another node name are left alone, since another gateway may have taken it. */
static void mark_as_gone(struct json_format *self, json_t *topics)
{
    size_t prefix = strlen(self->status_topic) - strlen("status");
    const char *topic;
    json_t *value;
    json_object_foreach (topics, topic, value)
        if (strncmp(topic, self->status_topic, prefix) == 0 && !strpbrk(topic, "+#"))
            json_object_set_new(self->topics, topic, json_false());
}

/* It tells no value again: those that were refused are the outbox's to publish. */
static void repeat_notices(struct publishing_format *format)
{
    struct json_format *self = self_of(format);
    char **note = &change_log_status(format->log)->found_notes[NOTE_TOPICS];
    json_t *noted = json_loads(*note ? *note : "", 0, NULL);
    mark_as_gone(self, noted);
    json_decref(noted);
    free(*note);
    *note = NULL;
    list_topics(self);
    self->said_online = false;
    self->next_topic = json_object_iter(self->topics);
}

static void tags_changed(struct publishing_format *format)
{
    struct json_format *self = self_of(format);
    mark_as_gone(self, self->topics);
    self->next_tag = 0;
    repeat_notices(format);
}

static void connected(struct publishing_format *format)
{
    self_of(format)->said_offline = false;
    tags_changed(format);
}

static enum announcement announce(struct publishing_format *format, usec_t now)
{
    (void)now;
    struct json_format *self = self_of(format);
    struct outbox *outbox = format->outbox;
    if (!self->said_offline) {
        outbox_publish(outbox, &self->offline, NULL, 0);
        self->said_offline = true;
    } else if (self->next_topic) {
        struct mqtt_message empty = {json_object_iter_key(self->next_topic), NULL, 0, 1, true};
        if (json_is_false(json_object_iter_value(self->next_topic)) &&
            outbox_publish(outbox, &empty, NULL, 0))
            self->clearing_ends = outbox->end;
        self->next_topic = json_object_iter_next(self->topics, self->next_topic);
    } else if (self->next_tag < format->set->count) {
        struct mqtt_tag *tag = &format->set->tags[self->next_tag++];
        publish(format, &tag->current, 1);
        tag->unpublished = false;
    } else if (!self->said_online) {
        outbox_publish(outbox, &self->online, NULL, 0);
        self->said_online = true;
    } else if (self->clearing_ends && outbox->first >= self->clearing_ends &&
               !outbox->notice_refused) {
        self->clearing_ends = 0;
        json_object_clear(self->topics);
        list_topics(self);
    } else {
        return ANNOUNCED_ALL;
    }
    return ANNOUNCED_ONE;
}

static struct publishing_format *create(const struct publishing_format *parts)
{
    struct json_format *self = allocate(1, sizeof *self);
    *self = (struct json_format){*parts, .topics = json_object()};
    snprintf(self->status_topic, sizeof self->status_topic, "mbgate/%s/status",
             parts->settings->node);
    self->offline =
        (struct mqtt_message){self->status_topic, "offline", strlen("offline"), 1, true};
    self->online = (struct mqtt_message){self->status_topic, "online", strlen("online"), 1, true};
    return &self->format;
}

static void destroy(struct publishing_format *format)
{
    json_decref(self_of(format)->topics);
    free(self_of(format));
}

const struct format_kind json_format = {
    .create = create,
    .destroy = destroy,
    .will = will,
    .connected = connected,
    .tags_changed = tags_changed,
    .retry = repeat_notices,
    .announce = announce,
    .publish = publish,
};
