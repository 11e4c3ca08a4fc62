/* A device's `writable`, `unlock` and `raw_writes`. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <fnmatch.h>
#include <string.h>

#define PATTERNS_MAX 1000

static bool can_be_written(const struct point *point)
{
    return point->access != ACCESS_READ;
}

static bool is_hazardous(const struct point *point)
{
    return point->hazardous;
}

/* A pattern that matches nothing is a mistake that would otherwise show only at the first write. */
static void read_patterns(struct reader *reader, const char *key, const struct driver *driver,
                          bool (*eligible)(const struct point *), const char *kind, bool *chosen)
{
    const config_setting_t *list = read_setting(reader, key);
    if (list_length(list) > PATTERNS_MAX) {
        reader_error(reader, key, "%s has more than %d entries; use globs", key, PATTERNS_MAX);
        return;
    }
    for (unsigned i = 0; i < list_length(list); i++) {
        const char *pattern = list_text(reader->document, list, i);
        struct nearest nearest = {.word = pattern};
        bool matched = !pattern;
        for (size_t k = 0; pattern && k < driver->point_count; k++) {
            const struct point *point = &driver->points[k];
            if (eligible(point) && fnmatch(pattern, point->name, 0) == 0)
                matched = chosen[k] = true;
        }
        for (size_t k = 0; !matched && k < driver->point_count; k++)
            if (eligible(&driver->points[k]))
                nearest_offer(&nearest, driver->points[k].name);
        if (!matched && nearest.best)
            setting_report(reader->document, SEVERITY_ERROR, list_element(list, i),
                           "%s: \"%.60s\" matches no %s point of %s; the nearest is \"%s\"", key,
                           pattern, kind, driver->name, nearest.best);
        else if (!matched)
            setting_report(reader->document, SEVERITY_ERROR, list_element(list, i),
                           "%s: %s has no %s points; remove \"%.60s\"", key, driver->name, kind,
                           pattern);
    }
}

void read_permissions(struct reader *reader, struct device_settings *device)
{
    const struct driver *driver = device->driver;
    const config_setting_t *writable = read_setting(reader, "writable");
    read_setting(reader, "unlock");
    device->raw_writes = read_switch(reader, "raw_writes", false);
    if (!driver)
        return;
    device->writable = allocate(driver->point_count, sizeof(bool));
    device->unlocked = allocate(driver->point_count, sizeof(bool));

    bool everything = true;
    if (writable && !setting_as_switch(writable, &everything))
        read_patterns(reader, "writable", driver, can_be_written, "writable", device->writable);
    else
        memset(device->writable, everything, driver->point_count);
    read_patterns(reader, "unlock", driver, is_hazardous, "hazardous", device->unlocked);

    bool nothing = !everything || (writable && list_length(writable) == 0);
    if (nothing && device->raw_writes) {
        setting_report(reader->document, SEVERITY_WARNING, reader_place(reader, "raw_writes"),
                       "raw_writes has no effect while nothing is writable");
        device->raw_writes = false;
    }
}
