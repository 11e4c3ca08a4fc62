#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

/* The most devices and lines that are destroyed or started in one pass of the loop. */
#define BATCH 32
/* Upper estimates of the memory for a running device, and for each of its points. */
#define DEVICE_BYTES 32768
#define POINT_BYTES 256

struct plant_change {
    struct settings *settings;
    const struct line_settings **kept_lines; /* by new line: the old one that carries on, or NULL */
    struct device_change {
        const struct device_settings *before; /* the old device of that name, or NULL */
        bool kept;
        struct poller *poller; /* these two grow with the points of a device that is not kept */
        struct health *health;
    } devices[];
};

/* A device, relay or bus that a reload has replaced, and that is finishing its last exchange or
 * write. One of the three is set. */
struct retiring {
    TAILQ_ENTRY(retiring) link;
    struct device *device;
    struct relay *relay;
    struct bus *bus;
    bool keeps_port; /* the line of that name has the same port in the new settings */
};

struct plant {
    struct clock *clock;
    struct plant_shared shared;
    struct line_tap tap;
    transport_factory *create_transport;
    void *transport_context;
    usec_t started_at;

    struct settings *settings;
    struct device **devices;          /* by index in the settings */
    struct bus **buses;               /* likewise */
    struct relay *relays[UNIT_COUNT]; /* one for each routed slave that has been used */
    size_t relay_count;
    TAILQ_HEAD(, retiring) retiring; /* devices before their buses */
    struct timer reaper;
    bool winding_down;
};

static const struct line_settings *port_of(const struct bus *bus)
{
    return line_settings(bus_line(bus));
}

static bool is_same_port(const struct line_settings *a, const struct line_settings *b)
{
    return a->port == b->port && strcmp(a->serial, b->serial) == 0 && strcmp(a->host, b->host) == 0;
}

/* A new line on the same port must still expect the late replies of the old line. */
static void pass_on_port(struct plant *plant, struct bus *bus)
{
    const struct line_settings *old = port_of(bus);
    for (size_t i = 0; i < plant->settings->line_count; i++) {
        const struct line_settings *next = port_of(plant->buses[i]);
        if (!line_status(plant_line(plant, i))->requests && is_same_port(next, old))
            line_inherit(plant_line(plant, i), bus_line(bus));
    }
}

static bool has_finished(const struct retiring *old)
{
    if (old->bus)
        return !bus_has_stations(old->bus);
    if (old->relay)
        return !station_has_line(relay_station(old->relay));
    return !writer_is_busy(device_writer(old->device)) &&
           !station_has_line(device_station(old->device));
}

/* Destroys those that have finished, up to a batch; or all, `at_once`. Returns how many. */
static size_t destroy_retired(struct plant *plant, bool at_once)
{
    size_t count = 0;
    for (struct retiring *old = TAILQ_FIRST(&plant->retiring), *next; old; old = next) {
        next = TAILQ_NEXT(old, link);
        if (!at_once && count == BATCH)
            break;
        if (!at_once && !has_finished(old))
            continue;
        if (old->bus) {
            pass_on_port(plant, old->bus);
            bus_destroy(old->bus);
        } else if (old->relay) {
            relay_destroy(old->relay);
        } else {
            device_destroy(old->device);
        }
        TAILQ_REMOVE(&plant->retiring, old, link);
        free(old);
        count++;
    }
    return count;
}

/* Whether a retiring line may still hold the port of `bus`. Another path or host name may lead to
 * the same place, unless the retiring line's own still stands in the configuration. */
static bool port_may_be_in_use(const struct plant *plant, const struct bus *bus)
{
    const struct retiring *old;
    TAILQ_FOREACH (old, &plant->retiring, link)
        if (old->bus && (old->keeps_port ? is_same_port(port_of(old->bus), port_of(bus))
                                         : port_of(old->bus)->port == port_of(bus)->port))
            return line_status(bus_line(bus))->opens == 0;
    return false;
}

static bool start_if_free(const struct plant *plant, struct station *station)
{
    bool starts = station_status(station)->waiting &&
                  !port_may_be_in_use(plant, station_bus(station)) &&
                  !station_has_predecessor(station);
    if (starts)
        station_start(station);
    return starts;
}

static void may_reap(void *owner)
{
    struct plant *plant = owner;
    timer_arm(&plant->reaper, clock_now(plant->clock));
}

