/* The health of the gateway, and one device with all its points, as JSON. */
#include <mbgate/admin/state/document.h>

#include <mbgate/model/points/display.h>

#include <limits.h>
#include <unistd.h>

#define HIGHLIGHTS 3

static void emit_errors(struct emitter *json, const uint64_t *results)
{
    emit_open(json, "errors", '{');
    for (enum result result = RESULT_OK + 1; result < RESULT_COUNT; result++)
        emit_count(json, result_name(result), results[result]);
    emit_close(json, '}');
}

static void emit_expiry(void *json, const char *of, const struct validity *validity)
{
    emit_open(json, NULL, '{');
    emit_text(json, "of", of);
    emit_count(json, "expires", validity->expiry > 0 ? validity->expiry : 0);
    emit_text(json, "warning", validity->warning);
    emit_flag(json, "locks_out", validity->locks_out);
    emit_close(json, '}');
}

static void emit_failsafe(struct emitter *json, const struct state *state)
{
    const struct failsafe_settings *settings = plant_settings(state->plant)->failsafe;
    struct failsafe_status status = failsafe_status(service_failsafe(state->service));
    if (!settings)
        return;
    emit_open(json, "failsafe", '{');
    emit_text(json, "state", failsafe_state_name(status.state));
    emit_count(json, "trips", status.trips);
    emit_flag(json, "latched", status.latched);
    emit_seconds(json, "timeout", settings->timeout_ms * MILLISECOND);
    emit_seconds(json, "unfed_for",
                 status.fed_at == NEVER ? NEVER : state_now(state) - status.fed_at);
    emit_open(json, "outstanding", '[');
    for (size_t i = 0; i < status.outstanding_count; i++)
        emit_text(json, NULL, status.outstanding[i]->tag);
    emit_close(json, ']');
    emit_close(json, '}');
}

static void emit_maps(struct emitter *json, const struct state *state)
{
    const struct settings *settings = plant_settings(state->plant);
    if (settings->map_count == 0)
        return;
    emit_open(json, "maps", '[');
    for (size_t i = 0; i < settings->map_count; i++) {
        struct map_status status = map_status(service_map(state->service, i));
        emit_open(json, NULL, '{');
        emit_count(json, "unit", settings->maps[i].unit);
        emit_text(json, "file", settings->maps[i].path);
        emit_count(json, "rows", settings->maps[i].row_count);
        emit_count(json, "coded", status.coded);
        emit_count(json, "failing", status.failing);
        emit_text(json, "cause", status.failing ? status.cause : NULL);
        emit_close(json, '}');
    }
    emit_close(json, ']');
}

static void write_gateway(struct document *document)
{
    struct emitter *json = &document->json;
    struct server_status server = server_status(document->state->server);
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    emit_open(json, NULL, '{');
    emit_text(json, "version", MBGATE_VERSION);
    emit_text(json, "host", host);
    emit_seconds(json, "uptime", plant_uptime(document->state->plant));
    emit_failsafe(json, document->state);
    emit_maps(json, document->state);
    emit_open(json, "server", '{');
    emit_count(json, "clients", server.clients);
    emit_count(json, "accepted", server.accepted);
    emit_count(json, "refused", server.refused);
    emit_count(json, "evicted", server.evicted);
    emit_count(json, "requests", server.requests);
    emit_count(json, "exceptions", server.exceptions);
    if (server_credentials(document->state->server)) {
        emit_count(json, "handshakes", server.handshakes);
        emit_open(json, "expiries", '[');
        server_each_expiry(document->state->server, emit_expiry, json);
        emit_close(json, ']');
    }
    emit_close(json, '}');
    emit_publisher(json, document->state);
}

static const char *line_state(const struct line_status *status, bool used)
{
    return !used ? "unused" : status->down ? "down" : status->open ? "up" : "closed";
}

static void write_line(struct document *document)
{
    struct emitter *json = &document->json;
    const struct line_settings *settings = line_settings(document->line);
    const struct line_status *status = line_status(document->line);
    char text[REASON_SIZE];
    emit_open(json, NULL, '{');
    emit_text(json, "name", settings->name);
    line_settings_describe(settings, text, sizeof text);
    emit_text(json, "port", text);
    emit_flag(json, "accepts", line_accepts(settings));
    emit_text(json, "framing", framing_name(settings->framing));
    if (line_is_serial(settings)) {
        emit_count(json, "baud", settings->baud);
        emit_text(json, "format", settings->format);
    }
    emit_text(json, "state", line_state(status, document->settings->lines[document->item].used));
    emit_text(json, "cause",
              status->down           ? status->reason
              : status->other_master ? "another master is on this line"
                                     : NULL);
    snprintf(text, sizeof text, "%.3f", status->load);
    emit_literal(json, "load", text);
    emit_count(json, "requests", status->requests);
    emit_errors(json, status->results);
    emit_count(json, "noise_bytes", status->noise_bytes);
    emit_count(json, "foreign_requests", status->foreign_requests);
    emit_close(json, '}');
}

static void emit_alarms(struct emitter *json, struct history *history, struct device *device)
{
    const struct driver *driver = device_settings(device)->driver;
    emit_open(json, "alarms", '[');
    for (size_t i = 0; i < driver->point_count; i++) {
        const struct point *point = &driver->points[i];
        char text[REASON_SIZE];
        if (!device_alarm_text(device, point, text, sizeof text))
            continue;
        emit_open(json, NULL, '{');
        emit_text(json, "point", point->name);
        emit_text(json, "level", alarm_level_name(point->alarm));
        emit_text(json, "text", text[0] ? text : point->name);
        emit_seconds(json, "since",
                     history_real_time(history, device_status(device)->raised_at[i]));
        emit_close(json, '}');
    }
    emit_close(json, ']');
}

