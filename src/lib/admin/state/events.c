#include <mbgate/admin/state/document.h>

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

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

/* Fixes which events the answer has. Returns whether the limit leaves older ones out. */
static bool begin_query(struct document *document)
{
    const struct history *history = plant_history(document->state->plant);
    struct event_query *query = &document->events;
    uint64_t cut = query->limit ? history_before_last(history, &query->filter, query->limit) : 0;
    query->until = history_last_id(history);
    bool more = cut > query->after;
    if (more)
        query->after = cut;
    return more;
}

static bool next_event(struct document *document, struct history_event *event)
{
    struct event_query *query = &document->events;
    document->exhausted =
        !history_next(plant_history(document->state->plant), &query->filter, query->after, event) ||
        event->id > query->until;
    if (!document->exhausted)
        query->after = event->id;
    return !document->exhausted;
}

static void write_start(struct document *document)
{
    emit_open(&document->json, NULL, '{');
    emit_seconds(&document->json, "uptime", plant_uptime(document->state->plant));
    emit_count(&document->json, "dropped", history_dropped(plant_history(document->state->plant)));
    emit_flag(&document->json, "more", begin_query(document));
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
    struct emitter *json = &document->json;
    struct history_event event;
    if (!next_event(document, &event))
        return;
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

const struct section event_sections[] = {
    {ONCE, write_start},
    {UNTIL_EXHAUSTED, write_event, .array = "events", .ending = "}\n"},
    {0},
};

static void write_csv_header(struct document *document)
{
    begin_query(document);
    /* Without the byte order mark, Excel reads the file in the local code page. */
    fputs("\uFEFFtime_utc,kind,level,device,tag,client,text,repeats,last_time_utc,values_before\n",
          document->json.out);
}

static void write_csv_time(FILE *out, usec_t real_time)
{
    struct tm parts = {0};
    char text[32];
    gmtime_r(&(time_t){(time_t)(real_time / SECOND)}, &parts);
    strftime(text, sizeof text, "%Y-%m-%d %H:%M:%S", &parts);
    fprintf(out, "%s.%03d", text, (int)(real_time % SECOND / MILLISECOND));
}

static void write_csv_text(FILE *out, const char *text)
{
    char *printable = duplicate(text);
    text_make_printable(printable);
    fputc(',', out);
    write_csv_cell(out, printable, false);
    free(printable);
}

static void write_csv_event(struct document *document)
{
    struct history *history = plant_history(document->state->plant);
    FILE *out = document->json.out;
    struct history_event event;
    if (!next_event(document, &event))
        return;
    const char *texts[] = {history_kind_name(event.kind),
                           history_level_name(event.level),
                           event.device,
                           event.tag,
                           event.client,
                           event.text};
    char values[HISTORY_VALUES_MAX * TAG_SIZE] = "";
    for (const struct history_value *value = event.values; value < event.values + event.value_count;
         value++)
        text_append(values, sizeof values, "%s%s %s%s%s", values[0] ? ", " : "", value->name,
                    value->shown, value->units[0] ? " " : "", value->units);
    write_csv_time(out, history_real_time(history, event.at));
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        write_csv_text(out, texts[i]);
    fprintf(out, ",%" PRIu64 ",", event.repeats);
    write_csv_time(out, history_real_time(history, event.last_at));
    write_csv_text(out, values);
    fputc('\n', out);
}

const struct section event_csv_sections[] = {
    {ONCE, write_csv_header},
    {UNTIL_EXHAUSTED, write_csv_event},
    {0},
};
