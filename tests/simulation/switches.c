#include "simulation.h"

#include <mbgate/base/memory.h>

#include <string.h>

#define OPERATION 0x42
#define CHILLER_VIEW 12

enum move {
    START,
    START_IN_VIEW,
    STOP,
    STOP_IN_VIEW,
    RESET_ALARM,
    REQUEST_REMOTE,
    NO_MOVE,
};

/* An operator who works the chiller in quick bursts. */
struct switcher {
    struct simulation *simulation;
    struct client *client;
    struct timer timer;
    enum move move;
    usec_t stands_until; /* a stop that got 0B may be repeated */
    bool took_stop;      /* the chiller, during this move */
    bool stopped;        /* by a stop that was confirmed, and that no start has followed */
};

bool switches_note_write(struct simulation *simulation, const struct slave *slave,
                         const struct request *request, bool executed)
{
    struct switcher *switcher = simulation->switcher;
    if (strcmp(slave->name, "chiller") != 0 || request->span.address != OPERATION)
        return false;
    bool runs = get_be16(request->data) & 1;
    if (switcher->move == NO_MOVE && (runs || simulation->world->now > switcher->stands_until))
        violated(simulation, "nobody asked for a write to the chiller's operation word");
    if (runs && switcher->stopped)
        violated(simulation, "a confirmed stop of the chiller was undone");
    switcher->took_stop = executed && !runs;
    return true;
}

static void on_answered(struct client *client)
{
    struct switcher *switcher = client->context;
    struct simulation *simulation = switcher->simulation;
    bool stops = switcher->move == STOP || switcher->move == STOP_IN_VIEW;
    if (stops && client->outcome == EXCEPTION_NO_ANSWER)
        switcher->stands_until = simulation->world->now + 75 * SECOND;
    if (stops && !client->outcome && switcher->took_stop) {
        switcher->stopped = true;
        simulation->stops++;
    }
    switcher->move = NO_MOVE;
    arm_within(simulation, &switcher->timer, 0,
               random_percent(&simulation->random, 70) ? 1500 : 120000);
}

static void on_timer(void *owner)
{
    struct switcher *switcher = owner;
    if (switcher->simulation->calm)
        return;
    enum move move = switcher->move =
        (enum move)random_between(&switcher->simulation->random, START, REQUEST_REMOTE);
    switcher->took_stop = false;
    switcher->stopped &= move > START_IN_VIEW;
    if (move == START || move == STOP)
        client_start_set(switcher->client, "chiller.run", move == START);
    else if (move < RESET_ALARM)
        client_start_write(switcher->client, CHILLER_VIEW, MODBUS_FC_WRITE_SINGLE_REGISTER,
                           span_of(SPACE_HOLDING, OPERATION, 1),
                           &(uint16_t){move == START_IN_VIEW});
    else
        client_start_set(switcher->client,
                         move == RESET_ALARM ? "chiller.reset_alarm" : "chiller.request_remote", 1);
}

void switches_start(struct simulation *simulation)
{
    struct switcher *switcher = simulation->switcher = allocate(1, sizeof *switcher);
    *switcher = (struct switcher){simulation, client_create(simulation->world), .move = NO_MOVE};
    switcher->client->answered = on_answered;
    switcher->client->context = switcher;
    timer_init(&switcher->timer, &simulation->world->clock, on_timer, switcher);
    arm_within(simulation, &switcher->timer, 0, 60000);
}

void switches_stop(struct simulation *simulation)
{
    timer_cancel(&simulation->switcher->timer);
    client_destroy(simulation->switcher->client);
    free(simulation->switcher);
}
