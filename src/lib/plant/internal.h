#pragma once

#include <mbgate/plant/plant.h>

/* What all devices of a plant share. */
struct plant_shared {
    struct history *history;
    struct write_log *write_log;
    struct write_hold hold;
    void (*may_reap)(void *plant);
    void *plant;
    void (*changed)(void *owner, struct device *device);
    void *watcher;
};

/* Takes over the poller and the health, which were made for these settings off the loop. */
struct device *device_create(const struct plant_shared *shared, struct bus *bus,
                             struct poller *poller, struct health *health,
                             struct device_settings *settings);
void device_destroy(struct device *device);
/* Only with compatible settings. */
void device_adopt(struct device *device, struct device_settings *settings);
/* From the device that had its name: the alarms. */
void device_inherit_health(struct device *device, const struct device *predecessor);
/* From the device that had its line and address: the stops, and what the driver has noted. */
void device_inherit_stops(struct device *device, struct device *predecessor);
/* Call when the plant's watcher has changed. */
void device_follow_watcher(struct device *device);
struct station *device_station(const struct device *device);
