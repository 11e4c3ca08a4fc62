#include "tracker.h"
#include "tracked.h"

#include <mbgate/admin/state/document.h>
#include <mbgate/base/memory.h>
#include <mbgate/model/points/tag_pattern.h>

#include <stdlib.h>

#define STREAM_VERSION 1
#define SLICE (MILLISECOND / 4)
#define STEPS_BETWEEN_CLOCKS 16

struct entry {
    const struct point *point;
    struct seen seen;
    uint32_t missed;
    bool owed;
};

/* The entries of one source. */
struct group {
    struct source source;
    size_t first, count;
    usec_t behind_since; /* NEVER once the subscriber has all of it */
    bool due, owing;
    /* Of a device, when it was last noted. Most replies change neither. */
    uint64_t generation;
    enum device_state state;
    STAILQ_ENTRY(group) in_due, in_owing;
};

struct tracker {
    struct state *state;
    const json_t *patterns;
    enum form form;
    bool matched[PATTERNS_MAX];

    /* In the order of `get`: the gateway, each device's status words, each device's points. */
    struct group *groups;
    size_t device_count, group_count, listed_count;
    struct entry *entries;
    size_t entry_count, capacity;

    STAILQ_HEAD(, group) due, owing;
    struct group *scanned; /* the one that a slice ended in */
    size_t cursor;         /* within it, or within the group being listed */
    bool begun, stalled, wants_mark;
};

/* One call of tracker_work(). */
struct pass {
    struct tracker *tracker;
    struct emitter *json;
    size_t room;
    struct moment moment;
};

static bool is_ready(const struct tracker *tracker)
{
    return tracker->listed_count == tracker->group_count;
}

static bool has_room(struct pass *pass)
{
    if (!pass->tracker->stalled && (size_t)ftell(pass->json->out) >= pass->room)
        pass->tracker->stalled = true;
    return !pass->tracker->stalled;
}

static void begin_notice(struct emitter *json, const char *kind)
{
    emit_open(json, NULL, '{');
    emit_text(json, "kind", kind);
}

static const char *pattern_at(const struct tracker *tracker, size_t index)
{
    return json_string_value(json_array_get(tracker->patterns, index));
}

static bool is_wanted(struct tracker *tracker, const struct source *source,
                      const struct point *point)
{
    char tag[TAG_SIZE];
    source_name_tag(source, point, tag);
    bool telemetry = tracker->form == FORM_TELEMETRY, wanted = false;
    if (telemetry && (point->command || point->access == ACCESS_WRITE))
        return false;
    for (size_t i = 0; i < json_array_size(tracker->patterns); i++) {
        const char *pattern = pattern_at(tracker, i);
        if (telemetry && source_is_restless(source, point) && strncmp(pattern, "gateway", 7) != 0)
            continue;
        if (tag_matches(pattern, tag))
            wanted = tracker->matched[i] = true;
    }
    return wanted;
}

static void list_point(struct pass *pass, struct group *group, const struct point *point)
{
    struct tracker *tracker = pass->tracker;
    if (tracker->entry_count == tracker->capacity) {
        tracker->capacity = 2 * tracker->capacity + 16;
        tracker->entries =
            reallocate(tracker->entries, tracker->capacity, sizeof *tracker->entries);
    }
    struct record record = {&group->source, point, tracker->entry_count++, .first = true};
    tracker->entries[record.id] = (struct entry){point, source_look(&group->source, point)};
    group->count++;
    write_tracked(pass->json, &record, tracker->form == FORM_FULL, pass->moment);
}

static void end_listing(struct pass *pass)
{
    const struct tracker *tracker = pass->tracker;
    begin_notice(pass->json, "ready");
    emit_open(pass->json, "unmatched", '[');
    for (size_t i = 0; i < json_array_size(tracker->patterns); i++)
        if (!tracker->matched[i])
            emit_string(pass->json, NULL, pattern_at(tracker, i));
    emit_close(pass->json, ']');
    emit_end_line(pass->json);
}

static void list_next(struct pass *pass)
{
    struct tracker *tracker = pass->tracker;
    struct group *group = &tracker->groups[tracker->listed_count];
    if (!has_room(pass))
        return;
    if (tracker->cursor == 0)
        group->first = tracker->entry_count;
    const struct point *point = source_point(&group->source, tracker->cursor++);
    if (point) {
        if (is_wanted(tracker, &group->source, point))
            list_point(pass, group, point);
        return;
    }
    if (tracker->form == FORM_TELEMETRY && group->source.kind == SOURCE_DEVICE && group->count)
        list_point(pass, group, &presence_point);
    tracker->cursor = 0;
    if (++tracker->listed_count == tracker->group_count)
        end_listing(pass);
}

static void scan_entry(struct pass *pass, struct group *group, size_t id)
{
    struct tracker *tracker = pass->tracker;
    struct entry *entry = &tracker->entries[id];
    struct seen seen = source_look(&group->source, entry->point);
    if (seen.value != entry->seen.value || seen.quality != entry->seen.quality) {
        entry->missed += entry->owed && entry->missed < UINT32_MAX;
        entry->owed = true;
        entry->seen = seen;
    }
    if (entry->owed && has_room(pass)) {
        write_tracked(pass->json, &(struct record){&group->source, entry->point, id, entry->missed},
                      tracker->form == FORM_FULL, pass->moment);
        *entry = (struct entry){entry->point, seen};
    } else if (entry->owed && !group->owing) {
        group->owing = true;
        STAILQ_INSERT_TAIL(&tracker->owing, group, in_owing);
    }
}

