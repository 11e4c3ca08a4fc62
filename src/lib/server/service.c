/* Which unit id leads where. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

struct service *service_create(struct plant *plant)
{
    struct service *service = allocate(1, sizeof *service);
    service->plant = plant;
    service->clock = plant_clock(plant);
    service->failsafe = failsafe_create(plant);
    return service;
}

static void clear_routes(struct service *service)
{
    for (size_t unit = 0; unit < UNIT_COUNT; unit++)
        free(service->tables[unit]);
    memset(service->tables, 0, sizeof service->tables);
    memset(service->routes, 0, sizeof service->routes);
}

void service_destroy(struct service *service)
{
    clear_routes(service);
    failsafe_destroy(service->failsafe);
    free(service);
}

struct failsafe *service_failsafe(const struct service *service)
{
    return service->failsafe;
}

static struct table *open_table(struct service *service, unsigned unit)
{
    if (!service->tables[unit]) {
        service->tables[unit] = allocate(1, sizeof(struct table));
        service->routes[unit].table = service->tables[unit];
    }
    return service->tables[unit];
}

void service_refresh(struct service *service)
{
    const struct settings *settings = plant_settings(service->plant);
    service->tolerated = settings->hold_stale ? QUALITY_STALE : QUALITY_GOOD;
    service->low_word_first = settings->low_word_first;
    service->feeders = settings->failsafe ? &settings->failsafe->clients : NULL;
    service->refreshes++;
    failsafe_refresh(service->failsafe);
    clear_routes(service);

    /* Many clients default to 0 or 255. A table or view with one of those ids comes later. */
    const struct table *main_table = open_table(service, settings->unit);
    service->routes[0].table = service->routes[UNIT_COUNT - 1].table = main_table;
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct device_settings *device = &settings->devices[i];
        open_table(service, device->table)->blocks[device->block] = plant_device(service->plant, i);
        if (device->unit != NO_UNIT)
            service->routes[device->unit] = (struct route){.view = plant_device(service->plant, i)};
    }
}
