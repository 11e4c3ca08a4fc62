/* Learns when clients ask for something. Pure. */
#pragma once

#include <mbgate/base/clock.h>

/* Starts zeroed. Requests that come close together are one scan. */
struct rhythm {
    usec_t asked_at, scan_at; /* the latest of each */
    usec_t period, jitter;
    usec_t expected; /* the next scan, at its earliest usual */
    unsigned samples;
    int trust;
};

/* Returns whether it began a new scan. */
bool rhythm_note(struct rhythm *rhythm, usec_t at);
/* Whether the next scan can be foretold. */
bool rhythm_is_steady(const struct rhythm *rhythm, usec_t now);
/* Whether clients have been asking lately, steadily or not. */
bool rhythm_is_alive(const struct rhythm *rhythm, usec_t now);
/* How much sooner than expected a scan may come. */
usec_t rhythm_margin(const struct rhythm *rhythm);
/* The last time at which a scan is still looked for. */
usec_t rhythm_end(const struct rhythm *rhythm);
