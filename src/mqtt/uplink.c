#include "uplink.h"
#include "format.h"
#include "replay.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>

#define RECEIPT_INTERVAL (250 * MILLISECOND)
#define FAREWELL_TIME (3 * SECOND)
#define FIRST_PAUSE (250 * MILLISECOND)
#define LONGEST_PAUSE (8 * SECOND)
/* A connection that lasts this long starts the pauses afresh. */
#define STEADY (10 * SECOND)

enum phase {
    APART,
    DIALLING,
    WAITING, /* for the format */
    LIVE,
    DRAINING,
    PARTING, /* the farewell has been sent */
};

struct uplink {
    struct uplink_parts parts;
    struct broker *broker;
    struct format *format;
    struct replay *replay;
    struct timer timer;

    enum phase phase;
    usec_t allowed_until; /* 0: stay away */
    usec_t dial_at, pause, connected_at, close_by;
    unsigned greetings, brief_connections;
    bool trusts_farewell; /* that whoever is behind the broker hears it */

    struct receipt receipt; /* the latest that was asked for */
    bool awaits_receipt;
    bool announced, receipt_covers_announcement;

    char cause[512];
    struct log_limit failures;
    uint64_t published, replayed;
};

usec_t uplink_linger(const struct mqtt_settings *settings)
{
    /* A host's will may come as late as one and a half of its keepalives after its end. */
    return settings->primary_host[0] ? 2 * SECOND * settings->keepalive_s : 2 * SECOND;
}

bool uplink_is_connected(const struct uplink *uplink)
{
    return uplink->phase >= WAITING;
}

static void part(struct uplink *uplink, usec_t now)
{
    if (uplink_is_connected(uplink)) {
        outbox_doubt(uplink->parts.outbox);
        replay_rewind(uplink->replay);
        if (now - uplink->connected_at >= STEADY)
            uplink->pause = FIRST_PAUSE;
    }
    uplink->phase = APART;
    /* Many gateways that lost one broker should not return in step. */
    uplink->dial_at = now + uplink->pause * (750 + now % 251) / 1000;
    uplink->pause = usec_min(2 * uplink->pause, LONGEST_PAUSE);
}

static void hang_up(struct uplink *uplink, bool politely, usec_t now)
{
    broker_close(uplink->broker, politely);
    uplink->greetings++;
    uplink->pause = FIRST_PAUSE;
    part(uplink, now);
}

static void on_failed(void *owner, const char *cause, bool greeted)
{
    struct uplink *uplink = owner;
    const struct mqtt_settings *settings = uplink->parts.settings;
    usec_t now = clock_now(uplink->parts.clock);
    bool was_connected = uplink_is_connected(uplink);
    if (was_connected)
        uplink->brief_connections =
            now - uplink->connected_at < STEADY ? uplink->brief_connections + 1 : 0;
    bool ousted = was_connected && uplink->brief_connections > 1;
    if (was_connected || strcmp(cause, uplink->cause) != 0)
        log_limited(&uplink->failures, now, LOG_WARNING, NO_SUBJECT, "%s %s port %u: %s%s",
                    was_connected ? "lost" : "cannot connect to", settings->host, settings->port,
                    cause, ousted ? "; does another gateway have our node name?" : "");
    text_copy(uplink->cause, sizeof uplink->cause, cause);
    uplink->greetings += greeted;
    part(uplink, now);
}

static void on_connected(void *owner)
{
    struct uplink *uplink = owner;
    const struct mqtt_settings *settings = uplink->parts.settings;
    uplink->phase = WAITING;
    uplink->connected_at = clock_now(uplink->parts.clock);
    uplink->awaits_receipt = uplink->announced = false;
    uplink->cause[0] = '\0';
    log_limited(&uplink->failures, uplink->connected_at, LOG_NOTICE, NO_SUBJECT,
                "connected to %s port %u as %s%s%s", settings->host, settings->port,
                settings->client_id, settings->primary_host[0] ? ", for the primary host " : "",
                settings->primary_host);
    uplink->format->kind->connected(uplink->format);
    uplink_work(uplink);
}

