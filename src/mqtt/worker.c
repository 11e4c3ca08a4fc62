#include "worker.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define INTERRUPT SIGUSR1

/* As without memory: systemd starts the program again. */
static void give_up(int error)
{
    log_message(LOG_ERR, NO_SUBJECT, "cannot start a thread: %s", strerror(error));
    abort();
}

static void on_bell(evutil_socket_t fd, short what, void *argument)
{
    (void)what;
    struct worker *worker = argument;
    eventfd_read(fd, &(eventfd_t){0});
    worker->rung(worker->owner);
}

static void on_interrupt(int number)
{
    (void)number;
}

void worker_init(struct worker *worker, struct event_base *base, void (*rung)(void *), void *owner)
{
    *worker = (struct worker){.rung = rung, .owner = owner};
    worker->bell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (worker->bell < 0)
        give_up(errno);
    worker->ringing =
        required(event_new(base, worker->bell, EV_READ | EV_PERSIST, on_bell, worker));
    event_add(worker->ringing, NULL);
    sigaction(INTERRUPT, &(struct sigaction){.sa_handler = on_interrupt}, NULL);
}

void worker_start(struct worker *worker, void *(*run)(void *))
{
    sigset_t others, before;
    sigfillset(&others);
    sigdelset(&others, INTERRUPT);
    pthread_sigmask(SIG_SETMASK, &others, &before);
    int error = pthread_create(&worker->thread, NULL, run, worker->owner);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (error)
        give_up(error);
    worker->running = true;
}

void worker_ring(struct worker *worker)
{
    eventfd_write(worker->bell, 1);
}

void worker_interrupt(struct worker *worker)
{
    if (worker->running)
        pthread_kill(worker->thread, INTERRUPT);
}

bool worker_join(struct worker *worker, usec_t patience)
{
    if (!worker->running)
        return true;
    usec_t until = patience == NEVER ? 0 : real_time() + patience;
    struct timespec deadline = {(time_t)(until / SECOND), (long)(until % SECOND * 1000)};
    worker->running =
        (patience == NEVER ? pthread_join(worker->thread, NULL)
                           : pthread_timedjoin_np(worker->thread, NULL, &deadline)) != 0;
    return !worker->running;
}

void worker_release(struct worker *worker)
{
    event_free(worker->ringing);
    if (worker->running)
        pthread_detach(worker->thread);
    else
        close(worker->bell);
}
