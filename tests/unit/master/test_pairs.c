/*
 * Every pair of a driver's commands and switches, in either order and repeated, through table and
 * view, against a device that is slow to follow or loses one request.
 */
#include "fixture.h"

#include <mbgate/base/memory.h>

#include <stdio.h>
#include <string.h>

#define VIEW 11
#define LOST_MAX 6

struct move {
    enum {
        NEUTRAL,
        START,
        STOP,
    } effect;
    const char *point; /* NULL: `address` in the view */
    int value;
    unsigned address;
};

struct machine {
    const char *keys;
    enum space space;
    unsigned address, mask, running; /* how the simulated device shows that it runs */
    bool start_is_firm;              /* success means that it will run */
    struct move prepare, moves[12];  /* a start and a stop first */
};

// clang-format off
static const struct machine chiller = {"driver=\"smc-hrl\";", SPACE_INPUT, 0x3C, 1, 1, true, {NEUTRAL, "request_remote", 1},
    {{START, "run", 1}, {STOP, "run", 0}, {START, NULL, 1, 0x42}, {STOP, NULL, 0, 0x42},
     {NEUTRAL, "reset_alarm", 1}, {NEUTRAL, "request_remote", 1}}};
static const struct machine amplifier = {"driver=\"rk-ssa\"; options={drain_voltage=40;};", SPACE_HOLDING, 12, 1, 1, false, {NEUTRAL, "target_drain_voltage", 45},
    {{START, "power_on", 1}, {STOP, "power_off", 1}, {START, "rf_enable", 1}, {STOP, "rf_enable", 0}, {STOP, NULL, 0, 1},
     {NEUTRAL, NULL, 1, 1}, {NEUTRAL, "reset_faults", 1}}};
static const struct machine heater = {"driver=\"shimaden-pac46\"; options={rated_current=100;};", SPACE_HOLDING, 0x310, 1, 0, true, {NEUTRAL, "control_input_override", 50},
    {{START, "stop_output", 0}, {STOP, "stop_output", 1}, {START, NULL, 0, 0x310}, {STOP, NULL, 1, 0x310},
     {NEUTRAL, "memory_mode", 1}}};
static const struct machine heat_pump = {"driver=\"sinclair\";", SPACE_HOLDING, 42, 0xFF, 0xAA, true, {NEUTRAL, "tank_setpoint", 50},
    {{START, "power", 1}, {STOP, "power", 0}, {START, NULL, 0xAA, 42}, {STOP, NULL, 0x55, 42},
     {NEUTRAL, "reset_faults", 1}, {NEUTRAL, "mode", 1}}};
static const struct machine oven = {"driver=\"yamato-type-v\";", SPACE_HOLDING, 6001, 1, 1, true, {NEUTRAL, "mode", 0},
    {{START, "run", 1}, {STOP, "run", 0}, {START, NULL, 1, 6001}, {STOP, NULL, 0, 6001}, {NEUTRAL, "mode", 0}}};
// clang-format on

static const struct machine *machine;
static struct trial {
    bool running, verified;
    int lag_ms, lost;
    const struct move *moves[2];
} trial;
static unsigned long trials;
static int requests;

static bool is_running(void)
{
    return (peek("m", machine->space, machine->address) & machine->mask) == machine->running;
}

static void expect(bool holds, const char *promise)
{
    if (!holds)
        fail_msg("%s: moves %td and %td, running %d, verified %d, lag %d ms, request %d lost; got "
                 "%s\n%s",
                 promise, trial.moves[0] - machine->moves, trial.moves[1] - machine->moves,
                 trial.running, trial.verified, trial.lag_ms, trial.lost,
                 world_slave(world, "m")->writes, world->log);
}

static struct mishap lose_one(struct slave *slave, const struct request *request)
{
    (void)slave;
    if (machine == &amplifier && request->writes && request->span.address == 3)
        expect(!is_running(), "the voltage changed under RF");
    return (struct mishap){++requests == trial.lost ? MISHAP_DEAF : MISHAP_NONE};
}

