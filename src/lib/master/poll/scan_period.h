/* Learns the period at which clients scan some addresses, so that a poll can end just before. */
#pragma once

#include <mbgate/base/clock.h>

/* Starts zeroed. Requests that come close together count as one scan. */
struct scan_period {
    usec_t asked_at, scan_at; /* the latest request, and the start of the latest scan */
    usec_t period, jitter;
    usec_t expected; /* when the next scan comes, unless the client is delayed */
    unsigned samples;
    int trust; /* above 0 while the scans keep to the period */
};

/* Notes a client's request. Returns whether that request began a new scan. */
bool scan_period_note(struct scan_period *scans, usec_t at);
/* Whether the time of the next scan can be predicted. */
bool scan_period_is_steady(const struct scan_period *scans, usec_t now);
/* Whether clients have been asking lately, steadily or not. */
bool scan_period_is_alive(const struct scan_period *scans, usec_t now);
/* How much sooner than expected a scan may come. */
usec_t scan_period_margin(const struct scan_period *scans);
/* If no request has come by this time, the clients are taken to have stopped. */
usec_t scan_period_end(const struct scan_period *scans);
