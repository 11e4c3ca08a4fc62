/* What the log is told about a write. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>

#define WEAR_WRITES 10
#define WEAR_WINDOW (10 * MINUTE)

struct wear {
    usec_t since;
    unsigned writes;
    bool warned;
};

void record_old_value(struct writer *writer, const struct item *item, char *out, size_t size)
{
    out[0] = '\0';
    struct image *image = writer->image;
    image_update(image, writer_now(writer));
    if (item->point && image_value(image, item->point)->verdict == SAMPLE_GOOD)
        image_format(image, item->point, out, size);
    if (!out[0])
        text_copy(out, size, "unknown");
}

static void format_words(const uint16_t *words, unsigned count, char *out, size_t size)
{
    text_copy(out, size, "raw");
    for (unsigned i = 0; i < count && i < 4; i++)
        text_append(out, size, " %u", words[i]);
    if (count > 4)
        text_append(out, size, " ...");
}

static void format_new_value(const struct item *item, const struct outcome *outcome, char *out,
                             size_t size)
{
    const struct point *point = item->point;
    bool has_value = point && point->type != TYPE_TEXT && !(item->raw_given && outcome->code);
    if (has_value)
        value_format(point->type, item->value, out, size);
    else
        format_words(item->raw, item->span.count, out, size);
}

void record_write(struct writer *writer, const char *client, const struct item *item,
                  const char *old_value, const char *new_value, const struct outcome *outcome)
{
    const char *name = writer->settings->name;
    char tag[3 * NAME_SIZE];
    if (item->point)
        snprintf(tag, sizeof tag, "%s.%s", name, item->point->name);
    else if (item->span.space)
        snprintf(tag, sizeof tag, "%s.%s:%u", name, space_name(item->span.space),
                 item->span.address);
    else
        snprintf(tag, sizeof tag, "%s.offset:%u", name, item->span.address);

    char formatted[VALUE_TEXT_MAX];
    char left_value[VALUE_TEXT_MAX];
    format_new_value(item, outcome, formatted, sizeof formatted);
    record_old_value(writer, item, left_value, sizeof left_value);
    write_log_add(writer->log, &(struct write_record){
                                   .client = client,
                                   .device = name,
                                   .tag = tag,
                                   .old_value = old_value,
                                   .new_value = new_value ? new_value : formatted,
                                   .left_value = left_value,
                                   .outcome = outcome,
                               });
}

void record_wear(struct writer *writer, const struct point *point)
{
    if (!writer->wear)
        writer->wear = allocate(writer->settings->driver->point_count, sizeof *writer->wear);
    struct wear *wear = &writer->wear[point - writer->settings->driver->points];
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
