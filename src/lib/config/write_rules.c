/* What a device's keys say about writing its points: which, within what limits, and what stops. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/writes/item.h>

#include <fnmatch.h>
#include <math.h>
#include <string.h>

#define PATTERNS_MAX 1000
#define STOPS_MAX 64

static bool can_be_written(const struct point *point)
{
    return point->access != ACCESS_READ;
}

static bool is_hazardous(const struct point *point)
{
    return point->hazardous;
}

/* NULL if no point is eligible. */
static const char *nearest_point(const struct driver *driver, const char *name,
                                 bool (*eligible)(const struct point *))
{
    struct nearest nearest = {.word = name};
    for (size_t i = 0; i < driver->point_count; i++)
        if (eligible(&driver->points[i]))
            nearest_offer(&nearest, driver->points[i].name);
    return nearest.best;
}

static void report_unknown(const struct reader *reader, const struct driver *driver,
                           const char *name, bool (*eligible)(const struct point *),
                           const char *kind)
{
    const char *nearest = nearest_point(driver, name, eligible);
    if (nearest)
        reader_error(reader, name, "%s: %s has no point \"%.60s\"; the nearest is \"%s\"",
                     reader->title, driver->name, name, nearest);
    else
        reader_error(reader, name, "%s: this device has no writable %s", reader->title, kind);
}

/* A pattern that matches nothing is a mistake that would otherwise show only at the first write. */
static void read_patterns(struct reader *reader, const char *key, const struct driver *driver,
                          bool (*eligible)(const struct point *), const char *kind, bool *chosen)
{
    const config_setting_t *list = read_list(reader, key, PATTERNS_MAX, "use globs");
    for (unsigned i = 0; i < list_length(list); i++) {
        const char *pattern = list_text(reader, list, i);
        bool matched = !pattern;
        for (size_t k = 0; pattern && k < driver->point_count; k++) {
            const struct point *point = &driver->points[k];
            if (eligible(point) && fnmatch(pattern, point->name, 0) == 0)
                matched = chosen[k] = true;
        }
        const char *nearest = matched ? NULL : nearest_point(driver, pattern, eligible);
        if (nearest)
            setting_error(reader, list_element(list, i),
                          "%s: \"%.60s\" matches no %s point of %s; the nearest is \"%s\"", key,
                          pattern, kind, driver->name, nearest);
        else if (!matched)
            setting_error(reader, list_element(list, i),
                          "%s: %s has no %s points; remove \"%.60s\"", key, driver->name, kind,
                          pattern);
    }
}

static void read_permissions(struct reader *reader, struct device_settings *device)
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
        reader_warning(reader, "raw_writes", "raw_writes has no effect while nothing is writable");
        device->raw_writes = false;
    }
}

static bool takes_limits(const struct point *point)
{
    return point->access != ACCESS_READ && point->type != TYPE_BOOL && point->type != TYPE_TEXT;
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

static void read_site_limits(struct reader *device_reader, struct device_settings *device)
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
        const char *name = config_setting_name(setting);
        const struct point *point = driver_find_point(driver, name);
        if (point && takes_limits(point))
            read_limit(&reader, setting, point, &device->limits[point - driver->points]);
        else if (point)
            reader_error(&reader, name,
                         "limits: %s is not a writable number; to forbid a switch or a command, "
                         "use writable",
                         name);
        else
            report_unknown(&reader, driver, name, takes_limits, "number");
    }
}

bool read_point_value(struct reader *reader, const char *key, char out[VALUE_TEXT_MAX])
{
    const config_setting_t *setting = read_setting(reader, key);
    int type = config_setting_type(setting);
    if (type == CONFIG_TYPE_STRING && strlen(config_setting_get_string(setting)) < VALUE_TEXT_MAX) {
        text_copy(out, VALUE_TEXT_MAX, config_setting_get_string(setting));
    } else if (type == CONFIG_TYPE_BOOL) {
        snprintf(out, VALUE_TEXT_MAX, "%d", config_setting_get_bool(setting));
    } else if (type == CONFIG_TYPE_FLOAT) {
        snprintf(out, VALUE_TEXT_MAX, "%.15g", config_setting_get_float(setting));
    } else if (config_setting_is_number(setting)) {
        snprintf(out, VALUE_TEXT_MAX, "%lld", config_setting_get_int64(setting));
    } else {
        reader_error(reader, key, "%s must be a number, or the name of a choice in quotes", key);
        return false;
    }
    return true;
}

static void read_stop(struct reader *reader, struct device_settings *device, const char *name)
{
    struct stop_setting *stop = &device->stops[device->stop_count];
    const struct point *point = driver_find_point(device->driver, name);
    struct outcome outcome = {0};
    value_t value;
    if (!point) {
        report_unknown(reader, device->driver, name, point_writable_in_table, "point");
        return;
    }
    /* A reader of its own for each key, since there may be more than one reader can declare. */
    if (!read_point_value(&(struct reader){reader->document, reader->group, reader->place}, name,
                          stop->value))
        return;
    write_check_text(device, point, stop->value, &outcome);
    if (point->outputs && point_parse(point, stop->value, &value) && !point_means_off(point, value))
        outcome_fail(&outcome, EXCEPTION_VALUE, "that switches the device on");
    if (point->held || (point->sequence && point->sequence->interruptible))
        outcome_fail(&outcome, EXCEPTION_VALUE, "that switches nothing off");
    if (outcome.code) {
        reader_error(reader, name, "stops: %s = %.40s cannot be a stop: %s", name, stop->value,
                     outcome.reason);
        return;
    }
    stop->point = (size_t)(point - device->driver->points);
    device->stop_count++;
}

static void read_stops(struct reader *device_reader, struct device_settings *device)
{
    struct reader reader = reader_enter(device_reader, "stops");
    unsigned count =
        reader.group && device->driver ? (unsigned)config_setting_length(reader.group) : 0;
    if (count > STOPS_MAX) {
        reader_error(device_reader, "stops", "stops has %u entries; the limit is %d", count,
                     STOPS_MAX);
        return;
    }
    device->stops = allocate(count, sizeof *device->stops);
    for (unsigned i = 0; i < count; i++)
        read_stop(&reader, device, config_setting_name(config_setting_get_elem(reader.group, i)));
}

void read_write_rules(struct reader *reader, struct device_settings *device)
{
    read_permissions(reader, device);
    read_site_limits(reader, device);
    /* Last, since permissions and limits bind its stops too. */
    read_stops(reader, device);
}