static void scan_next(struct pass *pass)
{
    struct tracker *tracker = pass->tracker;
    if (!tracker->scanned) {
        tracker->scanned = STAILQ_FIRST(&tracker->due);
        STAILQ_REMOVE_HEAD(&tracker->due, in_due);
        tracker->scanned->due = false;
    }
    struct group *group = tracker->scanned;
    if (tracker->cursor < group->count) {
        scan_entry(pass, group, group->first + tracker->cursor++);
        return;
    }
    if (!group->owing)
        group->behind_since = group->due ? pass->moment.now : NEVER;
    tracker->scanned = NULL;
    tracker->cursor = 0;
}

/* Tells a quiet plant from a frozen gateway, and fresh lines from ones that have waited. */
static void write_mark(struct pass *pass)
{
    struct tracker *tracker = pass->tracker;
    usec_t until = pass->moment.now;
    for (size_t i = 0; i < tracker->group_count; i++)
        until = usec_min(until, tracker->groups[i].behind_since);
    begin_notice(pass->json, "complete");
    emit_seconds(pass->json, "until", until);
    emit_end_line(pass->json);
}

static bool has_steps(const struct tracker *tracker)
{
    return is_ready(tracker) ? tracker->scanned || !STAILQ_EMPTY(&tracker->due) : !tracker->stalled;
}

bool tracker_has_work(const struct tracker *tracker)
{
    return has_steps(tracker) || (tracker->wants_mark && !tracker->stalled);
}

void tracker_work(struct tracker *tracker, struct emitter *json, size_t room)
{
    struct pass pass = {tracker, json, room, {state_now(tracker->state), real_time()}};
    if (!tracker->begun && has_room(&pass)) {
        tracker->begun = true;
        begin_notice(json, "begin");
        emit_count(json, "version", STREAM_VERSION);
        emit_end_line(json);
    }
    if (tracker->wants_mark && is_ready(tracker) && has_room(&pass)) {
        tracker->wants_mark = false;
        write_mark(&pass);
    }
    for (unsigned step = 1; has_steps(tracker); step++) {
        if (is_ready(tracker))
            scan_next(&pass);
        else
            list_next(&pass);
        if (step % STEPS_BETWEEN_CLOCKS == 0 && state_now(tracker->state) - pass.moment.now > SLICE)
            break;
    }
}

static void note(struct tracker *tracker, struct group *group, usec_t now)
{
    bool listed = (size_t)(group - tracker->groups) < tracker->listed_count;
    if (group->due || (listed && group->count == 0))
        return;
    group->due = true;
    group->behind_since = usec_min(group->behind_since, now);
    STAILQ_INSERT_TAIL(&tracker->due, group, in_due);
}

void tracker_note_device(struct tracker *tracker, size_t index)
{
    usec_t now = state_now(tracker->state);
    struct group *points = &tracker->groups[1 + tracker->device_count + index];
    struct device *device = points->source.device;
    uint64_t generation = device_image(device)->generation;
    enum device_state state = device_status(device)->state;
    if (generation == points->generation && state == points->state)
        return;
    points->generation = generation;
    points->state = state;
    note(tracker, points, now);
    note(tracker, &tracker->groups[1 + index], now);
}

static void note_first(struct tracker *tracker, size_t count)
{
    usec_t now = state_now(tracker->state);
    for (size_t i = 0; i < count; i++)
        note(tracker, &tracker->groups[i], now);
}

void tracker_note_own(struct tracker *tracker)
{
    note_first(tracker, 1 + tracker->device_count);
}

void tracker_note_all(struct tracker *tracker)
{
    note_first(tracker, tracker->group_count);
}

void tracker_mark(struct tracker *tracker)
{
    tracker->wants_mark = true;
}

void tracker_resume(struct tracker *tracker)
{
    tracker->stalled = false;
    for (struct group *group; (group = STAILQ_FIRST(&tracker->owing)) != NULL;) {
        STAILQ_REMOVE_HEAD(&tracker->owing, in_owing);
        group->owing = false;
        note(tracker, group, NEVER);
    }
}

struct tracker *tracker_create(struct state *state, const json_t *patterns, enum form form)
{
    size_t devices = plant_settings(state->plant)->device_count;
    struct tracker *tracker = allocate(1, sizeof *tracker);
    *tracker = (struct tracker){state,
                                patterns,
                                form,
                                .device_count = devices,
                                .group_count = 1 + 2 * devices,
                                .wants_mark = true};
    tracker->groups = allocate(tracker->group_count, sizeof *tracker->groups);
    tracker->groups[0] = (struct group){{state, SOURCE_GATEWAY}, .behind_since = NEVER};
    for (size_t i = 0; i < devices; i++) {
        struct device *device = plant_device(state->plant, i);
        tracker->groups[1 + i] =
            (struct group){{state, SOURCE_STATUS, device}, .behind_since = NEVER};
        tracker->groups[1 + devices + i] =
            (struct group){{state, SOURCE_DEVICE, device}, .behind_since = NEVER};
    }
    STAILQ_INIT(&tracker->due);
    STAILQ_INIT(&tracker->owing);
    return tracker;
}

void tracker_destroy(struct tracker *tracker)
{
    free(tracker->groups);
    free(tracker->entries);
    free(tracker);
}
