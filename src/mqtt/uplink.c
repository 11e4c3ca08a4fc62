#include "uplink.h"
#include "format.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A fence follows QoS 0 within the first time. The second is for showing that the broker lives. */
#define FENCE_DELAY (200 * MILLISECOND)
#define HEARTBEAT SECOND
#define IN_FLIGHT_MAX 16384
/* With room for a last birth of as many values as a block or the gateway can have. */
#define RING_SIZE (IN_FLIGHT_MAX + 16384)
#define STEPS_PER_TURN 1024
#define CHANGES_PER_MESSAGE_MAX 256
/* History goes in bursts of this much time's worth. */
#define BURST (20 * MILLISECOND)
#define SIGN_OFF_TIME (3 * SECOND)
#define FIRST_PAUSE (250 * MILLISECOND)
#define LONGEST_PAUSE (8 * SECOND)
/* A connection that lasts this long starts the pauses afresh. */
#define STEADY (10 * SECOND)
#define FIRST_RETRY SECOND
#define LONGEST_RETRY MINUTE
/* No broker is suspected of a limit on sizes below the first, or for longer than the second. */
#define SMALLEST_LIMIT 512
#define GUESS_LIFE (10 * MINUTE)
/* The most that a PUBLISH packet needs beside its topic and payload. */
#define PUBLISH_OVERHEAD 10

enum phase {
    DISCONNECTED,
    DIALLING,
    WAITING, /* for the format */
    LIVE,
    DRAINING,
    SIGNING_OFF,
};

/* A change, a message without one, or a fence, that the broker has yet to answer for. */
struct in_flight {
    struct log_position position; /* nowhere unless the log has it as in flight */
    struct mqtt_tag *tag;         /* of the set, or NULL */
    usec_t sent_at;
    uint32_t size;
    uint16_t packet_id; /* 0 if the next fence answers for it */
    uint8_t cargo;
    bool is_fence : 1, answered : 1;
};

struct uplink {
    struct clock *clock;
    const struct mqtt_settings *settings;
    struct tag_set *set;
    struct change_log *log;
    struct broker *broker;
    struct publishing_format *format;
    struct timer timer;

    enum phase phase;
    usec_t allowed_until; /* 0: stay away */
    usec_t dial_at, pause, connected_at, close_by;
    bool mqtt5;
    unsigned brief_connections;
    struct mqtt_message will;
    char failure[2 * CAUSE_SIZE]; /* of the last connection or attempt */

    struct in_flight *ring; /* oldest first */
    uint64_t first, end;
    usec_t advanced_at, fenced_at, fence_at;
    usec_t replay_at;

    size_t packet_limit, guessed_limit, largest_taken; /* the limits are 0 if there is none */
    usec_t guess_ends;

    /* A refusal outlasts the connection, which a broker may end over it, until a retry meets none.
     */
    char refusal[CAUSE_SIZE];
    usec_t retry_at, retried_at, retry_pause;
    bool notice_refused, took_value; /* since the last retry */
    bool flowing;                    /* the broker takes live values */
    size_t notices_in_flight;

    struct log_limit log_limit;
    uint64_t published, replayed;
};

static void work(void *owner);

static bool is_connected(const struct uplink *uplink)
{
    return uplink->phase >= WAITING;
}

bool uplink_is_idle(const struct uplink *uplink)
{
    return uplink->phase == DISCONNECTED;
}

static struct in_flight *entry_at(const struct uplink *uplink, uint64_t position)
{
    return &uplink->ring[position % RING_SIZE];
}

static void push(struct uplink *uplink, struct in_flight entry)
{
    *entry_at(uplink, uplink->end++) = entry;
    if (!entry.packet_id)
        uplink->fence_at = usec_min(uplink->fence_at, entry.sent_at + FENCE_DELAY);
}

static void send_fence(struct uplink *uplink, usec_t now)
{
    push(uplink, (struct in_flight){.sent_at = now,
                                    .packet_id = (uint16_t)broker_fence(uplink->broker),
                                    .is_fence = true});
    uplink->fenced_at = now;
    uplink->fence_at = NEVER;
}

/* For how long the oldest message has been next in line for an answer. */
static usec_t unanswered_for(const struct uplink *uplink, usec_t now)
{
    return uplink->first == uplink->end
               ? 0
               : now - usec_max(uplink->advanced_at, entry_at(uplink, uplink->first)->sent_at);
}

