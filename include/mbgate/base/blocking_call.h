/* A system call that may wait for long, made on a thread of its own so that the loop does not. */
#pragma once

#include <event2/event.h>
#include <pthread.h>
#include <stdbool.h>

/* Lives inside its owner, who must stay until `done`. */
struct blocking_call {
    /* Runs on the thread, so it touches only what the loop leaves alone until `done`. No log. */
    void (*work)(struct blocking_call *call);
    /* Runs on the loop, afterwards. It may free the call, or start it again. */
    void (*done)(struct blocking_call *call);
    /* Signals cut short whatever `work` waits for. */
    bool impatient;

    pthread_t thread;
    struct event *check;
    int check_interval;
};

/* Returns 0, or why there is no thread to be had, as an errno. */
int blocking_call_start(struct blocking_call *call, struct event_base *base);
