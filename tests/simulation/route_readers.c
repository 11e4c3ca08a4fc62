#include "simulation.h"

#include <mbgate/base/memory.h>

#define READERS 2

struct route_reader {
    struct simulation *simulation;
    struct client *client;
    struct timer timer;
    struct span span;
    usec_t asked_at;
};

static void on_answered(struct client *client)
{
    struct route_reader *reader = client->context;
    struct simulation *simulation = reader->simulation;
    const struct slave *slave = world_slave(simulation->world, "unit30");
    for (unsigned i = 0; client->outcome == 0 && i < reader->span.count; i++) {
        struct span at = span_of(SPACE_HOLDING, reader->span.address + i, 1);
        uint16_t word = get_be16(client->reply.bytes + 2 + 2 * i);
        simulation->routed_values++;
        if (!was_held_since(simulation, slave, at, word, reader->asked_at))
            violated(
                simulation,
                "a route served %u for address %u, which the device did not hold that recently",
                word, at.address);
    }
    arm_within(simulation, &reader->timer, 0, random_percent(&simulation->random, 50) ? 50 : 8000);
}

static void on_timer(void *owner)
{
    struct route_reader *reader = owner;
    uint64_t *random = &reader->simulation->random;
    reader->span = span_of(SPACE_HOLDING, (unsigned)random_between(random, 0x10B, 0x10E),
                           (unsigned)random_between(random, 1, 3));
    reader->asked_at = reader->simulation->world->now;
    client_start_read(reader->client, ROUTED_UNIT, reader->span);
}

void route_readers_start(struct simulation *simulation)
{
    simulation->route_readers = allocate(READERS, sizeof *simulation->route_readers);
    for (size_t i = 0; i < READERS; i++) {
        struct route_reader *reader = &simulation->route_readers[i];
        *reader = (struct route_reader){simulation, client_create(simulation->world)};
        reader->client->answered = on_answered;
        reader->client->context = reader;
        timer_init(&reader->timer, &simulation->world->clock, on_timer, reader);
        arm_within(simulation, &reader->timer, 0, 1000);
    }
}

void route_readers_stop(struct simulation *simulation)
{
    for (size_t i = 0; i < READERS; i++) {
        timer_cancel(&simulation->route_readers[i].timer);
        client_destroy(simulation->route_readers[i].client);
    }
    free(simulation->route_readers);
}
