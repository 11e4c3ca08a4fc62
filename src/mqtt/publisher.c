#include "publisher.h"
#include "feed.h"
#include "uplink.h"

#include <mbgate/admin/state/publisher.h>
#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <stdlib.h>

#define TICK (250 * MILLISECOND)
/* The gateway says twice a second how far its stream is complete. */
#define CURRENT_FOR (3 * SECOND)
/* The spool's notes are needed to connect, but a hung disk must not keep us off the air. */
#define SPOOL_PATIENCE (2 * SECOND)
/* From the start of a stop: until the spool is written, and until the end. */
#define SIGN_OFF_PATIENCE (4 * SECOND)
#define STOP_PATIENCE (8 * SECOND)

struct publisher {
    const struct publisher_hooks *hooks;
    void *owner;
    struct clock *clock;
    struct mqtt_settings settings;
    struct timer timer;
    struct feed *feed; /* NULL if there is no socket, or once it is stopping */
    struct tag_set set;
    struct change_log *log; /* these two are NULL without an `mqtt` group */
    struct uplink *uplink;

    usec_t started_at, stopped_at; /* the latter is NEVER until it is asked to stop */
    usec_t current_until;          /* 0 until the stream has been complete */
    usec_t behind_for;             /* counted in ticks, which stop while we are frozen */
    usec_t report_at;
    const char *reported_state;
    bool listed_before, told_of_no_group;
};

/* Lines that were read together with new settings are not meant for this publisher. */
static bool is_taking(const struct publisher *publisher)
{
    return publisher->uplink && publisher->stopped_at == NEVER;
}

static void offer(struct publisher *publisher, struct mqtt_tag *tag, const struct reading *reading)
{
    if (tag_has_moved(tag, reading))
        change_log_add(publisher->log, tag, reading, false);
}

static void on_began(void *owner, const struct mqtt_settings *settings)
{
    struct publisher *publisher = owner;
    if (publisher->stopped_at != NEVER ||
        !mqtt_settings_equal(settings, publisher->uplink ? &publisher->settings : NULL)) {
        publisher->hooks->outdated(publisher->owner, settings);
        publisher_stop(publisher);
    } else if (!settings && !publisher->told_of_no_group) {
        log_message(LOG_NOTICE, NO_SUBJECT, "the gateway has no mqtt group; waiting for a reload");
        publisher->told_of_no_group = true;
    }
}

static void on_clock_set(void *owner, usec_t offset)
{
    struct publisher *publisher = owner;
    if (is_taking(publisher))
        change_log_set_clock(publisher->log, offset);
}

static void replace_tags(struct publisher *publisher, struct tag_set *next)
{
    change_log_skip_live(publisher->log);
    struct tag_set before = publisher->set;
    publisher->set = *next;
    size_t count = 0;
    for (struct mqtt_tag *tag = next->tags; tag < next->tags + next->count; tag++) {
        const struct mqtt_tag *earlier = tag_set_find(&before, tag);
        if (!earlier || tag_has_moved(earlier, &tag->newest))
            change_log_add(publisher->log, tag, &tag->newest, true);
        count += !tag->is_presence;
    }
    change_log_skip_live(publisher->log); /* the format's announcement tells these values */
    tag_set_release(&before);
    uplink_tags_changed(publisher->uplink);
    log_message(LOG_NOTICE, NO_SUBJECT, "the gateway offers %zu tags", count);
}

static void on_listed(void *owner, struct tag_set *next)
{
    struct publisher *publisher = owner;
    if (is_taking(publisher) &&
        !(publisher->listed_before && tag_set_equal(&publisher->set, next))) {
        publisher->listed_before = true;
        replace_tags(publisher, next);
        return;
    }
    for (size_t i = 0; is_taking(publisher) && i < next->count; i++)
        offer(publisher, &publisher->set.tags[i], &next->tags[i].newest);
    tag_set_release(next);
}

static void on_changed(void *owner, struct mqtt_tag *tag, const struct reading *reading,
                       uint64_t missed)
{
    struct publisher *publisher = owner;
    if (!is_taking(publisher))
        return;
    change_log_add_missed(publisher->log, tag->is_presence ? 0 : missed);
    offer(publisher, tag, reading);
}

/* What came while the stream was behind is history; only each tag's newest value goes as live. */
static void skip_if_behind(struct publisher *publisher)
{
    if (publisher->current_until && clock_now(publisher->clock) >= publisher->current_until)
        change_log_skip_live(publisher->log);
}

static void on_complete(void *owner, usec_t until)
{
    struct publisher *publisher = owner;
    if (!is_taking(publisher))
        return;
    skip_if_behind(publisher);
    publisher->current_until = until + CURRENT_FOR;
}

static void on_progress(void *owner)
{
    struct publisher *publisher = owner;
    if (!publisher->uplink)
        return;
    if (change_log_is_open(publisher->log) ||
        clock_now(publisher->clock) - publisher->started_at > SPOOL_PATIENCE)
        uplink_allow(publisher->uplink, publisher->current_until);
    uplink_work(publisher->uplink);
}

