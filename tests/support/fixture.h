/* A cmocka fixture: the standard plant, online, with one client. */
#pragma once

#include "client.h"
#include "cmocka_all.h"

extern struct world *world;
extern struct client *client;

int fixture_set_up(void **state);
int fixture_tear_down(void **state);
/* Starts over with these keys on every device. */
void fixture_restart(const char *server_keys, const char *device_keys);
/*
 * Starts over with the generic device "m" alone on a line. `rows` are name,address,access. Its
 * registers 0300h, 0302h and 0304h hold 111, 222 and 333.
 */
void fixture_start_generic(const char *line, const char *rows, const char *keys);
/* Looks often at those three as a, b and c. Returns how often all were good; none may be wrong. */
unsigned fixture_watch_generic(usec_t duration);

/* The path of a file with this text. It lasts until the next call with that number, 0 or 1. */
const char *fixture_file(unsigned number, const char *text);

/* The standard plant with these keys on one device. The result is static. */
const char *config_with_keys(const char *device, const char *keys);
/* Reloads with that. */
void fixture_add_keys(const char *device, const char *keys);

#define WORLD_TEST(name) cmocka_unit_test_setup_teardown(name, fixture_set_up, fixture_tear_down)
#define assert_writes(device, expected) \
    assert_string_equal(world_take_writes(world, device), expected)
#define assert_state(device, expected) \
    assert_int_equal(world_status(world, device)->state, expected)

void poke(const char *device, enum space space, unsigned address, int value);
uint16_t peek(const char *device, enum space space, unsigned address);
void control(const char *device, const char *name, long value);
void stage(const char *device, enum mishap_kind kind, int amount, int count,
           bool (*strikes)(const struct request *));
