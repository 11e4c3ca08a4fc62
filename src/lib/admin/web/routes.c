#include "routes.h"
#include "page.h"

#include <mbgate/base/text.h>

#include <event2/buffer.h>
#include <event2/keyvalq_struct.h>
#include <string.h>

#define HTTP_FORBIDDEN 403
#define DEVICE_PATH "/api/v1/devices/"
#define EVENTS_PATH "/api/v1/events"
#define EXPORT_FOLDER "export/"
#define JSON "application/json"
#define CSV "text/csv; charset=utf-8"
#define PROMETHEUS_TEXT "text/plain; version=0.0.4; charset=utf-8"
#define SAVE_AS(name) "attachment; filename=\"" name "\""

static void write_export_list(struct document *document)
{
    struct emitter *json = &document->json;
    struct export_file export;
    emit_open(json, NULL, '{');
    emit_open(json, "exports", '[');
    for (size_t i = 0; export_at(document->settings, i, &export); i++) {
        char path[sizeof EXPORT_FOLDER + EXPORT_NAME_SIZE] = EXPORT_FOLDER;
        export_file_name(&export, path + sizeof EXPORT_FOLDER - 1);
        struct export_notes notes = export_notes(document->settings, &export);
        emit_open(json, NULL, '{');
        emit_text(json, "product", export.format->product);
        if (export.format->per_unit)
            emit_count(json, "unit", export.unit);
        emit_text(json, "path", path);
        emit_open(json, "notes", '[');
        for (size_t k = 0; k < notes.count; k++)
            emit_text(json, NULL, notes.lines[k]);
        emit_close(json, ']');
        emit_close(json, '}');
    }
    emit_close(json, ']');
    emit_end_line(json);
}

static void write_export_part(struct document *document)
{
    document->exhausted =
        !export_write_part(document->json.out, document->settings, &document->export);
}

static const struct section export_list_sections[] = {{ONCE, write_export_list}, {0}};
static const struct section export_file_sections[] = {{UNTIL_EXHAUSTED, write_export_part}, {0}};

static void add_header(struct evhttp_request *request, const char *name, const char *value)
{
    evhttp_add_header(evhttp_request_get_output_headers(request), name, value);
}

static void add_usual_headers(struct evhttp_request *request, const char *type)
{
    add_header(request, "Content-Type", type);
    add_header(request, "Cache-Control", "no-store");
    add_header(request, "X-Content-Type-Options", "nosniff");
    add_header(request, "Referrer-Policy", "no-referrer");
    add_header(request, "Content-Security-Policy",
               "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
               "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
               "require-trusted-types-for 'script'");
}

static bool wants_body(const struct evhttp_request *request)
{
    return evhttp_request_get_command(request) != EVHTTP_REQ_HEAD;
}

static void send_whole(struct evhttp_request *request, int code, const char *type,
                       const void *bytes, size_t length)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%zu", length);
    add_usual_headers(request, type);
    add_header(request, "Content-Length", digits);
    if (wants_body(request))
        evbuffer_add(evhttp_request_get_output_buffer(request), bytes, length);
    evhttp_send_reply(request, code, NULL, NULL);
}

/* Returns NULL, as there is no document. */
static struct document *refuse(struct evhttp_request *request, int code, const char *why)
{
    /* evhttp leaves the body of some methods unread, which would pass for the next request. */
    if (code != HTTP_NOTFOUND)
        add_header(request, "Connection", "close");
    send_whole(request, code, "text/plain; charset=utf-8", why, strlen(why));
    return NULL;
}

/* With a `disposition`, a browser saves the document. */
static struct document *begin_document(struct state *state, struct evhttp_request *request,
                                       const struct section *sections, const char *type,
                                       const char *disposition)
{
    add_usual_headers(request, type);
    if (disposition)
        add_header(request, "Content-Disposition", disposition);
    struct document *document = document_create(state, sections);
    document->export.format = &csv_export; /* unless the caller names another */
    return document;
}

