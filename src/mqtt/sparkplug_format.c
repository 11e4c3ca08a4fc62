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
    struct format format;
    char command_topic[TOPIC_SIZE], death_topic[TOPIC_SIZE], host_topic[TOPIC_SIZE];
    uint8_t *death;
    unsigned birth_number; /* bdSeq */
    int sequence;

    bool host_online, quitting;
    int64_t host_timestamp;
    bool born, rebirth_asked;
    usec_t born_at;    /* monotonic */
    usec_t birth_time; /* of the latest birth, since 1970 */
    size_t next_group; /* to be checked for a birth or death that is due */
    bool has_borrowed;
    struct log_limit complaints;
};

static struct sparkplug *self_of(const struct format *format)
{
    return CONTAINER_OF(format, struct sparkplug, format);
}

static void name_topic(const struct format *format, const char *type, const char *device, char *out)
{
    snprintf(out, TOPIC_SIZE, "spBv1.0/%s/%s/%s%s%s", format->settings->group, type,
             format->settings->node, device ? "/" : "", device ? device : "");
}

/* A message gets its number only here, so that the numbers have no gaps. */
static void send_payload(struct sparkplug *self, const char *type, const char *device,
                         struct payload *payload)
{
    char topic[TOPIC_SIZE];
    struct message message = {topic};
    name_topic(&self->format, type, device, topic);
    uint8_t *bytes = payload_finish(payload, real_time(), self->sequence, &message.size);
    self->sequence = (self->sequence + 1) % SEQUENCE_COUNT;
    message.payload = bytes;
    broker_publish(self->format.broker, &message);
    free(bytes);
}

/* A host may ignore a value that is older than the death that it has just noted. */
static struct payload *begin_birth(struct sparkplug *self, const struct group *group, size_t more)
{
    size_t count = group ? group->count : 0;
    struct payload *payload = payload_begin(count + more);
    self->birth_time = real_time();
    for (size_t i = 0; i < count; i++)
        payload_add(payload, &group->tags[i], &group->tags[i].shown, self->birth_time,
                    METRIC_BIRTH);
    return payload;
}

static void send_node_birth(struct sparkplug *self, usec_t now)
{
    const struct catalog *catalog = self->format.catalog;
    const struct group *own = NULL;
    for (struct group *group = catalog->groups; group < catalog->groups + catalog->group_count;
         group++) {
        group->born = !group->presence;
        group->borrowed = false;
        own = group->presence ? own : group;
    }
    struct payload *payload = begin_birth(self, own, 2);
    payload_add_birth_number(payload, self->birth_number, self->birth_time);
    payload_add_rebirth_switch(payload, self->birth_time);
    self->sequence = 0;
    send_payload(self, "NBIRTH", NULL, payload);
    self->born = true;
    self->born_at = now;
    self->rebirth_asked = false;
    self->next_group = 0;
}

static bool announce(struct format *format, usec_t now)
{
    struct sparkplug *self = self_of(format);
    if (!self->born || (self->rebirth_asked && now - self->born_at >= REBIRTH_PAUSE)) {
        send_node_birth(self, now);
        return true;
    }
    while (self->next_group < format->catalog->group_count) {
        struct group *group = &format->catalog->groups[self->next_group++];
        if (!group->presence || group->born == (group->presence->shown.value || group->borrowed))
            continue;
        group->born = !group->born;
        send_payload(self, group->born ? "DBIRTH" : "DDEATH", group->name,
                     begin_birth(self, group->born ? group : NULL, 0));
        return true;
    }
    return false;
}

/* Data of an unknown metric would make the host ask for rebirth after rebirth. */
static struct tag *place_of(const struct format *format, const struct change *change,
                            bool historical)
{
    return historical ? catalog_find_like(format->catalog, change->tag) : change->tag;
}

static size_t send_data(struct sparkplug *self, const struct group *group,
                        const struct change *changes, size_t count, bool historical)
{
    /* Unless the clock has been set back, live data is not to look older than its birth. */
    usec_t earliest = historical || self->birth_time > real_time() ? 0 : self->birth_time;
    struct payload *payload = payload_begin(count);
    size_t taken = 0;
    for (usec_t latest = 0; taken < count; taken++) {
        const struct change *change = &changes[taken];
        const struct tag *tag = place_of(&self->format, change, historical);
        usec_t time = usec_max(change->datum.time, earliest);
        if (!tag || tag->group != group || tag->is_presence ||
            time / MILLISECOND < latest / MILLISECOND)
            break;
        payload_add(payload, tag, &change->datum, time,
                    historical ? METRIC_HISTORICAL : METRIC_LIVE);
        latest = time;
    }
    send_payload(self, group->presence ? "DDATA" : "NDATA", group->presence ? group->name : NULL,
                 payload);
    return taken;
}

