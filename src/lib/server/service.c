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
    service->broadcast_limit = LOG_LIMIT(5, MINUTE);
    return service;
}

static void clear_routes(struct service *service)
{
    for (size_t unit = 0; unit < UNIT_COUNT; unit++)
        if (service->routes[unit].map)
            map_destroy(service->routes[unit].map);
    free(service->tables);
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

static value_t read_own_point(void *service, const struct map_row *row)
{
    value_t value = status_block_value(service, row->ref);
    return row->state_as_bit ? device_state_answers((enum device_state)value) : value;
}

static void open_routes(struct service *service, const struct settings *settings)
{
    struct own_points own = {read_own_point, service, service->failsafe, &service->outcomes};
    size_t table_count = 0;
    for (size_t unit = 0; unit < UNIT_COUNT; unit++)
        table_count += settings->units[unit].kind == UNIT_TABLE;
    struct table *next_table = service->tables = allocate(table_count, sizeof *service->tables);

    for (size_t unit = 0; unit < UNIT_COUNT; unit++) {
        const struct unit_use *use = &settings->units[unit];
        struct route *route = &service->routes[unit];
        if (use->kind == UNIT_TABLE)
            route->table = next_table++;
        else if (use->kind == UNIT_VIEW)
            route->view = plant_device(service->plant, use->index);
        else if (use->kind == UNIT_MAP)
            route->map = map_create(service->plant, &settings->maps[use->index], own);
        else if (use->kind == UNIT_ROUTE)
            route->slave = &settings->routes[use->index];
    }
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct device_settings *device = &settings->devices[i];
        service->routes[device->table].table->blocks[device->block] =
            plant_device(service->plant, i);
    }
    /* Many clients default to unit 0 or 255. Where those are free, they reach the main table. */
    for (size_t unit = 0; unit < UNIT_COUNT; unit += UNIT_COUNT - 1)
        if (settings->units[unit].kind == UNIT_FREE)
            service->routes[unit] = service->routes[settings->unit];
}

void service_refresh(struct service *service)
{
    const struct settings *settings = plant_settings(service->plant);
    service->tolerated = settings->on_stale == ON_STALE_HOLD ? QUALITY_STALE : QUALITY_GOOD;
    service->feeders = settings->failsafe ? &settings->failsafe->clients : NULL;
    service->refreshes++;
    failsafe_refresh(service->failsafe);
    clear_routes(service);
    open_routes(service, settings);
}
