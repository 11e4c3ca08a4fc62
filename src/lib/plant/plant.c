#include "internal.h"
#include "write_log.h"

#include <mbgate/base/memory.h>
#include <mbgate/plant/plant.h>

#include <stdlib.h>
#include <string.h>

struct plant {
    struct site site;
    transport_factory *create_transport;
    void *transport_context;
    usec_t started_at;
    bool winding_down;

    struct settings *settings;
    struct device **devices; /* by index in the settings */
    struct bus **lines;      /* likewise */
    TAILQ_HEAD(, bus) buses; /* the retired ones too */
};

static bool same_port(const struct line_settings *a, const struct line_settings *b)
{
    return strcmp(a->serial, b->serial) == 0 && strcmp(a->host, b->host) == 0 && a->port == b->port;
}

static void reap_bus(struct plant *plant, struct bus *bus)
{
    for (struct device *device = TAILQ_FIRST(&bus->devices), *next; device; device = next) {
        next = TAILQ_NEXT(device, on_bus);
        if (device->retired && !device_is_writing(device) && bus->turn.device != device)
            device_destroy(device);
    }
    if (!bus->retired || !TAILQ_EMPTY(&bus->devices))
        return;
    struct bus *heir;
    TAILQ_FOREACH (heir, &plant->buses, in_plant)
        if (!heir->retired && !line_status(heir->line)->requests &&
            same_port(line_settings(heir->line), line_settings(bus->line)))
            line_inherit(heir->line, bus->line);
    TAILQ_REMOVE(&plant->buses, bus, in_plant);
    bus_destroy(bus);
}

static bool has_predecessor(const struct device *device)
{
    const struct device *other;
    TAILQ_FOREACH (other, &device->bus->devices, on_bus)
        if (other->retired && other->settings->address == device->settings->address)
            return true;
    return false;
}

/* By a retired line. Another path or host name may lead to the same port. */
static bool port_may_be_in_use(const struct plant *plant, const struct bus *bus)
{
    const struct line_settings *wanted = line_settings(bus->line);
    const struct bus *other;
    TAILQ_FOREACH (other, &plant->buses, in_plant)
        if (other->retired && line_settings(other->line)->port == wanted->port)
            return line_status(bus->line)->opens == 0;
    return false;
}

/* Lets go of what has finished retiring, and starts what was waiting for that. */
static void reap(void *owner)
{
    struct plant *plant = owner;
    if (plant->winding_down)
        return;
    for (struct bus *bus = TAILQ_FIRST(&plant->buses), *next; bus; bus = next) {
        next = TAILQ_NEXT(bus, in_plant);
        reap_bus(plant, bus);
    }
    for (size_t i = 0; plant->devices && i < plant->settings->device_count; i++) {
        struct device *device = plant->devices[i];
        if (device->waiting && !port_may_be_in_use(plant, device->bus) &&
            !has_predecessor(device)) {
            device->waiting = false;
            bus_wake(device->bus);
        }
    }
}

struct plant *plant_create(struct clock *clock, transport_factory *create_transport, void *context)
{
    struct plant *plant = allocate(1, sizeof *plant);
    plant->site.clock = clock;
    plant->site.write_log = write_log_create(clock);
    timer_init(&plant->site.reaper, clock, reap, plant);
    plant->create_transport = create_transport;
    plant->transport_context = context;
    plant->started_at = clock_now(clock);
    TAILQ_INIT(&plant->buses);
    return plant;
}

void plant_destroy(struct plant *plant)
{
    for (struct bus *bus = TAILQ_FIRST(&plant->buses), *next; bus; bus = next) {
        next = TAILQ_NEXT(bus, in_plant);
        for (struct device *device = TAILQ_FIRST(&bus->devices), *after; device; device = after) {
            after = TAILQ_NEXT(device, on_bus);
            device_destroy(device);
        }
        bus_destroy(bus);
    }
    timer_cancel(&plant->site.reaper);
    write_log_destroy(plant->site.write_log);
    settings_release(plant->settings);
    free(plant->devices);
    free(plant->lines);
    free(plant);
}

/* Both take what they keep out of the old tables. */

