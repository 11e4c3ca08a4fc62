/* A device's life, and what others may ask of it. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

static void take_settings(struct device *device, struct device_settings *settings)
{
    settings_hold(settings->owner);
    if (device->settings)
        settings_release(device->settings->owner);
    device->settings = settings;
    device->image.readings.options = settings->options;
    device->image.low_word_first = settings->owner->low_word_first;
    poll_set_intervals(device);
    image_invalidate(&device->image);
    bus_wake(device->bus);
}

struct device *device_create(struct site *site, struct bus *bus, struct device_settings *settings)
{
    const struct driver *driver = settings->driver;
    struct device *device = allocate(1, sizeof *device);
    device->site = site;
    device->bus = bus;
    device->driver = driver;
    device->logged_state = DEVICE_STARTING;
    device->logged_alarms = allocate(driver->point_count, sizeof *device->logged_alarms);
    device->state_limit = LOG_LIMIT(12, MINUTE);
    device->alarm_limit = LOG_LIMIT(200, 10 * SECOND);
    device->sequence_limit = LOG_LIMIT(30, 10 * SECOND);
    TAILQ_INIT(&device->jobs);
    TAILQ_INIT(&device->fetches);
    TAILQ_INSERT_TAIL(&bus->devices, device, on_bus);

    plan_build(&device->plan, driver, settings->line->framing == FRAMING_MBAP);
    image_init(&device->image, driver->points, driver->point_count, plan_cache(&device->plan));
    take_settings(device, settings);
    poll_restart(device);
    return device;
}

void device_adopt(struct device *device, struct device_settings *settings)
{
    /* Writes under way point into the driver in use, so the old settings leave with its twin. */
    device->settings->driver = settings->driver;
    settings->driver = device->driver;
    take_settings(device, settings);
}

void device_retire(struct device *device)
{

    device->retired = true;
    sequence_interrupt(device, RETIRED_REASON);
    jobs_fail(device, false, EXCEPTION_BUSY, RETIRED_REASON);
    fetches_fail(device, EXCEPTION_BUSY, RETIRED_REASON);
}

bool device_is_writing(const struct device *device)
{
    return !TAILQ_EMPTY(&device->jobs) || device->background;
}

void device_destroy(struct device *device)
{
    device_retire(device);
    jobs_fail(device, true, EXCEPTION_BUSY, "the gateway has stopped");
    TAILQ_REMOVE(&device->bus->devices, device, on_bus);
    image_release(&device->image);
    plan_release(&device->plan);
    settings_release(device->settings->owner);
    free(device->logged_alarms);
    free(device->wear);
    free(device);
}

const struct device_settings *device_settings(const struct device *device)
{
    return device->settings;
}

const struct device_status *device_status(struct device *device)
{
    health_refresh(device);
    return &device->status;
}

const struct image *device_image(struct device *device)
{
    health_refresh(device);
    return &device->image;
}

struct sample device_sample(struct device *device, const struct point *point)
{
    return sample_of_point(device_image(device), point, device_now(device));
}

usec_t device_age(struct device *device)
{
    /* Where the device has only slow points, those are its measurements. */
    usec_t oldest[RATE_COUNT] = {NEVER, NEVER, NEVER};
    for (size_t i = 0; i < device->plan.read_count; i++) {
        const struct read *read = &device->plan.reads[i];
        if (!read->refused)
            oldest[read->rate] = usec_min(oldest[read->rate], read->done_at);
    }
    usec_t read_at = oldest[RATE_FAST] != NEVER ? oldest[RATE_FAST] : oldest[RATE_SLOW];
    return read_at == NEVER || read_at == 0 ? NEVER : device_now(device) - read_at;
}
