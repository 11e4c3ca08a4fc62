/* Values that the file gives for points: a device's `stops`, and those of the failsafe's actions.
 */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/writes/item.h>

#include <string.h>

#define STOPS_MAX 64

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

static void report_unknown(const struct reader *reader, const struct driver *driver,
                           const char *name)
{
    struct nearest nearest = {.word = name};
    for (size_t i = 0; i < driver->point_count; i++)
        if (point_writable_in_table(&driver->points[i]))
            nearest_offer(&nearest, driver->points[i].name);
    if (nearest.best)
        reader_error(reader, name, "stops: %s has no point \"%.60s\"; the nearest is \"%s\"",
                     driver->name, name, nearest.best);
    else
        reader_error(reader, name, "stops: this device has no writable point");
}

static void read_stop(struct reader *reader, struct device_settings *device, const char *name)
{
    struct stop_setting *stop = &device->stops[device->stop_count];
    const struct point *point = driver_find_point(device->driver, name);
    struct outcome outcome = {0};
    value_t value;
    if (!point) {
        report_unknown(reader, device->driver, name);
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

void read_stops(struct reader *device_reader, struct device_settings *device)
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
