/* The control socket: one JSON object a line in, one out. */
#pragma once

#include "plant.h"

struct sim_control;

/* NULL with errno set on failure. */
struct sim_control *control_create(struct sim_plant *plant, const char *path);
void control_destroy(struct sim_control *control);

/* Carries out one command, which may be NULL or malformed, and returns a new object. */
json_t *command_run(struct sim_plant *plant, json_t *command);
