/* Whether the SCADA is there, and what follows when that changes. */
#include "actions.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

/* Lets requests that lie in the kernel be heard before it trips. */
#define SHORTEST_GRACE (10 * MILLISECOND)
/* For a client to ask again, after it has had to wait for its answer. */
#define TURNAROUND SECOND
#define NO_HEARTBEAT (-1)

struct failsafe {
    struct plant *plant;
    const struct failsafe_settings *settings; /* NULL if there are none */
    enum failsafe_state state;
    uint64_t trips;
    int heartbeat;
    usec_t fed_at;
    usec_t counted_from, deadline; /* while armed; feeding moves them, not the timer */
    bool in_grace;
    unsigned waiting_clients;
    struct timer timer;
    struct actions *actions;
    void (*keep)(void *owner, const struct failsafe_status *status);
    void *keeper;
    struct log_limit log_limit;
};

static usec_t failsafe_now(const struct failsafe *failsafe)
{
    return clock_now(failsafe->timer.clock);
}

static usec_t timeout_of(const struct failsafe *failsafe)
{
    return failsafe->settings->timeout_ms * MILLISECOND;
}

static void announce(struct failsafe *failsafe, int priority, const char *news)
{
    enum history_level level = priority == LOG_ERR       ? HISTORY_FAULT
                               : priority == LOG_WARNING ? HISTORY_WARNING
                                                         : HISTORY_INFO;
    history_add(plant_history(failsafe->plant),
                &(struct history_event){HISTORY_FAILSAFE, level, .text = news});
    log_limited(&failsafe->log_limit, failsafe_now(failsafe), priority, NO_SUBJECT, "failsafe %s",
                news);
}

static void enter(struct failsafe *failsafe, enum failsafe_state state, int priority,
                  const char *news)
{
    if (state != FAILSAFE_OUTSTANDING) {
        actions_destroy(failsafe->actions);
        failsafe->actions = NULL;
    }
    failsafe->state = state;
    timer_arm(&failsafe->timer, state == FAILSAFE_ARMED ? failsafe->deadline : NEVER);
    if (news)
        announce(failsafe, priority, news);
    struct failsafe_status status = failsafe_status(failsafe);
    if (failsafe->keep)
        failsafe->keep(failsafe->keeper, &status);
}

static void on_progress(void *owner)
{
    struct failsafe *failsafe = owner;
    if (failsafe_status(failsafe).outstanding_count)
        enter(failsafe, FAILSAFE_OUTSTANDING, 0, NULL);
    else
        enter(failsafe, FAILSAFE_TRIPPED, LOG_NOTICE, "has carried out all its actions");
}

static void trip(struct failsafe *failsafe)
{
    const struct failsafe_settings *settings = failsafe->settings;
    const char *tags[FAILSAFE_ACTIONS_MAX];
    for (size_t i = 0; i < settings->action_count; i++)
        tags[i] = settings->actions[i].tag;
    failsafe->trips++;
    failsafe->actions =
        actions_create(failsafe->plant, tags, settings->action_count, on_progress, failsafe);
    enter(failsafe, FAILSAFE_OUTSTANDING, LOG_ERR,
          settings->by_heartbeat
              ? "has tripped: no client of its own changed the heartbeat within timeout_ms"
              : "has tripped: no client of its own sent a request within timeout_ms");
}

static void on_timer(void *owner)
{
    struct failsafe *failsafe = owner;
    usec_t now = failsafe_now(failsafe);
    if (failsafe->waiting_clients && !failsafe->settings->by_heartbeat)
        failsafe->deadline = usec_max(failsafe->deadline, now + SHORTEST_GRACE);
    if (now < failsafe->deadline) {
        timer_arm(&failsafe->timer, failsafe->deadline);
    } else if (!failsafe->in_grace) {
        /* If the gateway itself was held up, it could not have heard anybody meanwhile. */
        usec_t held_up = usec_min(now - failsafe->deadline, timeout_of(failsafe));
        failsafe->in_grace = true;
        timer_arm(&failsafe->timer, now + usec_max(held_up, SHORTEST_GRACE));
    } else {
        trip(failsafe);
    }
}

static void count_from_now(struct failsafe *failsafe)
{
    failsafe->counted_from = failsafe_now(failsafe);
    failsafe->deadline = failsafe->counted_from + timeout_of(failsafe);
    failsafe->in_grace = false;
    /* A reload may have shortened the timeout. */
    if (failsafe->deadline < failsafe->timer.at && failsafe->state == FAILSAFE_ARMED)
        timer_arm(&failsafe->timer, failsafe->deadline);
}

