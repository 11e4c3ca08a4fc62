#include "sections.h"

#include <mbgate/base/text.h>
#include <mbgate/config/config.h>
#include <mbgate/config/point_list/point_list.h>
#include <mbgate/model/settings/failsafe.h>
#include <mbgate/model/settings/map.h>

#include <stdlib.h>
#include <string.h>

void config_destroy_settings(struct settings *settings)
{
    for (size_t i = 0; i < settings->device_count; i++) {
        struct device_settings *device = &settings->devices[i];
        if (device->driver && device->driver->destroy)
            device->driver->destroy(device->driver);
        free(device->writable);
        free(device->unlocked);
        free(device->limits);
        free(device->stops);
    }
    for (size_t i = 0; i < settings->map_count; i++)
        map_settings_release(&settings->maps[i]);
    catalogue_destroy(settings->catalogue);
    free(settings->maps);
    free(settings->devices);
    free(settings->routes);
    free(settings->lines);
    free(settings->allow_read.networks);
    free(settings->allow_write.networks);
    forget_tls(&settings->tls);
    free(settings->mqtt);
    if (settings->failsafe)
        free(settings->failsafe->clients.networks);
    free(settings->failsafe);
    free(settings);
}

static void read_all(struct reader *root, struct settings *settings)
{
    settings->destroy = config_destroy_settings;
    read_server(root, settings);
    read_lines(root, settings);
    place_main_table(root, settings);
    read_devices(root, settings);
    read_map_units(root, settings);
    read_routes(root, settings);
    /* Every unit id is settled now, and what follows refers to tags. */
    settings->catalogue = catalogue_create(settings);
    read_maps(root, settings);
    read_failsafe(root, settings);
    read_mqtt(root, settings);
    reader_finish(root);
}

/* Keys are declared by being read, so it reads a file that has each kind of group. */
static void find_homes(struct key_homes *homes)
{
    char text[1024] = "server = { tls = {}; }; control = {}; http = {}; lines = ({}); maps = ({});"
                      "routes = ({}); failsafe = { actions = ({}); };"
                      "mqtt = { tls = {}; deadbands = ({}); }; devices = (";
    for (const struct driver *const *driver = drivers; *driver; driver++)
        text_append(text, sizeof text, "{ driver = \"%s\"; }, ", (*driver)->name);
    text_append(text, sizeof text, "{ driver = \"" GENERIC_DRIVER_NAME "\"; });");
    struct report ignored = {0};
    struct text_file file;
    settings_release(read_document(read_all,
                                   (struct config_document){.report = &ignored, .sought = homes},
                                   "", text_file_decode(text, strlen(text), &file), &file));
    report_release(&ignored);
}

struct settings *config_load(const char *path, struct report *report)
{
    struct text_file file;
    struct config_document document = {.report = report, .find_homes = find_homes};
    return read_document(read_all, document, path, text_file_read(path, &file), &file);
}

struct settings *config_parse(const char *path, const char *bytes, size_t length,
                              struct report *report)
{
    struct text_file file;
    struct config_document document = {.report = report, .find_homes = find_homes};
    return read_document(read_all, document, path, text_file_decode(bytes, length, &file), &file);
}
