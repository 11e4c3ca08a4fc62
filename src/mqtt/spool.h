/* The store, in a thread of its own, so that no disk can hold up live publishing. */
#pragma once

#include "batch.h"

#include <event2/event.h>

struct spool_status {
    bool tried; /* to open the file */
    uint64_t held, dropped;
    char problem[256]; /* empty while the file works */
};

/* `changed` is called from the loop when the thread has done something. */
struct spool *spool_create(struct event_base *base, const struct mqtt_settings *settings,
                           void (*changed)(void *owner), void *owner);
/* Waits a few seconds for what is left to be written. False if the thread is still busy then. */
bool spool_destroy(struct spool *spool);
const struct spool_status *spool_status(const struct spool *spool);

/* Takes over the batch. */
void spool_add(struct spool *spool, struct batch *batch);
void spool_remove(struct spool *spool, int64_t first, int64_t last);

/*
 * Adds the next batches below the number to the list, if they are at hand. If not, it fetches them
 * for a later call. False once there are none.
 */
bool spool_next(struct spool *spool, int64_t before, struct batch_list *batches);
/* Starts again at the oldest batch that has not been removed. */
void spool_rewind(struct spool *spool);

/* A text that outlasts the program. Both hand it over; NULL if there is no news. */
char *spool_take_note(struct spool *spool);
void spool_keep_note(struct spool *spool, char *note);
