/* A Modbus client inside the world, on a real session. */
#pragma once

#include "world.h"

#define UNANSWERED (-1)
#define PIPELINE_MAX 4

struct client {
    struct world *world;
    struct session session;
    struct timer resume;
    struct pdu request, reply; /* of the latest answer */
    struct pdu pipeline[PIPELINE_MAX];
    size_t pending;                          /* requests in there */
    int outcome;                             /* UNANSWERED, 0, or the exception code */
    void (*answered)(struct client *client); /* optional */
    void *context;
};

/* Where a tag such as "heater.output_voltage" lives. */
struct tag {
    const struct device_settings *device;
    const struct point *point;
    unsigned address;
};

struct tag find_tag(const struct world *world, const char *name);

struct client *client_create(struct world *world);
void client_destroy(struct client *client);

/* These send a request, behind any that are pending. A cached read and a refusal are answered at
 * once. */
void client_send(struct client *client, unsigned unit, const struct pdu *request);
void client_start_read(struct client *client, unsigned unit, struct span span);
void client_start_write(struct client *client, unsigned unit, unsigned function, struct span span,
                        const uint16_t *values);
void client_start_mask(struct client *client, unsigned unit, unsigned address, unsigned and_mask,
                       unsigned or_mask);
/* FC23. */
void client_start_exchange(struct client *client, unsigned unit, struct span write,
                           const uint16_t *values, struct span read);
void client_start_set(struct client *client, const char *name, double number);
/* Runs the world until the last answer is there, and returns `outcome`. */
int client_finish(struct client *client);

int client_set(struct client *client, const char *tag, double value);
int client_write_word(struct client *client, unsigned unit, unsigned address, unsigned word);
/* NaN if the read fails; `outcome` then says how. */
double client_get(struct client *client, const char *name);
