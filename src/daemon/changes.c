#include "changes.h"
#include "map_changes.h"

#include <mbgate/model/settings/failsafe.h>
#include <mbgate/model/settings/network.h>

#include <string.h>

#define note(report, ...) report_add(report, SEVERITY_NOTE, NULL, 0, __VA_ARGS__)
#define warn(report, ...) report_add(report, SEVERITY_WARNING, NULL, 0, __VA_ARGS__)

static bool endpoints_equal(const struct endpoint_list *a, const struct endpoint_list *b)
{
    bool equal = a->count == b->count;
    for (size_t i = 0; equal && i < a->count; i++)
        equal = endpoint_equal(&a->endpoints[i], &b->endpoints[i]);
    return equal;
}

static bool networks_equal(const struct network_list *a, const struct network_list *b)
{
    return a->count == b->count &&
           memcmp(a->networks, b->networks, a->count * sizeof *a->networks) == 0;
}

static bool roles_equal(const struct tls_settings *a, const struct tls_settings *b)
{
    bool equal = a->write_role_count == b->write_role_count;
    for (size_t i = 0; equal && i < a->write_role_count; i++)
        equal = strcmp(a->write_roles[i], b->write_roles[i]) == 0;
    return equal;
}

static bool failsafes_equal(const struct failsafe_settings *a, const struct failsafe_settings *b)
{
    if (!a || !b)
        return a == b;
    bool equal = a->timeout_ms == b->timeout_ms && a->by_heartbeat == b->by_heartbeat &&
                 a->from_start == b->from_start && a->action_count == b->action_count &&
                 networks_equal(&a->clients, &b->clients);
    for (size_t i = 0; equal && i < a->action_count; i++)
        equal = strcmp(a->actions[i].tag, b->actions[i].tag) == 0 &&
                strcmp(a->actions[i].value, b->actions[i].value) == 0;
    return equal;
}

static bool routes_equal(const struct settings *old, const struct settings *next)
{
    bool equal = old->route_count == next->route_count;
    for (size_t i = 0; equal && i < old->route_count; i++) {
        const struct route_settings *a = &old->routes[i];
        const struct route_settings *b = settings_find_route(next, a->unit);
        equal = b && strcmp(a->line->name, b->line->name) == 0 && a->address == b->address &&
                a->writable == b->writable && a->timeout_ms == b->timeout_ms &&
                a->retries == b->retries && a->rest_ms == b->rest_ms && a->quirks == b->quirks;
    }
    return equal;
}

static void describe_server(const struct settings *old, const struct settings *next,
                            struct report *report)
{
    const struct {
        const char *key;
        bool same;
    } keys[] = {
        {"server.listen", endpoints_equal(&old->listen, &next->listen)},
        {"server.unit", old->unit == next->unit},
        {"server.word_order", old->low_word_first == next->low_word_first},
        {"server.on_stale", old->on_stale == next->on_stale},
        {"server.max_clients", old->max_clients == next->max_clients},
        {"server.allow_read", networks_equal(&old->allow_read, &next->allow_read)},
        {"server.allow_write", networks_equal(&old->allow_write, &next->allow_write)},
        {"server.tls.listen", endpoints_equal(&old->tls_listen, &next->tls_listen)},
        {"server.tls.write_roles", roles_equal(&old->tls, &next->tls)},
        {"control.socket", endpoints_equal(&old->control_socket, &next->control_socket)},
        {"http.listen", endpoints_equal(&old->http_listen, &next->http_listen)},
        {"routes", routes_equal(old, next)},
        {"failsafe", failsafes_equal(old->failsafe, next->failsafe)},
        {"mqtt", mqtt_settings_equal(old->mqtt, next->mqtt)},
    };
    for (size_t i = 0; i < sizeof keys / sizeof keys[0]; i++)
        if (!keys[i].same)
            note(report, "%s changed", keys[i].key);
}

static void describe_lines(const struct settings *old, const struct settings *next,
                           struct report *report)
{
    for (size_t i = 0; i < old->line_count; i++)
        if (!settings_find_line(next, old->lines[i].name))
            note(report, "line %s removed", old->lines[i].name);
    for (size_t i = 0; i < next->line_count; i++) {
        const struct line_settings *before = settings_find_line(old, next->lines[i].name);
        if (!before || !line_settings_equal(before, &next->lines[i]))
            note(report, "line %s %s", next->lines[i].name, before ? "changed" : "added");
    }
}

static const struct point *point_within(const struct driver *driver, const struct point *place)
{
    for (size_t i = 0; i < driver->point_count; i++) {
        const struct point *point = &driver->points[i];
        if (point->offset < place->offset + point_words(place) &&
            place->offset < point->offset + point_words(point))
            return point;
    }
    return NULL;
}

static void warn_of_moved_tags(const struct device_settings *old,
                               const struct device_settings *next, struct report *report)
{
    unsigned base = old->block * BLOCK_WORDS;
    if (old->block != next->block || old->table != next->table) {
        warn(report,
             "all tags of %s MOVED from unit %u address %u to unit %u address %u; update the SCADA",
             old->name, old->table, base, next->table, next->block * BLOCK_WORDS);
        return;
    }
    bool same_points = strcmp(old->driver->name, next->driver->name) == 0 &&
                       old->driver->fingerprint == next->driver->fingerprint;
    for (size_t i = 0; !same_points && i < old->driver->point_count; i++) {
        const struct point *before = &old->driver->points[i];
        const struct point *after = driver_find_point(next->driver, before->name);
        const struct point *heir = after ? NULL : point_within(next->driver, before);
        if (after && (after->offset != before->offset || after->type != before->type))
            warn(report,
                 "tag %s.%s MOVED from address %u (%s) to %u (%s); update the SCADA, or pin it "
                 "with a position",
                 old->name, before->name, base + before->offset, type_name(before->type),
                 base + after->offset, type_name(after->type));
        else if (!after)
            warn(report, "tag %s.%s is GONE, and its address %u now reads %s; update the SCADA",
                 old->name, before->name, base + before->offset, heir ? heir->name : "0");
    }
}

static void describe_devices(const struct settings *old, const struct settings *next,
                             struct report *report)
{
    for (size_t i = 0; i < old->device_count; i++) {
        const struct device_settings *after = settings_find_device(next, old->devices[i].name);
        if (after)
            warn_of_moved_tags(&old->devices[i], after, report);
        else
            note(report, "device %s removed", old->devices[i].name);
    }
    for (size_t i = 0; i < next->device_count; i++) {
        const struct device_settings *after = &next->devices[i];
        const struct device_settings *before = settings_find_device(old, after->name);
        if (!before)
            note(report, "device %s added", after->name);
        else if (!device_settings_compatible(before, after))
            note(report, "device %s changed, and starts afresh", after->name);
        else if (!device_settings_equal(before, after))
            note(report, "device %s changed, and keeps its values", after->name);
    }
}

void describe_changes(const struct settings *old, const struct settings *next,
                      struct report *report)
{
    size_t count = report->count;
    describe_server(old, next, report);
    describe_lines(old, next, report);
    describe_devices(old, next, report);
    describe_maps(old, next, report);
    if (report->count == count)
        note(report, "no setting has changed");
}

void describe_credentials(const struct credentials *old, const struct credentials *next,
                          struct report *report)
{
    for (enum tls_file file = 0; old && next && file < TLS_FILE_COUNT; file++)
        if (!credentials_share(old, next, file))
            note(report, "server.tls.%s changed", tls_file_name(file));
}
