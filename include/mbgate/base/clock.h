/* Monotonic time and timers. The daemon runs them from a timerfd; a test moves them by hand. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <time.h>

typedef int64_t usec_t;

#define MILLISECOND ((usec_t)1000)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define NEVER INT64_MAX

static inline usec_t usec_min(usec_t a, usec_t b)
{
    return a < b ? a : b;
}

static inline usec_t usec_max(usec_t a, usec_t b)
{
    return a > b ? a : b;
}

static inline usec_t time_on(clockid_t system_clock)
{
    struct timespec now;
    clock_gettime(system_clock, &now);
    return now.tv_sec * SECOND + now.tv_nsec / 1000;
}

/* Since 1970, for what people and other machines read. It may jump. */
static inline usec_t real_time(void)
{
    return time_on(CLOCK_REALTIME);
}

static inline struct timespec timespec_of(usec_t time)
{
    return (struct timespec){(time_t)(time / SECOND), (long)(time % SECOND * 1000)};
}

/* Lives inside its owner, who cancels it before going away. The fields are private. */
struct timer {
    struct clock *clock;
    void (*expired)(void *owner);
    void *owner;
    usec_t at;
    usec_t late_from; /* being armed for a time in the past does not make it late */
    uint64_t order;
    struct timer *child, *sibling, *previous;
};

struct clock {
    usec_t (*now)(const struct clock *clock);
    time_t (*wall)(const struct clock *clock);
    /* Optional: asks for clock_run() to be called at `at`, in place of any earlier request. */
    void (*wake_at)(struct clock *clock, usec_t at);
    struct timer *earliest;
    uint64_t armed_count;
    bool running;
    usec_t stalled_until; /* the last time that it came back from not running */
};

static inline usec_t clock_now(const struct clock *clock)
{
    return clock->now(clock);
}

/* When the next timer expires, or NEVER. */
usec_t clock_next(const struct clock *clock);
/* Whether the process has been stopped or suspended for seconds, at some time since `moment`. */
bool clock_stalled_since(const struct clock *clock, usec_t moment);
/* Fires the timers that are due, in order. Those that they arm wait for the next call. */
void clock_run(struct clock *clock);

void timer_init(struct timer *timer, struct clock *clock, void (*expired)(void *), void *owner);
/* Moves the timer if it is armed. It never fires within this call. NEVER cancels it. */
void timer_arm(struct timer *timer, usec_t at);
void timer_cancel(struct timer *timer);

struct event_base;
/* The machine's clock, run by the event loop. NULL with errno set on failure. */
struct clock *system_clock_create(struct event_base *base);
void system_clock_destroy(struct clock *clock);
