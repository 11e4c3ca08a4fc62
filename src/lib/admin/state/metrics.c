/* The plant's state in Prometheus's text format. A value that is not fresh has no sample. */
#include <mbgate/admin/state/document.h>

#include <inttypes.h>
#include <string.h>

/* All but the value. The labels are those of the device or line, then `label` unless NULL. */
static FILE *begin_sample(const struct document *document, const char *label, const char *text)
{
    FILE *out = document->json.out;
    const char *before = "{";
    fputs(document->section->metric, out);
    if (document->device || document->line) {
        fputs(document->device ? "{device=" : "{line=", out);
        write_quoted(out, document->device ? device_settings(document->device)->name
                                           : line_settings(document->line)->name);
        before = ",";
    }
    if (document->section->repeat == EACH_ROUTE) {
        fprintf(out, "{unit=\"%u\"", document->route->unit);
        before = ",";
    }
    if (document->section->repeat == EACH_POINT) {
        fputs(",point=", out);
        write_quoted(out, point_of_tag(document->tag)->name);
    }
    if (label) {
        fprintf(out, "%s%s=", before, label);
        write_quoted(out, text);
    }
    fputs(label || before[0] == ',' ? "} " : " ", out);
    return out;
}

static void put_labelled(const struct document *document, const char *label, const char *text,
                         uint64_t count)
{
    fprintf(begin_sample(document, label, text), "%" PRIu64 "\n", count);
}

static void put_count(const struct document *document, uint64_t count)
{
    put_labelled(document, NULL, NULL, count);
}

static void put_seconds(const struct document *document, usec_t time)
{
    if (time == NEVER)
        return;
    write_seconds(begin_sample(document, NULL, NULL), time);
    fputc('\n', document->json.out);
}

static void put_results(const struct document *document, const uint64_t *results)
{
    for (enum result result = RESULT_OK; result < RESULT_COUNT; result++)
        put_labelled(document, "result", result_name(result), results[result]);
}

static void build_info(struct document *document)
{
    put_labelled(document, "version", MBGATE_VERSION, 1);
}

static void uptime(struct document *document)
{
    put_seconds(document, plant_uptime(document->state->plant));
}

static void clients(struct document *document)
{
    put_count(document, server_status(document->state->server).clients);
}

static void rtu_clients(struct document *document)
{
    put_count(document, server_status(document->state->server).rtu_clients);
}

static void client_connections(struct document *document)
{
    struct server_status status = server_status(document->state->server);
    put_labelled(document, "event", "accepted", status.accepted);
    put_labelled(document, "event", "refused", status.refused);
    put_labelled(document, "event", "evicted", status.evicted);
}

static void client_requests(struct document *document)
{
    put_count(document, server_status(document->state->server).requests);
}

static void client_exceptions(struct document *document)
{
    put_count(document, server_status(document->state->server).exceptions);
}

static void tls_handshakes(struct document *document)
{
    if (server_credentials(document->state->server))
        put_count(document, server_status(document->state->server).handshakes);
}

static void put_expiry(void *document, const char *of, const struct validity *validity)
{
    fprintf(begin_sample(document, "of", of), "%" PRId64 "\n", validity->expiry);
}

static void tls_expiry(struct document *document)
{
    server_each_expiry(document->state->server, put_expiry, document);
}

static void mqtt_up(struct document *document)
{
    const struct publisher_report *report = publisher_report(document->state);
    if (document->settings->mqtt)
        put_count(document, report && strcmp(report->state, "online") == 0);
}

static void mqtt_held(struct document *document)
{
    const struct publisher_report *report = publisher_report(document->state);
    if (report)
        put_count(document, report->counts[MQTT_HELD]);
}

static void mqtt_pending(struct document *document)
{
    const struct publisher_report *report = publisher_report(document->state);
    if (report)
        put_count(document, report->counts[MQTT_PENDING]);
}

static void mqtt_changes(struct document *document)
{
    const struct publisher_report *report = publisher_report(document->state);
    if (!report)
        return;
    put_labelled(document, "event", "published", report->counts[MQTT_PUBLISHED]);
    put_labelled(document, "event", "replayed", report->counts[MQTT_REPLAYED]);
    put_labelled(document, "event", "lost", report->counts[MQTT_LOST]);
    put_labelled(document, "event", "taken", report->counts[MQTT_TAKEN]);
    put_labelled(document, "event", "delivered", report->counts[MQTT_DELIVERED]);
}

static void map_failing(struct document *document)
{
    const struct settings *settings = plant_settings(document->state->plant);
    for (size_t i = 0; i < settings->map_count; i++) {
        char unit[8];
        snprintf(unit, sizeof unit, "%u", settings->maps[i].unit);
        put_labelled(document, "unit", unit,
                     map_status(service_map(document->state->service, i)).failing);
    }
}

