#include <mbgate/admin/state/document.h>

#include <mbgate/base/text.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static bool parse_whole(const char *text, uint64_t *number)
{
    errno = 0;
    *number = text ? strtoull(text, NULL, 10) : 0;
    return !text || (text[0] && !text[strspn(text, "0123456789")] && !errno);
}

static bool parse_kinds(const char *text, unsigned *kinds)
{
    while (text) {
        size_t length = strcspn(text, ",");
        unsigned found = 0;
        for (enum history_kind kind = 0; kind < HISTORY_KIND_COUNT; kind++) {
            const char *name = history_kind_name(kind);
            if (strlen(name) == length && strncmp(name, text, length) == 0)
                found = 1U << kind;
        }
        if (!found)
            return false;
        *kinds |= found;
        text = text[length] ? text + length + 1 : NULL;
    }
    return true;
}

/* A device that a reload has removed still has its past. */
static bool parse_device(const struct plant *plant, const char *name, struct history_filter *filter)
{
    if (!name)
        return true;
    struct history_event event;
    text_copy(filter->device, sizeof filter->device, name);
    return name[0] && (plant_find_device(plant, name) ||
                       history_next(plant_history(plant), filter, 0, &event));
}

enum query_verdict event_query_parse(const struct plant *plant, struct event_wishes wishes,
                                     struct event_query *query, char *problem, size_t size)
{
    *query = (struct event_query){0};
    uint64_t limit;
    if (!parse_device(plant, wishes.device, &query->filter)) {
        text_copy(problem, size, "no device has this name");
        return QUERY_NO_DEVICE;
    }
    if (!parse_kinds(wishes.kinds, &query->filter.kinds)) {
        text_copy(problem, size, "kind takes, with commas between them:");
        for (enum history_kind kind = 0; kind < HISTORY_KIND_COUNT; kind++)
            text_append(problem, size, " %s", history_kind_name(kind));
        return QUERY_BAD;
    }
    if (!parse_whole(wishes.after, &query->after) || !parse_whole(wishes.limit, &limit) ||
        (wishes.limit && limit == 0)) {
        text_copy(problem, size, "after takes an event's id, and limit a whole number from 1");
        return QUERY_BAD;
    }
    query->limit = limit < HISTORY_SIZE ? (size_t)limit : HISTORY_SIZE;
    return QUERY_GOOD;
}

static void write_start(struct document *document)
{
    const struct history *history = plant_history(document->state->plant);
    struct event_query *query = &document->events;
    uint64_t cut = query->limit ? history_before_last(history, &query->filter, query->limit) : 0;
    query->until = history_last_id(history);
    emit_open(&document->json, NULL, '{');
    emit_seconds(&document->json, "uptime", plant_uptime(document->state->plant));
    emit_count(&document->json, "dropped", history_dropped(history));
    emit_flag(&document->json, "more", cut > query->after);
    if (cut > query->after)
        query->after = cut;
}

static void emit_values(struct emitter *json, const struct history_event *event)
{
    emit_open(json, "values", '[');
    for (size_t i = 0; i < event->value_count; i++) {
        const struct history_value *value = &event->values[i];
        emit_open(json, NULL, '{');
        emit_text(json, "name", value->name);
        (value->wide ? emit_string : emit_literal)(json, "value", value->exact);
        emit_text(json, "shown", value->shown);
        emit_text(json, "units", value->units);
        emit_seconds(json, "age", event->at - value->read_at);
        emit_close(json, '}');
    }
    emit_close(json, ']');
}

static void write_event(struct document *document)
{
    struct history *history = plant_history(document->state->plant);
    struct event_query *query = &document->events;
    struct emitter *json = &document->json;
    struct history_event event;
    if (!history_next(history, &query->filter, query->after, &event) || event.id > query->until) {
        document->exhausted = true;
        return;
    }
    query->after = event.id;
    emit_open(json, NULL, '{');
    emit_count(json, "id", event.id);
    emit_seconds(json, "time", history_real_time(history, event.at));
    emit_text(json, "kind", history_kind_name(event.kind));
    emit_text(json, "level", history_level_name(event.level));
    emit_text(json, "device", event.device);
    emit_text(json, "tag", event.tag);
    emit_text(json, "client", event.client);
    emit_text(json, "text", event.text);
    emit_count(json, "repeats", event.repeats);
    emit_seconds(json, "last_time", history_real_time(history, event.last_at));
    emit_values(json, &event);
    emit_close(json, '}');
}

static void write_end(struct document *document)
{
    emit_end_line(&document->json);
}

const struct section event_sections[] = {
    {ONCE, write_start},
    {UNTIL_EXHAUSTED, write_event, .array = "events"},
    {ONCE, write_end},
    {0},
};
