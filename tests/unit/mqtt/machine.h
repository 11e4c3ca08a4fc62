/* The publisher's machine: a clock and a thread that the test moves, a disk that fills, a log. */
#pragma once

#include <mbgate/base/blocking_call.h>
#include <mbgate/base/clock.h>

extern struct test_machine {
    struct clock clock;
    usec_t now;
    char folder[64], spool[80];
    bool disk_full;
    unsigned long disk_writes;
    struct blocking_call *call; /* the one that has been started */
    uint64_t logged_lost;       /* the sum of the losses that the log has told of */
    char last_error[512];
} machine;

void machine_start(void);
void machine_stop(void);
/* Lets the blocking call run and end. False if there is none. */
bool machine_run_call(void);
