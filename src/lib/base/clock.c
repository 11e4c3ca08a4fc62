/* Timers form a pairing heap through their own links, so that arming one never allocates. */
#include <mbgate/base/clock.h>

#include <stddef.h>

/* A timer that is this late shows that the process was not running. */
#define STALL (2 * SECOND)

static bool fires_before(const struct timer *a, const struct timer *b)
{
    return a->at != b->at ? a->at < b->at : a->order < b->order;
}

static struct timer *meld(struct timer *a, struct timer *b)
{
    if (!a || !b)
        return a ? a : b;
    struct timer *parent = fires_before(a, b) ? a : b;
    struct timer *child = parent == a ? b : a;
    child->sibling = parent->child;
    if (parent->child)
        parent->child->previous = child;
    child->previous = parent;
    parent->child = child;
    return parent;
}

static struct timer *take_first(struct timer **list)
{
    struct timer *first = *list;
    if (first) {
        *list = first->sibling;
        first->sibling = first->previous = NULL;
    }
    return first;
}

static struct timer *meld_siblings(struct timer *list)
{
    struct timer *pairs = NULL;
    while (list) {
        struct timer *first = take_first(&list);
        struct timer *pair = meld(first, take_first(&list));
        pair->sibling = pairs;
        pairs = pair;
    }
    struct timer *root = NULL;
    while (pairs)
        root = meld(root, take_first(&pairs));
    return root;
}

usec_t clock_next(const struct clock *clock)
{
    return clock->earliest ? clock->earliest->at : NEVER;
}

static bool is_stalled(const struct clock *clock, usec_t now)
{
    return clock->earliest && now - clock->earliest->late_from > STALL;
}

/* Before the earliest timer changes, since it may be all that shows the stall. */
static void note_stall(struct clock *clock, usec_t now)
{
    if (is_stalled(clock, now))
        clock->stalled_until = now;
}

bool clock_stalled_since(const struct clock *clock, usec_t moment)
{
    return clock->stalled_until > moment || is_stalled(clock, clock_now(clock));
}

void timer_init(struct timer *timer, struct clock *clock, void (*expired)(void *), void *owner)
{
    *timer = (struct timer){.clock = clock, .expired = expired, .owner = owner, .at = NEVER};
}

void timer_cancel(struct timer *timer)
{
    if (timer->at == NEVER)
        return;
    struct clock *clock = timer->clock;
    if (timer == clock->earliest)
        clock->earliest = NULL;
    else if (timer->previous->child == timer)
        timer->previous->child = timer->sibling;
    else
        timer->previous->sibling = timer->sibling;
    if (timer->sibling)
        timer->sibling->previous = timer->previous;
    clock->earliest = meld(clock->earliest, meld_siblings(timer->child));
    timer->child = timer->sibling = timer->previous = NULL;
    timer->at = NEVER;
}

static void request_wake(struct clock *clock)
{
    if (clock->wake_at && !clock->running)
        clock->wake_at(clock, clock_next(clock));
}

void timer_arm(struct timer *timer, usec_t at)
{
    if (at == timer->at)
        return;
    struct clock *clock = timer->clock;
    usec_t now = clock_now(clock);
    note_stall(clock, now);
    timer_cancel(timer);
    if (at != NEVER) {
        timer->at = at;
        timer->late_from = usec_max(at, now);
        timer->order = clock->armed_count++;
        clock->earliest = meld(clock->earliest, timer);
    }
    request_wake(clock);
}

void clock_run(struct clock *clock)
{
    usec_t now = clock_now(clock);
    uint64_t armed_before = clock->armed_count;
    clock->running = true;
    while (clock_next(clock) <= now && clock->earliest->order < armed_before) {
        struct timer *timer = clock->earliest;
        note_stall(clock, now);
        timer_cancel(timer);
        timer->expired(timer->owner);
    }
    clock->running = false;
    request_wake(clock);
}
