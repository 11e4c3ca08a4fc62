/* Waiting that a signal can end. */
#include "ctl.h"

#include <mbgate/base/memory.h>

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <unistd.h>

static const int stop_signals[] = {SIGINT, SIGTERM, SIGALRM};
static volatile sig_atomic_t stopping;

static void on_signal(int number)
{
    (void)number;
    stopping = 1;
}

void stop_gently(unsigned seconds)
{
    /* Without SA_RESTART, so that a write to a stuck pipe ends too. */
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++)
        sigaction(stop_signals[i], &(struct sigaction){.sa_handler = on_signal}, NULL);
    alarm(seconds);
}

bool stop_requested(void)
{
    return stopping;
}

bool wait_for(int fd, short events, usec_t deadline)
{
    /* Blocked outside ppoll(), no signal can slip in between the check and the wait. */
    sigset_t blocked, usual;
    sigemptyset(&blocked);
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++)
        sigaddset(&blocked, stop_signals[i]);
    sigprocmask(SIG_BLOCK, &blocked, &usual);
    int ready = -1;
    while (ready < 0 && !stopping) {
        struct timespec timeout = timespec_of(usec_max(deadline - time_on(CLOCK_MONOTONIC), 0));
        ready = ppoll(&(struct pollfd){fd, events}, 1, deadline == NEVER ? NULL : &timeout, &usual);
    }
    sigprocmask(SIG_SETMASK, &usual, NULL);
    return ready > 0;
}

int connect_within(const struct sockaddr *address, socklen_t length, usec_t patience)
{
    int fd = socket(address->sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    struct timeval limit = {(time_t)(patience / SECOND), 0};
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
    if (connect(fd, address, length) == 0)
        return fd;
    int error = errno == EINPROGRESS ? ETIMEDOUT : errno;
    close(fd);
    errno = error;
    return -1;
}