static void on_received(void *owner, const struct message *message)
{
    struct format *format = ((struct uplink *)owner)->format;
    if (format->kind->received)
        format->kind->received(format, message);
}

static void ask_receipt(struct uplink *uplink, usec_t now)
{
    /* The first values count as sent before the birth that tells them is. */
    uint64_t position = uplink->announced ? outbox_position(uplink->parts.outbox) : 0;
    uplink->receipt = (struct receipt){position, now};
    uplink->receipt_covers_announcement = uplink->announced;
    uplink->awaits_receipt = true;
    broker_fence(uplink->broker);
}

static void take_receipt(struct uplink *uplink, usec_t now)
{
    struct receipt receipt = uplink->receipt;
    bool last = uplink->phase == PARTING;
    uplink->awaits_receipt = false;
    if (last && uplink->trusts_farewell)
        receipt.at = NEVER;
    outbox_confirm(uplink->parts.outbox, receipt);
    replay_confirm(uplink->replay, receipt.at);
    if (uplink->receipt_covers_announcement && uplink->format->kind->announced)
        uplink->format->kind->announced(uplink->format);
    if (last)
        hang_up(uplink, true, now);
}

static bool send_history(struct uplink *uplink, usec_t now)
{
    struct format *format = uplink->format;
    const struct change *changes;
    size_t count =
        replay_peek(uplink->replay, outbox_due_before(uplink->parts.outbox), now, &changes);
    if (count == 0) {
        if (replay_is_done(uplink->replay) && format->kind->replayed)
            format->kind->replayed(format);
        timer_arm(&uplink->timer, replay_next_at(uplink->replay));
        return false;
    }
    uint64_t unplaced = format->unplaced;
    size_t most = format->kind->changes_per_message;
    count = format->kind->publish(format, changes, count < most ? count : most, true);
    replay_sent(uplink->replay, count, now);
    uplink->replayed += count - (format->unplaced - unplaced);
    return true;
}

/* False if nothing is left to send for now. */
static bool send_next(struct uplink *uplink, usec_t now)
{
    struct format *format = uplink->format;
    struct change changes[CHANGES_PER_MESSAGE_MAX];
    if (format->kind->announce(format, now))
        return true;
    uplink->announced = true;
    size_t count = outbox_peek(uplink->parts.outbox, changes, format->kind->changes_per_message);
    if (count == 0)
        return uplink->phase == LIVE && send_history(uplink, now);
    count = format->kind->publish(format, changes, count, false);
    outbox_sent(uplink->parts.outbox, count);
    uplink->published += count;
    return true;
}

/* At QoS 0, a late receipt is the only sign that messages are piling up on their way. */
static bool has_room(const struct uplink *uplink, usec_t now)
{
    return broker_has_room(uplink->broker) &&
           !(uplink->awaits_receipt && now - uplink->receipt.at > OUTBOX_LAG_MAX);
}

/* True if all has been sent. */
static bool send_all(struct uplink *uplink, usec_t now)
{
    bool more = true;
    while (more && has_room(uplink, now))
        more = send_next(uplink, now);
    broker_flush(uplink->broker);
    if (more && has_room(uplink, now))
        timer_arm(&uplink->timer, now);
    return !more;
}

/* The farewell is the will, said in person. */
static void say_farewell(struct uplink *uplink, usec_t now)
{
    struct message will = uplink->format->kind->will(uplink->format, uplink->greetings);
    broker_publish(uplink->broker, &will);
    uplink->phase = PARTING;
    ask_receipt(uplink, now);
}

static void begin_closing(struct uplink *uplink, bool trusts_farewell, usec_t now)
{
    uplink->phase = DRAINING;
    uplink->trusts_farewell = trusts_farewell;
    uplink->close_by = now + FAREWELL_TIME;
}

