/* Whose request goes next on a line. */
#pragma once

#include "internal.h"

/* Who wants the line. */
struct wishes {
    struct run *run;
    struct device *fetcher, *poller;
    usec_t poll_due;
    usec_t wake_at; /* when to ask again, if nothing happens before */
    bool living;    /* a device that answers is on the line */
};

/* Also moves on whatever needs no line: deadlines, waits and checks. */
struct wishes collect_wishes(struct bus *bus, usec_t now);
/* Somebody must want it. */
struct turn choose_turn(struct bus *bus, const struct wishes *wishes, usec_t now);
