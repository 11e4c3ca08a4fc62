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

    /* Of the primary host's STATE, on any connection: the latest, and the latest online. */
    int64_t state_timestamp, online_timestamp;
    bool born, birth_due; /* of the node; neither, if its birth was too large */
    usec_t born_at;       /* monotonic */
    size_t next_device;   /* to be checked for a birth or death that is due */
    struct log_limit complaints;
};

static struct sparkplug *self_of(const struct publishing_format *format)
{
    return CONTAINER_OF(format, struct sparkplug, format);
}

/* The gateway's own device, which has no presence, is the node. */
static void name_topic(const struct publishing_format *format, const char *verb,
                       const struct mqtt_tag *presence, char *out)
{
    snprintf(out, TOPIC_SIZE, "spBv1.0/%s/%c%s/%s%s%s", format->settings->group,
             presence ? 'D' : 'N', verb, format->settings->node, presence ? "/" : "",
             presence ? presence->name : "");
}

/* The caller frees the message's payload. */
static struct mqtt_message build_message(struct sparkplug *self, const char *verb,
                                         const struct mqtt_device *device,
                                         const struct change *metrics, size_t count)
{
    name_topic(&self->format, verb, device->presence, self->topic);
    struct mqtt_message message = {self->topic};
    message.payload =
        payload_pack(metrics, count, strcmp(verb, "BIRTH") == 0,
                     change_log_wall_time(self->format.log), self->sequence, &message.size);
    return message;
}

/* Only a message that goes out uses up its number, so that the numbers have no gaps. */
static bool send_message(struct sparkplug *self, struct mqtt_message message,
                         const struct change *changes, size_t count)
{
    bool sent = outbox_publish(self->format.outbox, &message, changes, count);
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
    usec_t time = device->birth_time = change_log_wall_time(self->format.log);
    struct change *changes = allocate(device->count + 2, sizeof *changes);
    size_t count = 0, delivered = 0;
    for (; count < device->count; count++) {
        changes[count] = device->tags[count].current;
        changes[count].reading.time = time;
        device->tags[count].unpublished = false;
    }
    if (!device->presence) {
        changes[count++] = (struct change){&bd_seq_metric, {time, self->bd_seq}};
        changes[count++] = (struct change){&rebirth_metric, {time}};
        self->sequence = 0;
    }
    struct mqtt_message message = build_message(self, "BIRTH", device, changes, count);
    for (size_t i = 0; i < device->count; i++)
        if (changes[i].initial || device->was_offline)
            changes[delivered++] = changes[i];
    bool sent = send_message(self, message, changes, delivered);
    free(changes);
    return sent;
}

static void send_node_birth(struct sparkplug *self, usec_t now)
{
    struct tag_set *set = self->format.set;
    struct mqtt_device without_tags = {0}, *own = &without_tags;
    change_log_skip_live(self->format.log); /* a birth tells the present */
    for (size_t i = 0; i < set->device_count; i++) {
        struct mqtt_device *device = &set->devices[i];
        device->born = !device->presence;
        device->was_offline = false;
        own = device->presence ? own : device;
    }
    self->born = send_birth(self, own);
    self->birth_due = false;
    self->born_at = now;
    self->next_device = 0;
}

static enum announcement announce(struct publishing_format *format, usec_t now)
{
    struct sparkplug *self = self_of(format);
    if (self->birth_due && (!self->born || now - self->born_at >= REBIRTH_PAUSE)) {
        send_node_birth(self, now);
        return ANNOUNCED_ONE;
    }
    if (self->birth_due || !self->born)
        return ANNOUNCE_LATER;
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
            send_message(self, build_message(self, "DEATH", device, NULL, 0), NULL, 0);
        }
        return ANNOUNCED_ONE;
    }
    return ANNOUNCED_ALL;
}

