/* Lays a map's rows out in its four tables. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

static void lay_out(struct map *map, enum space space)
{
    struct plane *plane = &map->planes[space];
    plane->slots = allocate(map->settings->row_count, sizeof(struct slot *));
    for (size_t i = 0; i < map->settings->row_count; i++)
        if (map_row_is_in(map->slots[i].row, space))
            plane->slots[plane->count++] = &map->slots[i];
    if (plane->count) {
        plane->first = plane->slots[0]->address;
        plane->end = plane->slots[plane->count - 1]->end;
    }
    plane->bytes = allocate(plane->end - plane->first, 2);
}

struct map *map_create(struct plant *plant, const struct map_settings *settings,
                       struct own_points own)
{
    const struct settings *all = plant_settings(plant);
    struct map *map = allocate(1, sizeof *map);
    *map = (struct map){plant, settings, own, allocate(all->device_count, sizeof *map->sources),
                        allocate(settings->row_count, sizeof *map->slots)};
    for (size_t i = 0; i < all->device_count; i++)
        map->sources[i].device = plant_device(plant, i);
    for (size_t i = 0; i < settings->row_count; i++) {
        const struct map_row *row = &settings->rows[i];
        const struct device_settings *device = row->ref.group->device;
        map->slots[i] = (struct slot){
            .source = device ? &map->sources[device_index(device)] : NULL,
            .demand_due_at = INT64_MIN,
            .address = row->address,
            .end = row->address + row->form.words,
            .row = row,
            .point = point_of_tag(row->ref),
            .own = row->ref.group->kind != TAG_OF_DEVICE,
        };
    }
    for (enum space space = SPACE_COIL; space <= SPACE_INPUT; space++)
        lay_out(map, space);
    return map;
}

void map_destroy(struct map *map)
{
    for (enum space space = SPACE_COIL; space <= SPACE_INPUT; space++) {
        free(map->planes[space].slots);
        free(map->planes[space].bytes);
    }
    free(map->sources);
    free(map->slots);
    free(map);
}

size_t plane_find(const struct plane *plane, unsigned address)
{
    size_t low = 0;
    for (size_t high = address > plane->first ? plane->count : 0; low < high;) {
        size_t middle = (low + high) / 2;
        if (plane->slots[middle]->end <= address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool map_has(const struct map *map, struct span span)
{
    const struct plane *plane = &map->planes[span.space];
    return span.address < plane->end && plane->first < span_end(span);
}