/* A stop on a device that waits to start does not wait for the writes of those that retire. */
static void make_way_for_stops(struct plant *plant)
{
    for (size_t i = 0; !TAILQ_EMPTY(&plant->retiring) && i < plant->settings->device_count; i++) {
        const struct station *station = device_station(plant->devices[i]);
        if (!station_status(station)->waiting ||
            !writer_is_stopping(device_writer(plant->devices[i])))
            continue;
        bool port_in_use = port_may_be_in_use(plant, station_bus(station));
        const struct retiring *old;
        TAILQ_FOREACH (old, &plant->retiring, link)
            if (old->device &&
                (port_in_use || station_bus(device_station(old->device)) == station_bus(station)))
                writer_make_way(device_writer(old->device));
    }
}

/* Destroys what has finished retiring, and starts what was waiting for that. */
static void reap(void *owner)
{
    struct plant *plant = owner;
    if (plant->winding_down)
        return;
    make_way_for_stops(plant);
    size_t count = destroy_retired(plant, false);
    /* A line that accepts must listen before there is anything to send. */
    for (size_t i = 0; i < plant->settings->line_count; i++) {
        const struct line_settings *line = &plant->settings->lines[i];
        if (line_accepts(line) && line->used && !port_may_be_in_use(plant, plant->buses[i]))
            line_request(plant_line(plant, i), false);
    }
    for (size_t i = 0; i < plant->settings->device_count && count < BATCH; i++)
        count += start_if_free(plant, device_station(plant->devices[i]));
    for (size_t i = 0; i < plant->relay_count && count < BATCH; i++)
        count += start_if_free(plant, relay_station(plant->relays[i]));
    if (count == BATCH)
        may_reap(plant);
}

struct plant *plant_create(struct clock *clock, transport_factory *create_transport, void *context)
{
    struct plant *plant = allocate(1, sizeof *plant);
    plant->clock = clock;
    plant->shared.history = history_create(clock);
    plant->shared.write_log = write_log_create(clock, plant->shared.history);
    plant->shared.may_reap = may_reap;
    plant->shared.plant = plant;
    timer_init(&plant->reaper, clock, reap, plant);
    plant->create_transport = create_transport;
    plant->transport_context = context;
    plant->started_at = clock_now(clock);
    TAILQ_INIT(&plant->retiring);
    return plant;
}

static void retire(struct plant *plant, struct retiring what)
{
    struct retiring *old = allocate(1, sizeof *old);
    *old = what;
    TAILQ_INSERT_TAIL(&plant->retiring, old, link);
    if (!what.bus)
        station_retire(what.device ? device_station(what.device) : relay_station(what.relay));
}

static bool leads_to(const struct route_settings *route, const struct bus *its_bus,
                     const struct relay *relay)
{
    const struct station *station = relay_station(relay);
    return station_bus(station) == its_bus && station_rules(station)->unit == route->address;
}

static void keep_or_retire_relays(struct plant *plant, const struct settings *settings,
                                  struct bus **buses)
{
    for (size_t i = plant->relay_count; i-- > 0;) {
        const struct route_settings *kept = NULL;
        for (size_t k = 0; k < settings->route_count; k++)
            if (leads_to(&settings->routes[k], buses[settings->routes[k].line - settings->lines],
                         plant->relays[i]))
                kept = &settings->routes[k];
        if (kept) {
            relay_configure(plant->relays[i], kept);
            relay_revoke(plant->relays[i], settings);
        } else {
            retire(plant, (struct retiring){.relay = plant->relays[i]});
            plant->relays[i] = plant->relays[--plant->relay_count];
        }
    }
}

/* Retires what is left in the plant's tables, and gives it new ones. */
static void replace_tables(struct plant *plant, struct settings *settings, struct device **devices,
                           struct bus **buses)
{
    for (size_t i = 0; plant->settings && i < plant->settings->device_count; i++)
        if (plant->devices[i])
            retire(plant, (struct retiring){.device = plant->devices[i]});
    keep_or_retire_relays(plant, settings, buses);
    for (size_t i = 0; plant->settings && i < plant->settings->line_count; i++) {
        const struct line_settings *old = &plant->settings->lines[i];
        const struct line_settings *next =
            plant->buses[i] ? settings_find_line(settings, old->name) : NULL;
        if (plant->buses[i])
            retire(plant, (struct retiring){.bus = plant->buses[i],
                                            .keeps_port = next && is_same_port(old, next)});
    }
    settings_release(plant->settings);
    free(plant->devices);
    free(plant->buses);
    plant->settings = settings;
    plant->devices = devices;
    plant->buses = buses;
}

void plant_destroy(struct plant *plant)
{
    replace_tables(plant, &(struct settings){0}, NULL, NULL);
    destroy_retired(plant, true);
    timer_cancel(&plant->reaper);
    write_log_destroy(plant->shared.write_log);
    history_destroy(plant->shared.history);
    free(plant);
}

