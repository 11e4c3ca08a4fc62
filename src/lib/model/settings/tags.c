/* From a tag's name to its device and point. */
#include <mbgate/base/text.h>
#include <mbgate/model/settings/settings.h>

#include <stdio.h>
#include <string.h>

static void suggest(const struct settings *settings, const char *device_name,
                    const char *point_name, char *problem, size_t size)
{
    struct nearest device = {.word = device_name};
    struct nearest point = {.word = point_name};
    for (size_t i = 0; i < settings->device_count; i++)
        if (settings->devices[i].driver)
            nearest_offer(&device, settings->devices[i].name);
    const struct driver *driver =
        device.best ? settings_find_device(settings, device.best)->driver : NULL;
    for (size_t i = 0; driver && i < driver->point_count; i++)
        nearest_offer(&point, driver->points[i].name);
    if (point.best)
        text_append(problem, size, "; the nearest is %s.%s", device.best, point.best);
}

bool settings_find_tag(const struct settings *settings, const char *tag, struct tag_place *place,
                       char *problem, size_t size)
{
    char name[NAME_SIZE + 1];
    size_t length = strcspn(tag, ".");
    const char *point_name = tag + length + (tag[length] == '.');
    text_copy(name, length < NAME_SIZE ? length + 1 : sizeof name, tag);
    place->device = settings_find_device(settings, name);
    place->point = place->device && place->device->driver
                       ? driver_find_point(place->device->driver, point_name)
                       : NULL;
    if (place->point)
        return true;
    snprintf(problem, size, "there is no tag \"%.100s\"", tag);
    suggest(settings, name, point_name, problem, size);
    return false;
}
