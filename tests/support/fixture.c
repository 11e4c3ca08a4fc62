#include "fixture.h"

struct world *world;
struct client *client;

static void start(const char *server_keys, const char *device_keys)
{
    world = world_create(standard_config(server_keys, device_keys));
    client = client_create(world);
    world_run(world, 2500 * MILLISECOND);
}

int fixture_set_up(void **state)
{
    (void)state;
    start("", "");
    return 0;
}

int fixture_tear_down(void **state)
{
    (void)state;
    client_destroy(client);
    world_destroy(world);
    return 0;
}

void fixture_restart(const char *server_keys, const char *device_keys)
{
    fixture_tear_down(NULL);
    start(server_keys, device_keys);
}

void poke(const char *device, enum space space, unsigned address, int value)
{
    assert_true(model_poke(world_slave(world, device)->model, space, address, (uint16_t)value));
}

uint16_t peek(const char *device, enum space space, unsigned address)
{
    uint16_t value = 0;
    assert_true(model_peek(world_slave(world, device)->model, space, address, &value));
    return value;
}

void control(const char *device, const char *name, long value)
{
    assert_true(model_control(world_slave(world, device)->model, name, value));
}

void stage(const char *device, enum mishap_kind kind, int amount, int count,
           bool (*strikes)(const struct request *))
{
    slave_stage(world_slave(world, device), kind, amount, count, strikes);
}