static void failsafe_states(struct document *document)
{
    enum failsafe_state current = failsafe_status(service_failsafe(document->state->service)).state;
    for (enum failsafe_state state = FAILSAFE_WAITING; current && state <= FAILSAFE_LATCHED;
         state++)
        put_labelled(document, "state", failsafe_state_name(state), state == current);
}

static void failsafe_trips(struct document *document)
{
    struct failsafe_status status = failsafe_status(service_failsafe(document->state->service));
    if (status.state)
        put_count(document, status.trips);
}

static void failsafe_latched(struct document *document)
{
    struct failsafe_status status = failsafe_status(service_failsafe(document->state->service));
    if (status.state)
        put_count(document, status.latched);
}

static void line_up(struct document *document)
{
    if (document->settings->lines[document->item].used)
        put_count(document, !line_status(document->line)->down);
}

static void line_load(struct document *document)
{
    fprintf(begin_sample(document, NULL, NULL), "%.3f\n", line_status(document->line)->load);
}

static void line_busy(struct document *document)
{
    put_seconds(document, line_status(document->line)->busy_time);
}

static void line_requests(struct document *document)
{
    put_results(document, line_status(document->line)->results);
}

static void line_noise(struct document *document)
{
    put_count(document, line_status(document->line)->noise_bytes);
}

static void line_foreign(struct document *document)
{
    put_count(document, line_status(document->line)->foreign_requests);
}

static void line_opens(struct document *document)
{
    put_count(document, line_status(document->line)->opens);
}

static void device_info(struct document *document)
{
    const struct device_settings *device = device_settings(document->device);
    FILE *out = document->json.out;
    fprintf(out, "%s{device=\"%s\",line=\"%s\",driver=", document->section->metric, device->name,
            device->line->name);
    write_quoted(out, device->driver->name);
    fputs("} 1\n", out);
}

static void device_up(struct document *document)
{
    if (device_settings(document->device)->enabled)
        put_count(document, device_state_answers(device_status(document->device)->state));
}

static void device_states(struct document *document)
{
    enum device_state current = device_status(document->device)->state;
    for (enum device_state state = DEVICE_STARTING; state <= DEVICE_DISABLED; state++)
        put_labelled(document, "state", device_state_name(state), state == current);
}

static void device_doubts(struct document *document)
{
    const char *const *doubts = device_settings(document->device)->driver->doubts;
    size_t count = 0;
    while (doubts && doubts[count])
        count++;
    if (doubts)
        put_count(document, count);
}

static void device_alarms(struct document *document)
{
    enum alarm_level current = device_status(document->device)->alarm;
    for (enum alarm_level level = ALARM_NONE; level <= ALARM_UNKNOWN; level++)
        put_labelled(document, "level", alarm_level_name(level), level == current);
}

static void device_stops(struct document *document)
{
    struct outstanding_stop stop;
    size_t count = 0;
    while (writer_outstanding_stop(device_writer(document->device), count, &stop))
        count++;
    put_count(document, count);
}

static void device_reply(struct document *document)
{
    const struct device_status *status = device_status(document->device);
    if (device_state_answers(status->state))
        put_seconds(document, status->reply_time);
}

static void device_data_age(struct document *document)
{
    put_seconds(document, device_age(document->device));
}

static void device_requests(struct document *document)
{
    put_results(document, device_status(document->device)->results);
}

static void device_raised(struct document *document)
{
    put_count(document, device_status(document->device)->alarm_count);
}

static void device_tolerated(struct document *document)
{
    put_count(document, device_status(document->device)->tolerated);
}

static void route_up(struct document *document)
{
    if (document->relay)
        put_count(document, !relay_status(document->relay).station->offline &&
                                relay_status(document->relay).station->answered_at);
}

static void route_requests(struct document *document)
{
    if (document->relay)
        put_results(document, relay_status(document->relay).station->results);
}

static void route_shared(struct document *document)
{
    if (document->relay)
        put_count(document, relay_status(document->relay).shared);
}

static void point_number(struct document *document)
{
    const struct point *point = point_of_tag(document->tag);
    if (point->type == TYPE_TEXT || point->command || point->access == ACCESS_WRITE)
        return;
    struct sample sample = state_sample(document->state, document->tag);
    const char *label = point->units && point->units[0] ? "units" : NULL;
    if (sample.quality == SAMPLE_GOOD)
        fprintf(begin_sample(document, label, point->units), "%s\n", sample.text);
}

static void point_text(struct document *document)
{
    if (point_of_tag(document->tag)->type != TYPE_TEXT)
        return;
    struct sample sample = state_sample(document->state, document->tag);
    if (sample.quality == SAMPLE_GOOD)
        put_labelled(document, "text", sample.text, 1);
}

// clang-format off
#define METRIC(type, repeat, write, name, help) {repeat, write, .metric = "mbgate_" name, \
    .heading = "# HELP mbgate_" name " " help "\n# TYPE mbgate_" name " " type "\n"}
#define GAUGE(...) METRIC("gauge", __VA_ARGS__)
#define COUNTER(...) METRIC("counter", __VA_ARGS__)

