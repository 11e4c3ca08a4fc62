/* The loop polls for the thread's end, which works even when no descriptor is left. */
#include <mbgate/base/blocking_call.h>

#include <mbgate/base/memory.h>

#include <malloc.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>

#define FIRST_CHECK_US 500
#define SLOWEST_CHECK_US 64000
/* At the usual 8 MiB, a few hundred threads would fill a 32-bit address space. */
#define STACK_SIZE ((size_t)512 * 1024)
/* Interrupts an impatient call. This signal is ignored by default, and has no other use here. */
#define HURRY_SIGNAL SIGURG

static void on_hurry(int number)
{
    (void)number;
}

/* With an inherited real-time priority, a thread would keep the loop off their core. */
static void give_way_to_loop(void)
{
    if (sched_getscheduler(0) != SCHED_OTHER)
        sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){0});
}

static void *run_call(void *argument)
{
    struct blocking_call *call = argument;
    give_way_to_loop();
    call->work(call);
    return NULL;
}

static void check_later(struct blocking_call *call)
{
    evtimer_add(call->check, (&(struct timeval){0, call->check_interval}));
    if (call->check_interval < SLOWEST_CHECK_US)
        call->check_interval *= 2;
}

void blocking_call_interrupt(struct blocking_call *call)
{
    pthread_kill(call->thread, HURRY_SIGNAL);
}

static void on_check(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    struct blocking_call *call = argument;
    if (pthread_tryjoin_np(call->thread, NULL) == 0) {
        event_free(call->check);
        call->done(call);
        return;
    }
    if (call->impatient)
        blocking_call_interrupt(call);
    check_later(call);
}

static int start_thread(pthread_t *thread, void *(*run)(void *), void *argument)
{
    mallopt(M_ARENA_MAX, 1); /* glibc would give each thread a heap, and never free it */
    sigaction(HURRY_SIGNAL, &(struct sigaction){.sa_handler = on_hurry}, NULL);

    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    /* The thread inherits this mask, which leaves all other signals to the loop. */
    sigset_t blocked, usual;
    sigfillset(&blocked);
    sigdelset(&blocked, HURRY_SIGNAL);
    pthread_sigmask(SIG_SETMASK, &blocked, &usual);
    int error = pthread_create(thread, &attributes, run, argument);
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
    pthread_attr_destroy(&attributes);
    return error;
}

int blocking_call_start(struct blocking_call *call, struct event_base *base)
{
    int error = start_thread(&call->thread, run_call, call);
    if (error)
        return error;
    call->check = required(evtimer_new(base, on_check, call));
    call->check_interval = FIRST_CHECK_US;
    check_later(call);
    return 0;
}

struct detached_call {
    void (*work)(void *argument);
    void *argument;
};

static void *run_detached(void *argument)
{
    struct detached_call *call = argument;
    give_way_to_loop();
    call->work(call->argument);
    free(call);
    return NULL;
}

void blocking_call_detach(void (*work)(void *argument), void *argument)
{
    struct detached_call *call = allocate(1, sizeof *call);
    *call = (struct detached_call){work, argument};
    pthread_t thread;
    if (start_thread(&thread, run_detached, call) == 0) {
        pthread_detach(thread);
    } else {
        free(call);
        work(argument);
    }
}
