/* Runs a call that may block, such as a name look-up, in a thread, so that the loop never waits. */
#pragma once

#include <event2/event.h>
#include <pthread.h>
#include <stdbool.h>

/* Lives inside its owner, who must stay until `done`. */
struct blocking_call {
    /* Runs in the thread. It must not log, or touch what the loop changes before `done`. */
    void (*work)(struct blocking_call *call);
    /* Runs on the loop, afterwards. It may free the call, or start it again. */
    void (*done)(struct blocking_call *call);
    /* While this is set, a system call in which `work` waits fails with EINTR. */
    bool impatient;

    /* Private. */
    pthread_t thread;
    struct event *check;
    int check_interval;
};

/* Returns 0, or an errno if no thread can be started. `done` is then not called. */
int blocking_call_start(struct blocking_call *call, struct event_base *base);
/* Before `done`: interrupts only the system call in which `work` is waiting now. */
void blocking_call_interrupt(struct blocking_call *call);
/* For work that has no result, such as freeing. If no thread can be started, it runs at once. */
void blocking_call_detach(void (*work)(void *argument), void *argument);
