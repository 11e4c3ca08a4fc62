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

/* At every moment, taken = delivered + pending + held + lost. */
struct change_accounts {
    uint64_t taken; /* from the gateway, or found in the spool */
    uint64_t delivered;
    uint64_t pending; /* on their way, and only in memory */
    uint64_t held;    /* in the spool, or in memory because the spool fails */
    uint64_t lost;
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

/* False unless the change was waiting. Only after true may one of the next two calls follow. */
bool change_log_sent(struct change_log *log, struct log_position position);
void change_log_confirmed(struct change_log *log, struct log_position position);
void change_log_refused(struct change_log *log, struct log_position position);
/* For a waiting change that can never be published. */
void change_log_drop(struct change_log *log, struct log_position position, enum loss_cause cause);

/* The broker has just answered. The resend time runs only from one answer to the next. */
void change_log_heard_broker(struct change_log *log);
bool change_log_has_confirmed(const struct change_log *log);
/* Takes back all that is in flight, and all that was confirmed within that time. */
void change_log_rewind(struct change_log *log, usec_t time);
/* Counts all that is confirmed as delivered. */
void change_log_settle(struct change_log *log);

struct change_accounts change_log_accounts(const struct change_log *log);
/* Empty while the spool works. */
const char *change_log_problem(const struct change_log *log);
/* Whether the first attempt to open the spool has ended. */
bool change_log_is_open(const struct change_log *log);
/* A note that was found in the spool, once; else NULL. The caller frees it. */
char *change_log_take_note(struct change_log *log, enum spool_note id);
void change_log_keep_note(struct change_log *log, enum spool_note id, const char *text);