static struct bus *keep_or_create_bus(struct plant *plant, const struct line_settings *wanted)
{
    const struct line_settings *old =
        plant->settings ? settings_find_line(plant->settings, wanted->name) : NULL;
    struct bus **kept = old ? &plant->lines[old - plant->settings->lines] : NULL;
    struct bus *bus;
    if (kept && line_settings_equal(old, wanted)) {
        bus = *kept;
        *kept = NULL;
        return bus;
    }
    bus =
        bus_create(&plant->site, wanted, plant->create_transport(plant->transport_context, wanted));
    TAILQ_INSERT_TAIL(&plant->buses, bus, in_plant);
    return bus;
}

static struct device *keep_or_create_device(struct plant *plant, struct device_settings *wanted,
                                            struct bus *bus)
{
    const struct device_settings *old =
        plant->settings ? settings_find_device(plant->settings, wanted->name) : NULL;
    struct device **kept = old ? &plant->devices[old - plant->settings->devices] : NULL;
    struct device *device;
    if (kept && (*kept)->bus == bus && device_settings_compatible(old, wanted)) {
        device = *kept;
        *kept = NULL;
        device_adopt(device, wanted);
        return device;
    }
    device = device_create(&plant->site, bus, wanted);
    device->waiting = true;
    return device;
}

void plant_apply(struct plant *plant, struct settings *settings)
{
    struct bus **lines = allocate(settings->line_count, sizeof(struct bus *));
    struct device **devices = allocate(settings->device_count, sizeof(struct device *));
    for (size_t i = 0; i < settings->line_count; i++)
        lines[i] = keep_or_create_bus(plant, &settings->lines[i]);
    for (size_t i = 0; i < settings->device_count; i++) {
        struct device_settings *wanted = &settings->devices[i];
        devices[i] = keep_or_create_device(plant, wanted, lines[wanted->line - settings->lines]);
    }

    struct plant old = {
        .settings = plant->settings, .devices = plant->devices, .lines = plant->lines};
    plant->settings = settings_hold(settings);
    plant->devices = devices;
    plant->lines = lines;
    for (size_t i = 0; old.settings && i < old.settings->line_count; i++)
        if (old.lines[i])
            old.lines[i]->retired = true;
    for (size_t i = 0; old.settings && i < old.settings->device_count; i++)
        if (old.devices[i])
            device_retire(old.devices[i]);
    settings_release(old.settings);
    free(old.devices);
    free(old.lines);
    reap(plant);
}

void plant_wind_down(struct plant *plant)
{
    /* They stay in the tables, for clients to read and be refused by, until the plant goes. */
    plant->winding_down = true;
    for (size_t i = 0; i < plant->settings->device_count; i++)
        device_retire(plant->devices[i]);
}

bool plant_is_writing(const struct plant *plant)
{
    const struct bus *bus;
    const struct device *device;
    TAILQ_FOREACH (bus, &plant->buses, in_plant)
        TAILQ_FOREACH (device, &bus->devices, on_bus)
            if (device_is_writing(device))
                return true;
    return false;
}

const struct settings *plant_settings(const struct plant *plant)
{
    return plant->settings;
}

struct clock *plant_clock(const struct plant *plant)
{
    return plant->site.clock;
}

usec_t plant_uptime(const struct plant *plant)
{
    return clock_now(plant->site.clock) - plant->started_at;
}

struct device *plant_device(const struct plant *plant, size_t index)
{
    return plant->devices[index];
}

struct line *plant_line(const struct plant *plant, size_t index)
{
    return plant->lines[index]->line;
}

struct device *plant_find_device(const struct plant *plant, const char *name)
{
    const struct device_settings *settings = settings_find_device(plant->settings, name);
    return settings ? plant->devices[settings - plant->settings->devices] : NULL;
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
    const struct bus *bus;
    TAILQ_FOREACH (bus, &plant->buses, in_plant)
        if (bus_is_stalled(bus))
            return line_settings(bus->line)->name;
    return NULL;
}

void plant_set_tap(struct plant *plant, struct line_tap tap)
{
    plant->site.tap = tap;
}

void plant_log_stray_write(struct plant *plant, const char *client, const char *target,
                           const char *value, enum exception code, const char *reason)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "%s", reason);
    write_log_add(plant->site.write_log, &(struct write_record){
                                             .client = client,
                                             .tag = target,
                                             .old_value = "unknown",
                                             .new_value = value,
                                             .left_value = "unknown",
                                             .outcome = &outcome,
                                         });
}
