/* A Sparkplug B 3.0 edge node. The gateway's own tags are the node's metrics. */
#include "format.h"
#include "sparkplug_payload.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SEQUENCE_COUNT 256
/* Requests that come in a burst earn one rebirth now and one more after this. */
#define REBIRTH_PAUSE SECOND

struct sparkplug {
    struct publishing_format format;
    char command_topic[TOPIC_SIZE], death_topic[TOPIC_SIZE], host_topic[TOPIC_SIZE];
    char topic[TOPIC_SIZE]; /* of the message that is being built */
    uint8_t *death;
    unsigned bd_seq, next_bd_seq;
    int sequence;

    /* Of the primary host's STATE messages, on any connection: the latest, and the latest online.
     */
    int64_t state_timestamp, online_timestamp;
    enum {
        NODE_UNBORN,
        NODE_BORN,
        NODE_REBIRTH_DUE,
        NODE_TOO_LARGE,
    } node;
    usec_t born_at;     /* monotonic */
    size_t next_device; /* to be checked for a birth or death that is due */
    struct log_limit complaints;
};

static struct sparkplug *self_of(const struct publishing_format *format)
{
    return CONTAINER_OF(format, struct sparkplug, format);
}

static void name_topic(const struct publishing_format *format, const char *type, const char *device,
                       char *out)
{
    snprintf(out, TOPIC_SIZE, "spBv1.0/%s/%s/%s%s%s", format->settings->group, type,
             format->settings->node, device ? "/" : "", device ? device : "");
}

/* The caller frees the message's payload. `device` is NULL, or has no presence, for the node. */
static struct mqtt_message finish(struct sparkplug *self, const char *verb,
                                  const struct mqtt_device *device,
                                  struct sparkplug_payload *payload)
{
    bool is_node = !device || !device->presence;
    char type[8];
    snprintf(type, sizeof type, "%c%s", is_node ? 'N' : 'D', verb);
    name_topic(&self->format, type, is_node ? NULL : device->name, self->topic);
    struct mqtt_message message = {self->topic};
    message.payload = payload_finish(payload, change_log_wall_time(self->format.log),
                                     self->sequence, &message.size);
    return message;
}

/* Only a message that goes out uses up its number, so that the numbers have no gaps. */
static bool send_message(struct sparkplug *self, struct mqtt_message message, enum cargo cargo,
                         const struct change *changes, size_t count)
{
    bool sent = outbox_publish(self->format.outbox, &message, cargo, changes, count);
    self->sequence = (self->sequence + sent) % SEQUENCE_COUNT;
    free((void *)message.payload);
    return sent;
}

/*
 * A birth gives all values the present time, since a host may ignore one that is older than the
 * death that it has just noted. So it delivers only the changes that have no time worth keeping.
 */
static bool send_birth(struct sparkplug *self, struct mqtt_device *device)
{
    size_t count = device ? device->count : 0, delivered = 0;
    usec_t time = change_log_wall_time(self->format.log);
    struct sparkplug_payload *payload = payload_begin(count + 2);
    struct change *changes = allocate(count, sizeof *changes);
    for (size_t i = 0; i < count; i++) {
        struct mqtt_tag *tag = &device->tags[i];
        payload_add(payload, tag, &tag->current.reading, time, METRIC_BIRTH);
        if (tag->current.initial || device->was_offline)
            changes[delivered++] = tag->current;
        tag->unpublished = false;
    }
    if (!device || !device->presence) {
        payload_add(payload, &bd_seq_metric, &(struct reading){.value = self->bd_seq}, time,
                    METRIC_LIVE);
        payload_add(payload, &rebirth_metric, &(struct reading){0}, time, METRIC_LIVE);
        self->sequence = 0;
    }
    bool sent =
        send_message(self, finish(self, "BIRTH", device, payload), CARGO_LIVE, changes, delivered);
    free(changes);
    if (device)
        device->birth_time = time;
    return sent;
}

static void send_node_birth(struct sparkplug *self, usec_t now)
{
    struct tag_set *set = self->format.set;
    struct mqtt_device *own = NULL;
    change_log_skip_live(self->format.log); /* a birth tells the present */
    for (size_t i = 0; i < set->device_count; i++) {
        struct mqtt_device *device = &set->devices[i];
        device->born = !device->presence;
        device->was_offline = false;
        own = device->presence ? own : device;
    }
    self->node = send_birth(self, own) ? NODE_BORN : NODE_TOO_LARGE;
    self->born_at = now;
    self->next_device = 0;
}

