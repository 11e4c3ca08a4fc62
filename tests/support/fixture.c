#include "fixture.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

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

const char *fixture_file(unsigned number, const char *text)
{
    static int descriptors[2];
    static char paths[2][32];
    if (!descriptors[number])
        descriptors[number] = memfd_create("fixture", 0);
    assert_int_equal(ftruncate(descriptors[number], 0), 0);
    assert_int_equal(pwrite(descriptors[number], text, strlen(text), 0), strlen(text));
    snprintf(paths[number], sizeof paths[number], "/proc/self/fd/%d", descriptors[number]);
    return paths[number];
}

const char *config_with_keys(const char *device, const char *keys)
{
    static char config[4200];
    char name[64];
    const char *standard = standard_config("", "");
    snprintf(name, sizeof name, "name=\"%s\"; driver", device);
    int at = (int)(strstr(standard, name) - standard);
    snprintf(config, sizeof config, "%.*s%s%s", at, standard, keys, standard + at);
    return config;
}

void fixture_add_keys(const char *device, const char *keys)
{
    assert_true(world_reload(world, config_with_keys(device, keys)));
    world_run(world, 2 * SECOND);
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

void fixture_start_generic(const char *line, const char *rows, const char *keys)
{
    char list[1024];
    char config[512];
    snprintf(list, sizeof list, "name,address,access\n%s", rows);
    snprintf(config, sizeof config,
             "lines=({name=\"l\"; %s}); devices=({name=\"m\"; driver=\"generic\"; line=\"l\"; "
             "block=1; unit=11; %s options={points=\"%s\"; table=\"holding\";};});",
             line, keys, fixture_file(0, list));
    fixture_tear_down(NULL);
    world = world_create(config);
    client = client_create(world);
    for (unsigned i = 0; i < 3; i++)
        poke("m", SPACE_HOLDING, 0x300 + 2 * i, 111 * ((int)i + 1));
}

unsigned fixture_watch_generic(usec_t duration)
{
    unsigned complete = 0;
    for (usec_t end = world->now + duration; world->now < end; world_run(world, 20 * MILLISECOND)) {
        unsigned good = 0;
        for (int i = 0; i < 3; i++) {
            double value = client_get(client, (const char *[]){"m.a", "m.b", "m.c"}[i]);
            assert_true(isnan(value) || value == 111 * (i + 1));
            good += !isnan(value);
        }
        complete += good == 3;
    }
    return complete;
}
