/* Spares a device's EEPROM or FRAM. */
#include "run.h"

#include <mbgate/base/memory.h>

#define WEAR_WRITES 10
#define WEAR_WINDOW (10 * MINUTE)

struct wear {
    enum {
        UNTOUCHED,
        KNOWN, /* to be `raw` */
        UNKNOWN,
    } stored;
    uint16_t raw;
    usec_t since;
    unsigned writes;
    bool warned;
};

static struct wear *wear_of(struct writer *writer, const struct point *point)
{
    const struct driver *driver = writer->settings->driver;
    if (!writer->wear)
        writer->wear = allocate(driver->point_count, sizeof *writer->wear);
    return &writer->wear[point - driver->points];
}

void wear_note(struct writer *writer, const struct point *point, const uint16_t *raw)
{
    struct wear *wear = wear_of(writer, point);
    wear->stored = raw && point->source.count == 1 ? KNOWN : UNKNOWN;
    wear->raw = raw ? raw[0] : 0;
}

void wear_forget_all(struct writer *writer)
{
    const struct driver *driver = writer->settings->driver;
    for (size_t i = 0; i < driver->point_count; i++)
        wear_note(writer, &driver->points[i], NULL);
}

/* What the device shows may be a copy in RAM, or about to give way to an earlier write. */
bool wear_is_needless(const struct writer *writer, const struct item *item)
{
    const struct wear *wear =
        writer->wear ? &writer->wear[item->point - writer->settings->driver->points] : NULL;
    if (!wear || wear->stored == UNTOUCHED)
        return !item->point->has_ram_copy;
    return wear->stored == KNOWN && wear->raw == item->raw[0];
}

void wear_count(struct writer *writer, const struct point *point)
{
    struct wear *wear = wear_of(writer, point);
    usec_t now = writer_now(writer);
    if (wear->writes == 0 || now - wear->since > WEAR_WINDOW) {
        wear->since = now;
        wear->writes = 0;
    }
    if (++wear->writes < WEAR_WRITES || wear->warned)
        return;
    wear->warned = true;
    log_message(LOG_WARNING, device_subject(writer->settings),
                "%s.%s is written often, and each change wears the device's EEPROM or FRAM%s%s",
                writer->settings->name, point->name, point->wear_advice ? "; " : "",
                point->wear_advice ? point->wear_advice : "");
}
