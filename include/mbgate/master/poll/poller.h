/* Keeps one device's image fresh. */
#pragma once

#include <mbgate/master/bus/station.h>
#include <mbgate/model/points/image.h>

/* How far the polls have come. */
struct coverage {
    bool all_tried;   /* since the start, or the last outage */
    bool all_refused; /* the device answers each read with an exception */
    bool searching;   /* for the addresses that it refuses */
    usec_t oldest;    /* when its oldest measurement was read; NEVER if one was not */
    /* Single values whose reads keep failing though the device answers, and the first of them. */
    size_t failing_count;
    struct span failing;
    enum result failure;
};

/* Plans the reads and makes the image. It touches nothing else, so it may run in any thread. */
struct poller *poller_create(const struct device_settings *settings);
/* Starts polling. `settings` stays in place from now on. Call poller_configure() when it changes.
 */
void poller_attach(struct poller *poller, struct station *station,
                   const struct device_settings *settings);
void poller_destroy(struct poller *poller);
void poller_configure(struct poller *poller);

struct image *poller_image(struct poller *poller);
struct coverage poller_coverage(const struct poller *poller);
/* Makes the reads that touch `span` due now; SPACE_NONE means all. */
void poller_hurry(struct poller *poller, struct span span);
/* Takes the good reply to a read that was made outside the polls. */
void poller_learn(struct poller *poller, struct span span, const struct exchange_result *result);

/* A client has asked for these, so their polls follow it. In the table, addresses are offsets. */
void poller_note_table(struct poller *poller, struct span span, usec_t at);
void poller_note_view(struct poller *poller, struct span span, usec_t at);
/* Slower than those two: not for every request. */
void poller_note_point(struct poller *poller, const struct point *point, usec_t at);