static void note_refusal(struct uplink *uplink, enum cargo cargo, struct mqtt_tag *tag,
                         const char *text)
{
    usec_t now = clock_now(uplink->clock);
    if (tag) {
        tag->live_refused |= cargo == CARGO_LIVE;
        tag->history_refused |= cargo == CARGO_HISTORY;
    }
    uplink->notice_refused |= cargo == CARGO_NOTICE;
    uplink->flowing &= cargo != CARGO_LIVE || uplink->took_value;
    if (uplink->retry_at != NEVER)
        return;
    if (strcmp(text, uplink->refusal) != 0)
        log_limited(&uplink->log_limit, now, LOG_WARNING, NO_SUBJECT, "%s", text);
    text_copy(uplink->refusal, sizeof uplink->refusal, text);
    uplink->retry_at = now + uplink->retry_pause;
    uplink->retry_pause = usec_min(2 * uplink->retry_pause, LONGEST_RETRY);
}

static void answer(struct uplink *uplink, struct in_flight *entry, const char *refusal)
{
    entry->answered = true;
    if (entry->is_fence)
        return;
    uplink->notices_in_flight -= entry->cargo == CARGO_NOTICE;
    if (refusal) {
        char text[CAUSE_SIZE];
        snprintf(text, sizeof text, "the broker refuses %s%s (%u bytes): %s",
                 entry->cargo == CARGO_HISTORY ? "the history of " : "",
                 entry->tag ? entry->tag->name : "a topic of this node", entry->size, refusal);
        change_log_move(uplink->log, entry->position, CHANGE_IN_FLIGHT, CHANGE_WAITING);
        note_refusal(uplink, entry->cargo, entry->tag, text);
        return;
    }
    change_log_move(uplink->log, entry->position, CHANGE_IN_FLIGHT, CHANGE_CONFIRMED);
    uplink->published += entry->position.live;
    uplink->replayed += entry->position.historical;
    if (entry->size > uplink->largest_taken)
        uplink->largest_taken = entry->size;
    if (entry->cargo == CARGO_LIVE && entry->size > 0)
        uplink->flowing = uplink->took_value = true;
}

static void on_acknowledged(void *owner, int packet_id, const char *refusal)
{
    struct uplink *uplink = owner;
    uint64_t match = uplink->first;
    while (match < uplink->end &&
           (entry_at(uplink, match)->packet_id != packet_id || entry_at(uplink, match)->answered))
        match++;
    if (match == uplink->end)
        return;
    change_log_heard_broker(uplink->log);
    for (uint64_t i = uplink->first; entry_at(uplink, match)->is_fence && i < match; i++) {
        struct in_flight *entry = entry_at(uplink, i);
        if (!entry->answered && (!entry->packet_id || entry->is_fence))
            answer(uplink, entry, NULL);
    }
    answer(uplink, entry_at(uplink, match), refusal);
    if (entry_at(uplink, uplink->first)->answered)
        uplink->advanced_at = clock_now(uplink->clock);
    while (uplink->first < uplink->end && entry_at(uplink, uplink->first)->answered)
        uplink->first++;
}

static size_t packet_size(const struct mqtt_message *message)
{
    return strlen(message->topic) + message->size + PUBLISH_OVERHEAD;
}

static size_t size_limit(const struct uplink *uplink)
{
    return uplink->packet_limit ? uplink->packet_limit : uplink->guessed_limit;
}

bool uplink_fits(const struct uplink *uplink, const struct mqtt_message *message)
{
    return !size_limit(uplink) || packet_size(message) <= size_limit(uplink);
}

bool uplink_publish(struct uplink *uplink, const struct mqtt_message *message, enum cargo cargo,
                    const struct change *changes, size_t count)
{
    if (message && !uplink_fits(uplink, message)) {
        char text[CAUSE_SIZE];
        snprintf(text, sizeof text,
                 "a message of %zu bytes is too large for the broker, which %s %zu: %.280s",
                 packet_size(message),
                 uplink->packet_limit ? "takes" : "hangs up on more than about", size_limit(uplink),
                 message->topic);
        note_refusal(uplink, cargo, count == 1 ? tag_set_own(uplink->set, changes) : NULL, text);
        return false;
    }
    struct in_flight entry = {.sent_at = clock_now(uplink->clock), .cargo = (uint8_t)cargo};
    if (message) {
        entry.size = (uint32_t)packet_size(message);
        entry.packet_id = (uint16_t)broker_publish(uplink->broker, message);
    }
    uplink->notices_in_flight += cargo == CARGO_NOTICE;
    if (count == 0)
        push(uplink, entry);
    for (size_t i = 0; i < count; i++) {
        bool sent =
            change_log_move(uplink->log, changes[i].position, CHANGE_WAITING, CHANGE_IN_FLIGHT);
        entry.position = sent ? changes[i].position : (struct log_position){0};
        entry.tag = entry.packet_id ? tag_set_own(uplink->set, &changes[i]) : NULL;
        push(uplink, entry);
    }
    return true;
}

