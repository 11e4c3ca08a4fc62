#include "uplink.h"
#include "format.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>

/* The broker is asked this often to show that it lives. */
#define HEARTBEAT SECOND
#define STEPS_PER_TURN 1024
/* History goes in bursts of this much time's worth. */
#define BURST (20 * MILLISECOND)
#define SIGN_OFF_TIME (3 * SECOND)
#define FIRST_PAUSE (250 * MILLISECOND)
#define LONGEST_PAUSE (8 * SECOND)
/* A connection that lasts this long starts the pauses afresh. */
#define STEADY (10 * SECOND)

enum phase {
    DISCONNECTED,
    DIALLING,
    WAITING, /* for the format */
    LIVE,
    DRAINING,
    SIGNING_OFF,
};

struct uplink {
    struct clock *clock;
    const struct mqtt_settings *settings;
    struct tag_set *set;
    struct change_log *log;
    struct broker *broker;
    struct outbox outbox;
    struct publishing_format *format;
    struct timer timer;

    enum phase phase;
    usec_t allowed_until; /* 0: stay away */
    usec_t dial_at, pause, connected_at, close_by;
    bool mqtt5;
    unsigned brief_connections; /* in a row, with the broker there in between */
    struct mqtt_message will;
    char failure[2 * CAUSE_SIZE]; /* of the last connection or attempt */

    usec_t replay_at, caught_up_at; /* the latter: when no live change was waiting */
    struct log_limit log_limit;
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

static void disconnected(struct uplink *uplink, usec_t doubt, usec_t now)
{
    if (is_connected(uplink))
        change_log_rewind(uplink->log, doubt);
    uplink->phase = DISCONNECTED;
    uplink->mqtt5 = uplink->settings->protocol != MQTT_PROTOCOL_311;
    /* Many gateways that lost one broker should not return in step. */
    uplink->dial_at = now + uplink->pause * (750 + now % 251) / 1000;
    uplink->pause = usec_min(2 * uplink->pause, LONGEST_PAUSE);
}

static void on_failed(void *owner, const struct broker_failure *failure)
{
    struct uplink *uplink = owner;
    const struct mqtt_settings *settings = uplink->settings;
    usec_t now = clock_now(uplink->clock);
    bool was_connected = is_connected(uplink);
    if (failure->sent_connect && uplink->format->kind->sent_connect)
        uplink->format->kind->sent_connect(uplink->format);
    /* At once, so that a broker which was only starting is not taken for an old one. */
    if (uplink->mqtt5 && failure->lacks_mqtt5 && settings->protocol == MQTT_PROTOCOL_AUTO) {
        uplink->mqtt5 = false;
        uplink->phase = DISCONNECTED;
        work(uplink);
        return;
    }
    char text[sizeof uplink->failure];
    text_copy(text, sizeof text, failure->cause);
    bool was_brief = was_connected && now - uplink->connected_at < STEADY;
    unsigned count = uplink->brief_connections = was_brief ? uplink->brief_connections + 1 : 0;
    bool adapts = was_brief && outbox_explain_hang_ups(&uplink->outbox, count, text, sizeof text);
    if (adapts || (was_connected && !was_brief))
        uplink->pause = FIRST_PAUSE;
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
    uplink->failure[0] = '\0';
    outbox_connected(&uplink->outbox, packet_limit);
    log_limited(&uplink->log_limit, uplink->connected_at, LOG_NOTICE, NO_SUBJECT,
                "connected to %s port %u as %s, with MQTT %s%s%s", settings->host, settings->port,
                settings->client_id, uplink->mqtt5 ? "5" : "3.1.1",
                settings->primary_host[0] ? ", for the primary host " : "", settings->primary_host);
    uplink->format->kind->connected(uplink->format);
    work(uplink);
}

static void on_acknowledged(void *owner, int packet_id, const char *refusal)
{
    struct uplink *uplink = owner;
    outbox_acknowledge(&uplink->outbox, packet_id, refusal);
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
        outbox_publish(&uplink->outbox, &uplink->will, NULL, 0);
    outbox_fence(&uplink->outbox, now);
    uplink->phase = SIGNING_OFF;
}

static void hang_up(struct uplink *uplink, usec_t now)
{
    bool answered = uplink->phase == SIGNING_OFF && outbox_is_empty(&uplink->outbox);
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
    for (size_t i = tag_set_next_unpublished(set);
         i < set->count && set->tags[i].unpublished && count < COUNT_OF(changes); i++)
        changes[count++] = set->tags[i].current;
    if (count > 0)
        count = uplink->format->kind->publish(uplink->format, changes, count);
    for (size_t i = 0; i < count; i++)
        set->tags[set->next_turn++].unpublished = false;
    return count > 0;
}

static bool send_live(struct uplink *uplink, usec_t now)
{
    const struct change *changes;
    size_t count = change_log_peek_live(uplink->log, &changes);
    if (count == 0) {
        uplink->caught_up_at = now;
        return false;
    }
    change_log_pass_live(uplink->log,
                         uplink->format->kind->publish(uplink->format, changes, count));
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
    uint64_t end = uplink->outbox.end;
    count =
        tag && tag->history_refused
            ? 1
            : uplink->format->kind->publish(uplink->format, changes, count < most ? count : most);
    change_log_pass_history(uplink->log, count);
    uplink->replay_at = usec_max(uplink->replay_at, now - BURST) +
                        (usec_t)(uplink->outbox.end - end) * SECOND / rate;
    return true;
}

/* True if all has been sent. Sets `again_at` if no answer or arrival will call for the rest. */
static bool send_all(struct uplink *uplink, usec_t now, usec_t *again_at)
{
    struct publishing_format *format = uplink->format;
    for (unsigned step = 0; step < STEPS_PER_TURN && outbox_has_room(&uplink->outbox, now);
         step++) {
        enum announcement announcement = format->kind->announce(format, now);
        if (announcement == ANNOUNCE_LATER)
            return false;
        if (announcement == ANNOUNCED_ONE || send_unpublished(uplink) || send_live(uplink, now) ||
            (uplink->phase == LIVE && send_history(uplink, now)))
            continue;
        *again_at = uplink->replay_at > now ? uplink->replay_at + BURST / 2 : NEVER;
        return true;
    }
    broker_flush(uplink->broker);
    *again_at = outbox_has_room(&uplink->outbox, now) ? now : NEVER;
    return false;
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
        uplink->caught_up_at = now;
    }
    if (uplink->phase == LIVE && current) {
        if (outbox_retry(&uplink->outbox, now))
            format->kind->retry(uplink->format);
        send_all(uplink, now, &again_at);
    }
    if (uplink->phase == DRAINING && (!may_drain || send_all(uplink, now, &again_at)))
        sign_off(uplink, now);
    if (now >= uplink->outbox.fence_at ||
        (uplink->phase >= LIVE &&
         now - usec_max(uplink->outbox.fenced_at, uplink->outbox.advanced_at) >= HEARTBEAT &&
         (!outbox_is_empty(&uplink->outbox) || change_log_has_confirmed(uplink->log))))
        outbox_fence(&uplink->outbox, now);
    broker_flush(uplink->broker);
    timer_arm(&uplink->timer, usec_min(again_at, uplink->outbox.fence_at));
}

