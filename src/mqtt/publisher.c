#include "publisher.h"
#include "feed.h"
#include "uplink.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define TICK (250 * MILLISECOND)
/* The gateway says twice a second how far its stream is complete. */
#define CURRENT_FOR (3 * SECOND)
/* The spool's note tells which topics to clear, but a hung disk must not keep us off the air. */
#define SPOOL_PATIENCE (2 * SECOND)

struct publisher {
    const struct publisher_hooks *hooks;
    void *owner;
    struct clock *clock;
    const struct mqtt_settings *settings;
    struct timer timer;
    struct feed *feed; /* NULL if there is no socket, or once it is stopping */
    struct catalog catalog;
    struct spool *spool;
    struct outbox *outbox;
    struct uplink *uplink; /* NULL without an `mqtt` group */

    usec_t started_at, current_until; /* the latter is 0 until the stream has been complete */
    usec_t behind_for;                /* counted in ticks, which stop while we are frozen */
    usec_t report_at;
    bool stopping, listed_before, reported_connected;
    uint64_t missed, logged_losses;
    struct log_limit loss_limit;
};

static void offer(struct publisher *publisher, struct tag *tag, const struct datum *datum)
{
    if (tag_has_moved(tag, datum))
        outbox_add(publisher->outbox, tag, datum, false, clock_now(publisher->clock));
}

static void on_began(void *owner)
{
    struct publisher *publisher = owner;
    publisher->hooks->reloaded(publisher->owner);
}

static void replace_catalog(struct publisher *publisher, struct catalog *next)
{
    outbox_empty(publisher->outbox);
    for (struct tag *tag = next->tags; tag < next->tags + next->count; tag++) {
        const struct tag *before = catalog_find_like(&publisher->catalog, tag);
        datum_assign(&tag->shown, &tag->newest);
        if (!before || tag_has_moved(before, &tag->newest))
            outbox_add(publisher->outbox, tag, &tag->newest, true, clock_now(publisher->clock));
    }
    catalog_release(&publisher->catalog);
    publisher->catalog = *next;
    uplink_recatalogued(publisher->uplink);
    size_t count = 0;
    for (size_t i = 0; i < next->group_count; i++)
        count += next->groups[i].count;
    log_message(LOG_NOTICE, NO_SUBJECT, "the gateway offers %zu tags", count);
}

static void on_listed(void *owner, struct catalog *next)
{
    struct publisher *publisher = owner;
    bool same = publisher->listed_before && catalog_equal(&publisher->catalog, next);
    if (publisher->uplink && !same) {
        publisher->listed_before = true;
        replace_catalog(publisher, next);
        return;
    }
    for (size_t i = 0; same && i < next->count; i++)
        offer(publisher, &publisher->catalog.tags[i], &next->tags[i].newest);
    catalog_release(next);
}

static void on_changed(void *owner, struct tag *tag, const struct datum *datum, uint64_t missed)
{
    struct publisher *publisher = owner;
    publisher->missed += missed;
    offer(publisher, tag, datum);
}

/* What came while the stream was behind is history; only each tag's newest value goes as live. */
static void skip_if_behind(struct publisher *publisher)
{
    if (publisher->current_until && clock_now(publisher->clock) >= publisher->current_until)
        outbox_skip(publisher->outbox);
}

static void on_complete(void *owner, usec_t until)
{
    struct publisher *publisher = owner;
    if (!publisher->uplink)
        return;
    skip_if_behind(publisher);
    publisher->current_until = until + CURRENT_FOR;
}

static void on_news(void *owner)
{
    struct publisher *publisher = owner;
    if (!publisher->uplink)
        return;
    if (spool_status(publisher->spool)->tried ||
        clock_now(publisher->clock) - publisher->started_at > SPOOL_PATIENCE)
        uplink_allow(publisher->uplink, publisher->current_until);
    uplink_work(publisher->uplink);
}

static void on_lost(void *owner)
{
    struct publisher *publisher = owner;
    if (!publisher->uplink)
        return;
    struct datum stale = {real_time(), .quality = SAMPLE_STALE};
    for (size_t i = 0; i < publisher->catalog.count; i++)
        if (publisher->catalog.tags[i].newest.quality != SAMPLE_UNREAD)
            offer(publisher, &publisher->catalog.tags[i], &stale);
    skip_if_behind(publisher);
    publisher->current_until = publisher->behind_for = 0;
    uplink_end(publisher->uplink);
}

