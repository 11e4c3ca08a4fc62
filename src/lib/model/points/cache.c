/* The raw registers, and the one rule that says whether each is fresh. */
#include <mbgate/base/memory.h>
#include <mbgate/model/points/image.h>

#include <stdlib.h>

static uint32_t key_of(unsigned space, unsigned address)
{
    return space << 16 | address;
}

void cache_add(struct cache *cache, struct span span, enum rate rate)
{
    cache->cells = reallocate(cache->cells, cache->count + span.count, sizeof *cache->cells);
    for (unsigned address = span.address; address < span_end(span); address++)
        cache->cells[cache->count++] =
            (struct cell){.key = key_of(span.space, address), .rate = (uint8_t)rate};
}

static int compare_key(const void *key, const void *cell)
{
    uint32_t wanted = *(const uint32_t *)key;
    uint32_t found = ((const struct cell *)cell)->key;
    return (wanted > found) - (wanted < found);
}

struct cell *cache_find(const struct cache *cache, struct span span)
{
    if (span.count == 0 || cache->count == 0)
        return NULL;
    uint32_t key = key_of(span.space, span.address);
    struct cell *first = bsearch(&key, cache->cells, cache->count, sizeof *first, compare_key);
    if (!first || (size_t)(first - cache->cells) + span.count > cache->count)
        return NULL;
    return first[span.count - 1].key == key + span.count - 1 ? first : NULL;
}

enum quality cell_quality(const struct cache *cache, const struct cell *cell, usec_t now)
{
    if (cell->state == CELL_READ)
        return now - cell->read_at > cache->max_age[cell->rate] ? QUALITY_STALE : QUALITY_GOOD;
    return cell->state == CELL_LAPSED ? QUALITY_STALE : QUALITY_UNREAD;
}

uint16_t reading(const struct readings *readings, enum space space, unsigned address)
{
    const struct cell *cell = cache_find(readings->cache, span_of(space, address, 1));
    return cell ? cell->value : 0;
}