void uplink_resend(struct uplink *uplink)
{
    for (uint64_t i = uplink->first; i < uplink->end; i++)
        entry_at(uplink, i)->position = (struct log_position){0};
    change_log_rewind(uplink->log, NEVER);
}

static void disconnected(struct uplink *uplink, usec_t doubt, usec_t now)
{
    if (is_connected(uplink)) {
        change_log_rewind(uplink->log, doubt);
        if (now - uplink->connected_at >= STEADY)
            uplink->pause = FIRST_PAUSE;
    }
    uplink->first = uplink->end = uplink->notices_in_flight = 0;
    uplink->phase = DISCONNECTED;
    uplink->mqtt5 = uplink->settings->protocol != MQTT_PROTOCOL_311;
    /* Many gateways that lost one broker should not return in step. */
    uplink->dial_at = now + uplink->pause * (750 + now % 251) / 1000;
    uplink->pause = usec_min(2 * uplink->pause, LONGEST_PAUSE);
}

/*
 * A broker that names no limit on sizes may still have one, and hang up on a larger packet. So may
 * one that has let another client in under our name. Adds the likely cause to the text.
 */
static void explain_brief_connections(struct uplink *uplink, char *text, size_t size, usec_t now)
{
    size_t largest = 0;
    for (uint64_t i = uplink->first; i < uplink->end; i++)
        largest = entry_at(uplink, i)->size > largest ? entry_at(uplink, i)->size : largest;
    if (uplink->packet_limit || largest <= uplink->largest_taken || largest <= SMALLEST_LIMIT) {
        text_append(text, size, "; %s",
                    uplink->refusal[0] ? uplink->refusal
                                       : "does another gateway have our node name?");
        return;
    }
    text_append(text, size, "; is a message of %zu bytes too large for it?", largest);
    if (uplink->brief_connections > 2 || uplink->guessed_limit) {
        size_t guess = largest / 4 * 3;
        uplink->guessed_limit = guess > uplink->largest_taken ? guess : uplink->largest_taken;
        uplink->guess_ends = now + GUESS_LIFE;
        uplink->pause = FIRST_PAUSE;
    }
}

static void on_failed(void *owner, const struct broker_failure *failure)
{
    struct uplink *uplink = owner;
    const struct mqtt_settings *settings = uplink->settings;
    usec_t now = clock_now(uplink->clock);
    bool was_connected = is_connected(uplink);
    if (!was_connected && failure->sent_connect && uplink->format->kind->sent_connect)
        uplink->format->kind->sent_connect(uplink->format);
    /* At once, so that a broker which was only starting is not taken for an old one. */
    if (failure->lacks_mqtt5 && settings->protocol == MQTT_PROTOCOL_AUTO) {
        uplink->mqtt5 = false;
        uplink->phase = DISCONNECTED;
        work(uplink);
        return;
    }
    char text[sizeof uplink->failure];
    text_copy(text, sizeof text, failure->cause);
    if (was_connected) {
        uplink->brief_connections =
            now - uplink->connected_at < STEADY ? uplink->brief_connections + 1 : 0;
        if (uplink->brief_connections > 1 || (uplink->brief_connections && uplink->guessed_limit))
            explain_brief_connections(uplink, text, sizeof text, now);
    }
    if (uplink->allowed_until && (was_connected || strcmp(text, uplink->failure) != 0))
        log_limited(&uplink->log_limit, now, LOG_WARNING, NO_SUBJECT, "%s %s port %u: %s",
                    was_connected ? "lost" : "cannot connect to", settings->host, settings->port,
                    text);
    text_copy(uplink->failure, sizeof uplink->failure, text);
    disconnected(uplink, BROKER_DOUBT, now);
}

