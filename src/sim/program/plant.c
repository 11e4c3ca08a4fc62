#include "plant.h"

#include <string.h>

struct line *plant_find_line(const struct plant *plant, const char *name)
{
    struct line *line = plant->lines;
    while (line && strcmp(line->name, name) != 0)
        line = line->next;
    return line;
}

struct device *plant_find_device(const struct plant *plant, const char *name)
{
    for (struct line *line = plant->lines; line; line = line->next) {
        for (struct device *device = line->devices; device; device = device->next) {
            if (strcmp(device->name, name) == 0)
                return device;
        }
    }
    return NULL;
}

void plant_destroy_lines(struct plant *plant)
{
    while (plant->lines) {
        struct line *line = plant->lines;
        plant->lines = line->next;
        line_destroy(line);
    }
    pty_stop_watching(plant);
}
