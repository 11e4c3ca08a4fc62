/* A device's `limits`: the site's own ranges, inside the driver's. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <math.h>

static bool takes_limits(const struct point *point)
{
    return point->access != ACCESS_READ && point->type != TYPE_BOOL && point->type != TYPE_TEXT;
}

static void report_unknown(const struct reader *reader, const struct driver *driver,
                           const char *name)
{
    struct nearest nearest = {.word = name};
    for (size_t i = 0; i < driver->point_count; i++)
        if (takes_limits(&driver->points[i]))
            nearest_offer(&nearest, driver->points[i].name);
    if (driver_find_point(driver, name))
        reader_error(
            reader, name,
            "limits: %s is not a writable number; to forbid a switch or a command, use writable",
            name);
    else if (nearest.best)
        reader_error(reader, name, "limits: %s has no point \"%.60s\"; the nearest is \"%s\"",
                     driver->name, name, nearest.best);
    else
        reader_error(reader, name, "limits: this device has no writable number");
}

static void read_limit(const struct reader *reader, const config_setting_t *setting,
                       const struct point *point, struct range *limit)
{
    char range[256];
    point_describe_range(point, range, sizeof range);
    if (list_length(setting) != 2 || !setting_as_number(list_element(setting, 0), &limit->min) ||
        !setting_as_number(list_element(setting, 1), &limit->max) || limit->min > limit->max)
        reader_error(reader, point->name, "limits: write %s = [ lowest, highest ];", point->name);
    else if (point_has_range(point) && (limit->min < point->min || limit->max > point->max))
        reader_error(reader, point->name, "limits: %s must stay within the driver's range, %s",
                     point->name, range);
}

void read_site_limits(struct reader *device_reader, struct device_settings *device)
{
    struct reader reader = reader_enter(device_reader, "limits");
    const struct driver *driver = device->driver;
    if (!reader.group || !driver)
        return;
    device->limits = allocate(driver->point_count, sizeof *device->limits);
    for (size_t i = 0; i < driver->point_count; i++)
        device->limits[i] = (struct range){-INFINITY, INFINITY};
    for (int i = 0; i < config_setting_length(reader.group); i++) {
        const config_setting_t *setting = config_setting_get_elem(reader.group, (unsigned)i);
        const struct point *point = driver_find_point(driver, config_setting_name(setting));
        if (point && takes_limits(point))
            read_limit(&reader, setting, point, &device->limits[point - driver->points]);
        else
            report_unknown(&reader, driver, config_setting_name(setting));
    }
}
