/*
 * Each class of events has a pool of its own, so that no flood of one pushes out another. A full
 * pool takes from the source that has most in it, such as a chattering alarm or a setpoint on a
 * ramp. Only if none has more than its share does the oldest event go.
 */
#include <mbgate/model/history/history.h>

#include <mbgate/base/hash.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>
#include <syslog.h>

/* A smaller step of the wall clock is ignored. It may be only the jitter of reading two clocks. */
#define CLOCK_STEP (20 * MILLISECOND)
#define TEXT_MAX 511
#define NAME_MAX_LENGTH 127
#define PACKED_VALUE_MAX (4 * (NAME_MAX_LENGTH + 1) + sizeof(bool) + sizeof(usec_t))
#define PACKED_MAX (4 * (TEXT_MAX + 1) + HISTORY_VALUES_MAX * PACKED_VALUE_MAX)

enum pool_id {
    ALARMS,
    STATES,
    WRITES,
    REFUSALS,
    GATEWAY,
    POOL_COUNT,
};

static const struct {
    size_t size, share;
} pool_rules[POOL_COUNT] = {
    [ALARMS] = {1536, 16}, [STATES] = {768, 16},  [WRITES] = {1024, 8},
    [REFUSALS] = {256, 8}, [GATEWAY] = {512, 16},
};

/* An event, packed into one allocation of just the size that it needs. */
struct packed_event {
    uint64_t id, repeats;
    usec_t at, last_at;
    uint8_t kind, level, value_count;
    char bytes[]; /* starts with the device's name */
};

/* The events of one kind about one tag or device by one client. */
struct event_source {
    uint64_t key;
    size_t count; /* 0: the place is free */
};

struct pool {
    struct event_source *sources;
    size_t source_count, count;
};

struct history {
    struct clock *clock;
    usec_t real_offset;
    uint64_t last_id;
    struct pool pools[POOL_COUNT];
    size_t count;
    struct history_slot {
        struct packed_event *record;
        uint16_t pool, source;
    } slots[HISTORY_SIZE]; /* in order of id */
};

/* Returns the end of what it has put. */
static char *put_text(char *at, const char *text, size_t longest)
{
    text_copy(at, longest + 1, text ? text : "");
    return at + strlen(at) + 1;
}

static struct packed_event *record_pack(const struct history_event *event)
{
    char bytes[PACKED_MAX];
    char *at = put_text(bytes, event->device, NAME_MAX_LENGTH);
    at = put_text(at, event->tag, TEXT_MAX);
    at = put_text(at, event->client, NAME_MAX_LENGTH);
    at = put_text(at, event->text, TEXT_MAX);
    for (size_t i = 0; i < event->value_count; i++) {
        const struct history_value *value = &event->values[i];
        at = put_text(at, value->name, NAME_MAX_LENGTH);
        at = put_text(at, value->units, NAME_MAX_LENGTH);
        at = put_text(at, value->exact, NAME_MAX_LENGTH);
        at = put_text(at, value->shown, NAME_MAX_LENGTH);
        at = mempcpy(at, &value->wide, sizeof value->wide);
        at = mempcpy(at, &value->read_at, sizeof value->read_at);
    }
    struct packed_event *record = allocate(1, sizeof *record + (size_t)(at - bytes));
    record->kind = (uint8_t)event->kind;
    record->level = (uint8_t)event->level;
    record->value_count = (uint8_t)event->value_count;
    memcpy(record->bytes, bytes, (size_t)(at - bytes));
    return record;
}

static void take(const char **at, void *out, size_t length)
{
    memcpy(out, *at, length);
    *at += length;
}

static const char *take_text(const char **at)
{
    const char *text = *at;
    *at += strlen(text) + 1;
    return text;
}

static void record_unpack(const struct packed_event *record, struct history_event *event)
{
    *event = (struct history_event){
        .kind = record->kind,
        .level = record->level,
        .value_count = record->value_count,
        .id = record->id,
        .at = record->at,
        .last_at = record->last_at,
        .repeats = record->repeats,
    };
    const char *at = record->bytes;
    event->device = take_text(&at);
    event->tag = take_text(&at);
    event->client = take_text(&at);
    event->text = take_text(&at);
    for (size_t i = 0; i < event->value_count; i++) {
        struct history_value *value = &event->values[i];
        value->name = take_text(&at);
        value->units = take_text(&at);
        value->exact = take_text(&at);
        value->shown = take_text(&at);
        take(&at, &value->wide, sizeof value->wide);
        take(&at, &value->read_at, sizeof value->read_at);
    }
}

struct history *history_create(struct clock *clock)
{
    struct history *history = allocate(1, sizeof *history);
    history->clock = clock;
    for (size_t i = 0; i < POOL_COUNT; i++)
        history->pools[i].sources = allocate(pool_rules[i].size, sizeof(struct event_source));
    return history;
}

