#include "routes.h"
#include "page.h"

#include <mbgate/admin/metrics.h>
#include <mbgate/base/memory.h>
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

static const struct http_route {
    const char *path;
    const char *type;
    const struct section *sections;
    const char *disposition;
} routes[] = {
    {"/api/v1/devices", JSON, status_sections},
    {"/api/v1/exports", JSON, export_list_sections},
    {"/metrics", "text/plain; version=0.0.4; charset=utf-8", metric_sections},
    {"/map.csv", CSV, export_file_sections, "attachment; filename=\"map.csv\""},
};

static const struct http_route device_route = {DEVICE_PATH, JSON, device_sections};
static const struct http_route event_routes[] = {
    {EVENTS_PATH, JSON, event_sections},
    {"/events.csv", CSV, event_csv_sections, "attachment; filename=\"events.csv\""},
};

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

static void refuse(struct evhttp_request *request, int code, const char *why)
{
    /* evhttp leaves the body of some methods unread, which would pass for the next request. */
    if (code != HTTP_NOTFOUND)
        add_header(request, "Connection", "close");
    send_whole(request, code, "text/plain; charset=utf-8", why, strlen(why));
}

static struct long_answer begin_document(struct evhttp_request *request,
                                         const struct http_route *route,
                                         const struct device_settings *only_device)
{
    add_usual_headers(request, route->type);
    if (route->disposition)
        add_header(request, "Content-Disposition", route->disposition);
    if (wants_body(request))
        return (struct long_answer){route->sections, only_device, .export.format = &csv_export};
    evhttp_send_reply(request, HTTP_OK, NULL, NULL);
    return (struct long_answer){0};
}

static struct long_answer answer_events(const struct plant *plant, struct evhttp_request *request,
                                        const struct http_route *route)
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
        sound ? event_query_parse(plant, wishes, &query, problem, sizeof problem) : QUERY_BAD;
    evhttp_clear_headers(&given);
    if (verdict != QUERY_GOOD) {
        text_append(problem, sizeof problem, "\n");
        refuse(request, verdict == QUERY_BAD ? HTTP_BADREQUEST : HTTP_NOTFOUND, problem);
        return (struct long_answer){0};
    }
    struct long_answer answer = begin_document(request, route, NULL);
    answer.events = query;
    return answer;
}

static struct long_answer answer_export(const struct settings *settings,
                                        struct evhttp_request *request, const char *wanted)
{
    struct export_file export;
    for (size_t i = 0; export_at(settings, i, &export); i++) {
        char name[EXPORT_NAME_SIZE];
        export_file_name(&export, name);
        if (strcmp(name, wanted) != 0)
            continue;
        struct long_answer answer =
            begin_document(request,
                           &(struct http_route){NULL, export.format->media_type,
                                                export_file_sections, "attachment"},
                           NULL);
        answer.export = export;
        return answer;
    }
    refuse(request, HTTP_NOTFOUND, "There is no such file; /api/v1/exports lists them.\n");
    return (struct long_answer){0};
}

static struct long_answer answer_path(const struct plant *plant, struct evhttp_request *request,
                                      const char *path)
{
    const struct settings *settings = plant_settings(plant);
    for (size_t i = 0; i < COUNT_OF(event_routes); i++)
        if (strcmp(path, event_routes[i].path) == 0)
            return answer_events(plant, request, &event_routes[i]);
    if (strncmp(path, "/" EXPORT_FOLDER, strlen("/" EXPORT_FOLDER)) == 0)
        return answer_export(settings, request, path + strlen("/" EXPORT_FOLDER));
    for (const struct http_route *route = routes; route < routes + COUNT_OF(routes); route++)
        if (strcmp(path, route->path) == 0)
            return begin_document(request, route, NULL);
    bool names_device = strncmp(path, DEVICE_PATH, strlen(DEVICE_PATH)) == 0;
    const struct device_settings *device =
        names_device ? settings_find_device(settings, path + strlen(DEVICE_PATH)) : NULL;
    if (device)
        return begin_document(request, &device_route, device);
    const struct page_file *file = page_files;
    while (file->path && strcmp(path, file->path) != 0)
        file++;
    if (file->path)
        send_whole(request, HTTP_OK, file->type, file->bytes, file->length);
    else if (names_device)
        refuse(request, HTTP_NOTFOUND, "No device has this name.\n");
    else
        refuse(request, HTTP_NOTFOUND,
               "Try /, /api/v1/devices, " DEVICE_PATH "NAME, " EVENTS_PATH
               ", /map.csv or /metrics.\n");
    return (struct long_answer){0};
}

struct long_answer routes_answer(const struct plant *plant, struct evhttp_request *request,
                                 bool allowed)
{
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(request);
    const char *path = uri ? evhttp_uri_get_path(uri) : NULL;
    if (!allowed) {
        refuse(request, HTTP_FORBIDDEN, "This address is not in the gateway's allow_read.\n");
    } else if (wants_body(request) && evhttp_request_get_command(request) != EVHTTP_REQ_GET) {
        add_header(request, "Allow", "GET, HEAD");
        refuse(request, HTTP_BADMETHOD, "This server is read-only.\n");
    } else {
        return answer_path(plant, request, path && path[0] ? path : "/");
    }
    return (struct long_answer){0};
}
