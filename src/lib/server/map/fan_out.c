#include "fan_out.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

struct branch {
    struct ticket ticket;
    struct fan *fan;
};

/* It frees itself, so that it may outlast the client, the map and a reload. */
struct fan {
    struct ticket *ticket;
    size_t pending;
    bool maybe_sent;
    struct outcome outcome;
    struct branch branches[];
};

bool fan_out_check(const struct part *parts, size_t count, struct outcome *outcome)
{
    bool with_stop = false;
    for (size_t i = 0; i < count; i++)
        with_stop |= writer_finds_stop(device_writer(parts[i].device), &parts[i].request);
    size_t checked = 0;
    for (; checked < count && !outcome->code; checked++)
        writer_check(device_writer(parts[checked].device), &parts[checked].request, with_stop,
                     outcome);
    for (size_t i = 0; outcome->code && i < count; i++)
        if (i + 1 != checked)
            writer_check(device_writer(parts[i].device), &parts[i].request, with_stop, outcome);
    return !outcome->code;
}

static void finish_one(struct fan *fan)
{
    if (--fan->pending > 0)
        return;
    if (fan->maybe_sent)
        outcome_admit_sending(&fan->outcome);
    ticket_finish(&fan->ticket, &fan->outcome, NULL);
    free(fan);
}

static void on_done(struct ticket *ticket, const struct outcome *outcome, const uint16_t *values)
{
    (void)values;
    struct fan *fan = CONTAINER_OF(ticket, struct branch, ticket)->fan;
    fan->maybe_sent |= !exception_says_unsent(outcome->code);
    outcome_combine(&fan->outcome, outcome);
    finish_one(fan);
}

void fan_out(const struct part *parts, size_t count, struct ticket *ticket)
{
    struct fan *fan = allocate(1, sizeof *fan + count * sizeof *fan->branches);
    ticket_hold(ticket, &fan->ticket);
    fan->pending = count + 1; /* a part may be done before the next is asked for */
    for (size_t i = 0; i < count; i++) {
        fan->branches[i] = (struct branch){{on_done}, fan};
        device_write(parts[i].device, &parts[i].request, &fan->branches[i].ticket);
    }
    finish_one(fan);
}