static void on_connected(void *owner, size_t packet_limit)
{
    struct uplink *uplink = owner;
    const struct mqtt_settings *settings = uplink->settings;
    uplink->phase = WAITING;
    uplink->connected_at = clock_now(uplink->clock);
    uplink->packet_limit = packet_limit;
    uplink->largest_taken = uplink->guessed_limit ? uplink->largest_taken : 0;
    uplink->failure[0] = '\0';
    uplink->fence_at = NEVER;
    uplink->flowing = uplink->took_value = uplink->notice_refused = false;
    log_limited(&uplink->log_limit, uplink->connected_at, LOG_NOTICE, NO_SUBJECT,
                "connected to %s port %u as %s, with MQTT %s%s%s", settings->host, settings->port,
                settings->client_id, uplink->mqtt5 ? "5" : "3.1.1",
                settings->primary_host[0] ? ", for the primary host " : "", settings->primary_host);
    if (uplink->format->kind->sent_connect)
        uplink->format->kind->sent_connect(uplink->format);
    uplink->format->kind->connected(uplink->format);
    work(uplink);
}

static void on_received(void *owner, const struct mqtt_message *message)
{
    struct uplink *uplink = owner;
    if (uplink->format->kind->received)
        uplink->format->kind->received(uplink->format, message, clock_now(uplink->clock));
}

/* Sparkplug wants its NDEATH to come from the will, if MQTT 5 is there to ask for that. */
static bool signs_off_by_will(const struct uplink *uplink)
{
    return uplink->mqtt5 && uplink->settings->format == MQTT_SPARKPLUG;
}

static void sign_off(struct uplink *uplink, usec_t now)
{
    if (!signs_off_by_will(uplink))
        uplink_publish(uplink, &uplink->will, CARGO_NOTICE, NULL, 0);
    send_fence(uplink, now);
    uplink->phase = SIGNING_OFF;
}

static void hang_up(struct uplink *uplink, usec_t now)
{
    bool answered = uplink->phase == SIGNING_OFF && uplink->first == uplink->end;
    broker_disconnect(uplink->broker, !answered                   ? DISCONNECT_ABRUPTLY
                                      : signs_off_by_will(uplink) ? DISCONNECT_WITH_WILL
                                                                  : DISCONNECT_NORMALLY);
    /* The broker has outlived what it confirmed. Whether a host has, only time can tell. */
    if (answered && !uplink->settings->resend_s)
        change_log_settle(uplink->log);
    uplink->pause = FIRST_PAUSE;
    disconnected(uplink, answered ? 0 : BROKER_DOUBT, now);
}

/* Each of these three is false if it has nothing to send. */
static bool send_unpublished(struct uplink *uplink)
{
    struct tag_set *set = uplink->set;
    struct change changes[CHANGES_PER_MESSAGE_MAX];
    size_t count = 0;
    while (set->first_unpublished < set->count && !set->tags[set->first_unpublished].unpublished)
        set->first_unpublished++;
    for (size_t i = set->first_unpublished;
         i < set->count && set->tags[i].unpublished && count < COUNT_OF(changes); i++)
        changes[count++] = set->tags[i].current;
    if (count > 0)
        count = uplink->format->kind->publish(uplink->format, changes, count, CARGO_LIVE);
    for (size_t i = 0; i < count; i++)
        changes[i].tag->unpublished = false;
    return count > 0;
}

static bool send_live(struct uplink *uplink)
{
    const struct change *changes;
    size_t count = change_log_peek_live(uplink->log, &changes);
    if (count == 0)
        return false;
    count = count < CHANGES_PER_MESSAGE_MAX ? count : CHANGES_PER_MESSAGE_MAX;
    change_log_pass_live(uplink->log,
                         uplink->format->kind->publish(uplink->format, changes, count, CARGO_LIVE));
    return true;
}

static bool send_history(struct uplink *uplink, usec_t now)
{
    unsigned rate = uplink->settings->replay_rate;
    const struct change *changes;
    size_t count = uplink->replay_at > now ? 0 : change_log_peek_history(uplink->log, &changes);
    if (count == 0)
        return false;
    const struct mqtt_tag *tag = tag_set_own(uplink->set, changes);
    size_t most = 1 + (size_t)(BURST * rate / SECOND);
    most = most < CHANGES_PER_MESSAGE_MAX ? most : CHANGES_PER_MESSAGE_MAX;
    uint64_t end = uplink->end;
    count = tag && tag->history_refused
                ? 1
                : uplink->format->kind->publish(uplink->format, changes,
                                                count < most ? count : most, CARGO_HISTORY);
    change_log_pass_history(uplink->log, count);
    uplink->replay_at =
        usec_max(uplink->replay_at, now - BURST) + (usec_t)(uplink->end - end) * SECOND / rate;
    return true;
}

