/* Callers that stay, and are sent each change. They only read the cache, and so are no demand. */
#include "call.h"

#include <mbgate/base/memory.h>

#include <event2/buffer.h>
#include <stdlib.h>

#define BACKLOG_BYTES ((size_t)512 * 1024)
#define WRITE_BYTES 65536
#define REPORT_BYTES 8192
/* For the gateway's own tags, which nothing announces, and for the mark. */
#define TICK (500 * MILLISECOND)

struct subscription {
    TAILQ_ENTRY(subscription) link;
    struct subscriptions *set;
    struct bufferevent *socket;
    json_t *patterns;
    enum stream_form form;
    usec_t interval;
    struct timer look;
    struct tracker *tracker;
};

struct subscriptions {
    struct state *state;
    TAILQ_HEAD(, subscription) list; /* the next to be served first */
    size_t count;
    struct subscription *reporter; /* whose report the state holds */
    struct timer turn, tick;
};

/*
 * A timer for time 0 holds back all that are due. Changes get that priority, so that the next poll
 * cannot overwrite one unseen. An opening may take seconds, so it shares the loop with the polls.
 */
static void ask_for_turn(struct subscriptions *set)
{
    struct subscription *subscription;
    TAILQ_FOREACH (subscription, &set->list, link) {
        if (!tracker_has_work(subscription->tracker))
            continue;
        usec_t at = tracker_is_ready(subscription->tracker) ? 0 : state_now(set->state);
        timer_arm(&set->turn, usec_min(set->turn.at, at));
    }
}

/* One slice in each pass of the loop, so that no number of subscribers can hold up the clients. */
static void take_turn(void *owner)
{
    struct subscriptions *set = owner;
    struct subscription *subscription = TAILQ_FIRST(&set->list);
    while (subscription && !tracker_has_work(subscription->tracker))
        subscription = TAILQ_NEXT(subscription, link);
    if (!subscription)
        return;
    size_t waiting = evbuffer_get_length(bufferevent_get_output(subscription->socket));
    struct emitter json = {0};
    emit_start(&json);
    tracker_work(subscription->tracker, &json,
                 waiting < BACKLOG_BYTES ? BACKLOG_BYTES - waiting : 0);
    emit_finish(&json);
    if (json.length)
        bufferevent_write(subscription->socket, json.bytes, json.length);
    free(json.bytes);
    TAILQ_REMOVE(&set->list, subscription, link);
    TAILQ_INSERT_TAIL(&set->list, subscription, link);
    ask_for_turn(set);
}

static void on_device_changed(void *owner, struct device *device)
{
    struct subscriptions *set = owner;
    const struct settings *settings = plant_settings(set->state->plant);
    const struct device_settings *known =
        settings_find_device(settings, device_settings(device)->name);
    struct subscription *subscription;
    TAILQ_FOREACH (subscription, &set->list, link)
        if (known && !subscription->interval)
            tracker_note_device(subscription->tracker, known);
    ask_for_turn(set);
}

static void on_tick(void *owner)
{
    struct subscriptions *set = owner;
    struct subscription *subscription;
    TAILQ_FOREACH (subscription, &set->list, link) {
        tracker_mark(subscription->tracker);
        if (!subscription->interval)
            tracker_note_own(subscription->tracker);
    }
    ask_for_turn(set);
    timer_arm(&set->tick, state_now(set->state) + TICK);
}

static void on_interval(void *owner)
{
    struct subscription *subscription = owner;
    tracker_note_all(subscription->tracker);
    ask_for_turn(subscription->set);
    timer_arm(&subscription->look, state_now(subscription->set->state) + subscription->interval);
}

static void end(struct subscription *subscription)
{
    struct subscriptions *set = subscription->set;
    TAILQ_REMOVE(&set->list, subscription, link);
    if (set->reporter == subscription) {
        set->reporter = NULL;
        set->state->publisher.valid_until = 0;
    }
    if (--set->count == 0) {
        plant_watch(set->state->plant, NULL, NULL);
        timer_cancel(&set->turn);
        timer_cancel(&set->tick);
    }
    timer_cancel(&subscription->look);
    tracker_destroy(subscription->tracker);
    json_decref(subscription->patterns);
    bufferevent_free(subscription->socket);
    free(subscription);
}

/* A subscriber gives no commands. All that it can send is the publisher's report on itself. */
static void on_readable(struct bufferevent *socket, void *argument)
{
    struct subscription *subscription = argument;
    struct evbuffer *input = bufferevent_get_input(socket);
    size_t length;
    for (char *line; (line = evbuffer_readln(input, &length, EVBUFFER_EOL_LF)) != NULL;
         free(line)) {
        json_t *report = json_loadb(line, length, 0, NULL);
        if (publisher_take_report(subscription->set->state, report))
            subscription->set->reporter = subscription;
        json_decref(report);
    }
    if (evbuffer_get_length(input) >= REPORT_BYTES)
        end(subscription);
}

static void on_drained(struct bufferevent *socket, void *argument)
{
    (void)socket;
    struct subscription *subscription = argument;
    tracker_resume(subscription->tracker);
    ask_for_turn(subscription->set);
}

static void on_closed(struct bufferevent *socket, short what, void *argument)
{
    (void)socket;
    (void)what;
    end(argument);
}

bool subscriptions_add(struct subscriptions *set, struct bufferevent *socket, json_t *patterns,
                       enum stream_form form, usec_t interval)
{
    if (set->count == SUBSCRIPTIONS_MAX)
        return false;
    struct subscription *subscription = allocate(1, sizeof *subscription);
    *subscription =
        (struct subscription){.set = set, socket, json_incref(patterns), form, interval};
    subscription->tracker = tracker_create(set->state, patterns, form);
    TAILQ_INSERT_TAIL(&set->list, subscription, link);
    timer_init(&subscription->look, plant_clock(set->state->plant), on_interval, subscription);
    timer_arm(&subscription->look, interval ? state_now(set->state) + interval : NEVER);
    bufferevent_setcb(socket, on_readable, on_drained, on_closed, subscription);
    bufferevent_setwatermark(socket, EV_READ, 0, REPORT_BYTES);
    bufferevent_set_max_single_write(socket, WRITE_BYTES);
    bufferevent_enable(socket, EV_READ);
    if (set->count++ == 0) {
        plant_watch(set->state->plant, on_device_changed, set);
        on_tick(set);
    }
    ask_for_turn(set);
    return true;
}

void subscriptions_refresh(struct subscriptions *set)
{
    struct subscription *subscription;
    TAILQ_FOREACH (subscription, &set->list, link) {
        tracker_destroy(subscription->tracker);
        subscription->tracker =
            tracker_create(set->state, subscription->patterns, subscription->form);
    }
    ask_for_turn(set);
}

struct subscriptions *subscriptions_create(struct state *state)
{
    struct subscriptions *set = allocate(1, sizeof *set);
    set->state = state;
    TAILQ_INIT(&set->list);
    timer_init(&set->turn, plant_clock(state->plant), take_turn, set);
    timer_init(&set->tick, plant_clock(state->plant), on_tick, set);
    return set;
}

void subscriptions_destroy(struct subscriptions *set)
{
    for (struct subscription *each = TAILQ_FIRST(&set->list), *next; each; each = next) {
        next = TAILQ_NEXT(each, link);
        end(each);
    }
    free(set);
}
