#include "simulation.h"

#include <mbgate/base/memory.h>

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define RECOVERY_TIME MINUTE

void violated(struct simulation *simulation, const char *format, ...)
{
    if (simulation->violation[0])
        return;
    int used = snprintf(simulation->violation, sizeof simulation->violation,
                        "at %.3f s: ", (double)simulation->world->now / SECOND);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(simulation->violation + used, sizeof simulation->violation - (size_t)used, format,
              arguments);
    va_end(arguments);
    if (sought_finding && !strstr(simulation->violation, sought_finding))
        simulation->violation[0] = '\0';
}

size_t slave_index(const struct simulation *simulation, const struct slave *slave)
{
    return (size_t)((slave->wire - simulation->world->wires) * SLAVES_MAX +
                    (slave - slave->wire->slaves));
}

void arm_within(struct simulation *simulation, struct timer *timer, int low_ms, int high_ms)
{
    timer_arm(timer, simulation->world->now +
                         random_between(&simulation->random, low_ms, high_ms) * MILLISECOND);
}

static void observe(struct slave *slave, const struct request *request, const struct pdu *reply)
{
    bool executed = reply && !(reply->bytes[0] & FC_EXCEPTION_FLAG);
    if (!request->writes && executed)
        readers_note_reply(slave->context, slave, request, reply);
    struct simulation *simulation = slave->context;
    bool is_action = request->writes && scada_note_write(simulation, slave, request);
    if (!is_action)
        stops_note_request(simulation, slave, request);
    if (request->writes && !is_action &&
        !switches_note_write(simulation, slave, request, executed) &&
        !stops_note_write(simulation, slave, request))
        writers_note_write(simulation, slave, request);
    simulation->mishap = MISHAP_DEAF; /* as for a request that never reaches its slave */
}

static void run(struct simulation *simulation, usec_t duration)
{
    struct world *world = simulation->world;
    for (usec_t end = world->now + duration; world->now < end && !simulation->violation[0];)
        world_step(world, end);
}

static void check_recovery(struct simulation *simulation)
{
    const struct settings *settings = plant_settings(simulation->world->plant);
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct device_settings *device = &settings->devices[i];
        const struct device_status *status = world_status(simulation->world, device->name);
        if (status->state != DEVICE_ONLINE || !readers_check_block(simulation, device))
            violated(simulation, "%s has not recovered: %s, %s", device->name,
                     device_state_name(status->state), status->cause);
    }
    if (plant_is_writing(simulation->world->plant))
        violated(simulation, "a write has never ended");
}

struct simulation *simulate(uint64_t seed, usec_t duration)
{
    struct simulation *simulation = allocate(1, sizeof *simulation);
    simulation->seed = simulation->random = seed;
    struct world *world = simulation->world = world_create(varied_config(simulation));
    for (struct wire *wire = world->wires; wire < world->wires + world->wire_count; wire++) {
        for (size_t i = 0; i < wire->slave_count; i++) {
            wire->slaves[i].observe = observe;
            wire->slaves[i].context = simulation;
        }
    }
    readers_start(simulation);
    route_readers_start(simulation);
    writers_start(simulation);
    switches_start(simulation);
    stops_start(simulation);
    scada_start(simulation);
    chronicle_start(simulation);
    troubles_start(simulation);

    run(simulation, duration);
    troubles_calm(simulation);
    run(simulation, RECOVERY_TIME);
    check_recovery(simulation);

    troubles_stop(simulation);
    chronicle_stop(simulation);
    scada_stop(simulation);
    stops_stop(simulation);
    switches_stop(simulation);
    writers_stop(simulation);
    route_readers_stop(simulation);
    readers_stop(simulation);
    world_destroy(world);
    simulation->world = NULL;
    return simulation;
}