static void feed(struct failsafe *failsafe)
{
    count_from_now(failsafe);
    failsafe->fed_at = failsafe->counted_from;
    if (failsafe->state != FAILSAFE_ARMED)
        enter(failsafe, FAILSAFE_ARMED, LOG_NOTICE,
              failsafe->state == FAILSAFE_WAITING
                  ? "is armed"
                  : "is armed again: the SCADA is back, and nothing is restored");
}

void failsafe_hear_request(struct failsafe *failsafe)
{
    if (!failsafe->settings->by_heartbeat)
        feed(failsafe);
}

void failsafe_hear_heartbeat(struct failsafe *failsafe, uint16_t value)
{
    bool changed = value != failsafe->heartbeat;
    failsafe->heartbeat = value;
    if (changed)
        feed(failsafe);
}

void failsafe_client_waits(struct failsafe *failsafe, bool waits)
{
    failsafe->waiting_clients += waits ? 1U : -1U;
    if (!waits && failsafe->settings && !failsafe->settings->by_heartbeat)
        failsafe->deadline =
            usec_max(failsafe->deadline,
                     failsafe_now(failsafe) + usec_min(TURNAROUND, timeout_of(failsafe)));
}

void failsafe_refresh(struct failsafe *failsafe)
{
    bool was_set_up = failsafe->settings != NULL;
    const struct failsafe_settings *settings = failsafe->settings =
        plant_settings(failsafe->plant)->failsafe;
    enum failsafe_state state = failsafe->state;
    if (!settings) {
        if (state != FAILSAFE_NONE)
            enter(failsafe, FAILSAFE_NONE, LOG_WARNING, "is no longer in the configuration");
    } else if (state == FAILSAFE_ARMED && was_set_up) {
        failsafe->deadline =
            usec_max(failsafe->deadline, failsafe->counted_from + timeout_of(failsafe));
    } else if (state == FAILSAFE_ARMED || (state < FAILSAFE_ARMED && settings->from_start)) {
        count_from_now(failsafe);
        enter(failsafe, FAILSAFE_ARMED, LOG_NOTICE, "is armed");
    } else if (state == FAILSAFE_NONE) {
        enter(failsafe, FAILSAFE_WAITING, LOG_NOTICE, "waits for its first contact with the SCADA");
    } else if (state > FAILSAFE_ARMED && !was_set_up) {
        enter(failsafe, state, LOG_WARNING, "is still tripped");
    }
}

void failsafe_resume(struct failsafe *failsafe, const struct failsafe_status *earlier,
                     void (*keep)(void *owner, const struct failsafe_status *status), void *owner)
{
    failsafe->keep = keep;
    failsafe->keeper = owner;
    if (!earlier)
        return;
    failsafe->state = earlier->state;
    failsafe->trips = earlier->trips;
    /* A stuck SCADA that writes the same value for ever is not back. */
    if (earlier->state > FAILSAFE_ARMED)
        failsafe->heartbeat = earlier->heartbeat;
    if (earlier->state == FAILSAFE_OUTSTANDING)
        failsafe->actions = actions_create(failsafe->plant, earlier->outstanding,
                                           earlier->outstanding_count, on_progress, failsafe);
}

struct failsafe *failsafe_create(struct plant *plant)
{
    struct failsafe *failsafe = allocate(1, sizeof *failsafe);
    *failsafe = (struct failsafe){plant, .heartbeat = NO_HEARTBEAT, .fed_at = NEVER,
                                  .log_limit = LOG_LIMIT(30, 10 * SECOND)};
    timer_init(&failsafe->timer, plant_clock(plant), on_timer, failsafe);
    return failsafe;
}

void failsafe_destroy(struct failsafe *failsafe)
{
    actions_destroy(failsafe->actions);
    timer_cancel(&failsafe->timer);
    free(failsafe);
}

struct failsafe_status failsafe_status(const struct failsafe *failsafe)
{
    struct failsafe_status status = {
        failsafe->state, failsafe->trips,
        failsafe->heartbeat == NO_HEARTBEAT ? 0 : (uint16_t)failsafe->heartbeat, failsafe->fed_at};
    status.outstanding_count = actions_outstanding(failsafe->actions, status.outstanding);
    return status;
}
