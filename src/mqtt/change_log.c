#include "write_back.h"

#include <mbgate/base/memory.h>

#include <inttypes.h>
#include <stdlib.h>
#include <systemd/sd-id128.h>

#define BATCH_TIME (2 * SECOND)
/* An answer that ends a longer gap may be as old as the gap. */
#define ANSWER_GAP_MAX (1500 * MILLISECOND)
#define CLOCK_STEP_MIN (100 * MILLISECOND)

/* The index of the first batch with that number or a higher one. */
static size_t index_from(const struct change_log *log, int64_t number)
{
    size_t low = 0, high = log->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (log->batches[middle]->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct cached_batch *change_log_find_batch(const struct change_log *log, int64_t number)
{
    size_t i = index_from(log, number);
    return i < log->count && log->batches[i]->number == number ? log->batches[i] : NULL;
}

struct cached_batch *change_log_insert_batch(struct change_log *log, int64_t number)
{
    log->batches = reallocate(log->batches, log->count + 1, sizeof(struct cached_batch *));
    size_t i = index_from(log, number);
    memmove(log->batches + i + 1, log->batches + i,
            (log->count++ - i) * sizeof(struct cached_batch *));
    log->batches[i] = allocate(1, sizeof(struct cached_batch));
    log->batches[i]->number = number;
    return log->batches[i];
}

static void set_fate(struct cached_batch *batch, size_t index, enum change_fate fate)
{
    batch->by_fate[batch->fates[index]]--;
    batch->by_fate[fate]++;
    batch->fates[index] = (uint8_t)fate;
    batch->row_outdated |= fate == CHANGE_CLOSED && (index < batch->saved || index < batch->in_job);
}

size_t batch_move_all(struct cached_batch *batch, enum change_fate from, enum change_fate to)
{
    size_t count = batch->by_fate[from];
    for (size_t i = 0; batch->by_fate[from] > 0; i++)
        if (batch->fates[i] == from)
            set_fate(batch, i, to);
    return count;
}

usec_t batch_at_risk_since(const struct cached_batch *batch)
{
    if (batch->by_fate[CHANGE_WAITING] + batch->by_fate[CHANGE_IN_FLIGHT] > 0)
        for (size_t i = batch->saved; i < batch->count; i++)
            if (batch->fates[i] <= CHANGE_IN_FLIGHT)
                return batch->changes ? batch->changes[i].arrival : batch->unsaved_since;
    return NEVER;
}

static void free_changes(struct change_log *log, struct cached_batch *batch)
{
    for (size_t i = 0; batch->changes && i < batch->count; i++)
        free(batch->changes[i].reading.text);
    log->bytes -= packed_bytes(batch);
    free(batch->changes);
    free(batch->packed);
    batch->changes = NULL;
    batch->packed = NULL;
}

static void pack(struct change_log *log, struct cached_batch *batch)
{
    struct batch *packed = batch_pack(batch->number, batch->changes, batch->count, log->time_base);
    batch->unsaved_since = usec_min(batch_at_risk_since(batch), clock_now(log->clock));
    free_changes(log, batch);
    batch->packed = packed;
    log->bytes += packed_bytes(batch);
}

void change_log_add(struct change_log *log, struct mqtt_tag *tag, const struct reading *reading,
                    bool initial)
{
    struct cached_batch *batch = change_log_find_batch(log, log->last_number);
    if (!batch || batch->sealed)
        batch = change_log_insert_batch(log, ++log->last_number);
    size_t index = batch->count++;
    if ((index & (index - 1)) == 0) {
        batch->changes = reallocate(batch->changes, index ? 2 * index : 1, sizeof *batch->changes);
        batch->fates = reallocate(batch->fates, index ? 2 * index : 1, 1);
    }
    batch->changes[index] = (struct change){tag, .position = {batch->number, (uint16_t)index, true},
                                            clock_now(log->clock), initial};
    reading_assign(&batch->changes[index].reading, reading);
    reading_assign(&tag->newest, &batch->changes[index].reading);
    batch->fates[index] = tag->is_presence ? CHANGE_CLOSED : CHANGE_WAITING;
    batch->by_fate[batch->fates[index]]++;
    batch->sealed = batch->count == BATCH_CHANGES_MAX;
    log->taken += !tag->is_presence;
}

void change_log_add_missed(struct change_log *log, uint64_t count)
{
    log->taken += count;
    log->lost[LOSS_TOO_SLOW] += count;
}

size_t change_log_peek_live(struct change_log *log, const struct change **changes)
{
    for (struct cached_batch *batch;
         (batch = change_log_find_batch(log, log->live.batch)) != NULL;) {
        *changes = batch->changes + log->live.index;
        if (log->live.index < batch->count || !batch->sealed)
            return batch->count - log->live.index;
        pack(log, batch);
        log->live = (struct log_position){batch->number + 1};
    }
    return 0;
}

void change_log_pass_live(struct change_log *log, size_t count)
{
    const struct cached_batch *batch = change_log_find_batch(log, log->live.batch);
    for (size_t i = 0; i < count; i++) {
        const struct change *change = &batch->changes[log->live.index++];
        struct change *current = &change->tag->current;
        reading_assign(&current->reading, &change->reading);
        current->position = change->position;
        current->initial = change->initial;
    }
}

void change_log_skip_live(struct change_log *log)
{
    struct cached_batch *newest = change_log_find_batch(log, log->last_number);
    if (newest)
        newest->sealed = true;
    const struct change *changes;
    for (size_t count; (count = change_log_peek_live(log, &changes)) > 0;) {
        for (size_t i = 0; i < count; i++)
            tag_set_republish(log->set, changes[i].tag);
        change_log_pass_live(log, count);
    }
}

/* How much later the times are than they seemed. The last setting in their boot is the best. */
static usec_t clock_correction(const struct change_log *log, struct time_base then)
{
    struct time_base best = then.boot == log->time_base.boot ? log->time_base : log->last_set;
    usec_t step = then.boot && then.boot == best.boot ? best.offset - then.offset : 0;
    return llabs(step) >= CLOCK_STEP_MIN ? step : 0;
}

void change_log_set_clock(struct change_log *log, usec_t offset)
{
    usec_t step = offset - log->time_base.offset;
    if (llabs(step) < CLOCK_STEP_MIN)
        return;
    change_log_skip_live(log);
    batch_release_unpacked(&log->replayed);
    for (struct mqtt_tag *tag = log->set->tags; tag < log->set->tags + log->set->count; tag++) {
        tag->current.reading.time = usec_max(0, tag->current.reading.time + step);
        tag->newest.time = usec_max(0, tag->newest.time + step);
    }
    if (log->time_base.offset) {
        char note[48];
        snprintf(note, sizeof note, "%" PRIu64 " %" PRId64, log->time_base.boot, offset);
        change_log_keep_note(log, NOTE_CLOCK, note);
    }
    log->time_base.offset = offset;
}

usec_t change_log_wall_time(const struct change_log *log)
{
    return clock_now(log->clock) + log->time_base.offset;
}

static void move_history_cursor(struct change_log *log, int64_t number)
{
    batch_release_unpacked(&log->replayed);
    log->history = (struct log_position){number};
}

void change_log_restart_history(struct change_log *log)
{
    move_history_cursor(log, INT64_MIN);
    log->loaded_through = INT64_MIN;
    log->revisit = false;
}

static void unpack_for_replay(struct change_log *log, struct cached_batch *batch)
{
    if (!batch_unpack(batch->packed, &log->replayed)) {
        log->lost[LOSS_SPOOL_DAMAGED] += batch_move_all(batch, CHANGE_WAITING, CHANGE_CLOSED);
        batch_release_unpacked(&log->replayed);
    }
    usec_t correction = clock_correction(log, log->replayed.base);
    for (size_t i = 0; i < log->replayed.count; i++) {
        struct change *change = &log->replayed.changes[i];
        change->reading.time = usec_max(0, change->reading.time + correction);
        change->position = (struct log_position){batch->number, (uint16_t)i, .historical = true};
    }
}

size_t change_log_peek_history(struct change_log *log, const struct change **changes)
{
    for (;;) {
        size_t i = index_from(log, log->history.batch);
        struct cached_batch *batch = i < log->count ? log->batches[i] : NULL;
        if (log->loaded_through < (batch ? batch->number : INT64_MAX)) {
            write_back_start(log, true);
            return 0;
        }
        if (!batch || batch->changes) {
            if (!log->revisit)
                return 0;
            change_log_restart_history(log);
            continue;
        }
        if (batch->number != log->history.batch)
            move_history_cursor(log, batch->number);
        if (batch->by_fate[CHANGE_WAITING] > 0 && log->replayed.count == 0)
            unpack_for_replay(log, batch);
        size_t first = batch->by_fate[CHANGE_WAITING] > 0 ? log->history.index : batch->count;
        while (first < batch->count && batch->fates[first] != CHANGE_WAITING)
            first++;
        size_t end = first;
        while (end < batch->count && batch->fates[end] == CHANGE_WAITING)
            end++;
        if (end > first) {
            log->history.index = (uint16_t)first;
            *changes = &log->replayed.changes[first];
            return end - first;
        }
        move_history_cursor(log, batch->number + 1);
    }
}

void change_log_pass_history(struct change_log *log, size_t count)
{
    log->history.index += (uint16_t)count;
}

void change_log_revisit(struct change_log *log)
{
    log->revisit = true;
}

bool change_log_move(struct change_log *log, struct log_position position, enum change_fate from,
                     enum change_fate to)
{
    struct cached_batch *batch = change_log_find_batch(log, position.batch);
    /* A batch that has come back from the spool has other indexes than it had when live. */
    if (!batch || !(position.historical || (position.live && !batch->loaded)) ||
        batch->fates[position.index] != from)
        return false;
    set_fate(batch, position.index, to);
    if (to == CHANGE_CONFIRMED)
        batch->confirmed_at = log->broker_time;
    return true;
}

void change_log_drop(struct change_log *log, struct log_position position, enum loss_cause cause)
{
    log->lost[cause] += change_log_move(log, position, CHANGE_WAITING, CHANGE_CLOSED);
}

void change_log_heard_broker(struct change_log *log)
{
    usec_t now = clock_now(log->clock);
    log->broker_time += log->heard_at ? usec_min(now - log->heard_at, ANSWER_GAP_MAX) : 0;
    log->heard_at = now;
}

bool change_log_has_confirmed(const struct change_log *log)
{
    for (size_t i = log->count; i > 0; i--)
        if (log->batches[i - 1]->by_fate[CHANGE_CONFIRMED] > 0)
            return true;
    return false;
}

void change_log_rewind(struct change_log *log, usec_t time)
{
    for (size_t i = 0; i < log->count; i++) {
        batch_move_all(log->batches[i], CHANGE_IN_FLIGHT, CHANGE_WAITING);
        if (log->broker_time - log->batches[i]->confirmed_at < time)
            batch_move_all(log->batches[i], CHANGE_CONFIRMED, CHANGE_WAITING);
    }
    log->heard_at = 0;
    change_log_restart_history(log);
}

void change_log_settle(struct change_log *log)
{
    for (size_t i = 0; i < log->count; i++)
        log->delivered += batch_move_all(log->batches[i], CHANGE_CONFIRMED, CHANGE_CLOSED);
}

/* Frees what the batch no longer needs. True if it can leave memory. */
static bool retire(struct change_log *log, struct cached_batch *batch, usec_t now)
{
    usec_t resend = log->bytes > log->bytes_max / 4 * 3 ? 0 : log->settings.resend_s * SECOND;
    if (log->broker_time - batch->confirmed_at >= usec_max(BROKER_DOUBT, resend))
        log->delivered += batch_move_all(batch, CHANGE_CONFIRMED, CHANGE_CLOSED);
    if (batch->changes) {
        batch->sealed |= now - batch->changes[0].arrival >= BATCH_TIME;
        return false;
    }
    if (batch->in_job || open_count(batch) > batch->by_fate[CHANGE_WAITING])
        return false;
    bool saved = batch_at_risk_since(batch) == NEVER && !batch->row_outdated;
    bool is_next = batch->number >= log->history.batch && batch->number <= log->loaded_through;
    if (!saved && log->bytes > log->bytes_max && (log->status.problem[0] || log->busy))
        log->lost[LOSS_MEMORY_FULL] += batch_move_all(batch, CHANGE_WAITING, CHANGE_CLOSED);
    if (open_count(batch) == 0) {
        free_changes(log, batch);
        return batch->in_row == 0;
    }
    if (!saved || (is_next && (batch->loaded || batch->number == log->history.batch)))
        return false;
    if (is_next)
        log->loaded_through = batch->number - 1;
    return true;
}

static void free_batch(struct change_log *log, struct cached_batch *batch)
{
    free_changes(log, batch);
    free(batch->fates);
    free(batch);
}

static void log_losses(struct change_log *log, usec_t now)
{
    static const char *const causes[] = {
        [LOSS_SPOOL_FULL] = "the spool is full",
        [LOSS_SPOOL_DAMAGED] = "the spool was damaged",
        [LOSS_MEMORY_FULL] = "the spool does not take them, and memory is full",
        [LOSS_RENAMED] = "they were recorded under another node or group name",
        [LOSS_TAG_GONE] = "their tag has been removed, or has another type now",
        [LOSS_TOO_SLOW] = "this program was too slow to take them from the gateway",
    };
    for (size_t i = 0; i < LOSS_END; i++) {
        uint64_t count = log->lost[i] - log->logged_lost[i];
        if (count > 0 && log_limit_open(&log->loss_limit, now)) {
            log_limited(&log->loss_limit, now, LOG_WARNING, NO_SUBJECT,
                        "%" PRIu64 " changes are lost: %s", count, causes[i]);
            log->logged_lost[i] += count;
        }
    }
}

void change_log_tick(struct change_log *log)
{
    usec_t now = clock_now(log->clock);
    const struct change *next;
    if (change_log_peek_live(log, &next) > 0 && now - next->arrival >= LIVE_LAG_MAX)
        change_log_skip_live(log);
    size_t kept = 0;
    for (size_t i = 0; i < log->count; i++) {
        if (retire(log, log->batches[i], now))
            free_batch(log, log->batches[i]);
        else
            log->batches[kept++] = log->batches[i];
    }
    log->count = kept;
    write_back_start(log, false);
    log_losses(log, now);
}

bool change_log_save(struct change_log *log)
{
    if (!log->saving) {
        log->saving = true;
        log->retry_at = 0;
        change_log_skip_live(log);
        change_log_rewind(log, NEVER);
    }
    write_back_start(log, false);
    return !log->busy;
}

void change_log_count(const struct change_log *log, uint64_t counts[MQTT_COUNT_END])
{
    counts[MQTT_TAKEN] = log->taken;
    counts[MQTT_DELIVERED] = log->delivered;
    counts[MQTT_HELD] = log->in_spool;
    counts[MQTT_PENDING] = counts[MQTT_LOST] = 0;
    usec_t now = clock_now(log->clock);
    for (size_t i = 0; i < log->count; i++) {
        const struct cached_batch *batch = log->batches[i];
        size_t open = open_count(batch);
        bool spool_fails = log->status.problem[0] && write_back_is_overdue(log, batch, now);
        size_t held = spool_fails || open < batch->in_row ? open : batch->in_row;
        counts[MQTT_HELD] += held - batch->in_row;
        counts[MQTT_PENDING] += open - held;
    }
    for (size_t i = 0; i < LOSS_END; i++)
        counts[MQTT_LOST] += log->lost[i];
}

struct spool_status *change_log_status(struct change_log *log)
{
    return &log->status;
}

struct change_log *change_log_create(struct event_base *base, struct clock *clock,
                                     const struct mqtt_settings *settings, struct tag_set *set,
                                     void (*progressed)(void *owner), void *owner)
{
    /* Without a boot id, times can be corrected only while this process lives. */
    sd_id128_t boot = {.qwords = {(uint64_t)real_time()}};
    sd_id128_get_boot(&boot);
    struct change_log *log = allocate(1, sizeof *log);
    *log = (struct change_log){
        base,
        clock,
        *settings,
        set,
        progressed,
        owner,
        .bytes_max = settings->resend_s ? LOG_BYTES_WITH_RESEND : LOG_BYTES,
        .live = {1},
        .time_base = {boot.qwords[0]},
        .loss_limit = LOG_LIMIT(2 * LOSS_END, MINUTE),
        .spool = {&log->settings},
    };
    char node[2 * MQTT_ID_SIZE];
    snprintf(node, sizeof node, "%s/%s", settings->group, settings->node);
    change_log_keep_note(log, NOTE_NODE, node);
    change_log_restart_history(log);
    write_back_start(log, false);
    return log;
}

bool change_log_destroy(struct change_log *log)
{
    uint64_t unsaved = 0;
    for (size_t i = 0; i < log->count; i++) {
        for (size_t k = log->batches[i]->saved; k < log->batches[i]->count; k++)
            unsaved += log->batches[i]->fates[k] != CHANGE_CLOSED;
        free_batch(log, log->batches[i]);
    }
    log->loss_limit = LOG_LIMIT(LOSS_END, MINUTE);
    log_losses(log, clock_now(log->clock));
    if (unsaved)
        log_message(LOG_ERR, NO_SUBJECT,
                    "%" PRIu64 " changes are lost: the spool did not take them before the end",
                    unsaved);
    for (size_t i = 0; i < NOTE_END; i++) {
        free(log->notes[i]);
        free(log->status.found_notes[i]);
    }
    free(log->batches);
    batch_release_unpacked(&log->replayed);
    log->progressed = NULL;
    if (log->busy) {
        log_message(LOG_ERR, NO_SUBJECT, "the disk of %s does not answer", log->settings.spool);
        return false;
    }
    write_back_release(log);
    return true;
}
