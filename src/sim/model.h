/* A simulated device. Pure: no I/O, and time is passed in. */
#pragma once

#include <mbgate/base/clock.h>
#include <mbgate/modbus/pdu.h>

/* The control `stamp` makes a register show when the request came, on this scale. */
#define STAMP_UNIT 100
#define STAMP_RANGE 30000

struct model;

/* How a kind of device behaves on its line. */
struct model_traits {
    const char *name;
    const char *gateway_options; /* what its driver has to be told, or NULL */
    unsigned factory_baud;
    usec_t reply_delay;
    usec_t pause;   /* from its reply to its own next request */
    usec_t release; /* from its reply to any request on the line */
    bool hears_broadcasts;
    bool any_unit_on_ethernet;
    bool behind_xport; /* one connection, split replies, and a reboot takes the link down */
};

/* smc-hrl, shimaden-pac46, sinclair, yamato-type-v or rk-ssa; NULL for any other kind. */
struct model *model_create(const char *kind, bool ethernet);
void model_destroy(struct model *model);
const struct model_traits *model_traits(const struct model *model);

/* False if the device stays silent, because it is restarting. */
bool model_answer(struct model *model, usec_t now, const struct pdu *request, struct pdu *reply);
/* Why no master should ever send this request to the device, or NULL. */
const char *model_objection(const struct model *model, const struct pdu *request);
/* Lets the physics run. One long step does as well as many short ones. */
void model_advance(struct model *model, usec_t now);

/* These two are false if there is no such register. */
bool model_peek(const struct model *model, enum space space, unsigned address, uint16_t *value);
/* Also pins the register against the physics, until a master's write or reset changes it. */
bool model_poke(struct model *model, enum space space, unsigned address, uint16_t value);
/* Stops drift and ripple. Status, outputs and faults still follow commands. */
void model_freeze(struct model *model, bool frozen);
/* Sets what has no register (see docs/simulator.md). False for an unknown name or a bad value. */
bool model_control(struct model *model, const char *name, long value);

/* Writes to EEPROM or FRAM so far. */
unsigned long model_stored_writes(const struct model *model);
/* The end of the latest restart. */
usec_t model_away_until(const struct model *model);