static void work(void *owner)
{
    struct uplink *uplink = owner;
    usec_t now = clock_now(uplink->clock);
    if (uplink->phase >= DRAINING &&
        (now >= uplink->close_by ||
         (uplink->phase == SIGNING_OFF && outbox_is_empty(&uplink->outbox))))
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
    /* Nothing but a new connection brings the answer to a message whose acknowledgement is lost. */
    if (is_connected(uplink) && outbox_unanswered_for(&uplink->outbox, now) >
                                    uplink->settings->keepalive_s * SECOND * 3 / 2) {
        broker_disconnect(uplink->broker, DISCONNECT_ABRUPTLY);
        on_failed(uplink, &(struct broker_failure){
                              "the broker has fallen silent, or an acknowledgement was lost"});
    }
    work(uplink);
}

void uplink_tags_changed(struct uplink *uplink)
{
    outbox_forget_tags(&uplink->outbox);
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
    } else if (is_connected(uplink) && outbox_unanswered_for(&uplink->outbox, now) > LIVE_LAG_MAX) {
        cause = "the broker does not acknowledge what is sent";
    } else if (uplink->phase == LIVE) {
        report->state = uplink->outbox.flowing      ? "online"
                        : uplink->outbox.refusal[0] ? "blocked"
                                                    : "connecting";
        cause = uplink->outbox.refusal[0] || now - uplink->caught_up_at <= LIVE_LAG_MAX
                    ? uplink->outbox.refusal
                    : "changes come faster than the broker takes them, so some go as history";
    }
    text_copy(report->cause, sizeof report->cause, cause);
    if (is_connected(uplink)) {
        text_copy(report->protocol, sizeof report->protocol, uplink->mqtt5 ? "5" : "3.1.1");
        report->sees_refusals = uplink->mqtt5 && settings->format == MQTT_JSON && settings->qos > 0;
    }
    report->counts[MQTT_PUBLISHED] = uplink->outbox.published;
    report->counts[MQTT_REPLAYED] = uplink->outbox.replayed;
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
                              .mqtt5 = settings->protocol != MQTT_PROTOCOL_311,
                              .log_limit = LOG_LIMIT(20, MINUTE)};
    uplink->broker = broker_create(base, settings, &hooks, uplink);
    uplink->outbox = (struct outbox){clock, set, log, uplink->broker};
    outbox_init(&uplink->outbox);
    uplink->format =
        kind->create(&(struct publishing_format){kind, settings, set, log, &uplink->outbox});
    timer_init(&uplink->timer, clock, work, uplink);
    return uplink;
}

bool uplink_destroy(struct uplink *uplink)
{
    timer_cancel(&uplink->timer);
    uplink->format->kind->destroy(uplink->format);
    bool ended = broker_destroy(uplink->broker);
    free(uplink->outbox.ring);
    free(uplink);
    return ended;
}