const struct section metric_sections[] = {
    GAUGE(ONCE,          build_info,         "build_info",               "The gateway's version."),
    GAUGE(ONCE,          uptime,             "uptime_seconds",           "Time since the gateway started."),
    GAUGE(ONCE,          clients,            "clients",                  "Connected Modbus clients."),
    GAUGE(ONCE,          rtu_clients,        "rtu_clients",              "Those of them that send RTU frames."),
    COUNTER(ONCE,        client_connections, "client_connections_total", "Modbus connections, by what became of them."),
    COUNTER(ONCE,        client_requests,    "client_requests_total",    "Requests from Modbus clients."),
    COUNTER(ONCE,        client_exceptions,  "client_exceptions_total",  "Requests that were answered with an exception."),
    GAUGE(ONCE,          tls_handshakes,     "tls_handshakes",           "Unfinished TLS handshakes."),
    GAUGE(ONCE,          tls_expiry,         "tls_expiry_timestamp_seconds", "When a file of server.tls, or the first connected client's certificate, runs out."),
    GAUGE(ONCE,          mqtt_up,            "mqtt_up",                  "1 if mbgate-mqtt is publishing. Absent without an mqtt group."),
    GAUGE(ONCE,          mqtt_held,          "mqtt_held_changes",        "Changes that wait in the spool."),
    GAUGE(ONCE,          mqtt_pending,       "mqtt_pending_changes",     "Changes in memory whose delivery is not yet certain."),
    COUNTER(ONCE,        mqtt_changes,       "mqtt_changes_total",       "Changes since mbgate-mqtt started, by what became of them."),
    GAUGE(ONCE,          failsafe_states,    "failsafe_state",           "1 for the state that the failsafe is in. Absent without one."),
    COUNTER(ONCE,        failsafe_trips,     "failsafe_trips_total",     "Times that the failsafe has tripped."),
    GAUGE(ONCE,          failsafe_latched,   "failsafe_latched",         "1 while a trip waits for its acknowledgement."),
    GAUGE(ONCE,          map_failing,        "map_failing_rows",         "Rows of a map that fail a read: they have no value, and no stale code."),
    GAUGE(EACH_LINE,     line_up,            "line_up",                  "0 if the port or connection cannot be opened."),
    GAUGE(EACH_LINE,     line_load,          "line_load_ratio",          "The share of the last seconds in which the line was busy."),
    COUNTER(EACH_LINE,   line_busy,          "line_busy_seconds_total",  "Time in exchanges and the pauses after them."),
    COUNTER(EACH_LINE,   line_requests,      "line_requests_total",      "Requests on the line, by result."),
    COUNTER(EACH_LINE,   line_noise,         "line_noise_bytes_total",   "Bytes that were part of no reply."),
    COUNTER(EACH_LINE,   line_foreign,       "line_foreign_requests_total", "Requests that were heard from another master."),
    COUNTER(EACH_LINE,   line_opens,         "line_opens_total",         "Times that the port or connection was opened."),
    GAUGE(EACH_DEVICE,   device_info,        "device_info",              "The device's line and driver."),
    GAUGE(EACH_DEVICE,   device_up,          "device_up",                "1 if the device is online or degraded. Absent if disabled."),
    GAUGE(EACH_DEVICE,   device_states,      "device_state",             "1 for the state that the device is in."),
    GAUGE(EACH_DEVICE,   device_alarms,      "device_alarm",             "1 for the level of the device's alarm summary."),
    COUNTER(EACH_DEVICE, device_raised,      "device_alarms_raised_total", "Alarms that the device has raised."),
    GAUGE(EACH_DEVICE,   device_stops,       "device_stops_outstanding", "Stops that have failed, and were neither seen off nor undone since."),
    GAUGE(EACH_DEVICE,   device_doubts,      "device_list_warnings",     "Ways in which the device's point list may be misread."),
    GAUGE(EACH_DEVICE,   device_reply,       "device_reply_seconds",     "The device's last reply time."),
    GAUGE(EACH_DEVICE,   device_data_age,    "device_age_seconds",       "The age of the device's oldest measurement."),
    COUNTER(EACH_DEVICE, device_requests,    "device_requests_total",    "Requests to the device, by result."),
    COUNTER(EACH_DEVICE, device_tolerated,   "device_tolerated_replies_total", "Replies that bent the protocol and were taken."),
    GAUGE(EACH_ROUTE,    route_up,           "route_up",                 "1 if the route's slave answers. Absent until it is asked."),
    COUNTER(EACH_ROUTE,  route_requests,     "route_requests_total",     "Requests to the route's slave, by result."),
    COUNTER(EACH_ROUTE,  route_shared,       "route_shared_reads_total", "Reads that were answered by another client's exchange."),
    GAUGE(EACH_POINT,    point_number,       "point_value",              "A point's value. Absent unless it is fresh."),
    GAUGE(EACH_POINT,    point_text,         "point_info",               "A text point. Absent unless it is fresh."),
    {0},
};
// clang-format on