/* At QoS 0, a late answer is the only sign that messages are piling up on their way. */
static bool has_room(const struct uplink *uplink, usec_t now)
{
    size_t count = uplink->end - uplink->first;
    return broker_has_room(uplink->broker) && count < IN_FLIGHT_MAX &&
           (count == 0 || now - entry_at(uplink, uplink->first)->sent_at <= LIVE_LAG_MAX);
}

/* True if all has been sent. Sets `again_at` if no answer or arrival will call for the rest. */
static bool send_all(struct uplink *uplink, usec_t now, usec_t *again_at)
{
    struct publishing_format *format = uplink->format;
    for (unsigned step = 0; step < STEPS_PER_TURN && has_room(uplink, now); step++) {
        enum announcement announcement = format->kind->announce(format, now);
        if (announcement == ANNOUNCE_LATER)
            return false;
        if (announcement == ANNOUNCED_ONE || send_unpublished(uplink) || send_live(uplink) ||
            (uplink->phase == LIVE && send_history(uplink, now)))
            continue;
        if (format->kind->announced && !uplink->notices_in_flight && !uplink->notice_refused)
            format->kind->announced(format);
        *again_at = uplink->replay_at > now ? uplink->replay_at + BURST / 2 : NEVER;
        return true;
    }
    broker_flush(uplink->broker);
    *again_at = has_room(uplink, now) ? now : NEVER;
    return false;
}

static void retry_refusals(struct uplink *uplink, usec_t now)
{
    if (now >= uplink->retry_at) {
        bool probes = !uplink->took_value; /* one more value tells whether any are flowing */
        for (size_t i = 0; i < uplink->set->count; i++) {
            struct mqtt_tag *tag = &uplink->set->tags[i];
            if (tag->live_refused || probes)
                tag_set_republish(uplink->set, tag);
            probes &= tag->live_refused || tag->is_presence;
            tag->live_refused = tag->history_refused = false;
        }
        uplink->retry_at = NEVER;
        uplink->notice_refused = uplink->took_value = false;
        uplink->retried_at = now;
        uplink->format->kind->retry(uplink->format);
        change_log_revisit(uplink->log);
    } else if (uplink->refusal[0] && uplink->retry_at == NEVER &&
               now - uplink->retried_at > LIVE_LAG_MAX && has_room(uplink, now)) {
        log_limited(&uplink->log_limit, now, LOG_NOTICE, NO_SUBJECT,
                    "the broker refuses nothing any more");
        uplink->refusal[0] = '\0';
        uplink->retry_pause = FIRST_RETRY;
    }
}

static void work_connected(struct uplink *uplink, usec_t now)
{
    const struct publishing_format *format = uplink->format;
    bool current = now < uplink->allowed_until;
    bool may_drain = uplink->phase != WAITING && !format->wants_new_connection;
    usec_t again_at = NEVER;
    if (uplink->phase <= LIVE && (format->wants_new_connection || !uplink->allowed_until)) {
        uplink->phase = DRAINING;
        uplink->close_by = now + SIGN_OFF_TIME;
    }
    if (uplink->phase == WAITING && !format->waiting_for[0] && current) {
        change_log_skip_live(uplink->log);
        uplink->phase = LIVE;
    }
    if (uplink->phase == LIVE && current) {
        retry_refusals(uplink, now);
        send_all(uplink, now, &again_at);
    }
    if (uplink->phase == DRAINING && (!may_drain || send_all(uplink, now, &again_at)))
        sign_off(uplink, now);
    if (now >= uplink->fence_at ||
        (uplink->phase >= LIVE &&
         now - usec_max(uplink->fenced_at, uplink->advanced_at) >= HEARTBEAT &&
         (uplink->first < uplink->end || change_log_has_confirmed(uplink->log))))
        send_fence(uplink, now);
    broker_flush(uplink->broker);
    timer_arm(&uplink->timer, usec_min(again_at, uplink->fence_at));
}

