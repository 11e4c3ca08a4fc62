#include "web.h"

#include <mbgate/map.h>
#include <mbgate/memory.h>
#include <mbgate/page.h>

#include <event2/buffer.h>
#include <string.h>

#define HTTP_FORBIDDEN 403
#define DEVICE_PATH "/api/v1/devices/"
#define JSON "application/json"

static void write_map_part(struct document *document)
{
    map_write_part(document->json.out, document->settings, MAP_CSV, document->item);
}

static const struct section map_sections[] = {{EACH_MAP_PART, write_map_part}, {0}};

static const struct route {
    const char *path;
    const char *type;
    const struct section *sections;
    const char *disposition;
} routes[] = {
    {"/api/v1/devices", JSON, status_sections},
    {"/metrics", "text/plain; version=0.0.4; charset=utf-8", metric_sections},
    {"/map.csv", "text/csv; charset=utf-8", map_sections, "attachment; filename=\"map.csv\""},
};

static const struct route device_route = {DEVICE_PATH, JSON, device_sections};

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

static void send_constant(struct evhttp_request *request, int code, const char *type,
                          const void *bytes, size_t length)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%zu", length);
    add_usual_headers(request, type);
    add_header(request, "Content-Length", digits);
    if (wants_body(request))
        evbuffer_add_reference(evhttp_request_get_output_buffer(request), bytes, length, NULL,
                               NULL);
    evhttp_send_reply(request, code, NULL, NULL);
}

static void refuse(struct evhttp_request *request, int code, const char *why)
{
    /* evhttp leaves the body of some methods unread, which would pass for the next request. */
    if (code != HTTP_NOTFOUND)
        add_header(request, "Connection", "close");
    send_constant(request, code, "text/plain; charset=utf-8", why, strlen(why));
}

/* NULL for HEAD. */
static struct document *send_document(struct admin *admin, struct evhttp_request *request,
                                      const struct route *route)
{
    add_usual_headers(request, route->type);
    if (route->disposition)
        add_header(request, "Content-Disposition", route->disposition);
    if (wants_body(request))
        return web_stream(admin->web, request, route->sections);
    evhttp_send_reply(request, HTTP_OK, NULL, NULL);
    return NULL;
}

static void send_device(struct admin *admin, struct evhttp_request *request, const char *name)
{
    const struct settings *settings = plant_settings(admin->plant);
    const struct device_settings *device = settings_find_device(settings, name);
    if (!device) {
        refuse(request, HTTP_NOTFOUND, "No device has this name.\n");
        return;
    }
    struct document *document = send_document(admin, request, &device_route);
    if (document) {
        document->first_device = device - settings->devices;
        document->end_device = document->first_device + 1;
    }
}

static void send_path(struct admin *admin, struct evhttp_request *request, const char *path)
{
    for (const struct route *route = routes; route < routes + COUNT_OF(routes); route++) {
        if (strcmp(path, route->path) == 0) {
            send_document(admin, request, route);
            return;
        }
    }
    const struct page_file *file = page_files;
    while (file->path && strcmp(path, file->path) != 0)
        file++;
    if (file->path)
        send_constant(request, HTTP_OK, file->type, file->bytes, file->length);
    else if (strncmp(path, DEVICE_PATH, strlen(DEVICE_PATH)) == 0)
        send_device(admin, request, path + strlen(DEVICE_PATH));
    else
        refuse(request, HTTP_NOTFOUND,
               "Try /, /api/v1/devices, " DEVICE_PATH "NAME, /map.csv or /metrics.\n");
}

void routes_answer(struct admin *admin, struct evhttp_request *request, bool allowed)
{
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(request);
    const char *path = uri ? evhttp_uri_get_path(uri) : NULL;
    if (!allowed) {
        refuse(request, HTTP_FORBIDDEN, "This address is not in the gateway's allow_read.\n");
    } else if (wants_body(request) && evhttp_request_get_command(request) != EVHTTP_REQ_GET) {
        add_header(request, "Allow", "GET, HEAD");
        refuse(request, HTTP_BADMETHOD, "This server is read-only.\n");
    } else {
        send_path(admin, request, path && path[0] ? path : "/");
    }
}
