/* Whether the SCADA is there, and what follows when that changes. */
#include "actions.h"

#include <mbgate/base/memory.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Lets requests that lie in the kernel be heard before it trips. */
#define SHORTEST_GRACE (10 * MILLISECOND)
/* For a client to ask again, after it has had to wait for its answer. */
#define TURNAROUND SECOND
#define ADDRESSES_MAX 256

/* The last heartbeat from one address. */
struct heartbeat {
    struct in6_addr from;
    uint16_t value;
    usec_t heard_at;
};

struct failsafe {
    struct plant *plant;
    struct settings *held; /* a client may be answered after the plant has gone */
    const struct failsafe_settings *settings; /* NULL if there are none */
    enum {
        ABSENT,
        WAITING,
        FED,
        LOST,
    } scada;
    bool latched;
    uint64_t trips;
    usec_t fed_at, tripped_at;
    usec_t counted_from, deadline; /* while it is fed; feeding moves them, not the timer */
    bool in_grace;
    unsigned waiting_clients;
    struct timer timer;
    struct write_hold hold;
    struct actions *actions;

    uint16_t heartbeat, acknowledged;
    bool acknowledged_before_trip;
    struct heartbeat *heartbeats;
    size_t heartbeat_count;

    void (*keep)(void *owner, const struct failsafe_status *status);
    void *keeper;
};

static usec_t failsafe_now(const struct failsafe *failsafe)
{
    return clock_now(failsafe->timer.clock);
}

static usec_t timeout_of(const struct failsafe *failsafe)
{
    return failsafe->settings->timeout_ms * MILLISECOND;
}

void failsafe_announce(struct plant *plant, enum history_level level, const char *news)
{
    static struct log_limit limit = LOG_LIMIT(100, 10 * SECOND);
    history_add(plant_history(plant),
                &(struct history_event){HISTORY_FAILSAFE, level, .text = news});
    log_limited(&limit, clock_now(plant_clock(plant)), history_log_priority(level), NO_SUBJECT,
                "failsafe %s", news);
}

/* A hold that ends still binds the writes that arrived before `at`. */
static void set_hold(usec_t *until, bool holds, usec_t at)
{
    if (holds || *until == NEVER)
        *until = holds ? NEVER : at;
}

/* Brings all else into line with `scada` and `latched`. `at` is the date of the cause. */
static void settle(struct failsafe *failsafe, usec_t at, enum history_level level, const char *news)
{
    bool holds = failsafe->scada == LOST || failsafe->latched;
    set_hold(&failsafe->hold.until[ORIGIN_SCADA], holds, at);
    set_hold(&failsafe->hold.until[ORIGIN_CLIENT], failsafe->latched, at);
    plant_hold(failsafe->plant, &failsafe->hold);
    if (!holds) {
        actions_destroy(failsafe->actions);
        failsafe->actions = NULL;
    }
    timer_arm(&failsafe->timer, failsafe->scada == FED ? failsafe->deadline : NEVER);
    if (news)
        failsafe_announce(failsafe->plant, level, news);
    struct failsafe_status status = failsafe_status(failsafe);
    if (failsafe->keep)
        failsafe->keep(failsafe->keeper, &status);
}

static void on_actions_ended(void *owner)
{
    struct failsafe *failsafe = owner;
    const char *news = actions_all_took_effect(failsafe->actions)
                           ? "has carried out all its actions"
                           : "has no more actions outstanding";
    settle(failsafe, failsafe_now(failsafe), HISTORY_INFO,
           failsafe_status(failsafe).outstanding_count ? NULL : news);
}