/* Returns about how many bytes the new devices need. */
static size_t match_with_old(struct plant_change *change, const struct settings *old)
{
    const struct settings *next = change->settings;
    for (size_t i = 0; i < next->line_count; i++) {
        const struct line_settings *line =
            old ? settings_find_line(old, next->lines[i].name) : NULL;
        if (line && line_settings_equal(line, &next->lines[i]))
            change->kept_lines[i] = line;
    }
    size_t bytes = 0;
    for (size_t i = 0; i < next->device_count; i++) {
        const struct device_settings *wanted = &next->devices[i];
        const struct device_settings *before = old ? settings_find_device(old, wanted->name) : NULL;
        change->devices[i].before = before;
        change->devices[i].kept = before &&
                                  before->line == change->kept_lines[wanted->line - next->lines] &&
                                  device_settings_compatible(before, wanted);
        if (!change->devices[i].kept)
            bytes += DEVICE_BYTES + wanted->driver->point_count * POINT_BYTES;
    }
    return bytes;
}

struct plant_change *plant_change_create(const struct settings *old, struct settings *next)
{
    struct plant_change *change =
        allocate(1, sizeof *change + next->device_count * sizeof change->devices[0]);
    change->settings = next;
    change->kept_lines = allocate(next->line_count, sizeof(struct line_settings *));
    if (!memory_has_room(match_with_old(change, old))) {
        plant_change_destroy(change);
        return NULL;
    }
    for (size_t i = 0; i < next->device_count; i++) {
        struct device_change *device = &change->devices[i];
        if (device->kept)
            continue;
        device->poller = poller_create(&next->devices[i]);
        device->health = health_create(device->poller, next->devices[i].driver);
    }
    return change;
}

void plant_change_destroy(struct plant_change *change)
{
    if (!change)
        return;
    for (size_t i = 0; i < change->settings->device_count; i++) {
        if (!change->devices[i].poller)
            continue;
        health_destroy(change->devices[i].health);
        poller_destroy(change->devices[i].poller);
    }
    free(change->kept_lines);
    free(change);
}

/* The next two functions remove what they keep from the old tables. The rest is then retired. */

static struct bus *keep_or_create_bus(struct plant *plant, const struct line_settings *wanted,
                                      const struct line_settings *kept)
{
    if (!kept)
        return bus_create(plant->clock, wanted,
                          plant->create_transport(plant->transport_context, wanted), &plant->tap,
                          may_reap, plant);
    struct bus *bus = plant->buses[kept - plant->settings->lines];
    plant->buses[kept - plant->settings->lines] = NULL;
    return bus;
}

static struct device *keep_or_create_device(struct plant *plant, struct device_settings *wanted,
                                            struct device_change *change, struct bus *bus)
{
    struct device **old = change->before ? &plant->devices[device_index(change->before)] : NULL;
    if (old && change->kept) {
        struct device *device = *old;
        *old = NULL;
        device_adopt(device, wanted);
        return device;
    }
    struct device *fresh =
        device_create(&plant->shared, bus, change->poller, change->health, wanted);
    change->poller = NULL;
    if (old)
        device_inherit_health(fresh, *old);
    return fresh;
}

/* A stop belongs to the device on its line and address, under whatever name. */
static void pass_on_stops(struct plant *plant, const struct settings *settings,
                          struct device **devices)
{
    for (size_t i = 0; plant->settings && i < plant->settings->device_count; i++) {
        struct device *old = plant->devices[i];
        if (!old || !writer_has_written(device_writer(old)))
            continue;
        struct device_place place = device_place_of(device_settings(old));
        const struct device_settings *heir = settings_find_place(settings, &place);
        if (heir)
            device_inherit_stops(devices[device_index(heir)], old);
    }
}

void plant_apply(struct plant *plant, struct settings *settings)
{
    plant_apply_change(plant, required(plant_change_create(plant->settings, settings)));
}

void plant_apply_change(struct plant *plant, struct plant_change *change)
{
    struct settings *settings = change->settings;
    struct bus **buses = allocate(settings->line_count, sizeof(struct bus *));
    struct device **devices = allocate(settings->device_count, sizeof(struct device *));
    for (size_t i = 0; i < settings->line_count; i++)
        buses[i] = keep_or_create_bus(plant, &settings->lines[i], change->kept_lines[i]);
    for (size_t i = 0; i < settings->device_count; i++) {
        struct device_settings *wanted = &settings->devices[i];
        devices[i] = keep_or_create_device(plant, wanted, &change->devices[i],
                                           buses[wanted->line - settings->lines]);
    }
    plant_change_destroy(change);
    pass_on_stops(plant, settings, devices);
    replace_tables(plant, settings_hold(settings), devices, buses);
    reap(plant);
    /* A disabled device has no exchange that would record its state, so record it now. */
    for (size_t i = 0; i < settings->device_count; i++)
        if (!settings->devices[i].enabled)
            device_status(devices[i]);
}

