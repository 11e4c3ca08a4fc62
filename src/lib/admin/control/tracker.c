#include "tracker.h"

#include <mbgate/admin/state/document.h>
#include <mbgate/base/hash.h>
#include <mbgate/base/memory.h>

#include <stdlib.h>

#define STREAM_VERSION 1
#define SLICE (MILLISECOND / 4)
#define CLOCK_STEP_MIN (100 * MILLISECOND)
#define STEPS_BETWEEN_CLOCKS 16

/* In telemetry, each device has one more entry after its points: whether it answers. */
#define PRESENCE SIZE_MAX
static const struct point presence_point = {"answers", .type = TYPE_BOOL};

/* Enough of a tag's state to tell that it has changed. */
struct seen {
    value_t value;
    enum sample_quality quality;
};

struct tracked_tag {
    size_t index; /* in its group, or PRESENCE */
    struct seen seen;
    uint32_t missed;
    bool owed;
};

/* The entries of one group of the catalogue. */
struct tracked_group {
    const struct tag_group *tags;
    size_t first, count;
    usec_t behind_since; /* NEVER once the subscriber has all of it */
    bool due, owing;
    /* Of a device, when it was last noted. Most replies change neither. */
    uint64_t generation;
    enum device_state state;
    STAILQ_ENTRY(tracked_group) in_due, in_owing;
};

struct tracker {
    struct state *state;
    const struct catalogue *catalogue;
    struct selection selection;
    enum stream_form form;

    struct tracked_group *groups; /* in the catalogue's order */
    size_t listed_count;
    struct tracked_tag *entries;
    size_t entry_count, capacity;

    STAILQ_HEAD(, tracked_group) due, owing;
    struct tracked_group *scanned; /* the one that a slice ended in */
    size_t cursor;                 /* within it, or within the group being listed */
    bool begun, stalled, wants_mark;
    usec_t clock_offset; /* as last told */
};

/* One call of tracker_work(). */
struct tracker_pass {
    struct tracker *tracker;
    struct emitter *json;
    size_t room;
    usec_t now, wall; /* one moment by both clocks */
};

bool tracker_is_ready(const struct tracker *tracker)
{
    return tracker->listed_count == tracker->catalogue->group_count;
}

static bool has_room(struct tracker_pass *pass)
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

static struct seen look_at(const struct tracker *tracker, struct tag_ref tag)
{
    struct device *device = state_device(tracker->state, tag.group);
    if (tag.index == PRESENCE)
        return (struct seen){device_state_answers(device_status(device)->state)};
    if (tag.group->kind != TAG_OF_DEVICE)
        return (struct seen){status_block_value(tracker->state->service, tag)};
    const struct point *point = point_of_tag(tag);
    const struct image *image = device_image(device);
    const struct point_value *value = image_value(image, point);
    struct seen seen = {value->verdict == SAMPLE_GOOD ? value->value : 0, value->verdict};
    if (point->type == TYPE_TEXT && value->verdict == SAMPLE_GOOD)
        seen.value = hash_of(image->bytes + 2 * point->offset, 2 * point_words(point));
    return seen;
}

/* Its age counts from the start of the pass, which is the moment that `wall` belongs to. */
static struct sample take_sample(const struct tracker_pass *pass, struct tag_ref tag)
{
    const struct point *point = tag.index == PRESENCE ? &presence_point : point_of_tag(tag);
    if (tag.index == PRESENCE || tag.group->kind != TAG_OF_DEVICE)
        return sample_of_value(point, look_at(pass->tracker, tag).value);
    return sample_of_point(device_image(state_device(pass->tracker->state, tag.group)), point,
                           pass->now);
}

static void describe(struct emitter *json, struct tag_ref tag, const struct point *point)
{
    char name[TAG_SIZE];
    if (tag.index == PRESENCE) {
        emit_text(json, "device", tag.group->device->name);
    } else {
        tag_name(tag, name);
        emit_text(json, "tag", name);
    }
    emit_text(json, "type", type_name(point->type));
    emit_text(json, "units", point->units);
    emit_text(json, "description", point->description);
}

