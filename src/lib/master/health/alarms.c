#include "internal.h"

#include <mbgate/base/text.h>

#include <stdio.h>

static void describe(const struct point *point, unsigned code, char *out, size_t size)
{
    text_copy(out, size, point->description);
    if (point->explain) {
        char meaning[128];
        point->explain(code, meaning, sizeof meaning);
        text_append(out, size, " %u: %s", code, meaning);
    }
}

bool alarm_text(const struct image *image, const struct point *point, char *text, size_t size)
{
    const struct point_value *value = image_value(image, point);
    if (!point->alarm || value->verdict != SAMPLE_GOOD || value->value == 0)
        return false;
    describe(point, (unsigned)value->value, text, size);
    return true;
}

static void record_change(struct alarms *alarms, const struct device_settings *device,
                          const struct point *point, unsigned code, usec_t now)
{
    unsigned *seen = &alarms->codes[point - device->driver->points].seen;
    if (*seen == code)
        return;
    char tag[2 * NAME_SIZE];
    char meaning[REASON_SIZE];
    char text[REASON_SIZE + 16];
    snprintf(tag, sizeof tag, "%s.%s", device->name, point->name);
    describe(point, code ? code : *seen, meaning, sizeof meaning);
    snprintf(text, sizeof text, "%s%s%s", code ? "raised" : "cleared", meaning[0] ? ": " : "",
             meaning);
    *seen = code;
    struct history_event event = {HISTORY_ALARM, .device = device->name, .tag = tag, .text = text};
    if (!code) {
        history_add(alarms->history, &event);
        return;
    }
    alarms->count++;
    alarms->raised_at[point - device->driver->points] = now;
    event.level = point->alarm == ALARM_FAULT ? HISTORY_FAULT : HISTORY_WARNING;
    values_before_fault_record(&alarms->before_fault, alarms->history, event);
}

static bool log_change(struct alarms *alarms, const struct device_settings *device,
                       const struct point *point, unsigned code, usec_t now)
{
    unsigned *logged = &alarms->codes[point - device->driver->points].logged;
    if (*logged == code)
        return true;
    if (!log_limit_open(&alarms->limit, now))
        return false;
    char tag[2 * NAME_SIZE];
    char text[REASON_SIZE];
    snprintf(tag, sizeof tag, "%s.%s", device->name, point->name);
    describe(point, code ? code : *logged, text, sizeof text);
    struct log_subject subject = device_subject(device);
    subject.tag = tag;
    int priority = !code ? LOG_NOTICE : point->alarm == ALARM_FAULT ? LOG_ERR : LOG_WARNING;
    log_limited(&alarms->limit, now, priority, subject, "%s %s: %s", tag,
                code ? "raised" : "cleared", text);
    *logged = code;
    return true;
}

enum alarm_level alarms_update(struct alarms *alarms, const struct device_settings *device,
                               const struct image *image, bool offline, usec_t now)
{
    enum alarm_level worst = image->readings.failed_stops ? ALARM_FAULT : ALARM_NONE;
    bool blind = offline || !device->enabled;
    alarms->unlogged = false;
    for (size_t i = 0; i < image->point_count; i++) {
        const struct point *point = &image->points[i];
        const struct point_value *value = &image->values[i];
        if (!point->alarm)
            continue;
        if (value->verdict != SAMPLE_GOOD) {
            blind = true;
            continue;
        }
        if (value->value && point->alarm > worst)
            worst = point->alarm;
        record_change(alarms, device, point, (unsigned)value->value, now);
        alarms->unlogged |= !log_change(alarms, device, point, (unsigned)value->value, now);
    }
    /* An alarm that cannot be seen might be a fault, so only a fault outranks not knowing. */
    return blind && worst != ALARM_FAULT ? ALARM_UNKNOWN : worst;
}

void alarms_inherit(struct alarms *alarms, const struct driver *driver,
                    const struct alarms *earlier, const struct driver *earlier_driver)
{
    for (size_t i = 0; i < earlier_driver->point_count; i++) {
        unsigned code = earlier->codes[i].seen;
        const struct point *heir =
            code ? driver_find_point(driver, earlier_driver->points[i].name) : NULL;
        if (!heir)
            continue;
        alarms->codes[heir - driver->points].seen = code;
        alarms->raised_at[heir - driver->points] = earlier->raised_at[i];
    }
}