static int make(const struct move *move)
{
    char tag[64];
    if (!move->point)
        return client_write_word(client, VIEW, move->address, (unsigned)move->value);
    snprintf(tag, sizeof tag, "m.%s", move->point);
    return client_set(client, tag, move->value);
}

static void set_the_stage(void)
{
    char config[512];
    snprintf(config, sizeof config,
             "lines=({name=\"l\"; tcp=\"virtual.invalid\";}); devices=({name=\"m\"; line=\"l\"; "
             "block=1; unit=%d; poll_ms=5000; verify_writes=%d; %s});",
             VIEW, trial.verified, machine->keys);
    fixture_tear_down(NULL);
    world = world_create(config);
    client = client_create(world);
    assert_int_equal(make(&machine->prepare), 0);
    assert_int_equal(make(&machine->moves[!trial.running]), 0);
    world_run(world, machine == &amplifier ? 13 * SECOND : SECOND);
    assert_int_equal(is_running(), trial.running);
    world_take_writes(world, "m");
    control("m", "lag_ms", trial.lag_ms);
    world_slave(world, "m")->decide = lose_one;
    requests = 0;
}

static void run_trial(void)
{
    set_the_stage();
    bool may_run = trial.running;
    bool may_stand = !trial.running;
    for (size_t i = 0; i < COUNT_OF(trial.moves); i++) {
        size_t before = strlen(world_slave(world, "m")->writes);
        int outcome = make(trial.moves[i]);
        bool unsent = outcome == EXCEPTION_BUSY || outcome == EXCEPTION_NO_PATH;
        expect(outcome != UNANSWERED, "no answer");
        expect(!unsent || machine == &amplifier ||
                   strlen(world_slave(world, "m")->writes) == before,
               "\"not sent\" was untrue");
        if (trial.moves[i]->effect == START && !unsent) {
            may_run = true;
            may_stand &= outcome != 0 || !machine->start_is_firm;
        } else if (trial.moves[i]->effect == STOP && !unsent) {
            may_stand = true;
            may_run &= outcome != 0;
        }
    }
    world_run(world, 20 * SECOND);
    expect(may_run || !is_running(), "it runs, though nobody last asked for that");
    expect(may_stand || is_running(), "it stands, though nobody last asked for that");
    trials++;
}

static void try_all_pairs(const struct machine *which)
{
    static const int lags_ms[] = {0, 800, 4000};
    size_t count = 0;
    machine = which;
    trials = 0;
    while (machine->moves[count].point || machine->moves[count].address)
        count++;
    for (size_t pair = 0; pair < count * count; pair++) {
        for (int setting = 0; setting < 4 * (int)COUNT_OF(lags_ms); setting++) {
            trial = (struct trial){setting & 1,
                                   setting & 2,
                                   lags_ms[setting / 4],
                                   0,
                                   {&machine->moves[pair / count], &machine->moves[pair % count]}};
            for (; trial.lost <= (trial.lag_ms > SECOND / MILLISECOND ? 0 : LOST_MAX); trial.lost++)
                run_trial();
        }
    }
    print_message("# %lu trials\n", trials);
}

static void no_pair_surprises_the_chiller(void **state)
{
    (void)state;
    try_all_pairs(&chiller);
}

static void no_pair_surprises_the_amplifier(void **state)
{
    (void)state;
    try_all_pairs(&amplifier);
}

static void no_pair_surprises_the_heater(void **state)
{
    (void)state;
    try_all_pairs(&heater);
}

static void no_pair_surprises_the_heat_pump(void **state)
{
    (void)state;
    try_all_pairs(&heat_pump);
}

static void no_pair_surprises_the_oven(void **state)
{
    (void)state;
    try_all_pairs(&oven);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(no_pair_surprises_the_chiller), WORLD_TEST(no_pair_surprises_the_amplifier),
        WORLD_TEST(no_pair_surprises_the_heater),  WORLD_TEST(no_pair_surprises_the_heat_pump),
        WORLD_TEST(no_pair_surprises_the_oven),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
