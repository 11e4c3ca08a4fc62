/* The last few thousand events, in memory. Unlike the log, it takes them at any rate. */
#pragma once

#include <mbgate/base/clock.h>

#include <stddef.h>

#define HISTORY_SIZE 4096
#define HISTORY_VALUES_MAX 8

enum history_kind {
    HISTORY_STATE,
    HISTORY_ALARM,
    HISTORY_WRITE,
    HISTORY_SEQUENCE,
    HISTORY_FAILSAFE,
    HISTORY_RELOAD,
    HISTORY_START,
    HISTORY_STOP,
    HISTORY_KIND_COUNT,
};

enum history_level {
    HISTORY_INFO,
    HISTORY_WARNING,
    HISTORY_FAULT,
};

/* All as text, because a reload may take the point away. */
struct history_value {
    const char *name, *units;
    const char *exact, *shown;
    bool wide; /* a 64-bit integer */
    usec_t read_at;
};

/* Texts may be NULL going in, and are empty coming out. */
struct history_event {
    enum history_kind kind;
    enum history_level level;
    const char *device, *tag, *client, *text;
    size_t value_count;
    struct history_value values[HISTORY_VALUES_MAX];

    /* Set by the history. */
    uint64_t id; /* counts from 1 */
    usec_t at, last_at;
    uint64_t repeats;
};

struct history_filter {
    char device[64]; /* empty: any */
    unsigned kinds;  /* a bit for each; 0: any */
};

struct history *history_create(struct clock *clock);
void history_destroy(struct history *history);

/* Copies the event, and returns its id. */
uint64_t history_add(struct history *history, const struct history_event *event);
/* It has happened again. False if it is no longer kept. */
bool history_repeat(struct history *history, uint64_t id);

/* The first match after that id. Its texts are valid until the next history_add(). */
bool history_next(const struct history *history, const struct history_filter *filter,
                  uint64_t after, struct history_event *event);
/* The id after which only `count` matches follow, or 0 if there are no more than that. */
uint64_t history_before_last(const struct history *history, const struct history_filter *filter,
                             size_t count);
uint64_t history_last_id(const struct history *history);
/* How many events have made room for others. */
uint64_t history_dropped(const struct history *history);
/* Since 1970, by the wall clock as it is now: setting that corrects earlier events too. */
usec_t history_real_time(struct history *history, usec_t at);

const char *history_kind_name(enum history_kind kind);
/* For the line in the log that goes with an event. */
int history_log_priority(enum history_level level);
const char *history_level_name(enum history_level level);
