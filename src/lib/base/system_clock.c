/*
 * libevent's own precise mode sets its timerfd on every pass of the loop, which would add a system
 * call to each client read. This one is set only when the next deadline changes.
 */
#include <mbgate/base/clock.h>
#include <mbgate/base/memory.h>

#include <event2/event.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <unistd.h>

struct system_clock {
    struct clock clock;
    struct event *event;
    usec_t set_for;
};

/* CLOCK_BOOTTIME counts through a suspend, so that values age while the machine sleeps. */
static usec_t system_now(const struct clock *clock)
{
    (void)clock;
    return time_on(CLOCK_BOOTTIME);
}

static time_t system_wall(const struct clock *clock)
{
    (void)clock;
    return time(NULL);
}

static void system_wake_at(struct clock *clock, usec_t at)
{
    struct system_clock *self = CONTAINER_OF(clock, struct system_clock, clock);
    if (at == self->set_for)
        return;
    self->set_for = at;
    struct itimerspec when = {0};
    if (at != NEVER)
        when.it_value = timespec_of(usec_max(at, 1)); /* zero would disarm it */
    timerfd_settime(event_get_fd(self->event), TFD_TIMER_ABSTIME, &when, NULL);
}

static void on_expiry(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    struct system_clock *self = argument;
    /* Setting the timerfd also clears it, so force that in place of a read. */
    self->set_for = INT64_MIN;
    clock_run(&self->clock);
}

struct clock *system_clock_create(struct event_base *base)
{
    int fd = timerfd_create(CLOCK_BOOTTIME, TFD_NONBLOCK | TFD_CLOEXEC);
    if (fd < 0)
        return NULL;
    struct system_clock *self = allocate(1, sizeof *self);
    self->clock = (struct clock){.now = system_now, .wall = system_wall, .wake_at = system_wake_at};
    self->set_for = NEVER;
    self->event = required(event_new(base, fd, EV_READ | EV_PERSIST, on_expiry, self));
    event_add(self->event, NULL);
    return &self->clock;
}

void system_clock_destroy(struct clock *clock)
{
    struct system_clock *self = CONTAINER_OF(clock, struct system_clock, clock);
    int fd = event_get_fd(self->event);
    event_free(self->event);
    close(fd);
    free(self);
}
