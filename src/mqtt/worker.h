/* A thread for work that may block, and a bell with which it calls the loop. */
#pragma once

#include <mbgate/base/clock.h>

#include <event2/event.h>
#include <pthread.h>

struct worker {
    pthread_t thread;
    bool running;
    int bell;
    struct event *ringing;
    void (*rung)(void *owner);
    void *owner;
};

void worker_init(struct worker *worker, struct event_base *base, void (*rung)(void *), void *owner);
/* `run` is given the owner. */
void worker_start(struct worker *worker, void *(*run)(void *));
/* From the thread. */
void worker_ring(struct worker *worker);
/* Makes a system call in which the thread waits fail with EINTR. */
void worker_interrupt(struct worker *worker);
/* False if the thread has not ended in time. Nothing that it uses may then be freed. */
bool worker_join(struct worker *worker, usec_t patience);
/* Call it even if the thread has not ended: `rung` is not called again. */
void worker_release(struct worker *worker);
