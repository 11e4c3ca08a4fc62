/* One command's arguments. A bad one yields a harmless value, and the first error is kept. */
#pragma once

#include "plant.h"

/* Each member is struck off `unused` as it is taken, so that a misspelt one is noticed. */
struct call {
    struct plant *plant;
    json_t *command, *unused, *result;
    struct device *device;
    struct line *line;
    char error[128];
};

void call_fail(struct call *call, const char *problem, const char *subject);
json_t *call_take(struct call *call, const char *key);
const char *call_text(struct call *call, const char *key);
long call_as_number(struct call *call, json_t *value, const char *key, long least, long most);
long call_number(struct call *call, const char *key, long least, long most);
long call_optional(struct call *call, const char *key, long least, long most, long absent);
/* Whether all arguments were good and used, so that the command may take effect. */
bool call_accepted(struct call *call);
