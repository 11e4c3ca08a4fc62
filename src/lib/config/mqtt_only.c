/* The publisher's reading of the file. It may be unable to open the gateway's keys and lists. */
#include "file.h"
#include "mqtt_section.h"

#include <mbgate/config/config.h>

#include <stdlib.h>

static void destroy_settings(struct settings *settings)
{
    free(settings->mqtt);
    free(settings);
}

static void read_own(struct reader *root, struct settings *settings)
{
    settings->destroy = destroy_settings;
    read_control(root, settings);
    read_mqtt(root, settings);
}

struct settings *config_load_mqtt(const char *path, struct report *report)
{
    struct text_file file;
    return read_settings(read_own, path, text_file_read(path, &file), &file, report);
}
