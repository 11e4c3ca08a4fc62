#include "simulation.h"

#include <mbgate/base/memory.h>

#include <arpa/inet.h>
#include <string.h>

#define TIMEOUT (5 * SECOND)

const char failsafe_config[] =
    "failsafe={timeout_ms=5000; clients=\"192.0.2.10\"; actions=("
    "{tag=\"oven.event_1_end\"; value=1;}, {tag=\"heatpump.quiet_mode\"; value=1;});};";

static const struct {
    const char *device;
    struct span span;
} actions[] = {{"oven", {SPACE_HOLDING, 1023, 1}}, {"heatpump", {SPACE_COIL, 21, 1}}};

/* Feeds the failsafe, and now and then falls silent. */
struct scada {
    struct simulation *simulation;
    struct client *client;
    struct timer timer;
    bool lost;
    usec_t fed_at;
    unsigned long freezes; /* as of then */
    uint64_t trips;
    unsigned writes[COUNT_OF(actions)];
};

static struct failsafe_status status_of(const struct simulation *simulation)
{
    return failsafe_status(service_failsafe(simulation->world->service));
}

bool scada_note_write(struct simulation *simulation, const struct slave *slave,
                      const struct request *request)
{
    struct scada *scada = simulation->scada;
    for (size_t i = 0; i < COUNT_OF(actions); i++) {
        if (strcmp(slave->name, actions[i].device) != 0 ||
            !span_equal(request->span, actions[i].span))
            continue;
        if (!scada->lost || simulation->world->now - scada->fed_at < TIMEOUT)
            violated(simulation, "the failsafe acted while it was fed");
        if (status_of(simulation).state != FAILSAFE_OUTSTANDING)
            violated(simulation, "the failsafe acted again after it had finished");
        scada->writes[i]++;
        return true;
    }
    return false;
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
        if (status.state == FAILSAFE_TRIPPED && !scada->writes[i])
            violated(simulation, "the failsafe finished without its action on %s",
                     actions[i].device);
    simulation->losses += (unsigned long)trips;
    scada->trips = status.trips;
}

static void on_timer(void *owner)
{
    struct scada *scada = owner;
    struct simulation *simulation = scada->simulation;
    judge_silence(scada);
    client_start_read(scada->client, 1, span_of(SPACE_HOLDING, 0, 1));
    scada->fed_at = simulation->world->now;
    scada->freezes = simulation->freezes;
    scada->lost = !simulation->calm && random_percent(&simulation->random, 2);
    memset(scada->writes, 0, sizeof scada->writes);
    if (scada->lost)
        arm_within(simulation, &scada->timer, 5100,
                   random_percent(&simulation->random, 40) ? 8000 : 120000);
    else
        arm_within(simulation, &scada->timer, 1000, 4990);
}

void scada_start(struct simulation *simulation)
{
    struct scada *scada = simulation->scada = allocate(1, sizeof *scada);
    *scada = (struct scada){simulation, client_create(simulation->world)};
    inet_pton(AF_INET6, "::ffff:192.0.2.10", &scada->client->session.address);
    timer_init(&scada->timer, &simulation->world->clock, on_timer, scada);
    arm_within(simulation, &scada->timer, 0, 60000);
}

void scada_stop(struct simulation *simulation)
{
    timer_cancel(&simulation->scada->timer);
    client_destroy(simulation->scada->client);
    free(simulation->scada);
}
