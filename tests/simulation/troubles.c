#include "simulation.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <string.h>

/* A spell of trouble on one slave. */
struct trouble {
    usec_t until;
    int percent;
    enum mishap_kind kind; /* MISHAP_NONE: a mixture */
    bool one_request;      /* only reads that start at `address` */
    int address;
};

const char *varied_config(struct simulation *simulation)
{
    uint64_t *random = &simulation->random;
    static const char *const keys[] = {"poll_ms=2000;", "poll_ms=3000; slow_poll_ms=20000;",
                                       "poll_ms=2000; retries=0; settle_ms=4500;",
                                       "poll_ms=2500; timeout_ms=400;",
                                       "poll_ms=1000; slow_poll_ms=30000;"};
    static const char *const edits[][2] = {
        {"\"/virtual/1\";", "\"/virtual/1\"; gap_ms=5;"}, /* replaces a line */
        {"address=2; options={rated_current=100;}",
         "address=2; options={rated_current=200;}"}, /* a device */
        {"\"virtual.invalid\";", "\"virtual.invalid\"; gap_ms=1;"},
        {"framing=\"rtu\";", "framing=\"rtu\"; gap_ms=6;"},
        {"line=\"ssa\";", "line=\"ssa\"; quirks=[\"transaction-id\"];"},
        {"quirks=[", "quirks=[\"unit-id\", \"length\", "},
        {"driver=\"yamato-type-v\";", "driver=\"yamato-type-v\"; quirks=\"unit-id\";"},
    };
    static char text[4096];
    text_copy(text, sizeof text,
              standard_config("", keys[random_between(random, 0, COUNT_OF(keys) - 1)]));
    /* A device without a driver of its own joins the end of the list, and the shared line. */
    *strrchr(text, ')') = '\0';
    text_append(text, sizeof text,
                "{name=\"pump\"; driver=\"generic\"; line=\"bus\"; address=4; block=7; unit=17; "
                "poll_ms=3000; timeout_ms=300; stops={run=0;}; "
                "options={points=\"%s/pump.csv\"; addressing=\"wire\";};});",
                SIMULATION_FOLDER);
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        char *at = strstr(text, edits[i][0]);
        char rest[sizeof text];
        if (!at || !random_percent(random, 25))
            continue;
        text_copy(rest, sizeof rest, at + strlen(edits[i][0]));
        snprintf(at, sizeof text - (size_t)(at - text), "%s%s", edits[i][1], rest);
    }
    text_append(text, sizeof text,
                "%s routes=({unit=30; line=\"bus\"; address=3; writable=true; timeout_ms=700; "
                "retries=%d;});",
                failsafe_config(simulation), random_between(random, 0, 1));
    text_append(text, sizeof text,
                "maps=({unit=%d; file=\"%s/map.csv\";}, {unit=%d; file=\"%s/switches.csv\";});",
                MAP_UNIT, SIMULATION_FOLDER, SWITCH_MAP_UNIT, SIMULATION_FOLDER);
    return text;
}

/* A slave bends its replies as far as its quirks allow, and now and then as any device may. */
static struct habits choose_habits(struct simulation *simulation, const struct slave *slave)
{
    const struct device_settings *device =
        settings_find_device(plant_settings(simulation->world->plant), slave->name);
    unsigned quirks = device ? device->quirks : 0;
    int dice = random_between(&simulation->random, -1, 20);
    return (struct habits){
        .fixes_transaction = quirks & QUIRK_TRANSACTION_ID,
        .fixes_unit = quirks & QUIRK_UNIT_ID,
        .unit = 255,
        .padding = dice > 2 && dice <= 6 ? dice - 2 : 0,
        .miscount = quirks & QUIRK_LENGTH ? 256
                    : dice <= 2           ? dice
                                          : 0,
    };
}

static struct mishap choose_mishap(struct slave *slave, const struct request *request)
{
    struct simulation *simulation = slave->context;
    struct trouble *trouble = &simulation->troubles[slave_index(simulation, slave)];
    uint64_t *random = &simulation->random;
    slave->habits = choose_habits(simulation, slave);
    if (simulation->world->now >= trouble->until)
        return (struct mishap){MISHAP_NONE};
    if (trouble->one_request && trouble->address < 0 && request->span.count > 1)
        trouble->address = request->span.address;
    bool spared = trouble->one_request &&
                  (request->span.address != trouble->address || request->span.count == 1);
    if (spared || !random_percent(random, trouble->percent))
        return (struct mishap){MISHAP_NONE};
    /* Another master gets in first, with a read whose reply looks like ours. */
    if (++simulation->mishaps % 5 == 0 && slave->wire->settings.framing != FRAMING_MBAP &&
        function_reads(request->function)) {
        struct span beside = request->span;
        beside.address++;
        wire_read_as_other_master(slave, beside, 0);
    }
    enum mishap_kind kind =
        trouble->kind ? trouble->kind
                      : (enum mishap_kind)random_between(random, 1, MISHAP_KIND_COUNT - 1);
    static const int codes[] = {EXCEPTION_FAILURE, EXCEPTION_BUSY, EXCEPTION_NO_PATH};
    if (kind == MISHAP_EXCEPTION)
        return (struct mishap){kind, codes[random_between(random, 0, COUNT_OF(codes) - 1)]};
    /* Mostly just after a timeout, where it does the most harm. */
    return (struct mishap){kind,
                           random_between(random, 250, random_percent(random, 60) ? 600 : 3500)};
}