static void emit_doubts(struct emitter *json, const struct driver *driver)
{
    emit_open(json, "warnings", '[');
    for (const char *const *doubt = driver->doubts; doubt && *doubt; doubt++)
        emit_text(json, NULL, *doubt);
    emit_close(json, ']');
}

static void emit_stops(struct emitter *json, struct history *history, struct device *device)
{
    struct outstanding_stop stop;
    char tag[TAG_SIZE];
    emit_open(json, "stops", '[');
    for (size_t i = 0; writer_outstanding_stop(device_writer(device), i, &stop); i++) {
        snprintf(tag, sizeof tag, "%s.%s", device_settings(device)->name, stop.point->name);
        emit_open(json, NULL, '{');
        emit_text(json, "tag", tag);
        emit_text(json, "value", stop.value);
        emit_text(json, "client", stop.client);
        emit_seconds(json, "since", history_real_time(history, stop.since));
        emit_flag(json, "repeated", stop.repeated);
        emit_flag(json, "fault", stop.fault);
        emit_close(json, '}');
    }
    emit_close(json, ']');
}

static void emit_device(struct document *document)
{
    struct emitter *json = &document->json;
    struct device *device = document->device;
    struct history *history = plant_history(document->state->plant);
    const struct device_settings *settings = device_settings(device);
    const struct device_status *status = device_status(device);
    emit_text(json, "name", settings->name);
    emit_text(json, "driver", settings->driver->name);
    emit_text(json, "title", settings->driver->title);
    emit_text(json, "line", settings->line->name);
    emit_count(json, "address", settings->address);
    emit_count(json, "table", settings->table);
    emit_count(json, "block", settings->block);
    if (settings->unit != NO_UNIT)
        emit_count(json, "view_unit", (unsigned)settings->unit);
    emit_text(json, "state", device_state_name(status->state));
    emit_text(json, "cause", status->state == DEVICE_DISABLED ? NULL : status->cause);
    emit_seconds(json, "since", history_real_time(history, status->since));
    emit_text(json, "alarm", alarm_level_name(status->alarm));
    emit_alarms(json, history, device);
    emit_count(json, "alarm_count", status->alarm_count);
    emit_stops(json, history, device);
    emit_doubts(json, settings->driver);
    emit_seconds(json, "age", device_age(device));
    emit_seconds(json, "reply_time", status->reply_time ? status->reply_time : NEVER);
    emit_count(json, "requests", status->requests);
    emit_errors(json, status->results);
    emit_count(json, "tolerated", status->tolerated);
}

static void emit_highlights(struct emitter *json, struct device *device)
{
    const struct point *points[HIGHLIGHTS];
    size_t count = display_leading_points(device_settings(device)->driver, points, HIGHLIGHTS);
    emit_open(json, "highlights", '[');
    for (size_t i = 0; i < count; i++) {
        struct sample sample = device_sample(device, points[i]);
        emit_open(json, NULL, '{');
        emit_sample(json, device_image(device), &sample);
        emit_close(json, '}');
    }
    emit_close(json, ']');
}

static void write_device(struct document *document)
{
    emit_open(&document->json, NULL, '{');
    emit_device(document);
    emit_highlights(&document->json, document->device);
    emit_close(&document->json, '}');
}

static void write_route(struct document *document)
{
    static const struct station_status unused;
    struct emitter *json = &document->json;
    const struct route_settings *route = document->route;
    struct relay_status status =
        document->relay ? relay_status(document->relay) : (struct relay_status){&unused};
    emit_open(json, NULL, '{');
    emit_count(json, "unit", route->unit);
    emit_text(json, "line", route->line->name);
    emit_count(json, "address", route->address);
    emit_flag(json, "writable", route->writable);
    emit_text(json, "state",
              status.station->offline       ? "offline"
              : status.station->answered_at ? "online"
                                            : "untried");
    emit_text(json, "cause", status.cause);
    emit_count(json, "requests", status.station->requests);
    emit_count(json, "shared", status.shared);
    emit_errors(json, status.station->results);
    emit_close(json, '}');
}

static void write_client(struct document *document)
{
    struct emitter *json = &document->json;
    const struct client_status *client = &document->clients[document->item];
    emit_open(json, NULL, '{');
    emit_text(json, "address", client->address);
    emit_count(json, "port", client->port);
    if (client->identity.subject[0]) {
        emit_text(json, "subject", client->identity.subject);
        emit_text(json, "role", client->identity.role);
        emit_count(json, "expires", client->identity.expiry);
    }
    emit_text(json, "framing", framing_name(client->framing));
    emit_flag(json, "may_write", client->may_write);
    emit_seconds(json, "connected_for", client->connected_for);
    emit_seconds(json, "idle_for", client->idle_for);
    emit_count(json, "requests", client->requests);
    emit_close(json, '}');
}

static void write_point(struct document *document)
{
    emit_open(&document->json, NULL, '{');
    emit_tag(&document->json, document->state, document->tag);
    emit_text(
        &document->json, "heading",
        display_heading(device_settings(document->device)->driver, point_of_tag(document->tag)));
    emit_close(&document->json, '}');
}

const struct section status_sections[] = {
    {ONCE, write_gateway},
    {EACH_LINE, write_line, .array = "lines"},
    {EACH_DEVICE, write_device, .array = "devices"},
    {EACH_ROUTE, write_route, .array = "routes"},
    {EACH_CLIENT, write_client, .array = "clients", .ending = "}\n"},
    {0},
};

const struct section device_sections[] = {
    {EACH_DEVICE, emit_device, .heading = "{"},
    {EACH_POINT, write_point, .array = "points", .ending = "}\n"},
    {0},
};
