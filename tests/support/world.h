/* The real plant and service on a clock that the test moves, wired to simulated devices. */
#pragma once

#include "wire.h"

#include <mbgate/server/service.h>

#define WIRES_MAX 8
#define LOG_SIZE 65536

struct world {
    struct clock clock;
    usec_t now;
    unsigned steps_in_place; /* in a row, with no time passing */
    struct plant *plant;
    struct service *service;
    struct wire wires[WIRES_MAX];
    size_t wire_count;
    char log[LOG_SIZE]; /* starts afresh when full */
    size_t log_length, log_lines;
};

/* Lines "bus" (heater, heater2), "chiller", "ssa", "heatpump" and "oven"; blocks 1 to 6 in the
 * order heater, chiller, ssa, heatpump, oven, heater2; views 11 to 16. The result is static. */
const char *standard_config(const char *server_keys, const char *keys_of_every_device);

/* Each device of the configuration gets a frozen model of its driver's kind; a generic one, a
 * PAC46, as does the slave of each route, named as in "unit20". */
struct world *world_create(const char *config);
void world_destroy(struct world *world);
/* False if the configuration is refused. */
bool world_reload(struct world *world, const char *config);

void world_run(struct world *world, usec_t duration);
/* Moves to the next timer, but not past `limit`, and runs it. */
void world_step(struct world *world, usec_t limit);

struct slave *world_slave(struct world *world, const char *name);
const struct device_status *world_status(struct world *world, const char *name);
/* The writes that reached a device since the last call, as "6:774=425 16:2=1,2". Static. */
const char *world_take_writes(struct world *world, const char *name);
unsigned world_log_count(const struct world *world, const char *text);
