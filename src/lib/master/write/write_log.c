#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/master/write/write_log.h>

#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#define REMEMBERED_MAX 4096
/* The same write after this much quiet is news again. */
#define FORGET_AFTER MINUTE
#define REPORT_REPEATS_EVERY (60 * MINUTE)
#define TAG_SIZE 128
#define ENDING_SIZE (2 * LOGGED_VALUE_SIZE + REASON_SIZE + 32)

/* The last write of one client to one tag. */
struct last_write {
    TAILQ_ENTRY(last_write) by_age;
    char client[CLIENT_NAME_SIZE], device[NAME_SIZE], tag[TAG_SIZE];
    char old_value[LOGGED_VALUE_SIZE], new_value[LOGGED_VALUE_SIZE], left_value[LOGGED_VALUE_SIZE];
    enum exception code;
    unsigned long repeats;
    struct log_limit rewrites; /* of a value that keeps going back to `old_value` */
    uint64_t event_id;
    usec_t seen_at, reported_at;
};

struct write_log {
    struct clock *clock;
    struct history *history;
    struct timer timer;
    void *index;
    TAILQ_HEAD(, last_write) entries; /* least recently seen first */
    size_t count;
    /* Apart, so that a flood of refusals cannot hide a write that took effect. */
    struct log_limit accepted, refused;
};

static int compare_entries(const void *first, const void *second)
{
    const struct last_write *a = first;
    const struct last_write *b = second;
    int by_tag = strcmp(a->tag, b->tag);
    return by_tag ? by_tag : strcmp(a->client, b->client);
}

static bool emit(struct write_log *log, const struct last_write *entry, const char *ending)
{
    struct log_subject subject = {
        .device = entry->device[0] ? entry->device : NULL,
        .tag = entry->tag,
        .client = entry->client,
    };
    return log_limited(entry->code ? &log->refused : &log->accepted, clock_now(log->clock),
                       entry->code ? LOG_WARNING : LOG_INFO, subject, "write %s by %s: %s",
                       entry->tag, entry->client, ending);
}

static void report_repeats(struct write_log *log, struct last_write *entry)
{
    entry->reported_at = clock_now(log->clock);
    if (entry->repeats == 0)
        return;
    char ending[96];
    snprintf(ending, sizeof ending, "%s repeated %lu more time%s", entry->new_value, entry->repeats,
             entry->repeats == 1 ? "" : "s");
    emit(log, entry, ending);
    entry->repeats = 0;
}

static void forget(struct write_log *log, struct last_write *entry)
{
    report_repeats(log, entry);
    tdelete(entry, &log->index, compare_entries);
    TAILQ_REMOVE(&log->entries, entry, by_age);
    log->count--;
    free(entry);
}

static void forget_until(struct write_log *log, usec_t seen_before)
{
    struct last_write *entry = TAILQ_FIRST(&log->entries);
    while (entry && (entry->seen_at <= seen_before || log->count > REMEMBERED_MAX)) {
        struct last_write *next = TAILQ_NEXT(entry, by_age);
        forget(log, entry);
        entry = next;
    }
    timer_arm(&log->timer, entry ? entry->seen_at + FORGET_AFTER : NEVER);
}

static void on_timer(void *owner)
{
    struct write_log *log = owner;
    forget_until(log, clock_now(log->clock) - FORGET_AFTER);
}

struct write_log *write_log_create(struct clock *clock, struct history *history)
{
    struct write_log *log = allocate(1, sizeof *log);
    log->clock = clock;
    log->history = history;
    log->accepted = LOG_LIMIT(2000, 20 * MILLISECOND);
    log->refused = LOG_LIMIT(100, SECOND);
    TAILQ_INIT(&log->entries);
    timer_init(&log->timer, clock, on_timer, log);
    return log;
}

struct history *write_log_history(const struct write_log *log)
{
    return log->history;
}

void write_log_destroy(struct write_log *log)
{
    forget_until(log, NEVER);
    free(log);
}

/*
 * If the value has changed in between, writing it back is not a mere repeat, unless that goes on
 * and on, as when two clients fight. The failsafe's write succeeds once in each trip, and is news
 * even if it is a command, whose value does not show what it has changed.
 */
static bool repeats(struct last_write *last, const struct last_write *next)
{
    if (last->code != next->code || strcmp(last->new_value, next->new_value) != 0)
        return false;
    if (next->code)
        return true;
    if (strcmp(next->client, "failsafe") == 0)
        return false;
    return strcmp(next->old_value, last->left_value) == 0 ||
           (strcmp(next->old_value, last->old_value) == 0 &&
            !log_limit_take(&last->rewrites, next->seen_at));
}

static void describe(const struct last_write *entry, const struct outcome *outcome, char *ending)
{
    snprintf(ending, ENDING_SIZE, "%s -> %s: ", entry->old_value, entry->new_value);
    if (outcome->code)
        text_append(ending, ENDING_SIZE, "exception %02X, %s", outcome->code, outcome->reason);
    else
        text_append(ending, ENDING_SIZE, "ok%s%s", outcome->reason[0] ? ", " : "", outcome->reason);
}

static uint64_t add_event(struct write_log *log, const struct last_write *entry,
                          const struct outcome *outcome)
{
    char text[ENDING_SIZE];
    describe(entry, outcome, text);
    return history_add(log->history, &(struct history_event){
                                         .kind = HISTORY_WRITE,
                                         .level = entry->code ? HISTORY_WARNING : HISTORY_INFO,
                                         .device = entry->device,
                                         .tag = entry->tag,
                                         .client = entry->client,
                                         .text = text,
                                     });
}

void write_log_add(struct write_log *log, const struct write_record *record)
{
    usec_t now = clock_now(log->clock);
    struct last_write next = {.code = record->outcome->code, .seen_at = now, .reported_at = now};
    text_copy(next.client, sizeof next.client, record->client);
    text_copy(next.device, sizeof next.device, record->device ? record->device : "");
    text_copy(next.tag, sizeof next.tag, record->tag);
    text_copy(next.old_value, sizeof next.old_value, record->old_value);
    text_copy(next.new_value, sizeof next.new_value, record->new_value);
    text_copy(next.left_value, sizeof next.left_value, record->left_value);

    struct last_write **found = tfind(&next, &log->index, compare_entries);
    struct last_write *entry = found ? *found : NULL;
    if (entry && repeats(entry, &next)) {
        entry->repeats++;
        if (!history_repeat(log->history, entry->event_id))
            entry->event_id = add_event(log, &next, record->outcome);
        entry->seen_at = now;
        if (now - entry->reported_at >= REPORT_REPEATS_EVERY)
            report_repeats(log, entry);
        TAILQ_REMOVE(&log->entries, entry, by_age);
    } else {
        next.rewrites = entry ? entry->rewrites : LOG_LIMIT(5, 10 * MINUTE);
        if (entry)
            forget(log, entry);
        char ending[ENDING_SIZE];
        describe(&next, record->outcome, ending);
        next.event_id = add_event(log, &next, record->outcome);
        if (!emit(log, &next, ending))
            return;
        entry = allocate(1, sizeof *entry);
        *entry = next;
        required(tsearch(entry, &log->index, compare_entries));
        log->count++;
    }
    TAILQ_INSERT_TAIL(&log->entries, entry, by_age);
    forget_until(log, now - FORGET_AFTER);
}
