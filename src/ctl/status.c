#include "call.h"
#include "table.h"

#include <mbgate/base/text.h>

#include <string.h>

static struct phrase count_at(const json_t *object, const char *key)
{
    return phrase_of("%.0f", number_at(object, key));
}

static struct phrase describe_errors(const json_t *object)
{
    struct phrase phrase = {""};
    const char *kind;
    json_t *count;
    json_object_foreach (json_object_get(object, "errors"), kind, count)
        if (json_number_value(count) > 0)
            text_append(phrase.text, sizeof phrase.text, "%s%.0f %s", phrase.text[0] ? ", " : "",
                        json_number_value(count), kind);
    return phrase.text[0] ? phrase : phrase_of("none");
}

static void add_cause(json_t *table, const json_t *object)
{
    if (text_at(object, "cause")[0])
        table_add(table, text_at(object, "cause"));
}

static void add_line(json_t *table, const json_t *line)
{
    struct phrase setup = phrase_of("%s", text_at(line, "framing"));
    if (json_object_get(line, "baud"))
        text_append(setup.text, sizeof setup.text, " %.0f %s", number_at(line, "baud"),
                    text_at(line, "format"));
    if (json_is_true(json_object_get(line, "accepts")))
        text_append(setup.text, sizeof setup.text, ", accepts");
    table_add(table, text_at(line, "name"), text_at(line, "state"), text_at(line, "port"),
              setup.text, phrase_of("%.0f %%", 100 * number_at(line, "load")).text,
              count_at(line, "requests").text, describe_errors(line).text);
    add_cause(table, line);
}

static void add_device(json_t *table, const json_t *device)
{
    table_add(table, text_at(device, "name"), text_at(device, "state"), text_at(device, "alarm"),
              text_at(device, "driver"),
              phrase_of("%s@%.0f", text_at(device, "line"), number_at(device, "address")).text,
              count_at(device, "block").text, duration_at(device, "reply_time").text,
              count_at(device, "requests").text, describe_errors(device).text);
    add_cause(table, device);
    if (number_at(device, "tolerated") > 0)
        table_add(table, phrase_of("replies that bent the protocol and were taken: %s",
                                   count_at(device, "tolerated").text)
                             .text);
    size_t index;
    json_t *alarm;
    json_array_foreach (json_object_get(device, "alarms"), index, alarm)
        table_add(table, phrase_of("%s: %s (%s)", text_at(alarm, "level"), text_at(alarm, "text"),
                                   text_at(alarm, "point"))
                             .text);
    json_t *stop;
    json_array_foreach (json_object_get(device, "stops"), index, stop)
        table_add(table,
                  phrase_of("stop outstanding: %s = %s by %s, %s", text_at(stop, "tag"),
                            text_at(stop, "value"), text_at(stop, "client"),
                            json_is_true(json_object_get(stop, "repeated")) ? "being repeated"
                                                                            : "given up")
                      .text);
    json_t *warning;
    json_array_foreach (json_object_get(device, "warnings"), index, warning)
        table_add(table, json_string_value(warning));
}

static void add_route(json_t *table, const json_t *route)
{
    if (number_at(route, "requests") == 0 && !text_is(route, "state", "offline"))
        return;
    table_add(table, count_at(route, "unit").text, text_at(route, "state"),
              phrase_of("%s@%.0f", text_at(route, "line"), number_at(route, "address")).text,
              json_is_true(json_object_get(route, "writable")) ? "read, write" : "read",
              count_at(route, "requests").text, count_at(route, "shared").text,
              describe_errors(route).text);
    add_cause(table, route);
}

static void add_map(json_t *table, const json_t *map)
{
    table_add(table, count_at(map, "unit").text, count_at(map, "rows").text,
              count_at(map, "coded").text, count_at(map, "failing").text, text_at(map, "file"));
    add_cause(table, map);
}

static void add_client(json_t *table, const json_t *client)
{
    table_add(table, text_at(client, "address"), count_at(client, "port").text,
              json_is_true(json_object_get(client, "may_write")) ? "read, write" : "read",
              duration_at(client, "connected_for").text, duration_at(client, "idle_for").text,
              count_at(client, "requests").text);
    const char *role = text_at(client, "role");
    if (text_is(client, "framing", "rtu"))
        table_add(table, "RTU over TCP");
    if (text_at(client, "subject")[0])
        table_add(table, phrase_of("TLS: %s%s, %s", role[0] ? "role " : "no role", role,
                                   text_at(client, "subject"))
                             .text);
}

static void print_expiries(const json_t *status)
{
    size_t index;
    json_t *expiry;
    json_array_foreach (json_object_get(json_object_get(status, "server"), "expiries"), index,
                        expiry)
        if (text_at(expiry, "warning")[0])
            print_line(stdout, "Warning: %s%s %s.%s",
                       text_is(expiry, "of", "client") ? "the certificate of a " : "server.tls.",
                       text_at(expiry, "of"), text_at(expiry, "warning"),
                       json_is_true(json_object_get(expiry, "locks_out"))
                           ? " Clients cannot connect over TLS."
                           : "");
}

static bool has_tripped(const json_t *failsafe)
{
    return text_is(failsafe, "state", "tripped") || text_is(failsafe, "state", "outstanding") ||
           text_is(failsafe, "state", "latched");
}

