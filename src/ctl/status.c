#include "ctl.h"

#include <mbgate/base/text.h>

#include <string.h>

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
    if (flag_at(line, "accepts"))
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
        table_note(table, "replies that bent the protocol and were taken: %s",
                   count_at(device, "tolerated").text);
    const json_t *alarm, *stop, *warning;
    for (size_t i = 0; (alarm = element_at(device, "alarms", i)); i++)
        table_note(table, "%s: %s (%s)", text_at(alarm, "level"), text_at(alarm, "text"),
                   text_at(alarm, "point"));
    for (size_t i = 0; (stop = element_at(device, "stops", i)); i++)
        table_note(table, "stop outstanding: %s = %s by %s, %s", text_at(stop, "tag"),
                   text_at(stop, "value"), text_at(stop, "client"),
                   flag_at(stop, "repeated") ? "being repeated" : "given up");
    for (size_t i = 0; (warning = element_at(device, "warnings", i)); i++)
        table_add(table, json_string_value(warning));
}

static void add_route(json_t *table, const json_t *route)
{
    if (number_at(route, "requests") == 0 && !text_is(route, "state", "offline"))
        return;
    table_add(table, count_at(route, "unit").text, text_at(route, "state"),
              phrase_of("%s@%.0f", text_at(route, "line"), number_at(route, "address")).text,
              flag_at(route, "writable") ? "read, write" : "read", count_at(route, "requests").text,
              count_at(route, "shared").text, describe_errors(route).text);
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
              flag_at(client, "may_write") ? "read, write" : "read",
              duration_at(client, "connected_for").text, duration_at(client, "idle_for").text,
              count_at(client, "requests").text);
    const char *role = text_at(client, "role");
    if (text_is(client, "framing", "rtu"))
        table_add(table, "RTU over TCP");
    if (text_at(client, "subject")[0])
        table_note(table, "TLS: %s%s, %s", role[0] ? "role " : "no role", role,
                   text_at(client, "subject"));
}

static void print_expiries(const json_t *status)
{
    const json_t *server = json_object_get(status, "server"), *expiry;
    for (size_t i = 0; (expiry = element_at(server, "expiries", i)); i++)
        if (text_at(expiry, "warning")[0])
            print_line(stdout, "Warning: %s%s %s.%s",
                       text_is(expiry, "of", "client") ? "the certificate of a " : "server.tls.",
                       text_at(expiry, "of"), text_at(expiry, "warning"),
                       flag_at(expiry, "locks_out") ? " Clients cannot connect over TLS." : "");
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
    const json_t *tag;
    for (size_t i = 0; (tag = element_at(failsafe, "outstanding", i)); i++)
        print_line(stdout, "  Not in effect yet: %s", json_string_value(tag));
    if (flag_at(failsafe, "latched"))
        print_line(stdout, "  To acknowledge it: mbgatectl set gateway.failsafe_acknowledged %u",
                   (uint16_t)(uint64_t)number_at(failsafe, "trips"));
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
    if (text_at(mqtt, "protocol")[0] && !flag_at(mqtt, "sees_refusals"))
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
    size_t count = 0;
    const json_t *device;
    for (size_t i = 0; (device = element_at(status, "devices", i)); i++)
        count += !text_is(device, "state", "disabled") &&
                 !(text_is(device, "state", "online") && text_is(device, "alarm", "none") &&
                   !element_at(device, "stops", 0));
    const json_t *server = json_object_get(status, "server"), *expiry;
    for (size_t i = 0; (expiry = element_at(server, "expiries", i)); i++)
        count += flag_at(expiry, "locks_out");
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
    if (element_at(status, "routes", 0))
        print_list(status, "routes",
                   (const char *const[]){"ROUTE IN USE", "STATE", "LINE@ADDRESS", "MAY", "REQUESTS",
                                         "SHARED", "ERRORS", NULL},
                   add_route);
    if (json_object_get(status, "maps"))
        print_list(status, "maps", maps, add_map);
    print_list(status, "clients", clients, add_client);
}

static int judge_status(const json_t *status)
{
    bool troubled = count_troubled(status) || has_tripped(json_object_get(status, "failsafe"));
    return troubled ? EXIT_TROUBLE : EX_OK;
}

int run_status(const struct options *options)
{
    return call_once(options, json_pack("{s:s}", "command", "status"), CALL_PATIENCE, print_status,
                     judge_status);
}
