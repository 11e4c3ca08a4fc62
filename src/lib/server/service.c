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
    for (size_t unit = 0; unit < UNIT_COUNT; unit++) {
        free(service->tables[unit]);
        if (service->routes[unit].map)
            map_destroy(service->routes[unit].map);
    }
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

struct map *service_map(const struct service *service, size_t index)
{
    return service->routes[plant_settings(service->plant)->maps[index].unit].map;
}

static value_t read_own_point(void *owner, const struct map_row *row)
{
    const struct service *service = owner;
    uint16_t words[2];
    unsigned count = type_words(row->own->type);
    status_block_read(service, service->tables[row->own_table],
                      span_of(row->own_bit ? SPACE_DISCRETE : SPACE_INPUT, row->own_address, count),
                      words);
    return value_from_words(words, count, service->low_word_first, false);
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
    service->tolerated = settings->on_stale == ON_STALE_HOLD ? QUALITY_STALE : QUALITY_GOOD;
    service->low_word_first = settings->low_word_first;
    service->feeders = settings->failsafe ? &settings->failsafe->clients : NULL;
    service->refreshes++;
    failsafe_refresh(service->failsafe);
    clear_routes(service);

    /* Many clients default to 0 or 255. A table, view or map with one of those ids comes later. */
    const struct table *main_table = open_table(service, settings->unit);
    service->routes[0].table = service->routes[UNIT_COUNT - 1].table = main_table;
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct device_settings *device = &settings->devices[i];
        open_table(service, device->table)->blocks[device->block] = plant_device(service->plant, i);
        if (device->unit != NO_UNIT)
            service->routes[device->unit] = (struct route){.view = plant_device(service->plant, i)};
    }
    struct own_points own = {read_own_point, service, service->failsafe, &service->outcomes};
    for (const struct map_settings *map = settings->maps;
         map < settings->maps + settings->map_count; map++)
        service->routes[map->unit] = (struct route){.map = map_create(service->plant, map, own)};
    for (size_t i = 0; i < settings->route_count; i++)
        service->routes[settings->routes[i].unit] = (struct route){.slave = &settings->routes[i]};
}
