/*
 * The log of changes. It has each change from its arrival until it is delivered or counted as lost:
 *
 *     waiting --sent--> in flight --confirmed--> confirmed --the resend time passes--> delivered
 *        ^------------------+------------------------+   a refusal, a reconnect, a host's return
 *
 * Two cursors give out the waiting changes. The live cursor follows the arrivals. The history
 * cursor follows it, and finds all that it skipped or that came back.
 *
 * The log is kept in numbered batches. Memory is a write-back cache of the spool: a batch is
 * written only if it has changes that are still unconfirmed after `flush_ms`. Where the two differ,
 * memory is right, so a failing disk changes nothing but what a crash would lose.
 */
#pragma once

#include "spool.h"

#include <mbgate/admin/state/publisher.h>

#include <event2/event.h>

/* If the live cursor falls this far behind, it skips to the newest value of each tag. */
#define LIVE_LAG_MAX (2 * SECOND)
/* A broker may die with what it has confirmed within this time. */
#define BROKER_DOUBT (2 * SECOND)
/* The memory for batches, without `resend_s` and with it. */
#define LOG_BYTES ((size_t)8 << 20)
#define LOG_BYTES_WITH_RESEND ((size_t)48 << 20)

enum loss_cause {
    LOSS_SPOOL_FULL,
    LOSS_SPOOL_DAMAGED,
    LOSS_MEMORY_FULL,
    LOSS_RENAMED,
    LOSS_TAG_GONE,
    LOSS_TOO_SLOW,
    LOSS_END,
};

enum change_fate {
    CHANGE_WAITING,
    CHANGE_IN_FLIGHT,
    CHANGE_CONFIRMED,
    CHANGE_CLOSED, /* delivered or lost; or a presence, which is no change to account for */
    CHANGE_FATE_END,
};

struct spool_status {
    bool spool_tried;
    char problem[256];           /* empty while the spool works */
    char *found_notes[NOTE_END]; /* in the file, when it was opened */
};

/* `progressed` is called from the loop whenever the disk has answered. */
struct change_log *change_log_create(struct event_base *base, struct clock *clock,
                                     const struct mqtt_settings *settings, struct tag_set *set,
                                     void (*progressed)(void *owner), void *owner);
/* Logs what is lost with it. False if the disk hangs, and a thread lives on. */
bool change_log_destroy(struct change_log *log);
/* Call several times a second. */
void change_log_tick(struct change_log *log);
/* For the end: writes all that is not delivered. Call it until it returns true. */
bool change_log_save(struct change_log *log);

/* Makes the reading the tag's newest. */
void change_log_add(struct change_log *log, struct mqtt_tag *tag, const struct reading *reading,
                    bool initial);
/* Counts changes that the gateway could not pass on in time. */
void change_log_add_missed(struct change_log *log, uint64_t count);
/* Tells the time since 1970, less the monotonic time. A new offset corrects the earlier times. */
void change_log_set_clock(struct change_log *log, usec_t offset);
usec_t change_log_wall_time(const struct change_log *log);

/* The changes at the live cursor, which stay valid until the log is changed. */
size_t change_log_peek_live(struct change_log *log, const struct change **changes);
void change_log_pass_live(struct change_log *log, size_t count);
/* Passes them all, and marks their tags as unpublished. The log then points to no tag. */
void change_log_skip_live(struct change_log *log);
/* The same for the history cursor. These changes have tags of their own. */
size_t change_log_peek_history(struct change_log *log, const struct change **changes);
void change_log_pass_history(struct change_log *log, size_t count);
/* Once the history cursor is at the end, it starts again, for the changes that were left. */
void change_log_revisit(struct change_log *log);

/* False unless the change had the first fate. Only the log itself closes a change. */
bool change_log_move(struct change_log *log, struct log_position position, enum change_fate from,
                     enum change_fate to);
/* For a waiting change that can never be published. */
void change_log_drop(struct change_log *log, struct log_position position, enum loss_cause cause);

/* The broker has just answered. The resend time runs only from one answer to the next. */
void change_log_heard_broker(struct change_log *log);
bool change_log_has_confirmed(const struct change_log *log);
/* Takes back all that is in flight, and all that was confirmed within that time. */
void change_log_rewind(struct change_log *log, usec_t time);
/* Counts all that is confirmed as delivered. */
void change_log_settle(struct change_log *log);

/* Sets the counts from MQTT_TAKEN on. The first is always the sum of the others. */
void change_log_count(const struct change_log *log, uint64_t counts[MQTT_COUNT_END]);
struct spool_status *change_log_status(struct change_log *log);
void change_log_keep_note(struct change_log *log, enum spool_note id, const char *text);