static enum announcement announce(struct publishing_format *format, usec_t now)
{
    struct sparkplug *self = self_of(format);
    if (self->node == NODE_TOO_LARGE ||
        (self->node == NODE_REBIRTH_DUE && now - self->born_at < REBIRTH_PAUSE))
        return ANNOUNCE_LATER;
    if (self->node != NODE_BORN) {
        send_node_birth(self, now);
        return ANNOUNCED_ONE;
    }
    while (self->next_device < format->set->device_count) {
        struct mqtt_device *device = &format->set->devices[self->next_device++];
        bool answers = !device->presence || device->presence->current.reading.value;
        device->was_offline |= !answers;
        if (answers == device->born)
            continue;
        if (answers) {
            device->born = send_birth(self, device);
            if (device->born)
                change_log_revisit(format->log); /* its history has been waiting */
        } else {
            device->born = false;
            send_message(self, finish(self, "DEATH", device, payload_begin(0)), CARGO_NOTICE, NULL,
                         0);
        }
        return ANNOUNCED_ONE;
    }
    return ANNOUNCED_ALL;
}

/* Takes the first changes that belong to the device and are in order of time. */
static struct sparkplug_payload *build_data(struct sparkplug *self,
                                            const struct mqtt_device *device,
                                            const struct change *changes, size_t *count,
                                            enum cargo cargo)
{
    /* Unless the clock has been set back, live data is not to look older than its birth. */
    bool follows_birth =
        cargo == CARGO_LIVE && device->birth_time <= change_log_wall_time(self->format.log);
    usec_t earliest = follows_birth ? device->birth_time : 0;
    struct sparkplug_payload *payload = payload_begin(*count);
    size_t taken = 0;
    for (usec_t latest = 0; taken < *count; taken++) {
        const struct change *change = &changes[taken];
        const struct mqtt_tag *tag = tag_set_own(self->format.set, change);
        usec_t time = usec_max(change->reading.time, earliest);
        if (!tag || tag->device != device || tag->is_presence ||
            time / MILLISECOND < latest / MILLISECOND)
            break;
        payload_add(payload, tag, &change->reading, time,
                    cargo == CARGO_HISTORY ? METRIC_HISTORICAL : METRIC_LIVE);
        latest = time;
    }
    *count = taken;
    return payload;
}

static size_t send_data(struct sparkplug *self, const struct mqtt_device *device,
                        const struct change *changes, size_t count, enum cargo cargo)
{
    for (;; count /= 2) {
        struct mqtt_message message =
            finish(self, "DATA", device, build_data(self, device, changes, &count, cargo));
        if (count == 1 || outbox_fits(self->format.outbox, &message)) {
            send_message(self, message, cargo, changes, count);
            return count;
        }
        free((void *)message.payload);
    }
}

static size_t publish(struct publishing_format *format, const struct change *changes, size_t count,
                      enum cargo cargo)
{
    struct sparkplug *self = self_of(format);
    const struct mqtt_tag *tag = tag_set_own(format->set, changes);
    if (!tag) /* an unknown metric would make the host ask for rebirth after rebirth */
        change_log_drop(format->log, changes->position, LOSS_TAG_GONE);
    else if (tag->is_presence)
        self->next_device = 0;
    else if (tag->device->born)
        return send_data(self, tag->device, changes, count, cargo);
    else if (cargo == CARGO_LIVE && tag->device->was_offline &&
             changes->reading.quality != SAMPLE_GOOD)
        outbox_publish(format->outbox, NULL, cargo, changes, 1); /* its death has said as much */
    return 1;
}

static struct mqtt_message will(struct publishing_format *format)
{
    struct sparkplug *self = self_of(format);
    const char *noted = change_log_status(format->log)->found_notes[NOTE_BD_SEQ];
    if (noted && !self->death)
        self->next_bd_seq = strtoul(noted, NULL, 10) % SEQUENCE_COUNT;
    self->bd_seq = self->next_bd_seq;
    struct mqtt_message message = {self->death_topic, .qos = 1};
    struct sparkplug_payload *payload = payload_begin(1);
    payload_add(payload, &bd_seq_metric, &(struct reading){.value = self->bd_seq}, 0, METRIC_LIVE);
    free(self->death);
    message.payload = self->death = payload_finish(payload, 0, NO_SEQUENCE, &message.size);
    return message;
}

