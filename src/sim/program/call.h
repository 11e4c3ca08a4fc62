/* One command's arguments. A bad one yields a harmless value, and the first error is kept. */
#pragma once

#include "plant.h"

/* Each member is struck off `unused` as it is taken, so that a misspelt one is noticed. */
struct sim_call {
    struct sim_plant *plant;
    json_t *command, *unused, *result;
    struct sim_device *device;
    struct sim_line *line;
    char error[128];
};

void call_fail(struct sim_call *call, const char *problem, const char *subject);
json_t *call_take(struct sim_call *call, const char *key);
const char *call_text(struct sim_call *call, const char *key);
long call_as_number(struct sim_call *call, json_t *value, const char *key, long least, long most);
long call_number(struct sim_call *call, const char *key, long least, long most);
long call_optional(struct sim_call *call, const char *key, long least, long most, long absent);
/* Whether all arguments were good and used, so that the command may take effect. */
bool call_accepted(struct sim_call *call);