static struct mishap decide(struct slave *slave, const struct request *request)
{
    struct mishap mishap = choose_mishap(slave, request);
    ((struct simulation *)slave->context)->mishap = mishap.kind;
    return mishap;
}

static void change_a_value(struct simulation *simulation)
{
    static const struct {
        const char *device;
        enum space space;
        int first, last, highest;
    } ranges[] = {
        {"heater", SPACE_HOLDING, 0x10B, 0x11B, 1000},
        {"heater2", SPACE_HOLDING, 0x10B, 0x11B, 1000},
        {"unit30", SPACE_HOLDING, 0x10B, 0x11B, 1000},
        {"chiller", SPACE_INPUT, 0x32, 0x37, 100},
        {"heatpump", SPACE_HOLDING, 142, 143, 100},
        {"oven", SPACE_INPUT, 130, 136, 999},
        {"ssa", SPACE_HOLDING, 102, 102, 990},
    };
    uint64_t *random = &simulation->random;
    for (size_t i = 0; i < COUNT_OF(ranges); i++)
        model_poke(world_slave(simulation->world, ranges[i].device)->model, ranges[i].space,
                   (unsigned)random_between(random, ranges[i].first, ranges[i].last),
                   (uint16_t)random_between(random, 0, ranges[i].highest));
}

/* As when the machine is suspended: clients may be served before any timer has run. */
static void freeze_process(struct simulation *simulation)
{
    simulation->freezes++;
    simulation->world->now += random_between(&simulation->random, 5, 45) * SECOND;
    const struct settings *settings = plant_settings(simulation->world->plant);
    for (size_t i = 0; i < settings->device_count; i++)
        readers_check_block(simulation, &settings->devices[i]);
}

/* The device becomes slow to follow, or busy, or is itself again. */
static void change_pace(struct simulation *simulation, const struct slave *slave)
{
    static const char *const controls[] = {"lag_ms", "busy_ms", "busy_after_write_ms"};
    uint64_t *random = &simulation->random;
    for (size_t i = 0; i < COUNT_OF(controls); i++)
        model_control(slave->model, controls[i],
                      random_percent(random, 30) ? random_between(random, 1, i ? 1500 : 4000) : 0);
}

static void on_fault_timer(void *owner)
{
    struct simulation *simulation = owner;
    struct world *world = simulation->world;
    uint64_t *random = &simulation->random;
    struct wire *wire = &world->wires[random_between(random, 0, (int)world->wire_count - 1)];
    struct slave *slave = &wire->slaves[random_between(random, 0, (int)wire->slave_count - 1)];
    int dice = random_between(random, 1, 100);
    change_a_value(simulation);
    if (wire->unplugged) {
        wire->unplugged = false;
        wire->echoes =
            line_is_serial(&wire->settings) && random_percent(random, 30); /* another adapter */
    } else if (dice <= 8) {
        wire->unplugged = true;
        wire_break(wire);
    } else if (dice <= 14) {
        wire_break(wire);
    } else if (dice <= 17) {
        wire->deaf = true;
    } else if (dice <= 19) {
        freeze_process(simulation);
    } else if (dice <= 35) {
        change_pace(simulation, slave);
    } else {
        static const enum mishap_kind favourites[] = {MISHAP_NONE, MISHAP_NONE, MISHAP_LATE,
                                                      MISHAP_DEAF};
        simulation->troubles[slave_index(simulation, slave)] = (struct trouble){
            .until = world->now + random_between(random, 1, 120) * SECOND,
            .percent = random_percent(random, 25) ? 100 : random_between(random, 5, 50),
            .kind = favourites[random_between(random, 0, COUNT_OF(favourites) - 1)],
            .one_request = random_percent(random, 20),
            .address = -1,
        };
    }
    arm_within(simulation, &simulation->fault_timer, 100, 40000);
}

static void on_reload_timer(void *owner)
{
    struct simulation *simulation = owner;
    bool broken = random_percent(&simulation->random, 15);
    if (world_reload(simulation->world,
                     broken ? "devices = ({ name = 1; });" : varied_config(simulation)) == broken)
        violated(simulation, "a reload was misjudged");
    simulation->reloads++;
    simulation->reloaded_at = simulation->world->now;
    arm_within(simulation, &simulation->reload_timer, 1,
               random_percent(&simulation->random, 30) ? 500 : 400000);
}

void troubles_start(struct simulation *simulation)
{
    struct world *world = simulation->world;
    simulation->troubles = allocate(WIRES_MAX * SLAVES_MAX, sizeof *simulation->troubles);
    for (struct wire *wire = world->wires; wire < world->wires + world->wire_count; wire++)
        for (size_t i = 0; i < wire->slave_count; i++)
            wire->slaves[i].decide = decide;
    timer_init(&simulation->fault_timer, &world->clock, on_fault_timer, simulation);
    timer_init(&simulation->reload_timer, &world->clock, on_reload_timer, simulation);
    arm_within(simulation, &simulation->fault_timer, 0, 10000);
    arm_within(simulation, &simulation->reload_timer, 0, 100000);
}

void troubles_calm(struct simulation *simulation)
{
    simulation->calm = true;
    timer_cancel(&simulation->fault_timer);
    timer_cancel(&simulation->reload_timer);
    memset(simulation->troubles, 0, WIRES_MAX * SLAVES_MAX * sizeof *simulation->troubles);
    /* A deaf adapter stays so: getting out of that is the gateway's job. */
    for (size_t i = 0; i < simulation->world->wire_count; i++)
        simulation->world->wires[i].unplugged = false;
}

void troubles_stop(struct simulation *simulation)
{
    free(simulation->troubles);
}