static size_t publish(struct format *format, const struct change *changes, size_t count,
                      bool historical)
{
    struct sparkplug *self = self_of(format);
    const struct tag *tag = place_of(format, changes, historical);
    if (!tag) {
        format->unplaced++;
        return 1;
    }
    if (tag->is_presence) {
        self->next_group = 0;
        return 1;
    }
    if (tag->group->born)
        return send_data(self, tag->group, changes, count, historical);
    if (!historical)
        return 1; /* its next birth will tell */
    /* Only a device that is born may have data. This birth shows all of its metrics as stale. */
    tag->group->borrowed = self->has_borrowed = true;
    self->next_group = 0;
    return 0;
}

static void replayed(struct format *format)
{
    struct sparkplug *self = self_of(format);
    if (!self->has_borrowed)
        return;
    for (size_t i = 0; i < format->catalog->group_count; i++)
        format->catalog->groups[i].borrowed = false;
    self->has_borrowed = false;
    self->next_group = 0;
}

static struct message will(struct format *format, unsigned greetings)
{
    struct sparkplug *self = self_of(format);
    struct message message = {self->death_topic, .qos = 1};
    struct payload *payload = payload_begin(1);
    self->birth_number = greetings % SEQUENCE_COUNT;
    payload_add_birth_number(payload, self->birth_number, 0);
    free(self->death);
    message.payload = self->death = payload_finish(payload, 0, NO_SEQUENCE, &message.size);
    return message;
}

static void connected(struct format *format)
{
    struct sparkplug *self = self_of(format);
    const char *host = format->settings->primary_host;
    self->born = self->quitting = false;
    self->host_online = !host[0];
    self->host_timestamp = INT64_MIN;
    broker_subscribe(format->broker, self->command_topic);
    if (host[0])
        broker_subscribe(format->broker, self->host_topic);
}

static void take_host_state(struct sparkplug *self, const struct message *message)
{
    bool online;
    int64_t timestamp;
    if (!host_state_parse(message->payload, message->size, &online, &timestamp)) {
        log_limited(&self->complaints, real_time(), LOG_WARNING, NO_SUBJECT,
                    "ignoring a message on %s that is not the JSON of Sparkplug 3", message->topic);
        return;
    }
    /* The will of the host's earlier connection may come after its new birth. */
    if (timestamp < self->host_timestamp)
        return;
    if (self->host_online && !online) {
        log_message(LOG_WARNING, NO_SUBJECT, "the primary host %s has gone offline",
                    self->format.settings->primary_host);
        self->quitting = true;
    }
    self->host_online = online;
    if (online)
        self->host_timestamp = timestamp;
}

static void received(struct format *format, const struct message *message)
{
    struct sparkplug *self = self_of(format);
    if (strcmp(message->topic, self->command_topic) == 0)
        self->rebirth_asked |= command_asks_rebirth(message->payload, message->size);
    else if (format->settings->primary_host[0] && strcmp(message->topic, self->host_topic) == 0)
        take_host_state(self, message);
}

/* A death first, so that the host keeps no metric of the old births as live. */
static void recatalogued(struct format *format)
{
    self_of(format)->quitting |= self_of(format)->born;
}

static enum stance stance(const struct format *format)
{
    const struct sparkplug *self = self_of(format);
    return self->quitting ? STANCE_QUIT : self->host_online ? STANCE_GO : STANCE_WAIT;
}

static struct format *create(const struct format *parts)
{
    struct sparkplug *self = allocate(1, sizeof *self);
    self->format = *parts;
    self->complaints = LOG_LIMIT(3, MINUTE);
    name_topic(parts, "NCMD", NULL, self->command_topic);
    name_topic(parts, "NDEATH", NULL, self->death_topic);
    snprintf(self->host_topic, sizeof self->host_topic, "spBv1.0/STATE/%s",
             parts->settings->primary_host);
    return &self->format;
}

static void destroy(struct format *format)
{
    free(self_of(format)->death);
    free(self_of(format));
}

const struct format_kind sparkplug_format = {
    .changes_per_message = CHANGES_PER_MESSAGE_MAX,
    .create = create,
    .destroy = destroy,
    .will = will,
    .connected = connected,
    .received = received,
    .recatalogued = recatalogued,
    .stance = stance,
    .announce = announce,
    .publish = publish,
    .replayed = replayed,
};
