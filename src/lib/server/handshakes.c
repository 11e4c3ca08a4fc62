/* Anyone may start a handshake, and each costs arithmetic. So they go one step at a time, with
 * rests. */
#include "handshakes.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <sys/queue.h>

#define HANDSHAKES_MAX 64
/* When there is no room, an address that has so many makes it from its own. */
#define FAIR_SHARE 8
#define HANDSHAKE_DEADLINE (10 * SECOND)
/* Times the length of a step, which leaves handshakes a quarter of the loop at most. */
#define REST_FACTOR 3

struct handshake {
    TAILQ_ENTRY(handshake) by_age;
    struct handshakes *set;
    struct link link;
    struct event *socket;
    usec_t deadline;
    usec_t ready_since; /* NEVER while it waits for its socket */
};

struct handshakes {
    struct event_base *base;
    struct clock *clock;
    const struct handshake_hooks *hooks;
    void *owner;
    struct credentials *credentials;
    TAILQ_HEAD(, handshake) all;
    size_t count;
    struct timer timer;
    usec_t rest_until;
};

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): it does not see TAILQ_REMOVE change the head */
static struct link take_link(struct handshake *handshake)
{
    struct link link = handshake->link;
    TAILQ_REMOVE(&handshake->set->all, handshake, by_age);
    handshake->set->count--;
    event_free(handshake->socket);
    free(handshake);
    return link;
}

/* Without a cause, nobody is told. */
static void drop(struct handshake *handshake, const char *cause)
{
    struct handshakes *set = handshake->set;
    struct link link = take_link(handshake);
    if (cause)
        set->hooks->failed(set->owner, &link, cause);
    link_close(&link);
}

static void schedule(struct handshakes *set)
{
    usec_t at = NEVER;
    const struct handshake *handshake;
    TAILQ_FOREACH (handshake, &set->all, by_age)
        at = usec_min(
            at, usec_min(handshake->deadline, usec_max(handshake->ready_since, set->rest_until)));
    timer_arm(&set->timer, at);
}

static void on_ready(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    struct handshake *handshake = argument;
    handshake->ready_since = clock_now(handshake->set->clock);
    schedule(handshake->set);
}

static void wait_for(struct handshake *handshake, short what)
{
    handshake->ready_since = NEVER;
    event_assign(handshake->socket, handshake->set->base, handshake->link.fd, what, on_ready,
                 handshake);
    event_add(handshake->socket, NULL);
}

static void step(struct handshake *handshake)
{
    struct handshakes *set = handshake->set;
    /* Not the clock's time, in which a stop of the process would pass for work. */
    usec_t began = time_on(CLOCK_THREAD_CPUTIME_ID);
    enum channel_result result = link_shake_hands(&handshake->link, set->clock, set->credentials);
    if (result == CHANNEL_HUNGRY || result == CHANNEL_BLOCKED) {
        wait_for(handshake, result == CHANNEL_HUNGRY ? EV_READ : EV_WRITE);
    } else if (result == CHANNEL_DONE) {
        struct link link = take_link(handshake);
        set->hooks->succeeded(set->owner, &link);
    } else {
        const char *cause = channel_cause(handshake->link.channel);
        drop(handshake, cause[0] ? cause : "it hung up during the TLS handshake");
    }
    set->rest_until =
        clock_now(set->clock) + REST_FACTOR * (time_on(CLOCK_THREAD_CPUTIME_ID) - began);
}

static void on_timer(void *owner)
{
    struct handshakes *set = owner;
    usec_t now = clock_now(set->clock);
    struct handshake *longest_ready = NULL;
    for (struct handshake *each = TAILQ_FIRST(&set->all), *next; each; each = next) {
        next = TAILQ_NEXT(each, by_age);
        if (each->deadline <= now)
            drop(each, "its TLS handshake did not end within 10 s");
        else if (each->ready_since < (longest_ready ? longest_ready->ready_since : NEVER))
            longest_ready = each;
    }
    if (longest_ready && now >= set->rest_until)
        step(longest_ready);
    schedule(set);
}

static struct handshake *choose_victim(const struct handshakes *set,
                                       const struct in6_addr *newcomer)
{
    struct handshake *each, *own_oldest = NULL;
    size_t own = 0;
    TAILQ_FOREACH (each, &set->all, by_age)
        if (IN6_ARE_ADDR_EQUAL(&each->link.address, newcomer) && own++ == 0)
            own_oldest = each;
    return own >= FAIR_SHARE ? own_oldest : TAILQ_FIRST(&set->all);
}

void handshakes_add(struct handshakes *set, const struct link *link)
{
    if (set->count == HANDSHAKES_MAX)
        drop(choose_victim(set, &link->address),
             "64 TLS handshakes are unfinished, and this one made way for a newer");
    struct handshake *handshake = allocate(1, sizeof *handshake);
    handshake->set = set;
    handshake->link = *link;
    handshake->deadline = link->empty_at + HANDSHAKE_DEADLINE; /* from its connecting */
    handshake->socket = required(event_new(set->base, -1, 0, on_ready, handshake));
    TAILQ_INSERT_TAIL(&set->all, handshake, by_age);
    set->count++;
    wait_for(handshake, EV_READ);
    schedule(set);
}

void handshakes_use(struct handshakes *set, struct credentials *credentials)
{
    set->credentials = credentials;
    while (!credentials && !TAILQ_EMPTY(&set->all))
        drop(TAILQ_FIRST(&set->all), NULL);
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */

struct handshakes *handshakes_create(struct event_base *base, struct clock *clock,
                                     const struct handshake_hooks *hooks, void *owner)
{
    struct handshakes *set = allocate(1, sizeof *set);
    *set = (struct handshakes){base, clock, hooks, owner};
    TAILQ_INIT(&set->all);
    timer_init(&set->timer, clock, on_timer, set);
    return set;
}

void handshakes_destroy(struct handshakes *set)
{
    handshakes_use(set, NULL);
    timer_cancel(&set->timer);
    free(set);
}

void handshakes_look(struct handshakes *set, usec_t now)
{
    struct handshake *handshake;
    TAILQ_FOREACH (handshake, &set->all, by_age)
        link_look(&handshake->link, now);
}

size_t handshakes_count(const struct handshakes *set)
{
    return set->count;
}