static void write_entry(const struct tracker_pass *pass, const struct tracked_group *group,
                        size_t id, bool first)
{
    const struct tracked_tag *entry = &pass->tracker->entries[id];
    struct tag_ref tag = {group->tags, entry->index};
    struct emitter *json = pass->json;
    emit_open(json, NULL, '{');
    if (pass->tracker->form == FORM_FULL) {
        emit_seconds(json, "time", pass->wall);
        emit_tag(json, pass->tracker->state, tag);
    } else {
        struct sample sample = take_sample(pass, tag);
        emit_count(json, "id", id);
        if (first)
            describe(json, tag, sample.point);
        /* A value is dated by its read. That it went stale is dated by the present. */
        bool was_read = sample.raw && sample.age != NEVER;
        emit_seconds(json, "time", was_read ? pass->wall - sample.age : pass->wall);
        emit_string(json, "quality", sample_quality_name(sample.quality));
        if (sample.quality == SAMPLE_GOOD)
            emit_value(json, "value", &sample);
    }
    if (entry->missed)
        emit_count(json, "missed", entry->missed);
    emit_end_line(json);
}

static void list_tag(struct tracker_pass *pass, struct tracked_group *group, size_t index)
{
    struct tracker *tracker = pass->tracker;
    if (tracker->entry_count == tracker->capacity) {
        tracker->capacity = 2 * tracker->capacity + 16;
        tracker->entries =
            reallocate(tracker->entries, tracker->capacity, sizeof *tracker->entries);
    }
    size_t id = tracker->entry_count++;
    tracker->entries[id] =
        (struct tracked_tag){index, look_at(tracker, (struct tag_ref){group->tags, index})};
    group->count++;
    write_entry(pass, group, id, true);
}

static void list_next(struct tracker_pass *pass)
{
    struct tracker *tracker = pass->tracker;
    struct tracked_group *group = &tracker->groups[tracker->listed_count];
    if (!has_room(pass))
        return;
    if (tracker->cursor == 0)
        group->first = tracker->entry_count;
    if (tracker->cursor < group->tags->count) {
        size_t index = tracker->cursor++;
        if (selection_has(&tracker->selection, (struct tag_ref){group->tags, index}))
            list_tag(pass, group, index);
        return;
    }
    if (tracker->form == FORM_TELEMETRY && group->tags->kind == TAG_OF_DEVICE && group->count)
        list_tag(pass, group, PRESENCE);
    tracker->cursor = 0;
    tracker->listed_count++;
    if (tracker_is_ready(tracker)) {
        begin_notice(pass->json, "ready");
        emit_unmatched(pass->json, &tracker->selection);
        emit_end_line(pass->json);
    }
}

static void scan_entry(struct tracker_pass *pass, struct tracked_group *group, size_t id)
{
    struct tracker *tracker = pass->tracker;
    struct tracked_tag *entry = &tracker->entries[id];
    struct seen seen = look_at(tracker, (struct tag_ref){group->tags, entry->index});
    if (seen.value != entry->seen.value || seen.quality != entry->seen.quality) {
        entry->missed += entry->owed && entry->missed < UINT32_MAX;
        entry->owed = true;
        entry->seen = seen;
    }
    if (entry->owed && has_room(pass)) {
        write_entry(pass, group, id, false);
        *entry = (struct tracked_tag){entry->index, seen};
    } else if (entry->owed && !group->owing) {
        group->owing = true;
        STAILQ_INSERT_TAIL(&tracker->owing, group, in_owing);
    }
}

static void scan_next(struct tracker_pass *pass)
{
    struct tracker *tracker = pass->tracker;
    if (!tracker->scanned) {
        tracker->scanned = STAILQ_FIRST(&tracker->due);
        STAILQ_REMOVE_HEAD(&tracker->due, in_due);
        tracker->scanned->due = false;
    }
    struct tracked_group *group = tracker->scanned;
    if (tracker->cursor < group->count) {
        scan_entry(pass, group, group->first + tracker->cursor++);
        return;
    }
    if (!group->owing)
        group->behind_since = group->due ? pass->now : NEVER;
    tracker->scanned = NULL;
    tracker->cursor = 0;
}

/* Tells a quiet plant from a frozen gateway, and fresh lines from ones that have waited. */
static void write_mark(struct tracker_pass *pass)
{
    struct tracker *tracker = pass->tracker;
    usec_t until = pass->now;
    for (size_t i = 0; i < tracker->catalogue->group_count; i++)
        until = usec_min(until, tracker->groups[i].behind_since);
    begin_notice(pass->json, "complete");
    emit_seconds(pass->json, "until", until);
    emit_end_line(pass->json);
}

/* With this, the publisher can correct the times that it holds when the clock is set. */
static void tell_clock(struct tracker_pass *pass)
{
    usec_t offset = pass->wall - pass->now;
    if (llabs(offset - pass->tracker->clock_offset) < CLOCK_STEP_MIN)
        return;
    pass->tracker->clock_offset = offset;
    begin_notice(pass->json, "clock");
    emit_seconds(pass->json, "offset", offset);
    emit_end_line(pass->json);
}

