/* Questions to a driver's description. */
#include <mbgate/model/points/driver.h>

#include <string.h>

const struct point *driver_find_point(const struct driver *driver, const char *name)
{
    for (size_t i = 0; i < driver->point_count; i++)
        if (strcmp(driver->points[i].name, name) == 0)
            return &driver->points[i];
    return NULL;
}

const struct point *driver_find_twin(const struct driver *driver, const struct point *point)
{
    const struct point *twin = NULL;
    for (const struct point *other = driver->points; other < driver->points + driver->point_count;
         other++)
        if (span_equal(other->source, point->source) && other->mask == point->mask &&
            other->type == point->type && other->on_word == point->on_word &&
            other->sequence == point->sequence && other->access != ACCESS_READ &&
            (!twin || strcmp(other->name, point->name) == 0))
            twin = other;
    return twin;
}

bool driver_has_region(const struct driver *driver, enum region_kind kind, struct span span)
{
    for (size_t i = 0; i < driver->region_count; i++)
        if (driver->regions[i].kind == kind && span_contains(driver->regions[i].span, span))
            return true;
    return false;
}

unsigned driver_read_limit(const struct driver *driver, enum space space)
{
    return space_has_bits(space) ? driver->max_bits : driver->max_registers;
}

enum space driver_view_space(const struct driver *driver, enum space space)
{
    if (driver->only_space)
        space = space_has_bits(space) ? SPACE_COIL : driver->only_space;
    return driver->functions & FUNCTION(space) ? space : SPACE_NONE;
}
