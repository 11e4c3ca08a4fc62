/* What a device's file gives to the common model code, and the registers that it gets from it. */
#pragma once

#include "model.h"

#include <mbgate/base/memory.h>

/* A key is a space and an address in one number, so that a neighbour is key + 1. */
#define KEY(space, address) ((unsigned)(space) << 16 | (unsigned)(address))
#define COIL(address) KEY(SPACE_COIL, address)
#define HOLDING(address) KEY(SPACE_HOLDING, address)
#define INPUT(address) KEY(SPACE_INPUT, address)
#define BIT(number) (1U << (number))

/* Registers that exist. A table of these ends with a row of zeros. */
struct area {
    unsigned first, last;
};

/* Registers that a master may write. A table of these ends with a row of zeros. */
struct setting {
    unsigned first, last;
    int least, most, initial;
};

struct model_cell {
    double level; /* the value before rounding */
    uint16_t value;
    bool pinned;
};

#define LAGGING_MAX 64

/* A write that was confirmed, and takes effect later. */
struct lagging {
    usec_t at;
    unsigned key;
    int value;
};

/* The first member of each device's own state. */
struct model {
    const struct kind *kind;
    const struct area *areas;
    struct model_cell *cells;
    bool ethernet, frozen, started;
    usec_t now;
    double elapsed; /* seconds that the current step covers; 0 after a write */
    usec_t away_until;
    unsigned long stored_writes;

    unsigned stamp; /* one more than the address of a register that shows the time, or 0 */
    usec_t lag;
    struct lagging lagging[LAGGING_MAX];
    size_t lagging_count;
    usec_t busy_for, busy_after_write, busy_until; /* `busy_for` counts from the next request */
};

struct kind {
    struct model_traits traits;
    size_t size;
    unsigned functions;   /* BIT() of each function code */
    enum space one_space; /* if holding and input registers are the same */
    unsigned longest_read;
    uint8_t bad_address, bad_count, bad_value; /* exception codes */
    const struct area *areas, *ethernet_areas;
    const struct setting *settings;

    void (*start)(struct model *model);
    /* Brings the derived registers up to date. */
    void (*step)(struct model *model);
    /* Takes one value that is within its setting's range. Returns an exception code or 0. */
    unsigned (*write)(struct model *model, unsigned key, int value);
    bool (*control)(struct model *model, const char *name, long value);

    /* The rest are optional. */
    const char *(*objection)(const struct request *request);
    /* An exception code for a request that is refused although its registers exist, or 0. */
    unsigned (*refusal)(const struct request *request);
    void (*answered)(struct model *model);
    void (*poked)(struct model *model, unsigned key, int before);
};

extern const struct kind smc_hrl_kind, shimaden_pac46_kind, sinclair_kind, yamato_type_v_kind,
    rk_ssa_kind;

size_t cell_count(const struct area *areas);
/* NULL if there is no such register. The functions below it need one that exists. */
struct model_cell *cell_find(const struct model *model, unsigned key);
/* Signed. */
int cell_get(const struct model *model, unsigned key);
unsigned cell_bits(const struct model *model, unsigned key);
/* A master's doing: a change overrides a pin and removes it. */
void cell_store(struct model *model, unsigned key, long value);
/* The device's own doing: this and the following leave a pinned register alone. */
void cell_show(struct model *model, unsigned key, long value);
/* A slow quantity, with a time constant in seconds. It stands still while frozen. */
void cell_drift(struct model *model, unsigned key, double target, double lag);
/* A fast quantity, with a ripple as a fraction of it. It is exact while frozen. */
void cell_follow(struct model *model, unsigned key, double target, double ripple);
void cell_rescale(struct model *model, unsigned key, double factor);
/* A smooth wave between -1 and 1 that differs from key to key; 0 while frozen. */
double cell_wobble(const struct model *model, unsigned key);
