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
    /* Those that the broker may retain: true for a tag's, false for one that is to be cleared. */
    json_t *topics;
    bool has_cleared;

    enum {
        SAY_OFFLINE, /* a broker that has crashed may still retain "online" */
        CLEAR_GONE,
        TELL_VALUES,
        SAY_ONLINE,
        LIVE,
    } step;
    void *next_topic;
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
                                   cargo == CARGO_LIVE};
    outbox_publish(format->outbox, &message, cargo, change, 1);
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
    char *note = required(json_dumps(self->topics, JSON_COMPACT | JSON_SORT_KEYS));
    change_log_keep_note(self->format.log, NOTE_TOPICS, note);
    free(note);
}

/* Those of another node name are left alone, since another gateway may have taken it. */
static void adopt_topics(struct json_format *self, json_t *earlier)
{
    size_t prefix = strlen(self->status_topic) - strlen("status");
    const char *topic;
    json_t *value;
    json_object_foreach (earlier, topic, value)
        if (strncmp(topic, self->status_topic, prefix) == 0 && !strpbrk(topic, "+#") &&
            !json_object_get(self->topics, topic))
            json_object_set_new(self->topics, topic, json_false());
    json_decref(earlier);
}

static void start_over(struct json_format *self)
{
    char **note = &change_log_status(self->format.log)->found_notes[NOTE_TOPICS];
    adopt_topics(self, json_loads(*note ? *note : "", 0, NULL));
    free(*note);
    *note = NULL;
    remember_topics(self);
    self->step = self->step == SAY_OFFLINE ? SAY_OFFLINE : CLEAR_GONE;
    self->next_topic = json_object_iter(self->topics);
    self->next_tag = 0;
}

static void tags_changed(struct publishing_format *format)
{
    struct json_format *self = self_of(format);
    json_t *earlier = self->topics;
    self->topics = json_object();
    for (size_t i = 0; i < format->set->count; i++) {
        char topic[TOPIC_SIZE];
        name_topic(format, &format->set->tags[i], "", topic);
        if (!format->set->tags[i].is_presence)
            json_object_set_new(self->topics, topic, json_true());
    }
    adopt_topics(self, earlier);
    start_over(self);
}

static void connected(struct publishing_format *format)
{
    self_of(format)->step = SAY_OFFLINE;
    start_over(self_of(format));
}

/* The values that were refused are the outbox's to publish again. */
static void retry(struct publishing_format *format)
{
    struct json_format *self = self_of(format);
    size_t told = self->next_tag;
    start_over(self);
    self->next_tag = told;
}

static void forget_cleared_topics(struct json_format *self)
{
    const char *topic;
    json_t *current;
    void *next;
    json_object_foreach_safe (self->topics, next, topic, current)
        if (json_is_false(current))
            json_object_del(self->topics, topic);
    self->has_cleared = false;
    remember_topics(self);
}

static enum announcement announce(struct publishing_format *format, usec_t now)
{
    (void)now;
    struct json_format *self = self_of(format);
    if (self->step == LIVE && self->has_cleared && !format->outbox->notices_in_flight &&
        !format->outbox->notice_refused)
        forget_cleared_topics(self);
    if (self->step == LIVE)
        return ANNOUNCED_ALL;
    if (self->step == SAY_OFFLINE || self->step == SAY_ONLINE) {
        struct mqtt_message status =
            status_message(self, self->step++ == SAY_ONLINE ? "online" : "offline");
        outbox_publish(format->outbox, &status, CARGO_NOTICE, NULL, 0);
    } else if (self->step == CLEAR_GONE && self->next_topic) {
        struct mqtt_message empty = {json_object_iter_key(self->next_topic), NULL, 0, 1, true};
        if (json_is_false(json_object_iter_value(self->next_topic)))
            self->has_cleared |= outbox_publish(format->outbox, &empty, CARGO_NOTICE, NULL, 0);
        self->next_topic = json_object_iter_next(self->topics, self->next_topic);
    } else if (self->step == TELL_VALUES && self->next_tag < format->set->count) {
        struct mqtt_tag *tag = &format->set->tags[self->next_tag++];
        publish(format, &tag->current, 1, CARGO_LIVE);
        tag->unpublished = false;
    } else {
        self->step++;
    }
    return ANNOUNCED_ONE;
}

static struct publishing_format *create(const struct publishing_format *parts)
{
    struct json_format *self = allocate(1, sizeof *self);
    *self = (struct json_format){*parts};
    snprintf(self->status_topic, sizeof self->status_topic, "mbgate/%s/status",
             parts->settings->node);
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
    .retry = retry,
    .announce = announce,
    .publish = publish,
};