void history_destroy(struct history *history)
{
    for (size_t i = 0; i < history->count; i++)
        free(history->slots[i].record);
    for (size_t i = 0; i < POOL_COUNT; i++)
        free(history->pools[i].sources);
    free(history);
}

static enum pool_id pool_of(const struct history_event *event)
{
    if (event->kind == HISTORY_ALARM)
        return ALARMS;
    if (event->kind == HISTORY_STATE)
        return STATES;
    if (event->kind != HISTORY_WRITE || (event->client && strcmp(event->client, "failsafe") == 0))
        return GATEWAY;
    return event->level == HISTORY_INFO ? WRITES : REFUSALS;
}

static uint64_t key_of(const struct history_event *event, enum pool_id pool)
{
    uint64_t key = hash_text(hash_number(HASH_START, event->kind), event->client);
    /* A client that is refused at every address in turn is still one source. */
    return pool == REFUSALS ? key : hash_text(hash_text(key, event->device), event->tag);
}

static void make_room(struct history *history, enum pool_id id)
{
    struct pool *pool = &history->pools[id];
    size_t largest = 0;
    for (size_t i = 1; i < pool->source_count; i++)
        if (pool->sources[i].count > pool->sources[largest].count)
            largest = i;
    bool crowds = pool->sources[largest].count > pool_rules[id].share;

    struct history_slot *slot = history->slots;
    while (slot->pool != id || (crowds && slot->source != largest))
        slot++;
    pool->sources[slot->source].count--;
    pool->count--;
    free(slot->record);
    history->count--;
    memmove(slot, slot + 1, (size_t)(history->slots + history->count - slot) * sizeof *slot);
}

static uint16_t join_source(struct pool *pool, uint64_t key)
{
    size_t place = pool->source_count;
    for (size_t i = 0; i < pool->source_count; i++) {
        if (pool->sources[i].key == key) {
            place = i;
            break;
        }
        if (!pool->sources[i].count)
            place = i;
    }
    pool->source_count += place == pool->source_count;
    pool->sources[place].key = key;
    pool->sources[place].count++;
    pool->count++;
    return (uint16_t)place;
}

uint64_t history_add(struct history *history, const struct history_event *event)
{
    struct packed_event *record = record_pack(event);
    record->id = ++history->last_id;
    record->at = record->last_at = clock_now(history->clock);
    enum pool_id id = pool_of(event);
    if (history->pools[id].count == pool_rules[id].size)
        make_room(history, id);
    history->slots[history->count++] = (struct history_slot){
        record, (uint16_t)id, join_source(&history->pools[id], key_of(event, id))};
    return record->id;
}

static size_t index_after(const struct history *history, uint64_t id)
{
    size_t low = 0;
    for (size_t high = history->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (history->slots[middle].record->id <= id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool history_repeat(struct history *history, uint64_t id)
{
    size_t after = index_after(history, id);
    struct packed_event *record = after ? history->slots[after - 1].record : NULL;
    if (!record || record->id != id)
        return false;
    record->repeats++;
    record->last_at = clock_now(history->clock);
    return true;
}

static bool matches(const struct history_filter *filter, const struct packed_event *record)
{
    return (!filter->kinds || filter->kinds & 1U << record->kind) &&
           (!filter->device[0] || strcmp(filter->device, record->bytes) == 0);
}

bool history_next(const struct history *history, const struct history_filter *filter,
                  uint64_t after, struct history_event *event)
{
    for (size_t i = index_after(history, after); i < history->count; i++) {
        if (matches(filter, history->slots[i].record)) {
            record_unpack(history->slots[i].record, event);
            return true;
        }
    }
    return false;
}

uint64_t history_before_last(const struct history *history, const struct history_filter *filter,
                             size_t count)
{
    for (size_t i = history->count; i-- > 0;)
        if (matches(filter, history->slots[i].record) && count-- == 0)
            return history->slots[i].record->id;
    return 0;
}

uint64_t history_last_id(const struct history *history)
{
    return history->last_id;
}

uint64_t history_dropped(const struct history *history)
{
    return history->last_id - history->count;
}

usec_t history_real_time(struct history *history, usec_t at)
{
    usec_t offset = real_time() - clock_now(history->clock);
    if (llabs(offset - history->real_offset) > CLOCK_STEP)
        history->real_offset = offset;
    return at + history->real_offset;
}

const char *history_kind_name(enum history_kind kind)
{
    static const char *const names[] = {"state",    "alarm",  "write", "sequence",
                                        "failsafe", "reload", "start", "stop"};
    return names[kind];
}

int history_log_priority(enum history_level level)
{
    return level == HISTORY_FAULT ? LOG_ERR : level == HISTORY_WARNING ? LOG_WARNING : LOG_NOTICE;
}

const char *history_level_name(enum history_level level)
{
    static const char *const names[] = {"info", "warning", "fault"};
    return names[level];
}