static void sent_connect(struct publishing_format *format)
{
    struct sparkplug *self = self_of(format);
    char text[8];
    self->next_bd_seq = (self->bd_seq + 1) % SEQUENCE_COUNT;
    snprintf(text, sizeof text, "%u", self->next_bd_seq);
    change_log_keep_note(format->log, NOTE_BD_SEQ, text);
}

static void wait_for_host(struct sparkplug *self, const char *because)
{
    snprintf(self->format.waiting_for, sizeof self->format.waiting_for,
             "the primary host %s on %.150s", because, self->host_topic);
}

static void connected(struct publishing_format *format)
{
    struct sparkplug *self = self_of(format);
    self->node = NODE_UNBORN;
    format->wants_new_connection = false;
    broker_subscribe(format->outbox->broker, self->command_topic);
    if (format->settings->primary_host[0]) {
        wait_for_host(self, "has published no STATE of Sparkplug 3");
        broker_subscribe(format->outbox->broker, self->host_topic);
    }
}

static void ask_rebirth(struct sparkplug *self)
{
    if (self->node == NODE_BORN)
        self->node = NODE_REBIRTH_DUE;
}

static void take_host_state(struct sparkplug *self, const struct mqtt_message *message, usec_t now)
{
    struct publishing_format *format = &self->format;
    bool online, was_online = !format->waiting_for[0];
    int64_t timestamp;
    if (!host_state_parse(message->payload, message->size, &online, &timestamp)) {
        log_limited(&self->complaints, now, LOG_WARNING, NO_SUBJECT,
                    "ignoring a message on %s that is not the JSON of Sparkplug 3", message->topic);
        return;
    }
    /* The will of the host's earlier connection may come after its new birth. */
    if (timestamp < self->state_timestamp) {
        if (!was_online)
            wait_for_host(self, "has a timestamp older than its last one");
        return;
    }
    /* The timestamp names the host's connection, so a new one shows a gap that no will has told. */
    bool returned =
        online && self->online_timestamp != INT64_MIN && timestamp != self->online_timestamp;
    if (was_online && (returned || !online))
        log_limited(&self->complaints, now, LOG_WARNING, NO_SUBJECT, "the primary host %s has %s",
                    format->settings->primary_host, online ? "been away" : "gone offline");
    if (returned || !online)
        outbox_resend(format->outbox);
    if (returned)
        ask_rebirth(self);
    format->wants_new_connection |= was_online && !online;
    self->state_timestamp = timestamp;
    if (online) {
        self->online_timestamp = timestamp;
        format->waiting_for[0] = '\0';
    } else {
        wait_for_host(self, "is offline");
    }
}

static void received(struct publishing_format *format, const struct mqtt_message *message,
                     usec_t now)
{
    struct sparkplug *self = self_of(format);
    if (strcmp(message->topic, self->command_topic) == 0) {
        if (command_asks_rebirth(message->payload, message->size))
            ask_rebirth(self);
    } else if (format->settings->primary_host[0] && strcmp(message->topic, self->host_topic) == 0) {
        take_host_state(self, message, now);
    }
}

/* A death first, so that the host keeps no metric of the old births as live. */
static void tags_changed(struct publishing_format *format)
{
    format->wants_new_connection |= self_of(format)->node != NODE_UNBORN;
}

static void retry(struct publishing_format *format)
{
    struct sparkplug *self = self_of(format);
    self->next_device = 0;
    if (self->node == NODE_TOO_LARGE)
        self->node = NODE_UNBORN;
}

static struct publishing_format *create(const struct publishing_format *parts)
{
    struct sparkplug *self = allocate(1, sizeof *self);
    self->format = *parts;
    self->state_timestamp = self->online_timestamp = INT64_MIN;
    self->complaints = LOG_LIMIT(10, MINUTE);
    name_topic(parts, "NCMD", NULL, self->command_topic);
    name_topic(parts, "NDEATH", NULL, self->death_topic);
    snprintf(self->host_topic, sizeof self->host_topic, "spBv1.0/STATE/%s",
             parts->settings->primary_host);
    return &self->format;
}

static void destroy(struct publishing_format *format)
{
    free(self_of(format)->death);
    free(self_of(format));
}

const struct format_kind sparkplug_format = {
    .create = create,
    .destroy = destroy,
    .will = will,
    .sent_connect = sent_connect,
    .connected = connected,
    .received = received,
    .tags_changed = tags_changed,
    .retry = retry,
    .announce = announce,
    .publish = publish,
};
