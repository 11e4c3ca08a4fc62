/* Puts one device together from its parts. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/master/view.h>

#include <stdlib.h>
#include <string.h>

struct device {
    const struct plant_shared *shared;
    struct device_settings *original;
    struct device_settings settings; /* a copy that stays in place for the parts */
    struct station *station;
    struct poller *poller;
    struct health *health;
    struct view *view;
    struct writer *writer;
    struct image *image;
    struct timer watch;
};

static void tell_watcher(void *owner)
{
    struct device *device = owner;
    usec_t valid_until = device_image(device)->valid_until;
    timer_arm(&device->watch, valid_until == NEVER ? NEVER : valid_until + 1);
    if (!station_status(device->station)->retired)
        device->shared->changed(device->shared->watcher, device);
}

void device_follow_watcher(struct device *device)
{
    device->image->watch = device->shared->changed ? &device->watch : NULL;
    timer_arm(&device->watch, device->shared->changed ? 0 : NEVER);
}

static void notice(void *owner, enum station_event event)
{
    struct device *device = owner;
    health_notice(device->health, event);
    if (device->image->watch)
        timer_arm(&device->watch, 0);
}

static void take_settings(struct device *device, struct device_settings *settings)
{
    settings_hold(settings->owner);
    settings_release(device->settings.owner);
    device->original = settings;
    device->settings = *settings;
    station_configure(device->station,
                      (struct station_rules){
                          .unit = (uint8_t)settings->address,
                          .enabled = settings->enabled,
                          .quirks = settings->quirks,
                          .timeout = settings->timeout_ms * MILLISECOND,
                          .gap = settings->driver->gap_ms * MILLISECOND,
                          .connect_pause = settings->driver->connect_pause_ms * MILLISECOND,
                      });
}

struct device *device_create(const struct plant_shared *shared, struct bus *bus,
                             struct poller *poller, struct health *health,
                             struct device_settings *settings)
{
    struct device *device = allocate(1, sizeof *device);
    device->shared = shared;
    device->station = station_create(bus, notice, device);
    take_settings(device, settings);
    device->poller = poller;
    poller_attach(poller, device->station, &device->settings);
    device->image = poller_image(device->poller);
    device->health = health;
    health_attach(health, device->station, &device->settings, shared->history);
    device->view = view_create(device->station, &device->image->cache, &device->settings);
    device->writer = writer_create(device->station, device->poller, &device->settings,
                                   shared->write_log, &shared->hold);
    timer_init(&device->watch, station_clock(device->station), tell_watcher, device);
    device_follow_watcher(device);
    return device;
}

void device_adopt(struct device *device, struct device_settings *settings)
{
    /* Writes under way point into the driver in use. So the new settings take that driver, and the
     * old settings take the new, equal one, and free it. */
    device->original->driver = settings->driver;
    settings->driver = device->settings.driver;
    take_settings(device, settings);
    poller_configure(device->poller);
    writer_configure(device->writer);
}

static bool has_same_driver(const struct device *a, const struct device *b)
{
    return strcmp(a->settings.driver->name, b->settings.driver->name) == 0;
}

void device_inherit_health(struct device *device, const struct device *predecessor)
{
    health_inherit(device->health, predecessor->health,
                   has_same_driver(device, predecessor) &&
                       device->settings.address == predecessor->settings.address);
}

void device_inherit_stops(struct device *device, struct device *predecessor)
{
    int64_t *notes = device->image->readings.notes;
    const struct readings *earlier = &predecessor->image->readings;
    if (!has_same_driver(device, predecessor))
        return;
    if (memcmp(notes, earlier->notes, sizeof earlier->notes) != 0) {
        memcpy(notes, earlier->notes, sizeof earlier->notes);
        image_invalidate(device->image);
    }
    writer_inherit(device->writer, predecessor->writer);
}

void device_destroy(struct device *device)
{
    station_retire(device->station);
    writer_destroy(device->writer);
    view_destroy(device->view);
    health_destroy(device->health);
    poller_destroy(device->poller);
    station_destroy(device->station);
    timer_cancel(&device->watch);
    settings_release(device->settings.owner);
    free(device);
}

struct station *device_station(const struct device *device)
{
    return device->station;
}

struct writer *device_writer(const struct device *device)
{
    return device->writer;
}

const struct device_settings *device_settings(const struct device *device)
{
    return device->original;
}

const struct device_status *device_status(struct device *device)
{
    struct device_status *status = health_refresh(device->health);
    status->last_write = writer_last_result(device->writer);
    return status;
}

const struct image *device_image(struct device *device)
{
    health_refresh(device->health);
    return device->image;
}

const struct image *device_image_for(struct device *device, struct span span, usec_t asked_at)
{
    poller_note_table(device->poller, span, asked_at);
    return device_image(device);
}

void device_note_demand(struct device *device, const struct point *point, usec_t asked_at)
{
    poller_note_point(device->poller, point, asked_at);
}

struct sample device_sample(struct device *device, const struct point *point)
{
    return sample_of_point(device_image(device), point, station_now(device->station));
}

usec_t device_age(struct device *device)
{
    usec_t read_at = poller_coverage(device->poller).oldest;
    return read_at == NEVER ? NEVER : station_now(device->station) - read_at;
}

bool device_alarm_text(struct device *device, const struct point *point, char *text, size_t size)
{
    return point->alarm && alarm_text(device_image(device), point, text, size);
}

/* If it is a stop, it must not wait for the last write of a device that is retiring. */
static void note_write(const struct device *device)
{
    if (station_status(device->station)->waiting)
        device->shared->may_reap(device->shared->plant);
}

void device_write(struct device *device, const struct write_request *request, struct ticket *ticket)
{
    writer_submit(device->writer, request, ticket);
    note_write(device);
}

void device_take_action(struct device *device, const struct point *point, const char *value,
                        struct action_ticket *ticket)
{
    writer_take_action(device->writer, point, value, ticket);
    note_write(device);
}

void device_read_view(struct device *device, struct span span, enum quality tolerated,
                      usec_t asked_at, struct ticket *ticket)
{
    poller_note_view(device->poller, span, asked_at);
    view_read(device->view, span, tolerated, asked_at, ticket);
}
