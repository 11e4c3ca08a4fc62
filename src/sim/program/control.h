/* The control socket: one JSON object a line in, one out. */
#pragma once

#include "plant.h"

struct control;

/* NULL with errno set on failure. */
struct control *control_create(struct plant *plant, const char *path);
void control_destroy(struct control *control);

/* Carries out one command, which may be NULL or malformed, and returns a new object. */
json_t *command_run(struct plant *plant, json_t *command);