static bool has_steps(const struct tracker *tracker)
{
    return tracker_is_ready(tracker) ? tracker->scanned || !STAILQ_EMPTY(&tracker->due)
                                     : !tracker->stalled;
}

bool tracker_has_work(const struct tracker *tracker)
{
    return has_steps(tracker) || (tracker->wants_mark && !tracker->stalled);
}

void tracker_work(struct tracker *tracker, struct emitter *json, size_t room)
{
    struct tracker_pass pass = {tracker, json, room, state_now(tracker->state), real_time()};
    const struct mqtt_settings *mqtt =
        tracker->form == FORM_TELEMETRY ? plant_settings(tracker->state->plant)->mqtt : NULL;
    if (!tracker->begun && has_room(&pass)) {
        tracker->begun = true;
        begin_notice(json, "begin");
        emit_count(json, "version", STREAM_VERSION);
        if (mqtt)
            emit_publisher_settings(json, mqtt);
        emit_end_line(json);
    }
    if (mqtt && has_room(&pass))
        tell_clock(&pass);
    if (tracker->wants_mark && tracker_is_ready(tracker) && has_room(&pass)) {
        tracker->wants_mark = false;
        write_mark(&pass);
    }
    for (unsigned step = 1; has_steps(tracker); step++) {
        if (tracker_is_ready(tracker))
            scan_next(&pass);
        else
            list_next(&pass);
        if (step % STEPS_BETWEEN_CLOCKS == 0 && state_now(tracker->state) - pass.now > SLICE)
            break;
    }
}

static void note(struct tracker *tracker, struct tracked_group *group, usec_t now)
{
    bool listed = (size_t)(group - tracker->groups) < tracker->listed_count;
    if (group->due || (listed && group->count == 0))
        return;
    group->due = true;
    group->behind_since = usec_min(group->behind_since, now);
    STAILQ_INSERT_TAIL(&tracker->due, group, in_due);
}

static struct tracked_group *group_of(const struct tracker *tracker,
                                      const struct device_settings *device, enum tag_kind kind)
{
    return &tracker->groups[catalogue_group_of(device, kind) - tracker->catalogue->groups];
}

void tracker_note_device(struct tracker *tracker, const struct device_settings *settings)
{
    usec_t now = state_now(tracker->state);
    struct tracked_group *points = group_of(tracker, settings, TAG_OF_DEVICE);
    struct device *device = state_device(tracker->state, points->tags);
    uint64_t generation = device_image(device)->generation;
    enum device_state state = device_status(device)->state;
    if (generation == points->generation && state == points->state)
        return;
    points->generation = generation;
    points->state = state;
    note(tracker, points, now);
    note(tracker, group_of(tracker, settings, TAG_OF_STATUS), now);
}

static void note_first(struct tracker *tracker, size_t count)
{
    usec_t now = state_now(tracker->state);
    for (size_t i = 0; i < count; i++)
        note(tracker, &tracker->groups[i], now);
}

void tracker_note_own(struct tracker *tracker)
{
    note_first(tracker, tracker->catalogue->first_device_group);
}

void tracker_note_all(struct tracker *tracker)
{
    note_first(tracker, tracker->catalogue->group_count);
}

void tracker_mark(struct tracker *tracker)
{
    tracker->wants_mark = true;
}

void tracker_resume(struct tracker *tracker)
{
    tracker->stalled = false;
    for (struct tracked_group *group; (group = STAILQ_FIRST(&tracker->owing)) != NULL;) {
        STAILQ_REMOVE_HEAD(&tracker->owing, in_owing);
        group->owing = false;
        note(tracker, group, NEVER);
    }
}

struct tracker *tracker_create(struct state *state, json_t *patterns, enum stream_form form)
{
    const struct catalogue *catalogue = plant_settings(state->plant)->catalogue;
    struct tracker *tracker = allocate(1, sizeof *tracker);
    *tracker = (struct tracker){
        .state = state,
        .catalogue = catalogue,
        .selection = {patterns, form == FORM_TELEMETRY ? USE_TELEMETRY : USE_ANY},
        .form = form,
        .groups = allocate(catalogue->group_count, sizeof *tracker->groups),
        .wants_mark = true,
    };
    for (size_t i = 0; i < catalogue->group_count; i++)
        tracker->groups[i] = (struct tracked_group){&catalogue->groups[i], .behind_since = NEVER};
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
