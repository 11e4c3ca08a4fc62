#include <mbgate/admin/state/document.h>
#include <mbgate/base/memory.h>

#include <stdlib.h>

#define PART_BYTES 16384
#define PART_TIME (MILLISECOND / 4)

struct document *document_create(struct state *state, const struct section *sections)
{
    struct settings *settings = plant_hold_settings(state->plant);
    struct document *document = allocate(1, sizeof *document);
    *document = (struct document){state, settings, .end_device = settings->device_count,
                                  .section = sections};
    return document;
}

void document_start(struct document *document, deliver_fn *deliver, void *reader)
{
    document->deliver = deliver;
    document->reader = reader;
    document_continue(document);
}

void document_destroy(struct document *document)
{
    if (!document)
        return;
    if (document->waiting)
        TAILQ_REMOVE(&document->state->documents, document, in_queue);
    settings_release(document->settings);
    json_decref(document->selection.patterns);
    free(document->clients);
    free(document);
}

static void schedule_turn(struct state *state)
{
    if (state->turn.at == NEVER)
        timer_arm(&state->turn, state_now(state));
}

void document_continue(struct document *document)
{
    if (!document->waiting)
        TAILQ_INSERT_TAIL(&document->state->documents, document, in_queue);
    document->waiting = true;
    schedule_turn(document->state);
}

static struct line *find_line(const struct document *document)
{
    const struct plant *plant = document->state->plant;
    const struct settings *current = plant_settings(plant);
    const struct line_settings *line = &document->settings->lines[document->item];
    if (current != document->settings)
        line = settings_find_line(current, line->name);
    return line ? plant_line(plant, line - current->lines) : NULL;
}

static struct device *find_device(const struct document *document)
{
    const struct plant *plant = document->state->plant;
    if (plant_settings(plant) == document->settings)
        return plant_device(plant, document->item);
    return plant_find_device(plant, document->settings->devices[document->item].name);
}

static void begin_section(struct document *document)
{
    const struct section *section = document->section;
    bool by_device = section->repeat == EACH_DEVICE || section->repeat == EACH_POINT;
    document->item = by_device ? document->first_device : 0;
    document->in_section = true;
    document->exhausted = false;
    if (section->heading)
        fputs(section->heading, document->json.out);
    if (section->array)
        emit_open(&document->json, section->array, '[');
    if (section->repeat == EACH_CLIENT && !document->clients) {
        const struct server *server = document->state->server;
        document->clients = server_list_clients(server);
        document->client_count = server_status(server).clients;
    }
}

static size_t section_end(const struct document *document)
{
    const size_t ends[] = {
        [ONCE] = 1,
        [EACH_LINE] = document->settings->line_count,
        [EACH_DEVICE] = document->end_device,
        [EACH_POINT] = document->end_device,
        [EACH_ROUTE] = document->settings->route_count,
        [EACH_CLIENT] = document->client_count,
        [EACH_TAG] = document->settings->catalogue->group_count,
        [UNTIL_EXHAUSTED] = document->exhausted ? 0 : SIZE_MAX,
    };
    return ends[document->section->repeat];
}

static void write_tag(struct document *document)
{
    const struct catalogue *own = document->settings->catalogue;
    const struct catalogue *present = plant_settings(document->state->plant)->catalogue;
    size_t first = document->section->repeat == EACH_POINT ? own->first_device_group : 0;
    struct tag_ref tag = {&own->groups[first + document->item], document->point_index++};
    if (tag.index == tag.group->count) {
        document->point_index = 0;
        document->item++;
        return;
    }
    if (present != own) {
        char name[TAG_SIZE];
        tag_name(tag, name);
        if (!catalogue_find(present, name, &tag))
            return;
    }
    document->tag = tag;
    document->device = state_device(document->state, tag.group);
    document->section->write(document);
}

static void write_item(struct document *document)
{
    enum repeat repeat = document->section->repeat;
    document->line = repeat == EACH_LINE ? find_line(document) : NULL;
    document->device = repeat == EACH_DEVICE ? find_device(document) : NULL;
    const struct plant *plant = document->state->plant;
    document->route = repeat == EACH_ROUTE
                          ? settings_find_route(plant_settings(plant),
                                                document->settings->routes[document->item].unit)
                          : NULL;
    document->relay = document->route ? plant_relay(plant, document->route) : NULL;
    if (document->line || document->device || document->route ||
        (repeat != EACH_LINE && repeat != EACH_DEVICE && repeat != EACH_ROUTE))
        document->section->write(document);
    document->item++;
}

static void step(struct document *document)
{
    if (!document->in_section) {
        begin_section(document);
    } else if (document->item >= section_end(document)) {
        if (document->section->array)
            emit_close(&document->json, ']');
        if (document->section->ending)
            fputs(document->section->ending, document->json.out);
        document->in_section = false;
        document->section++;
    } else if (document->section->repeat == EACH_POINT || document->section->repeat == EACH_TAG) {
        write_tag(document);
    } else {
        write_item(document);
    }
}

static void write_part(struct document *document)
{
    struct emitter *json = &document->json;
    usec_t until = state_now(document->state) + PART_TIME;
    emit_start(json);
    do
        step(document);
    while (document->section->write && ftell(json->out) < PART_BYTES &&
           state_now(document->state) < until);
    emit_finish(json);

    char *bytes = json->bytes;
    bool last = !document->section->write;
    if (json->length || last)
        document->deliver(document->reader, bytes, json->length, last);
    else
        document_continue(document);
    free(bytes);
}

static void take_turn(void *owner)
{
    struct state *state = owner;
    struct document *document = TAILQ_FIRST(&state->documents);
    if (!document)
        return;
    TAILQ_REMOVE(&state->documents, document, in_queue);
    document->waiting = false;
    write_part(document);
    if (!TAILQ_EMPTY(&state->documents))
        schedule_turn(state);
}

struct state *state_create(struct event_base *base, struct plant *plant, struct server *server)
{
    struct state *state = allocate(1, sizeof *state);
    *state = (struct state){base, plant, server, server_service(server)};
    TAILQ_INIT(&state->documents);
    timer_init(&state->turn, plant_clock(plant), take_turn, state);
    return state;
}

void state_destroy(struct state *state)
{
    timer_cancel(&state->turn);
    free(state);
}