static void trip(struct failsafe *failsafe)
{
    const struct failsafe_settings *settings = failsafe->settings;
    struct action_place *places = allocate(settings->action_count, sizeof *places);
    const struct action_place *list[FAILSAFE_ACTIONS_MAX];
    for (size_t i = 0; i < settings->action_count; i++) {
        places[i] = action_place_of(failsafe->held, &settings->actions[i]);
        list[i] = &places[i];
    }
    actions_destroy(failsafe->actions); /* of an earlier trip whose latch still holds */
    failsafe->actions =
        actions_create(failsafe->plant, list, settings->action_count, on_actions_ended, failsafe);
    free(places);
    actions_refresh(failsafe->actions);
    failsafe->scada = LOST;
    failsafe->latched = settings->latch;
    failsafe->tripped_at = failsafe_now(failsafe);
    failsafe->acknowledged_before_trip = failsafe->acknowledged == (uint16_t)++failsafe->trips;
    settle(failsafe, failsafe->tripped_at, HISTORY_FAULT,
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
    if (failsafe->deadline < failsafe->timer.at && failsafe->scada == FED)
        timer_arm(&failsafe->timer, failsafe->deadline);
}

static void feed(struct failsafe *failsafe, usec_t asked_at)
{
    /* A request that has waited since before the trip does not show that the SCADA is back. */
    if (failsafe->scada == LOST && asked_at < failsafe->tripped_at)
        return;
    count_from_now(failsafe);
    failsafe->fed_at = failsafe->counted_from;
    if (failsafe->scada == FED)
        return;
    const char *news = failsafe->scada == WAITING ? "is armed"
                       : failsafe->latched
                           ? "is fed again, and stays latched until it is acknowledged"
                           : "is armed again: the SCADA is back, and nothing is restored";
    failsafe->scada = FED;
    settle(failsafe, asked_at, failsafe->latched ? HISTORY_WARNING : HISTORY_INFO, news);
}

void failsafe_hear_request(struct failsafe *failsafe, usec_t asked_at)
{
    if (!failsafe->settings->by_heartbeat)
        feed(failsafe, asked_at);
}

void failsafe_client_waits(struct failsafe *failsafe, bool waits)
{
    failsafe->waiting_clients += waits ? 1U : -1U;
    if (!waits && failsafe->settings && !failsafe->settings->by_heartbeat)
        failsafe->deadline =
            usec_max(failsafe->deadline,
                     failsafe_now(failsafe) + usec_min(TURNAROUND, timeout_of(failsafe)));
}

/* Two frozen clients that write different values in turn must not pass for one that lives. */
static bool heartbeat_has_changed(struct failsafe *failsafe, struct heartbeat beat)
{
    struct heartbeat *oldest = failsafe->heartbeats;
    for (size_t i = 0; i < failsafe->heartbeat_count; i++) {
        struct heartbeat *last = &failsafe->heartbeats[i];
        if (memcmp(&last->from, &beat.from, sizeof beat.from) == 0) {
            bool changed = last->value != beat.value;
            *last = beat;
            return changed;
        }
        if (last->heard_at < oldest->heard_at)
            oldest = last;
    }
    /* Once addresses are forgotten, a first heartbeat may only seem to be one. */
    if (failsafe->heartbeat_count == ADDRESSES_MAX) {
        *oldest = beat;
        return false;
    }
    failsafe->heartbeats =
        reallocate(failsafe->heartbeats, failsafe->heartbeat_count + 1, sizeof beat);
    failsafe->heartbeats[failsafe->heartbeat_count++] = beat;
    /* Otherwise a restart of the gateway would revive a frozen PLC. */
    return failsafe->scada != LOST;
}

static void acknowledge(struct failsafe *failsafe, uint16_t value,
                        const struct write_request *request)
{
    bool changed = value != failsafe->acknowledged;
    failsafe->acknowledged = value;
    failsafe->acknowledged_before_trip &= !changed;
    if (!failsafe->latched)
        return;
    /* A value that was on its way at the trip counts as one that stood there. */
    failsafe->acknowledged_before_trip |= request->asked_at < failsafe->tripped_at;
    bool counts = request->origin == ORIGIN_OPERATOR ||
                  (failsafe->scada == FED && !failsafe->acknowledged_before_trip);
    char news[CLIENT_NAME_SIZE + 32];
    snprintf(news, sizeof news, "was acknowledged by %s", request->client);
    failsafe->latched = !counts || value != (uint16_t)failsafe->trips;
    if (!failsafe->latched || changed)
        settle(failsafe, request->asked_at, HISTORY_INFO, failsafe->latched ? NULL : news);
}

bool failsafe_takes_writes_at(const struct failsafe *failsafe, unsigned address)
{
    return failsafe->settings &&
           (address == FAILSAFE_HEARTBEAT_ADDRESS || address == FAILSAFE_ACKNOWLEDGED_ADDRESS);
}

uint16_t failsafe_read(const struct failsafe *failsafe, unsigned address)
{
    return address == FAILSAFE_HEARTBEAT_ADDRESS ? failsafe->heartbeat : failsafe->acknowledged;
}

void failsafe_check_write(unsigned address, const struct write_request *request,
                          struct outcome *outcome)
{
    if (address == FAILSAFE_HEARTBEAT_ADDRESS && request->origin != ORIGIN_SCADA)
        outcome_fail(outcome, EXCEPTION_FUNCTION, "the client is not among the failsafe's clients");
    if (address == FAILSAFE_ACKNOWLEDGED_ADDRESS && !request->client_allowed)
        write_refuse_client(request, outcome);
}

void failsafe_write(struct failsafe *failsafe, unsigned address, uint16_t value,
                    const struct write_request *request)
{
    if (address == FAILSAFE_ACKNOWLEDGED_ADDRESS) {
        acknowledge(failsafe, value, request);
        return;
    }
    failsafe->heartbeat = value;
    if (heartbeat_has_changed(failsafe,
                              (struct heartbeat){*request->from, value, request->asked_at}))
        feed(failsafe, request->asked_at);
}

static const char *refresh_state(struct failsafe *failsafe, bool was_set_up)
{
    if (failsafe->scada == FED && was_set_up) {
        failsafe->deadline =
            usec_max(failsafe->deadline, failsafe->counted_from + timeout_of(failsafe));
    } else if (failsafe->scada == FED ||
               (failsafe->scada < FED && failsafe->settings->from_start)) {
        count_from_now(failsafe);
        failsafe->scada = FED;
        return failsafe->latched ? "is still latched" : "is armed";
    } else if (failsafe->scada == ABSENT) {
        failsafe->scada = WAITING;
        return "waits for its first contact with the SCADA";
    } else if (failsafe->scada == LOST && !was_set_up) {
        return "is still tripped";
    }
    return NULL;
}

void failsafe_refresh(struct failsafe *failsafe)
{
    bool was_set_up = failsafe->settings != NULL;
    usec_t now = failsafe_now(failsafe);
    settings_release(failsafe->held);
    failsafe->held = plant_hold_settings(failsafe->plant);
    failsafe->settings = failsafe->held->failsafe;
    if (failsafe->actions)
        actions_refresh(failsafe->actions);
    if (!failsafe->settings) {
        bool was_there = failsafe->scada != ABSENT;
        failsafe->scada = ABSENT;
        failsafe->latched = false;
        if (was_there)
            settle(failsafe, now, HISTORY_WARNING, "is no longer in the configuration");
        return;
    }
    bool unlatched = failsafe->latched && !failsafe->settings->latch;
    failsafe->latched &= !unlatched;
    const char *news = refresh_state(failsafe, was_set_up);
    if (unlatched)
        failsafe_announce(failsafe->plant, HISTORY_WARNING,
                          "is no longer latched: latch has gone from the configuration");
    if (news || unlatched || failsafe->actions)
        settle(failsafe, now,
               failsafe->scada == LOST || failsafe->latched ? HISTORY_WARNING : HISTORY_INFO, news);
}

void failsafe_resume(struct failsafe *failsafe, const struct failsafe_status *earlier,
                     void (*keep)(void *owner, const struct failsafe_status *status), void *owner)
{
    failsafe->keep = keep;
    failsafe->keeper = owner;
    if (!earlier)
        return;
    bool lost = earlier->state == FAILSAFE_TRIPPED || earlier->state == FAILSAFE_OUTSTANDING;
    failsafe->scada = lost ? LOST : earlier->state == FAILSAFE_WAITING ? WAITING : FED;
    failsafe->trips = earlier->trips;
    failsafe->latched = earlier->latched;
    failsafe->heartbeat = earlier->heartbeat;
    failsafe->acknowledged = earlier->acknowledged;
    failsafe->acknowledged_before_trip = earlier->acknowledged_before_trip;
    if (earlier->outstanding_count)
        failsafe->actions = actions_create(failsafe->plant, earlier->outstanding,
                                           earlier->outstanding_count, on_actions_ended, failsafe);
}

struct failsafe *failsafe_create(struct plant *plant)
{
    struct failsafe *failsafe = allocate(1, sizeof *failsafe);
    *failsafe = (struct failsafe){plant, .fed_at = NEVER};
    timer_init(&failsafe->timer, plant_clock(plant), on_timer, failsafe);
    return failsafe;
}

void failsafe_destroy(struct failsafe *failsafe)
{
    actions_destroy(failsafe->actions);
    timer_cancel(&failsafe->timer);
    settings_release(failsafe->held);
    free(failsafe->heartbeats);
    free(failsafe);
}

struct failsafe_status failsafe_status(const struct failsafe *failsafe)
{
    static const enum failsafe_state states[] = {[ABSENT] = FAILSAFE_NONE,
                                                 [WAITING] = FAILSAFE_WAITING,
                                                 [FED] = FAILSAFE_ARMED,
                                                 [LOST] = FAILSAFE_TRIPPED};
    struct failsafe_status status = {states[failsafe->scada], failsafe->trips,
                                     failsafe->latched,       failsafe->heartbeat,
                                     failsafe->acknowledged,  failsafe->acknowledged_before_trip,
                                     failsafe->fed_at};
    status.outstanding_count = actions_outstanding(failsafe->actions, status.outstanding);
    if (failsafe->scada == LOST && status.outstanding_count)
        status.state = FAILSAFE_OUTSTANDING;
    if (failsafe->scada == FED && failsafe->latched)
        status.state = FAILSAFE_LATCHED;
    return status;
}