static void print_failsafe(const json_t *failsafe)
{
    if (!failsafe)
        return;
    struct phrase fed = json_is_number(json_object_get(failsafe, "unfed_for"))
                            ? phrase_of("last fed %s ago", duration_at(failsafe, "unfed_for").text)
                            : phrase_of("not fed since the start");
    print_line(stdout, "Failsafe: %s; %s, timeout %s. Trips: %s.",
               text_is(failsafe, "state", "latched") ? "LATCHED"
               : has_tripped(failsafe)               ? "TRIPPED"
                                                     : text_at(failsafe, "state"),
               fed.text, duration_at(failsafe, "timeout").text, count_at(failsafe, "trips").text);
    size_t index;
    json_t *tag;
    json_array_foreach (json_object_get(failsafe, "outstanding"), index, tag)
        print_line(stdout, "  Not in effect yet: %s", json_string_value(tag));
    if (json_is_true(json_object_get(failsafe, "latched")))
        print_line(stdout, "  To acknowledge it: mbgatectl set gateway.failsafe_acknowledged %u",
                   (uint16_t)json_integer_value(json_object_get(failsafe, "trips")));
}

static void print_publisher(const json_t *mqtt)
{
    if (!mqtt)
        return;
    struct phrase counts = {""};
    if (json_object_get(mqtt, "published"))
        counts = phrase_of(" Changes: %s published, %s replayed, %s held, %s lost.",
                           count_at(mqtt, "published").text, count_at(mqtt, "replayed").text,
                           count_at(mqtt, "held").text, count_at(mqtt, "lost").text);
    print_line(stdout, "MQTT node %s at %s port %s: %s%s%s.%s", text_at(mqtt, "node"),
               text_at(mqtt, "host"), count_at(mqtt, "port").text, text_at(mqtt, "state"),
               text_at(mqtt, "cause")[0] ? "; " : "", text_at(mqtt, "cause"), counts.text);
    if (json_object_get(mqtt, "taken"))
        print_line(stdout, "  Of %s changes taken, %s are delivered and %s are pending.",
                   count_at(mqtt, "taken").text, count_at(mqtt, "delivered").text,
                   count_at(mqtt, "pending").text);
    if (text_at(mqtt, "protocol")[0] && !json_is_true(json_object_get(mqtt, "sees_refusals")))
        print_line(stdout, "  If the broker refuses a value, that cannot be seen %s.",
                   strcmp(text_at(mqtt, "protocol"), "5") == 0 ? "at QoS 0" : "with MQTT 3.1.1");
    if (text_at(mqtt, "guard_problem")[0])
        print_line(stdout, "  Warning: %s.", text_at(mqtt, "guard_problem"));
}

static void print_list(const json_t *status, const char *key, const char *const *headings,
                       void (*add)(json_t *table, const json_t *entry))
{
    const json_t *list = json_object_get(status, key);
    putchar('\n');
    if (json_array_size(list) == 0) {
        printf("No %s.\n", key);
        return;
    }
    json_t *table = json_array();
    table_add_cells(table, headings);
    for (size_t i = 0; i < json_array_size(list); i++)
        add(table, json_array_get(list, i));
    table_print(table);
}

static size_t count_troubled(const json_t *status)
{
    size_t index, count = 0;
    json_t *device;
    json_array_foreach (json_object_get(status, "devices"), index, device)
        count += !text_is(device, "state", "disabled") &&
                 !(text_is(device, "state", "online") && text_is(device, "alarm", "none") &&
                   !json_array_size(json_object_get(device, "stops")));
    json_t *expiry;
    json_array_foreach (json_object_get(json_object_get(status, "server"), "expiries"), index,
                        expiry)
        count += json_is_true(json_object_get(expiry, "locks_out"));
    return count;
}

static void print_status(const json_t *status)
{
    static const char *const lines[] = {"LINE", "STATE",    "PORT",   "SETTINGS",
                                        "LOAD", "REQUESTS", "ERRORS", NULL};
    static const char *const devices[] = {"DEVICE", "STATE", "ALARM",    "DRIVER", "LINE@ADDRESS",
                                          "BLOCK",  "REPLY", "REQUESTS", "ERRORS", NULL};
    static const char *const maps[] = {"MAP", "ROWS", "STALE CODES", "FAILING", "FILE", NULL};
    static const char *const clients[] = {"CLIENT", "PORT",     "MAY", "CONNECTED",
                                          "IDLE",   "REQUESTS", NULL};
    print_line(stdout, "mbgated %s, up %s. Devices: %zu. In need of attention: %zu.",
               text_at(status, "version"), duration_at(status, "uptime").text,
               json_array_size(json_object_get(status, "devices")), count_troubled(status));
    print_failsafe(json_object_get(status, "failsafe"));
    print_expiries(status);
    print_publisher(json_object_get(status, "mqtt"));
    print_list(status, "lines", lines, add_line);
    print_list(status, "devices", devices, add_device);
    if (json_array_size(json_object_get(status, "routes")))
        print_list(status, "routes",
                   (const char *const[]){"ROUTE IN USE", "STATE", "LINE@ADDRESS", "MAY", "REQUESTS",
                                         "SHARED", "ERRORS", NULL},
                   add_route);
    if (json_object_get(status, "maps"))
        print_list(status, "maps", maps, add_map);
    print_list(status, "clients", clients, add_client);
}

int run_status(const struct options *options)
{
    struct ctl_call call =
        call_open(options, json_pack("{s:s}", "command", "status"), CALL_PATIENCE);
    if (call_next(&call)) {
        if (options->json)
            puts(call.line);
        else
            print_status(call.answer);
        call.status =
            count_troubled(call.answer) || has_tripped(json_object_get(call.answer, "failsafe"))
                ? EXIT_TROUBLE
                : EX_OK;
    }
    return call_close(&call);
}
