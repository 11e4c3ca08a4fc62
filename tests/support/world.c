#include "world.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/config/config.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WALL_TIME_AT_ZERO 1798000000 /* 2026-12-23 04:26:40 UTC */
#define MOST_STEPS_IN_PLACE 100000

static struct world *logging_world;

const char *standard_config(const char *server_keys, const char *keys_of_every_device)
{
    static const char *const devices[] = {
        "name=\"heater\"; driver=\"shimaden-pac46\"; line=\"bus\"; options={rated_current=100;};",
        "name=\"chiller\"; driver=\"smc-hrl\"; line=\"chiller\";",
        "name=\"ssa\"; driver=\"rk-ssa\"; line=\"ssa\"; options={drain_voltage=40;};",
        "name=\"heatpump\"; driver=\"sinclair\"; line=\"heatpump\";",
        "name=\"oven\"; driver=\"yamato-type-v\"; line=\"oven\";",
        ("name=\"heater2\"; driver=\"shimaden-pac46\"; line=\"bus\"; address=2; "
         "options={rated_current=100;};"),
    };
    static char text[4096];
    snprintf(text, sizeof text,
             "server={%s};\n"
             "lines=({name=\"bus\"; serial=\"/virtual/1\"; baud=19200; format=\"8N1\";},\n"
             "{name=\"chiller\"; serial=\"/virtual/2\"; baud=19200; format=\"7E1\"; "
             "framing=\"ascii\";},\n"
             "{name=\"ssa\"; tcp=\"virtual.invalid\";},\n"
             "{name=\"heatpump\"; serial=\"/virtual/3\"; baud=9600; format=\"8N1\";},\n"
             "{name=\"oven\"; tcp=\"virtual.invalid:4001\"; framing=\"rtu\";});\ndevices=(",
             server_keys);
    for (size_t i = 0; i < COUNT_OF(devices); i++)
        text_append(text, sizeof text, "{%s block=%zu; unit=%zu; %s},\n", devices[i], i + 1, i + 11,
                    keys_of_every_device);
    text_append(text, sizeof text, ");\n");
    return text;
}

static usec_t world_now(const struct clock *clock)
{
    return CONTAINER_OF(clock, const struct world, clock)->now;
}

static time_t world_wall(const struct clock *clock)
{
    return (time_t)(WALL_TIME_AT_ZERO + world_now(clock) / SECOND);
}

static void keep_log(int priority, const struct log_subject *subject, const char *message)
{
    (void)priority;
    (void)subject;
    struct world *world = logging_world;
    if (getenv("MBGATE_TRACE"))
        fprintf(stderr, "%.3f %s\n", (double)world->now / SECOND, message);
    if (world->log_length + strlen(message) + 2 > LOG_SIZE)
        world->log_length = 0;
    world->log_length += (size_t)sprintf(world->log + world->log_length, "%s\n", message);
    world->log_lines++;
}

static void show_traffic(void *owner, const struct traffic *traffic)
{
    const struct world *world = owner;
    fprintf(stderr, "%.3f %s %s", (double)world->now / SECOND, traffic->line->name,
            traffic->result     ? result_name(traffic->result->result)
            : traffic->exchange ? "request"
                                : "stray");
    for (size_t i = 0; i < traffic->length; i++)
        fprintf(stderr, " %02X", traffic->bytes[i]);
    fputc('\n', stderr);
}

static struct wire *find_wire(struct world *world, const char *name)
{
    for (size_t i = 0; i < world->wire_count; i++)
        if (strcmp(world->wires[i].settings.name, name) == 0)
            return &world->wires[i];
    abort();
}

static struct transport *create_transport(void *context, const struct line_settings *settings)
{
    return wire_create_transport(find_wire(context, settings->name));
}

static struct settings *parse(const char *config)
{
    struct report report = {0};
    struct settings *settings = config_parse("world.conf", config, strlen(config), &report);
    for (size_t i = 0; !settings && i < report.count; i++)
        log_message(LOG_ERR, NO_SUBJECT, "%s", report.lines[i].text);
    report_release(&report);
    return settings;
}

static void apply(struct world *world, struct settings *settings)
{
    plant_apply(world->plant, settings);
    service_refresh(world->service);
    settings_release(settings);
}

struct world *world_create(const char *config)
{
    struct world *world = logging_world = allocate(1, sizeof *world);
    log_set_sink(keep_log);
    world->clock = (struct clock){.now = world_now, .wall = world_wall};
    world->now = 1000 * SECOND;
    struct settings *settings = parse(config);
    if (!settings) {
        fputs(world->log, stderr);
        abort();
    }
    for (size_t i = 0; i < settings->line_count; i++)
        wire_init(&world->wires[world->wire_count++], &world->clock, &settings->lines[i]);
    for (size_t i = 0; i < settings->device_count; i++)
        wire_add_slave(find_wire(world, settings->devices[i].line->name), &settings->devices[i]);
    for (const struct route_settings *route = settings->routes;
         route < settings->routes + settings->route_count; route++) {
        struct device_settings slave = {.driver = driver_find("shimaden-pac46"),
                                        .address = route->address};
        snprintf(slave.name, sizeof slave.name, "unit%u", route->unit);
        if (!route->broadcast)
            wire_add_slave(find_wire(world, route->line->name), &slave);
    }
    world->plant = plant_create(&world->clock, create_transport, world);
    if (getenv("MBGATE_TRACE"))
        plant_set_tap(world->plant, (struct line_tap){show_traffic, world});
    world->service = service_create(world->plant);
    apply(world, settings);
    return world;
}

void world_destroy(struct world *world)
{
    plant_destroy(world->plant);
    service_destroy(world->service);
    for (size_t i = 0; i < world->wire_count; i++)
        wire_release(&world->wires[i]);
    log_set_sink(log_to_stderr);
    free(world);
}

bool world_reload(struct world *world, const char *config)
{
    struct settings *settings = parse(config);
    if (settings)
        apply(world, settings);
    return settings != NULL;
}

void world_step(struct world *world, usec_t limit)
{
    usec_t next = usec_min(clock_next(&world->clock), limit);
    world->steps_in_place =
        next > world->now || limit <= world->now ? 0 : world->steps_in_place + 1;
    if (world->steps_in_place > MOST_STEPS_IN_PLACE) {
        fprintf(stderr, "The loop spins at %.3f s\n", (double)world->now / SECOND);
        abort();
    }
    world->now = usec_max(world->now, next);
    clock_run(&world->clock);
}

void world_run(struct world *world, usec_t duration)
{
    usec_t end = world->now + duration;
    while (world->now < end || clock_next(&world->clock) <= end)
        world_step(world, end);
}

struct slave *world_slave(struct world *world, const char *name)
{
    for (struct wire *wire = world->wires; wire < world->wires + world->wire_count; wire++)
        for (size_t i = 0; i < wire->slave_count; i++)
            if (strcmp(wire->slaves[i].name, name) == 0)
                return &wire->slaves[i];
    abort();
}

const struct device_status *world_status(struct world *world, const char *name)
{
    return device_status(plant_find_device(world->plant, name));
}

const char *world_take_writes(struct world *world, const char *name)
{
    static char writes[WRITES_TEXT_SIZE];
    struct slave *slave = world_slave(world, name);
    text_copy(writes, sizeof writes, slave->writes);
    slave->writes[0] = '\0';
    return writes;
}

unsigned world_log_count(const struct world *world, const char *text)
{
    unsigned count = 0;
    for (const char *at = world->log; (at = strstr(at, text)) != NULL; at++)
        count++;
    return count;
}