static void report(struct publisher *publisher, usec_t now)
{
    struct uplink_status uplink = uplink_status(publisher->uplink);
    const struct spool_status *spool = spool_status(publisher->spool);
    uint64_t lost = uplink.dropped + spool->dropped + publisher->missed;
    if (lost > publisher->logged_losses && log_limit_open(&publisher->loss_limit, now)) {
        publisher->logged_losses = lost;
        log_limited(&publisher->loss_limit, now, LOG_WARNING, NO_SUBJECT,
                    "changes lost since the start: %" PRIu64 " to a full or damaged spool, %" PRIu64
                    " that could not be replayed, %" PRIu64 " while this program was too slow",
                    spool->dropped, uplink.dropped, publisher->missed);
    }
    char cause[256] = "";
    text_append(cause, sizeof cause, "%s%s%s%s", uplink.cause,
                uplink.cause[0] && spool->problem[0] ? "; " : "",
                spool->problem[0] ? "spool: " : "", spool->problem);
    text_make_printable(cause);
    feed_report(publisher->feed,
                json_pack("{s:s, s:s, s:s, s:I, s:I, s:I, s:I}", "node", publisher->settings->node,
                          "state", uplink.state, "cause", cause, "published",
                          (json_int_t)uplink.published, "replayed", (json_int_t)uplink.replayed,
                          "held", (json_int_t)spool->held, "lost", (json_int_t)lost));
}

static void watch_gateway(struct publisher *publisher, usec_t now)
{
    bool connected = uplink_is_connected(publisher->uplink);
    bool behind = publisher->current_until && now >= publisher->current_until;
    publisher->behind_for = behind ? publisher->behind_for + TICK : 0;
    if (publisher->behind_for + CURRENT_FOR > publisher->settings->keepalive_s * SECOND)
        feed_drop(publisher->feed, "it has fallen silent");
    if (!feed_is_running(publisher->feed)) {
        publisher->report_at = 0;
    } else if (now >= publisher->report_at || connected != publisher->reported_connected) {
        publisher->report_at = now + SECOND - TICK / 2;
        publisher->reported_connected = connected;
        report(publisher, now);
    }
}

static void tick(void *owner)
{
    struct publisher *publisher = owner;
    usec_t now = clock_now(publisher->clock);
    timer_arm(&publisher->timer, now + (publisher->stopping ? TICK / 25 : TICK));
    if (publisher->feed)
        feed_connect(publisher->feed);
    if (publisher->uplink) {
        outbox_tick(publisher->outbox, now);
        uplink_tick(publisher->uplink);
    }
    if (publisher->uplink && publisher->feed)
        watch_gateway(publisher, now);
    if (publisher->stopping && !(publisher->uplink && uplink_is_connected(publisher->uplink)))
        publisher->hooks->stopped(publisher->owner);
}

void publisher_stop(struct publisher *publisher)
{
    if (publisher->stopping)
        return;
    publisher->stopping = true;
    if (publisher->feed)
        feed_destroy(publisher->feed);
    publisher->feed = NULL;
    on_lost(publisher);
    timer_arm(&publisher->timer, clock_now(publisher->clock));
}

static void store_batch(void *spool, struct batch *batch)
{
    spool_add(spool, batch);
}

static void remove_batches(void *spool, int64_t first, int64_t last)
{
    spool_remove(spool, first, last);
}

struct publisher *publisher_create(struct event_base *base, struct clock *clock,
                                   const struct settings *settings,
                                   const struct publisher_hooks *hooks, void *owner)
{
    static const struct mqtt_settings no_tags;
    static const struct outbox_hooks to_spool = {store_batch, remove_batches};
    static const struct feed_hooks from_gateway = {
        {on_began, on_listed, on_changed, on_complete}, on_news, on_lost};
    const struct mqtt_settings *mqtt = settings->mqtt ? settings->mqtt : &no_tags;
    struct publisher *publisher = allocate(1, sizeof *publisher);
    *publisher = (struct publisher){hooks,
                                    owner,
                                    clock,
                                    mqtt,
                                    .started_at = clock_now(clock),
                                    .loss_limit = LOG_LIMIT(3, MINUTE)};
    if (settings->control_socket.count)
        publisher->feed = feed_create(base, settings->control_socket.endpoints[0].text, mqtt,
                                      &publisher->catalog, &from_gateway, publisher);
    if (settings->mqtt) {
        publisher->spool = spool_create(base, mqtt, on_news, publisher);
        publisher->outbox = outbox_create(mqtt->flush_ms * MILLISECOND, uplink_linger(mqtt),
                                          &to_spool, publisher->spool);
        publisher->uplink = uplink_create(&(struct uplink_parts){
            base, clock, mqtt, &publisher->catalog, publisher->outbox, publisher->spool});
    }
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
        outbox_empty(publisher->outbox);
        outbox_destroy(publisher->outbox);
        ended = uplink_destroy(publisher->uplink);
        ended &= spool_destroy(publisher->spool);
    }
    catalog_release(&publisher->catalog);
    free(publisher);
    return ended;
}
