#include "simulation.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <string.h>

#define DEVICE "heater2"
#define FAULT_WORD 262

/* Raises and clears a fault, and reads the history as it grows. */
struct chronicle {
    struct simulation *simulation;
    struct timer timer;
    bool faulty;
    usec_t faulty_since;
    uint64_t last_id, raised, trips;
    bool stands;
    char state[16];
};

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static void take_alarm(struct chronicle *chronicle, const struct history_event *event)
{
    struct simulation *simulation = chronicle->simulation;
    bool raised = starts_with(event->text, "raised");
    chronicle->raised += raised;
    if (strcmp(event->tag, DEVICE ".fuse_fault") != 0)
        return;
    if (raised == chronicle->stands)
        violated(simulation, "the history has \"%s\" twice in a row", event->text);
    chronicle->stands = raised;
    simulation->faults += raised;
    for (size_t i = 0; i < event->value_count; i++)
        if (event->values[i].read_at > chronicle->faulty_since)
            violated(simulation, "a fault's event has %s from after it", event->values[i].name);
}

static void read_news(struct chronicle *chronicle)
{
    struct simulation *simulation = chronicle->simulation;
    struct world *world = simulation->world;
    const struct device_status *status = world_status(world, DEVICE);
    struct history_event event;
    while (history_next(plant_history(world->plant), &(struct history_filter){""},
                        chronicle->last_id, &event)) {
        bool its_own = strcmp(event.device, DEVICE) == 0;
        chronicle->last_id = event.id;
        chronicle->trips += event.kind == HISTORY_FAILSAFE && event.level == HISTORY_FAULT;
        if (its_own && event.kind == HISTORY_ALARM)
            take_alarm(chronicle, &event);
        if (its_own && event.kind == HISTORY_STATE)
            text_copy(chronicle->state, sizeof chronicle->state, event.text);
    }
    if (status->alarm_count != chronicle->raised)
        violated(simulation, "the history and the alarm count disagree");
    if (failsafe_status(service_failsafe(world->service)).trips != chronicle->trips)
        violated(simulation, "the history and the count of trips disagree");
    if ((status->state == DEVICE_ONLINE || status->state == DEVICE_OFFLINE) &&
        !starts_with(chronicle->state, device_state_name(status->state)))
        violated(simulation, "the history does not say that " DEVICE " is %s",
                 device_state_name(status->state));
}

static void on_timer(void *owner)
{
    struct chronicle *chronicle = owner;
    struct simulation *simulation = chronicle->simulation;
    read_news(chronicle);
    chronicle->faulty = !chronicle->faulty && !simulation->calm;
    if (chronicle->faulty)
        chronicle->faulty_since = simulation->world->now;
    model_poke(world_slave(simulation->world, DEVICE)->model, SPACE_HOLDING, FAULT_WORD,
               chronicle->faulty);
    arm_within(simulation, &chronicle->timer, 100, chronicle->faulty ? 5000 : 30000);
}

void chronicle_start(struct simulation *simulation)
{
    struct chronicle *chronicle = simulation->chronicle = allocate(1, sizeof *chronicle);
    chronicle->simulation = simulation;
    timer_init(&chronicle->timer, &simulation->world->clock, on_timer, chronicle);
    arm_within(simulation, &chronicle->timer, 0, 30000);
}

void chronicle_stop(struct simulation *simulation)
{
    timer_cancel(&simulation->chronicle->timer);
    free(simulation->chronicle);
}
