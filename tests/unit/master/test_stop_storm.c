/*
 * Random stops, starts, disconnects, reloads and trips in quick succession. The sanitizers and the
 * world's guard against a loop that spins judge each step. In the end, all must have come to rest.
 */
#include "fixture.h"
#include "random.h"

#include <mbgate/base/memory.h>

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#define SEEDS 150
#define MOVES 300
#define CLIENTS 4
#define LIST \
    "name,address,access,type\nrun,768.0,rw,bool\na,768.1,rw,bool\nb,768.2,rw,bool\nx,770,rw," \
    "u16\n"

static uint64_t seed;
static bool generic;
static struct client *clients[CLIENTS];

static unsigned below(size_t count)
{
    return (unsigned)random_between(&seed, 0, (int)count - 1);
}

#define ONE_OF(type, ...) \
    ((const type[]){__VA_ARGS__}[below(COUNT_OF(((const type[]){__VA_ARGS__})))])
typedef const char *text;

static const char *any_config(void)
{
    static char config[8192];
    char keys[128];
    bool writable = below(8);
    snprintf(keys, sizeof keys, "timeout_ms=%u; enabled=%d; %s", 300 + 100 * below(2), below(8) > 0,
             !writable             ? "writable=[];"
             : generic && below(4) ? "stops={run=0; x=0;};"
                                   : "");
    if (generic)
        snprintf(config, sizeof config,
                 "lines=({name=\"l\"; tcp=\"virtual.invalid\"; gap_ms=%u;}); devices=({name=\"m\"; "
                 "driver=\"generic\"; line=\"l\"; block=1; unit=11; %s options={points=\"%s\"; "
                 "table=\"holding\"; addressing=\"wire\";};});",
                 below(2), keys, fixture_file(0, ONE_OF(text, LIST, LIST "y,772,rw,u16\n")));
    else
        snprintf(config, sizeof config, "%s", standard_config("", keys));
    if (writable && below(3))
        snprintf(
            config + strlen(config), sizeof config - strlen(config),
            "failsafe={timeout_ms=1000; arm=\"start\"; latch=%u; clients=\"192.0.2.10\"; "
            "actions=(%s);};",
            below(2),
            generic
                ? "{tag=\"m.a\"; value=0;}, {tag=\"m.x\"; value=0;}"
                : ONE_OF(text, "{tag=\"ssa.power_off\"; value=1;}, {tag=\"chiller.run\"; value=1;}",
                         "{tag=\"ssa.rf_enable\"; value=0;}, {tag=\"ssa.dc_enable\"; value=0;}",
                         "{tag=\"ssa.power_on\"; value=1;}, {tag=\"ssa.reset_faults\"; value=1;}"));
    return config;
}

static void connect_client(size_t index)
{
    clients[index] = client_create(world);
    if (index == 0)
        inet_pton(AF_INET6, "::ffff:192.0.2.10", &clients[0]->session.address);
}

static void write_something(struct client *by)
{
    uint16_t words[4] = {(uint16_t)below(2), (uint16_t)below(2), (uint16_t)below(2),
                         (uint16_t)below(2)};
    const char *first =
        generic ? "m.run"
                : ONE_OF(text, "ssa.dc_enable", "ssa.power_on", "oven.mode", "chiller.run");
    if (below(2))
        client_start_set(by,
                         generic ? ONE_OF(text, "m.run", "m.a", "m.b", "m.x")
                                 : ONE_OF(text, "ssa.power_on", "ssa.power_off", "ssa.rf_enable",
                                          "ssa.dc_enable", "ssa.reset_faults", "chiller.run",
                                          "chiller.reset_alarm", "heater.stop_output", "oven.run",
                                          "heatpump.power"),
                         words[0]);
    else if (generic && below(2))
        client_start_mask(by, 11, 768, 0xFFF8 | below(8), below(8));
    else
        client_start_write(by, 1, 16,
                           span_of(SPACE_HOLDING, find_tag(world, first).address, generic ? 4 : 2),
                           words);
}

static void make_a_move(void)
{
    size_t index = below(CLIENTS);
    unsigned dice = below(20);
    struct slave *slave =
        world_slave(world, generic ? "m" : ONE_OF(text, "ssa", "ssa", "chiller", "oven", "heater"));
    if (dice < 11 && clients[index]->pending < PIPELINE_MAX) {
        write_something(clients[index]);
    } else if (dice == 11) {
        client_destroy(clients[index]);
        connect_client(index);
    } else if (dice < 15) {
        assert_true(world_reload(world, any_config()));
    } else if (dice < 18) {
        slave_stage(slave,
                    ONE_OF(enum mishap_kind, MISHAP_DEAF, MISHAP_MUTE, MISHAP_EXCEPTION,
                           MISHAP_IGNORED, MISHAP_DROP_LINK),
                    ONE_OF(int, 1, 4, 6, 10), (int)below(6), below(2) ? request_writes : NULL);
    } else if (dice == 18) {
        slave->wire->unplugged = !below(3);
        wire_break(slave->wire);
    }
    if (below(3))
        world_run(world, below(below(4) ? 30 : 1500) * MILLISECOND);
}

static void every_request_is_answered_and_all_comes_to_rest(void **state)
{
    (void)state;
    for (unsigned number = 1; number <= SEEDS; number++) {
        seed = number;
        generic = number % 2;
        fixture_tear_down(NULL);
        world = world_create(any_config());
        client = client_create(world);
        for (size_t i = 0; i < CLIENTS; i++)
            connect_client(i);
        for (unsigned move = 0; move < MOVES; move++)
            make_a_move();
        /* A failsafe's action may go on for ever, as on a chiller in local mode. */
        plant_wind_down(world->plant);
        world_run(world, MINUTE);
        bool at_rest = !plant_is_writing(world->plant);
        for (size_t i = 0; i < CLIENTS; i++) {
            at_rest &= clients[i]->pending == 0;
            client_destroy(clients[i]);
        }
        if (!at_rest)
            fail_msg("seed %u", number);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {WORLD_TEST(every_request_is_answered_and_all_comes_to_rest)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
