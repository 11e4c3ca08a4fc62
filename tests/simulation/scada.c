#include "simulation.h"

#include <mbgate/base/memory.h>

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#define TIMEOUT (5 * SECOND)
#define HEARTBEAT_ROW 10 /* the rows of the two actions' points follow it */

static const struct {
    const char *device;
    struct span span;
} actions[] = {{"oven", {SPACE_HOLDING, 1023, 1}}, {"heatpump", {SPACE_COIL, 21, 1}}};

/* Feeds the failsafe, and now and then falls silent, or freezes and sends the same for ever. */
struct scada {
    struct simulation *simulation;
    struct client *client;
    struct client *logic; /* its second connection, which writes 0 where the actions write 1 */
    struct timer timer, scan;
    bool lost;
    uint16_t heartbeat;
    usec_t fed_at;
    unsigned long freezes; /* as of then */
    uint64_t trips;
    bool acted[COUNT_OF(actions)]; /* the device was sent its action, or has shown it */
};

static bool by_heartbeat(const struct simulation *simulation)
{
    return simulation->seed % 2;
}

static bool latches(const struct simulation *simulation)
{
    return simulation->seed % 3 == 0;
}

const char *failsafe_config(const struct simulation *simulation)
{
    static char text[512];
    snprintf(text, sizeof text,
             "failsafe={timeout_ms=5000; clients=\"192.0.2.10\"; feed=\"%s\"; latch=%d; actions=("
             "{tag=\"oven.event_1_end\"; value=1;}, {tag=\"heatpump.quiet_mode\"; value=1;});};",
             by_heartbeat(simulation) ? "heartbeat" : "request", latches(simulation));
    return text;
}

static struct failsafe_status status_of(const struct simulation *simulation)
{
    return failsafe_status(service_failsafe(simulation->world->service));
}

bool scada_note_write(struct simulation *simulation, const struct slave *slave,
                      const struct request *request)
{
    struct scada *scada = simulation->scada;
    struct failsafe_status status = status_of(simulation);
    uint16_t value;
    for (size_t i = 0; i < COUNT_OF(actions); i++) {
        if (strcmp(slave->name, actions[i].device) != 0 ||
            !span_equal(request->span, actions[i].span))
            continue;
        pdu_request_values(request, &value);
        if (!value && status.state > FAILSAFE_ARMED)
            violated(simulation, "the SCADA undid an action while the failsafe held");
        if (value && !status.latched &&
            (!scada->lost || simulation->world->now - scada->fed_at < TIMEOUT))
            violated(simulation, "the failsafe acted while it was fed");
        if (value && !status.outstanding_count)
            violated(simulation, "the failsafe acted again after it had finished");
        scada->acted[i] |= value;
        return true;
    }
    return false;
}

static bool has_acted(const struct scada *scada, size_t index)
{
    const struct slave *slave = world_slave(scada->simulation->world, actions[index].device);
    return scada->acted[index] || was_held_since(scada->simulation, slave, actions[index].span, 1,
                                                 scada->fed_at + TIMEOUT);
}

static void judge_silence(struct scada *scada)
{
    struct simulation *simulation = scada->simulation;
    struct failsafe_status status = status_of(simulation);
    uint64_t trips = status.trips - scada->trips;
    /* A gateway that was frozen itself gives the SCADA more time. */
    if (trips > scada->lost || (trips < scada->lost && scada->freezes == simulation->freezes))
        violated(simulation, "the failsafe tripped %d times %s", (int)trips,
                 scada->lost ? "for one loss" : "while it was fed");
    for (size_t i = 0; i < COUNT_OF(actions); i++)
        if (status.state == FAILSAFE_TRIPPED && !has_acted(scada, i))
            violated(simulation, "the failsafe finished without its action on %s",
                     actions[i].device);
    simulation->losses += (unsigned long)trips;
    scada->trips = status.trips;
}

static void send_scan(struct scada *scada)
{
    if (!scada->logic->pending)
        client_start_write(
            scada->logic, SWITCH_MAP_UNIT, MODBUS_FC_WRITE_MULTIPLE_REGISTERS,
            span_of(SPACE_HOLDING, HEARTBEAT_ROW + !by_heartbeat(scada->simulation),
                    2U + by_heartbeat(scada->simulation)),
            (uint16_t[]){by_heartbeat(scada->simulation) ? scada->heartbeat : 0, 0, 0});
}

static void on_frozen_scan(void *owner)
{
    struct scada *scada = owner;
    send_scan(scada);
    arm_within(scada->simulation, &scada->scan, 300, 3000);
}

static void feed(struct scada *scada)
{
    struct simulation *simulation = scada->simulation;
    if (by_heartbeat(simulation))
        client_write_word(scada->client, 1, FAILSAFE_HEARTBEAT_ADDRESS, ++scada->heartbeat);
    else
        client_start_read(scada->client, 1, span_of(SPACE_HOLDING, 0, 1));
    if (status_of(simulation).state == FAILSAFE_LATCHED && random_percent(&simulation->random, 50))
        client_write_word(scada->client, 1, FAILSAFE_ACKNOWLEDGED_ADDRESS, (uint16_t)scada->trips);
}

static void on_timer(void *owner)
{
    struct scada *scada = owner;
    struct simulation *simulation = scada->simulation;
    judge_silence(scada);
    feed(scada);
    scada->fed_at = simulation->world->now;
    scada->freezes = simulation->freezes;
    /* With feed = "request", a client that waits for its answer is not lost. */
    scada->lost = !simulation->calm && random_percent(&simulation->random, 2) &&
                  (by_heartbeat(simulation) || !scada->logic->pending);
    memset(scada->acted, 0, sizeof scada->acted);
    timer_cancel(&scada->scan);
    if (!scada->lost && !simulation->calm && random_percent(&simulation->random, 5))
        send_scan(scada);
    if (scada->lost && by_heartbeat(simulation))
        arm_within(simulation, &scada->scan, 0, 3000);
    if (scada->lost)
        arm_within(simulation, &scada->timer, 5100,
                   random_percent(&simulation->random, 40) ? 8000 : 120000);
    else
        arm_within(simulation, &scada->timer, 1000, 4990);
}

static struct client *connect_scada(struct world *world)
{
    struct client *client = client_create(world);
    inet_pton(AF_INET6, "::ffff:192.0.2.10", &client->session.address);
    return client;
}

void scada_start(struct simulation *simulation)
{
    struct world *world = simulation->world;
    struct scada *scada = simulation->scada = allocate(1, sizeof *scada);
    *scada = (struct scada){simulation, connect_scada(world), connect_scada(world)};
    timer_init(&scada->timer, &world->clock, on_timer, scada);
    timer_init(&scada->scan, &world->clock, on_frozen_scan, scada);
    arm_within(simulation, &scada->timer, 0, 60000);
}

void scada_stop(struct simulation *simulation)
{
    timer_cancel(&simulation->scada->timer);
    timer_cancel(&simulation->scada->scan);
    client_destroy(simulation->scada->client);
    client_destroy(simulation->scada->logic);
    free(simulation->scada);
}