static void on_lost(void *owner)
{
    struct publisher *publisher = owner;
    if (!publisher->uplink)
        return;
    struct reading stale = {change_log_wall_time(publisher->log), .quality = SAMPLE_STALE};
    for (size_t i = 0; i < publisher->set.count; i++)
        if (publisher->set.tags[i].newest.quality != SAMPLE_UNREAD)
            offer(publisher, &publisher->set.tags[i], &stale);
    skip_if_behind(publisher);
    publisher->current_until = publisher->behind_for = 0;
    uplink_end(publisher->uplink);
}

static void report(struct publisher *publisher, const struct uplink_status *uplink)
{
    struct change_accounts accounts = change_log_accounts(publisher->log);
    const char *problem = change_log_problem(publisher->log);
    struct publisher_report report = {
        .state = uplink->state,
        .sees_refusals = uplink->sees_refusals,
        .counts = {[MQTT_PUBLISHED] = uplink->published,
                   [MQTT_REPLAYED] = uplink->replayed,
                   [MQTT_TAKEN] = accounts.taken,
                   [MQTT_DELIVERED] = accounts.delivered,
                   [MQTT_PENDING] = accounts.pending,
                   [MQTT_HELD] = accounts.held,
                   [MQTT_LOST] = accounts.lost},
    };
    text_copy(report.protocol, sizeof report.protocol, uplink->protocol);
    text_append(report.cause, sizeof report.cause, "%s%s%s%s", uplink->cause,
                uplink->cause[0] && problem[0] ? "; " : "", problem[0] ? "spool: " : "", problem);
    text_make_printable(report.cause);
    feed_report(publisher->feed, publisher_write_report(publisher->settings.node, &report));
}

static void watch_gateway(struct publisher *publisher, usec_t now)
{
    struct uplink_status uplink = uplink_status(publisher->uplink);
    bool behind = publisher->current_until && now >= publisher->current_until;
    publisher->behind_for = behind ? publisher->behind_for + TICK : 0;
    if (publisher->behind_for + CURRENT_FOR > publisher->settings.keepalive_s * SECOND)
        feed_drop(publisher->feed, "it has fallen silent");
    if (!feed_is_running(publisher->feed)) {
        publisher->report_at = 0;
    } else if (now >= publisher->report_at || uplink.state != publisher->reported_state) {
        publisher->report_at = now + SECOND - TICK / 2;
        publisher->reported_state = uplink.state;
        report(publisher, &uplink);
    }
}

/* True once there is nothing more to wait for. */
static bool wind_down(struct publisher *publisher, usec_t now)
{
    if (publisher->feed) {
        feed_destroy(publisher->feed);
        publisher->feed = NULL;
        on_lost(publisher);
    }
    if (!publisher->uplink || now - publisher->stopped_at > STOP_PATIENCE)
        return true;
    return (uplink_is_idle(publisher->uplink) || now - publisher->stopped_at > SIGN_OFF_PATIENCE) &&
           change_log_save(publisher->log);
}

static void tick(void *owner)
{
    struct publisher *publisher = owner;
    usec_t now = clock_now(publisher->clock);
    bool stopping = publisher->stopped_at != NEVER;
    timer_arm(&publisher->timer, now + (stopping ? TICK / 25 : TICK));
    if (stopping && wind_down(publisher, now)) {
        publisher->hooks->stopped(publisher->owner);
        return;
    }
    if (publisher->feed)
        feed_connect(publisher->feed);
    if (publisher->uplink) {
        change_log_tick(publisher->log);
        uplink_tick(publisher->uplink);
    }
    if (publisher->uplink && publisher->feed)
        watch_gateway(publisher, now);
}

bool publisher_has_gateway(const struct publisher *publisher)
{
    return publisher->feed && feed_is_running(publisher->feed);
}

void publisher_stop(struct publisher *publisher)
{
    publisher->stopped_at = usec_min(publisher->stopped_at, clock_now(publisher->clock));
    timer_arm(&publisher->timer, 0);
}

struct publisher *publisher_create(struct event_base *base, struct clock *clock, const char *socket,
                                   const struct mqtt_settings *settings,
                                   const struct publisher_hooks *hooks, void *owner)
{
    static const struct feed_hooks from_gateway = {
        {on_began, on_clock_set, on_listed, on_changed, on_complete}, on_progress, on_lost};
    struct publisher *publisher = allocate(1, sizeof *publisher);
    *publisher = (struct publisher){hooks, owner, clock, .started_at = clock_now(clock),
                                    .stopped_at = NEVER};
    if (settings) {
        memcpy(&publisher->settings, settings, sizeof *settings);
        publisher->log = change_log_create(base, clock, &publisher->settings, &publisher->set,
                                           on_progress, publisher);
        publisher->uplink =
            uplink_create(base, clock, &publisher->settings, &publisher->set, publisher->log);
    }
    if (socket[0])
        publisher->feed = feed_create(base, socket, &publisher->settings, &publisher->set,
                                      &from_gateway, publisher);
    timer_init(&publisher->timer, clock, tick, publisher);
    timer_arm(&publisher->timer, publisher->started_at);
    return publisher;
}

bool publisher_destroy(struct publisher *publisher)
{
    bool ended = true;
    timer_cancel(&publisher->timer);
    if (publisher->feed)
        feed_destroy(publisher->feed);
    if (publisher->uplink) {
        ended = uplink_destroy(publisher->uplink);
        ended &= change_log_destroy(publisher->log);
    }
    tag_set_release(&publisher->set);
    free(publisher);
    return ended;
}