static void work_connected(struct uplink *uplink, usec_t now)
{
    struct format *format = uplink->format;
    enum stance stance = format->kind->stance ? format->kind->stance(format) : STANCE_GO;
    bool current = now < uplink->allowed_until;
    if (uplink->phase <= LIVE && (stance == STANCE_QUIT || !uplink->allowed_until)) {
        bool unborn = uplink->phase == WAITING;
        begin_closing(uplink, !unborn, now);
        stance = unborn ? STANCE_QUIT : stance;
    }
    if (uplink->phase == WAITING && stance == STANCE_GO && current) {
        outbox_begin(uplink->parts.outbox);
        uplink->phase = LIVE;
    }
    if (uplink->phase == LIVE && current)
        send_all(uplink, now);
    uplink->trusts_farewell &= stance != STANCE_QUIT;
    if (uplink->phase == DRAINING && (!uplink->trusts_farewell || send_all(uplink, now)) &&
        !uplink->awaits_receipt)
        say_farewell(uplink, now);

    bool wanted = !uplink->receipt_covers_announcement ||
                  outbox_wants_receipt(uplink->parts.outbox) ||
                  replay_wants_receipt(uplink->replay);
    if (uplink->phase == LIVE && wanted && !uplink->awaits_receipt &&
        now - uplink->receipt.at >= RECEIPT_INTERVAL)
        ask_receipt(uplink, now);
    broker_flush(uplink->broker);
}

void uplink_work(struct uplink *uplink)
{
    usec_t now = clock_now(uplink->parts.clock);
    if (uplink_is_connected(uplink) && uplink->awaits_receipt &&
        broker_passed_fence(uplink->broker))
        take_receipt(uplink, now);
    if (uplink->phase >= DRAINING && now >= uplink->close_by)
        hang_up(uplink, false, now);
    if (uplink_is_connected(uplink)) {
        work_connected(uplink, now);
    } else if (uplink->phase == APART && now < uplink->allowed_until && now >= uplink->dial_at) {
        struct message will = uplink->format->kind->will(uplink->format, uplink->greetings);
        uplink->phase = DIALLING;
        uplink->receipt_covers_announcement = false;
        broker_connect(uplink->broker, &will, now);
    }
}

static void on_news(void *owner)
{
    uplink_work(owner);
}

void uplink_tick(struct uplink *uplink)
{
    broker_tick(uplink->broker, clock_now(uplink->parts.clock));
    uplink_work(uplink);
}

void uplink_allow(struct uplink *uplink, usec_t until)
{
    uplink->allowed_until = until;
}

void uplink_end(struct uplink *uplink)
{
    uplink->allowed_until = 0;
    uplink_work(uplink);
}

void uplink_recatalogued(struct uplink *uplink)
{
    uplink->announced = uplink->receipt_covers_announcement = false;
    uplink->format->kind->recatalogued(uplink->format);
}

struct uplink_status uplink_status(const struct uplink *uplink)
{
    return (struct uplink_status){
        .state = uplink->phase == LIVE      ? "online"
                 : uplink->phase == WAITING ? "waiting"
                                            : "connecting",
        .cause = uplink->cause,
        .published = uplink->published,
        .replayed = uplink->replayed,
        .dropped = uplink->format->unplaced + replay_damaged(uplink->replay),
    };
}

struct uplink *uplink_create(const struct uplink_parts *parts)
{
    static const struct broker_hooks hooks = {on_connected, on_failed, on_received, on_news};
    const struct mqtt_settings *settings = parts->settings;
    const struct format_kind *kind =
        settings->format == MQTT_SPARKPLUG ? &sparkplug_format : &json_format;
    struct uplink *uplink = allocate(1, sizeof *uplink);
    *uplink = (struct uplink){*parts, .pause = FIRST_PAUSE, .failures = LOG_LIMIT(20, MINUTE)};
    uplink->broker = broker_create(parts->base, settings, &hooks, uplink);
    uplink->format = kind->create(
        &(struct format){kind, settings, parts->catalog, uplink->broker, parts->spool});
    uplink->replay = replay_create(parts->spool, settings->replay_rate, uplink_linger(settings));
    timer_init(&uplink->timer, parts->clock, on_news, uplink);
    return uplink;
}

bool uplink_destroy(struct uplink *uplink)
{
    timer_cancel(&uplink->timer);
    replay_destroy(uplink->replay);
    uplink->format->kind->destroy(uplink->format);
    bool ended = broker_destroy(uplink->broker);
    free(uplink);
    return ended;
}