/* Takes the first changes that belong to the device, are in order of time, and fit. */
static size_t send_data(struct sparkplug *self, const struct mqtt_device *device,
                        const struct change *changes, size_t most)
{
    /* Unless the clock has been set back, live data is not to look older than its birth. */
    bool follows_birth = !changes->position.historical &&
                         device->birth_time <= change_log_wall_time(self->format.log);
    usec_t earliest = follows_birth ? device->birth_time : 0;
    struct change metrics[CHANGES_PER_MESSAGE_MAX];
    size_t count = 0;
    for (usec_t latest = 0; count < most && count < COUNT_OF(metrics); count++) {
        const struct mqtt_tag *tag = tag_set_own(self->format.set, &changes[count]);
        usec_t time = usec_max(changes[count].reading.time, earliest);
        if (!tag || tag->device != device || tag->is_presence ||
            time / MILLISECOND < latest / MILLISECOND)
            break;
        metrics[count] = changes[count];
        metrics[count].reading.time = latest = time;
    }
    for (;; count /= 2) {
        struct mqtt_message message = build_message(self, "DATA", device, metrics, count);
        if (count == 1 || outbox_fits(self->format.outbox, &message)) {
            send_message(self, message, changes, count);
            return count;
        }
        free((void *)message.payload);
    }
}

static size_t publish(struct publishing_format *format, const struct change *changes, size_t count)
{
    struct sparkplug *self = self_of(format);
    const struct mqtt_tag *tag = tag_set_own(format->set, changes);
    if (!tag) /* an unknown metric would make the host ask for rebirth after rebirth */
        change_log_drop(format->log, changes->position, LOSS_TAG_GONE);
    else if (tag->is_presence)
        self->next_device = 0;
    else if (tag->device->born)
        return send_data(self, tag->device, changes, count);
    else if (!changes->position.historical && tag->device->was_offline &&
             changes->reading.quality != SAMPLE_GOOD)
        outbox_publish(format->outbox, NULL, changes, 1); /* its death has said as much */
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
    struct change metric = {&bd_seq_metric, {.value = self->bd_seq}};
    free(self->death);
    message.payload = self->death = payload_pack(&metric, 1, false, 0, NO_SEQUENCE, &message.size);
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
    sent_connect(format);
    self->born = format->wants_new_connection = false;
    self->birth_due = true;
    broker_subscribe(format->outbox->broker, self->command_topic);
    if (format->settings->primary_host[0]) {
        wait_for_host(self, "has published no STATE of Sparkplug 3");
        broker_subscribe(format->outbox->broker, self->host_topic);
    }
}

static void take_host_state(struct sparkplug *self, const struct mqtt_message *message, usec_t now)
{
    struct publishing_format *format = &self->format;
    bool was_online = !format->waiting_for[0];
    int online;
    long long timestamp;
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
    self->birth_due |= self->born && returned;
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
    if (strcmp(message->topic, self->command_topic) == 0)
        self->birth_due |= self->born && command_asks_rebirth(message->payload, message->size);
    else if (format->settings->primary_host[0] && strcmp(message->topic, self->host_topic) == 0)
        take_host_state(self, message, now);
}

/* A death first, so that the host keeps no metric of the old births as live. */
static void tags_changed(struct publishing_format *format)
{
    format->wants_new_connection |= self_of(format)->born || !self_of(format)->birth_due;
}

static void retry(struct publishing_format *format)
{
    struct sparkplug *self = self_of(format);
    self->next_device = 0;
    self->birth_due |= !self->born;
}

static struct publishing_format *create(const struct publishing_format *parts)
{
    struct sparkplug *self = allocate(1, sizeof *self);
    self->format = *parts;
    self->state_timestamp = self->online_timestamp = INT64_MIN;
    self->complaints = LOG_LIMIT(10, MINUTE);
    name_topic(parts, "CMD", NULL, self->command_topic);
    name_topic(parts, "DEATH", NULL, self->death_topic);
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
