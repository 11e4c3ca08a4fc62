/* The `mqtt` group against the tags that there are. */
#include "mqtt_section.h"

#include <mbgate/base/memory.h>
#include <mbgate/model/tags/catalogue.h>

#include <stdlib.h>

static void check_pattern(const struct reader *reader, const config_setting_t *list, size_t index,
                          const char *pattern, const struct settings *settings, enum tag_use use)
{
    if (!list || pattern_selects_any(pattern, settings->catalogue, use))
        return;
    const config_setting_t *place = list_element(list, (unsigned)index);
    if (pattern_selects_any(pattern, settings->catalogue, USE_VALUES))
        setting_report(
            reader->document, SEVERITY_WARNING, place,
            "tags: \"%.60s\" publishes nothing: it matches only the gateway's clocks and "
            "counters; begin it with \"gateway.\" to publish those",
            pattern);
    else
        setting_report(reader->document, SEVERITY_ERROR, place,
                       "%s: \"%.60s\" matches no tag that can be read; mbgated --map lists them",
                       config_setting_name(list), pattern);
}

static int compare_names(const void *a, const void *b)
{
    return strcasecmp(*(const char *const *)a, *(const char *const *)b);
}

static void warn_of_case_clash(const struct reader *reader, const char **names, size_t count)
{
    qsort(names, count, sizeof *names, compare_names);
    for (size_t i = 1; i < count; i++)
        if (strcasecmp(names[i - 1], names[i]) == 0)
            setting_report(reader->document, SEVERITY_WARNING, reader_place(reader, "format"),
                           "a Sparkplug host may take %s and %s for one name; rename one",
                           names[i - 1], names[i]);
}

static void check_cases(const struct reader *reader, const struct settings *settings)
{
    const char **names = allocate(settings->device_count + BLOCK_WORDS, sizeof *names);
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct driver *driver = settings->devices[i].driver;
        for (size_t k = 0; k < driver->point_count; k++)
            names[k] = driver->points[k].name;
        warn_of_case_clash(reader, names, driver->point_count);
    }
    for (size_t i = 0; i < settings->device_count; i++)
        names[i] = settings->devices[i].name;
    warn_of_case_clash(reader, names, settings->device_count);
    free(names);
}

void check_mqtt_tags(struct reader *root, const struct settings *settings)
{
    const struct mqtt_settings *mqtt = settings->mqtt;
    if (!mqtt || root->document->report->errors)
        return;
    struct reader reader = reader_enter(root, "mqtt");
    for (size_t i = 0; i < mqtt->tag_count; i++)
        check_pattern(&reader, read_setting(&reader, "tags"), i, mqtt->tags[i], settings,
                      USE_TELEMETRY);
    for (size_t i = 0; i < mqtt->deadband_count; i++)
        check_pattern(&reader, read_setting(&reader, "deadbands"), i, mqtt->deadbands[i].pattern,
                      settings, USE_VALUES);
    if (mqtt->format == MQTT_SPARKPLUG)
        check_cases(&reader, settings);
}