static struct document *answer_events(struct state *state, struct evhttp_request *request,
                                      bool as_csv)
{
    const char *text = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(request));
    struct evkeyvalq given;
    bool sound = evhttp_parse_query_str(text ? text : "", &given) == 0;
    const struct evkeyval *pair;
    TAILQ_FOREACH (pair, &given, next)
        sound &= word_listed("device kind after limit", pair->key);
    struct event_wishes wishes = {
        evhttp_find_header(&given, "device"), evhttp_find_header(&given, "kind"),
        evhttp_find_header(&given, "after"), evhttp_find_header(&given, "limit")};
    struct event_query query;
    char problem[REASON_SIZE] = "the query may hold device=, kind=, after= and limit=";
    enum query_verdict verdict =
        sound ? event_query_parse(state->plant, wishes, &query, problem, sizeof problem)
              : QUERY_BAD;
    evhttp_clear_headers(&given);
    if (verdict != QUERY_GOOD) {
        text_append(problem, sizeof problem, "\n");
        return refuse(request, verdict == QUERY_BAD ? HTTP_BADREQUEST : HTTP_NOTFOUND, problem);
    }
    struct document *document =
        as_csv ? begin_document(state, request, event_csv_sections, CSV, SAVE_AS("events.csv"))
               : begin_document(state, request, event_sections, JSON, NULL);
    document->events = query;
    return document;
}

static struct document *answer_export(struct state *state, struct evhttp_request *request,
                                      const char *wanted)
{
    struct export_file export;
    for (size_t i = 0; export_at(plant_settings(state->plant), i, &export); i++) {
        char name[EXPORT_NAME_SIZE];
        export_file_name(&export, name);
        if (strcmp(name, wanted) != 0)
            continue;
        struct document *document = begin_document(state, request, export_file_sections,
                                                   export.format->media_type, "attachment");
        document->export = export;
        return document;
    }
    return refuse(request, HTTP_NOTFOUND, "There is no such file; /api/v1/exports lists them.\n");
}

static struct document *answer_device(struct state *state, struct evhttp_request *request,
                                      const char *name)
{
    const struct device_settings *device = settings_find_device(plant_settings(state->plant), name);
    if (!device)
        return refuse(request, HTTP_NOTFOUND, "No device has this name.\n");
    struct document *document = begin_document(state, request, device_sections, JSON, NULL);
    document->first_device = device_index(device);
    document->end_device = document->first_device + 1;
    return document;
}

static struct document *answer_path(struct state *state, struct evhttp_request *request,
                                    const char *path)
{
    if (strcmp(path, "/api/v1/devices") == 0)
        return begin_document(state, request, status_sections, JSON, NULL);
    if (strcmp(path, "/api/v1/exports") == 0)
        return begin_document(state, request, export_list_sections, JSON, NULL);
    if (strcmp(path, "/metrics") == 0)
        return begin_document(state, request, metric_sections, PROMETHEUS_TEXT, NULL);
    if (strcmp(path, "/map.csv") == 0)
        return begin_document(state, request, export_file_sections, CSV, SAVE_AS("map.csv"));
    if (strcmp(path, EVENTS_PATH) == 0 || strcmp(path, "/events.csv") == 0)
        return answer_events(state, request, strcmp(path, EVENTS_PATH) != 0);
    if (strncmp(path, "/" EXPORT_FOLDER, strlen("/" EXPORT_FOLDER)) == 0)
        return answer_export(state, request, path + strlen("/" EXPORT_FOLDER));
    if (strncmp(path, DEVICE_PATH, strlen(DEVICE_PATH)) == 0)
        return answer_device(state, request, path + strlen(DEVICE_PATH));
    for (const struct page_file *file = page_files; file->path; file++) {
        if (strcmp(path, file->path) == 0) {
            send_whole(request, HTTP_OK, file->type, file->bytes, file->length);
            return NULL;
        }
    }
    return refuse(request, HTTP_NOTFOUND,
                  "Try /, /api/v1/devices, " DEVICE_PATH "NAME, " EVENTS_PATH
                  ", /map.csv or /metrics.\n");
}

struct document *routes_answer(struct state *state, struct evhttp_request *request, bool allowed)
{
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(request);
    const char *path = uri ? evhttp_uri_get_path(uri) : NULL;
    if (!allowed)
        return refuse(request, HTTP_FORBIDDEN,
                      "This address is not in the gateway's allow_read.\n");
    if (wants_body(request) && evhttp_request_get_command(request) != EVHTTP_REQ_GET) {
        add_header(request, "Allow", "GET, HEAD");
        return refuse(request, HTTP_BADMETHOD, "This server is read-only.\n");
    }
    struct document *document = answer_path(state, request, path && path[0] ? path : "/");
    if (!document || wants_body(request))
        return document;
    document_destroy(document);
    evhttp_send_reply(request, HTTP_OK, NULL, NULL);
    return NULL;
}
