#include "plant.h"

#include <string.h>

struct sim_line *plant_find_line(const struct sim_plant *plant, const char *name)
{
    struct sim_line *line = plant->lines;
    while (line && strcmp(line->name, name) != 0)
        line = line->next;
    return line;
}

struct sim_device *plant_find_device(const struct sim_plant *plant, const char *name)
{
    for (struct sim_line *line = plant->lines; line; line = line->next) {
        for (struct sim_device *device = line->devices; device; device = device->next) {
            if (strcmp(device->name, name) == 0)
                return device;
        }
    }
    return NULL;
}

void plant_destroy_lines(struct sim_plant *plant)
{
    while (plant->lines) {
        struct sim_line *line = plant->lines;
        plant->lines = line->next;
        line_destroy(line);
    }
    pty_stop_watching(plant);
}