void plant_wind_down(struct plant *plant)
{
    /* They stay in the tables, for clients to read and be refused by, until the plant goes. */
    plant->winding_down = true;
    for (size_t i = 0; i < plant->settings->device_count; i++)
        station_retire(device_station(plant->devices[i]));
    for (size_t i = 0; i < plant->relay_count; i++)
        station_retire(relay_station(plant->relays[i]));
}

bool plant_is_writing(const struct plant *plant)
{
    bool writing = false;
    const struct retiring *old;
    TAILQ_FOREACH (old, &plant->retiring, link)
        writing |= old->relay ? relay_is_writing(old->relay)
                              : old->device && writer_is_busy(device_writer(old->device));
    for (size_t i = 0; i < plant->relay_count; i++)
        writing |= relay_is_writing(plant->relays[i]);
    for (size_t i = 0; i < plant->settings->device_count; i++)
        writing |= writer_is_busy(device_writer(plant->devices[i]));
    return writing;
}

const struct settings *plant_settings(const struct plant *plant)
{
    return plant->settings;
}

struct settings *plant_hold_settings(const struct plant *plant)
{
    return settings_hold(plant->settings);
}

void plant_hold(struct plant *plant, const struct write_hold *hold)
{
    plant->shared.hold = *hold;
    for (size_t i = 0; i < plant->settings->device_count; i++)
        writer_wake(device_writer(plant->devices[i]));
}

struct clock *plant_clock(const struct plant *plant)
{
    return plant->clock;
}

struct history *plant_history(const struct plant *plant)
{
    return plant->shared.history;
}

usec_t plant_uptime(const struct plant *plant)
{
    return clock_now(plant->clock) - plant->started_at;
}

struct device *plant_device(const struct plant *plant, size_t index)
{
    return plant->devices[index];
}

struct line *plant_line(const struct plant *plant, size_t index)
{
    return bus_line(plant->buses[index]);
}

static struct bus *bus_of(const struct plant *plant, const struct route_settings *route)
{
    return plant->buses[route->line - plant->settings->lines];
}

struct relay *plant_relay(const struct plant *plant, const struct route_settings *route)
{
    for (size_t i = 0; i < plant->relay_count; i++)
        if (leads_to(route, bus_of(plant, route), plant->relays[i]))
            return plant->relays[i];
    return NULL;
}

void plant_pass(struct plant *plant, const struct routed_request *routed, struct ticket *ticket)
{
    struct relay *relay = plant_relay(plant, routed->route);
    if (!relay) {
        relay = relay_create(bus_of(plant, routed->route), routed->route, plant->shared.write_log);
        plant->relays[plant->relay_count++] = relay;
        if (plant->winding_down)
            station_retire(relay_station(relay));
        start_if_free(plant, relay_station(relay));
    }
    relay_pass(relay, routed, ticket);
}

struct device *plant_find_device(const struct plant *plant, const char *name)
{
    const struct device_settings *settings = settings_find_device(plant->settings, name);
    return settings ? plant->devices[device_index(settings)] : NULL;
}

size_t plant_answering_count(const struct plant *plant)
{
    size_t count = 0;
    for (size_t i = 0; i < plant->settings->device_count; i++)
        count += device_state_answers(device_status(plant->devices[i])->state);
    return count;
}

const char *plant_stalled_line(const struct plant *plant)
{
    const struct retiring *old;
    TAILQ_FOREACH (old, &plant->retiring, link)
        if (old->bus && bus_is_stalled(old->bus))
            return port_of(old->bus)->name;
    for (size_t i = 0; i < plant->settings->line_count; i++)
        if (bus_is_stalled(plant->buses[i]))
            return port_of(plant->buses[i])->name;
    return NULL;
}

void plant_set_tap(struct plant *plant, struct line_tap tap)
{
    plant->tap = tap;
}

void plant_watch(struct plant *plant, void (*changed)(void *owner, struct device *device),
                 void *owner)
{
    plant->shared.changed = changed;
    plant->shared.watcher = owner;
    const struct retiring *old;
    TAILQ_FOREACH (old, &plant->retiring, link)
        if (old->device)
            device_follow_watcher(old->device);
    for (size_t i = 0; plant->settings && i < plant->settings->device_count; i++)
        device_follow_watcher(plant->devices[i]);
}

void plant_log_stray_write(struct plant *plant, const char *client, const char *target,
                           const char *value, enum exception code, const char *reason)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "%s", reason);
    write_log_add(plant->shared.write_log, &(struct write_record){
                                               .client = client,
                                               .tag = target,
                                               .old_value = "unknown",
                                               .new_value = value,
                                               .left_value = "unknown",
                                               .outcome = &outcome,
                                           });
}