static void work(void *owner)
{
    struct uplink *uplink = owner;
    usec_t now = clock_now(uplink->clock);
    if (uplink->phase >= DRAINING &&
        (now >= uplink->close_by || (uplink->phase == SIGNING_OFF && uplink->first == uplink->end)))
        hang_up(uplink, now);
    if (is_connected(uplink)) {
        work_connected(uplink, now);
    } else if (uplink_is_idle(uplink) && now < uplink->allowed_until && now >= uplink->dial_at) {
        uplink->will = uplink->format->kind->will(uplink->format);
        uplink->phase = DIALLING;
        broker_connect(uplink->broker, &uplink->will, uplink->mqtt5, now);
    }
}

void uplink_work(struct uplink *uplink, usec_t until)
{
    uplink->allowed_until = until;
    if (!until && uplink->phase == DIALLING)
        broker_cancel(uplink->broker);
    work(uplink);
}

void uplink_tick(struct uplink *uplink)
{
    usec_t now = clock_now(uplink->clock);
    broker_tick(uplink->broker, now);
    if (now >= uplink->guess_ends)
        uplink->guessed_limit = 0;
    /* Nothing but a new connection brings the answer to a message whose acknowledgement is lost. */
    if (unanswered_for(uplink, now) > uplink->settings->keepalive_s * SECOND * 3 / 2) {
        broker_disconnect(uplink->broker, DISCONNECT_ABRUPTLY);
        on_failed(uplink, &(struct broker_failure){
                              "the broker has fallen silent, or an acknowledgement was lost"});
    }
    work(uplink);
}

void uplink_tags_changed(struct uplink *uplink)
{
    for (uint64_t i = uplink->first; i < uplink->end; i++)
        entry_at(uplink, i)->tag = NULL;
    uplink->format->kind->tags_changed(uplink->format);
}

void uplink_report(const struct uplink *uplink, struct publisher_report *report)
{
    const struct mqtt_settings *settings = uplink->settings;
    usec_t now = clock_now(uplink->clock);
    const char *cause = uplink->failure;
    report->state = uplink->phase == LIVE ? "blocked" : "connecting";
    if (uplink->phase == WAITING && uplink->format->waiting_for[0]) {
        report->state = "waiting";
        cause = uplink->format->waiting_for;
    } else if (uplink->phase == LIVE && now >= uplink->allowed_until) {
        cause = "the gateway's values come too late";
    } else if (unanswered_for(uplink, now) > settings->keepalive_s * SECOND / 2) {
        cause = "the broker does not acknowledge what is sent";
    } else if (uplink->phase == LIVE) {
        report->state = uplink->flowing ? "online" : uplink->refusal[0] ? "blocked" : "connecting";
        cause = uplink->refusal;
    }
    text_copy(report->cause, sizeof report->cause, cause);
    if (is_connected(uplink)) {
        text_copy(report->protocol, sizeof report->protocol, uplink->mqtt5 ? "5" : "3.1.1");
        report->sees_refusals = uplink->mqtt5 && settings->format == MQTT_JSON && settings->qos > 0;
    }
    report->counts[MQTT_PUBLISHED] = uplink->published;
    report->counts[MQTT_REPLAYED] = uplink->replayed;
}

struct uplink *uplink_create(struct event_base *base, struct clock *clock,
                             const struct mqtt_settings *settings, struct tag_set *set,
                             struct change_log *log)
{
    static const struct broker_hooks hooks = {on_connected, on_failed, on_received, on_acknowledged,
                                              work};
    const struct format_kind *kind =
        settings->format == MQTT_SPARKPLUG ? &sparkplug_format : &json_format;
    struct uplink *uplink = allocate(1, sizeof *uplink);
    *uplink = (struct uplink){clock,
                              settings,
                              set,
                              log,
                              .pause = FIRST_PAUSE,
                              .retry_at = NEVER,
                              .retry_pause = FIRST_RETRY,
                              .mqtt5 = settings->protocol != MQTT_PROTOCOL_311,
                              .log_limit = LOG_LIMIT(20, MINUTE)};
    uplink->ring = allocate(RING_SIZE, sizeof *uplink->ring);
    uplink->broker = broker_create(base, settings, &hooks, uplink);
    uplink->format =
        kind->create(&(struct publishing_format){kind, settings, set, log, uplink, uplink->broker});
    timer_init(&uplink->timer, clock, work, uplink);
    return uplink;
}

bool uplink_destroy(struct uplink *uplink)
{
    timer_cancel(&uplink->timer);
    uplink->format->kind->destroy(uplink->format);
    bool ended = broker_destroy(uplink->broker);
    free(uplink->ring);
    free(uplink);
    return ended;
}
