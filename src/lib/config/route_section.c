/* The list `routes`. */
#include "sections.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

#define REST_MS_MAX 10000

static bool parse_unit(const char **text, unsigned long *unit)
{
    char *end;
    *text += strspn(*text, " ");
    *unit = strtoul(*text, &end, 10);
    bool good = **text >= '0' && **text <= '9' && *unit < UNIT_COUNT;
    *text = end + strspn(end, " ");
    return good;
}

/* As in "5", "20-40" or "1-9, 12". */
static bool parse_units(const char *text, bool *chosen)
{
    do {
        unsigned long first, last;
        if (!parse_unit(&text, &first))
            return false;
        last = first;
        if (*text == '-' && (text++, !parse_unit(&text, &last) || last < first))
            return false;
        memset(chosen + first, true, last - first + 1);
    } while (*text++ == ',');
    return text[-1] == '\0';
}

/* Returns the key that names them, or NULL after an error. */
static const char *read_units(struct reader *reader, bool *chosen)
{
    bool has_unit = read_setting(reader, "unit") != NULL;
    const config_setting_t *units = read_setting(reader, "units");
    if (has_unit == (units != NULL)) {
        reader_error(reader, NULL, "a route needs either units = \"20-40\"; or unit = 50;");
        return NULL;
    }
    if (has_unit) {
        unsigned unit = read_whole(reader, "unit", UNIT_COUNT, 0, UNIT_COUNT - 1);
        chosen[unit] = true;
        return unit < UNIT_COUNT ? "unit" : NULL;
    }
    const char *text = read_text(reader, "units");
    if (text && parse_units(text, chosen))
        return "units";
    if (text)
        reader_error(reader, "units",
                     "units is \"%.60s\"; write ids from 0 to 255, as in \"20-40\" or \"1-9, 12\"",
                     text);
    return NULL;
}

static bool takes_any_address(const struct line_settings *line, unsigned address, unsigned quirks)
{
    return quirks & QUIRK_UNIT_ID ||
           (line->framing == FRAMING_MBAP && (address == 0 || address == UNIT_COUNT - 1));
}

static bool clashes_with_device(const struct reader *reader, const char *key,
                                const struct route_settings *route,
                                const struct device_settings *device)
{
    bool same_line = device->line == route->line;
    if (same_line && route->broadcast && !device->raw_writes)
        reader_error(
            reader, "address",
            "a broadcast would reach \"%s\" past its checks; it needs raw_writes = true for that",
            device->name);
    else if (same_line && !route->broadcast &&
             (device->address == route->address ||
              takes_any_address(route->line, device->address, device->quirks) ||
              takes_any_address(route->line, route->address, route->quirks)))
        reader_error(reader, key,
                     "address %u on line \"%s\" could reach the device \"%s\" past its checks; "
                     "leave it out, and give that device a unit for a view",
                     route->address, route->line->name, device->name);
    else
        return false;
    return true;
}

static bool clashes_with_route(const struct reader *reader, const char *key,
                               const struct route_settings *route,
                               const struct route_settings *other)
{
    bool same_line = other->line == route->line;
    bool same_slave = same_line && other->address == route->address;
    if (same_slave && (other->timeout_ms != route->timeout_ms || other->retries != route->retries ||
                       other->quirks != route->quirks || other->rest_ms != route->rest_ms))
        reader_error(reader, key,
                     "units %u and %u lead to one slave, so they need the same timing and quirks",
                     other->unit, route->unit);
    else if (same_line && !same_slave && (route->quirks | other->quirks) & QUIRK_UNIT_ID)
        reader_error(reader, key,
                     "with the quirk \"unit-id\", a route's slave must be alone on its line");
    else
        return false;
    return true;
}

static bool add_route(const struct reader *reader, const char *key, struct settings *settings,
                      const struct route_settings *route)
{
    struct unit_use use = {UNIT_ROUTE, settings->route_count};
    if (!claim_unit(reader, key, settings, route->unit, use))
        return false;
    for (size_t i = 0; i < settings->device_count; i++)
        if (clashes_with_device(reader, key, route, &settings->devices[i]))
            return false;
    for (size_t i = 0; i < settings->route_count; i++)
        if (clashes_with_route(reader, key, route, &settings->routes[i]))
            return false;
    settings->routes[settings->route_count++] = *route;
    return true;
}

static void read_route(struct reader *reader, struct settings *settings)
{
    bool chosen[UNIT_COUNT + 1] = {0};
    const char *key = read_units(reader, chosen);
    struct line_settings *line = read_line_name(reader, settings);
    unsigned address = read_whole(reader, "address", UNIT_COUNT, 0, UNIT_COUNT - 1);
    struct route_settings route = {
        .line = line,
        .writable = read_switch(reader, "writable", false),
        .broadcast = line && line->framing != FRAMING_MBAP && address == MODBUS_BROADCAST_ADDRESS,
    };
    route.timeout_ms = read_whole(reader, "timeout_ms", 1000, 1, TIMEOUT_MS_MAX);
    route.retries = read_whole(reader, "retries", 0, 0, RETRIES_MAX);
    route.rest_ms = read_whole(reader, "rest_ms", route.broadcast ? 200 : 0, 0, REST_MS_MAX);
    route.quirks = read_quirks(reader, line);
    reader_finish(reader);
    if (!key || !line)
        return;
    line->used = true;
    if (!route.broadcast)
        check_silence(reader, settings, line, route.timeout_ms);
    if (address < UNIT_COUNT && strcmp(key, "units") == 0)
        reader_error(
            reader, "address",
            "with units, each unit id is its slave's address; for another address, write unit");
    else if (route.broadcast && !route.writable)
        reader_error(reader, "address",
                     "address 0 is a broadcast, which only writes; add writable = true;");
    else if (address == UNIT_COUNT && chosen[0] && line->framing != FRAMING_MBAP)
        reader_error(reader, key,
                     "unit 0 would be a broadcast; leave it out, or give it a route of its own "
                     "with address = 0;");
    else
        for (bool good = true; good && route.unit < UNIT_COUNT; route.unit++) {
            route.address = address < UNIT_COUNT ? address : route.unit;
            good = !chosen[route.unit] || add_route(reader, key, settings, &route);
        }
}

/* A bridge with no devices has only block 0 to serve, which need not keep slave 1 from its id. */
static bool main_table_may_move(struct reader *root, const struct settings *settings)
{
    const config_setting_t *server = read_setting(root, "server");
    bool named =
        server && config_setting_is_group(server) && config_setting_get_member(server, "unit");
    return !named && settings->device_count == 0;
}

void read_routes(struct reader *root, struct settings *settings)
{
    const config_setting_t *entries = read_list(root, "routes", UNIT_COUNT, NULL);
    bool table_may_move = main_table_may_move(root, settings);
    if (table_may_move)
        settings->units[settings->unit].kind = UNIT_FREE;
    settings->routes = allocate(entries ? UNIT_COUNT : 0, sizeof *settings->routes);
    for (unsigned i = 0; i < list_length(entries); i++) {
        struct reader reader = reader_open(root->document, list_element(entries, i), "a route");
        if (reader.group)
            read_route(&reader, settings);
    }
    if (table_may_move)
        place_main_table(root, settings);
}
