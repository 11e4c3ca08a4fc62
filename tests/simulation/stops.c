#include "simulation.h"

#include <mbgate/base/memory.h>

#include <string.h>

/* A setting that the heater may be slow to follow, for pipelined requests to wait behind. */
#define SLOW_ADDRESS 0x303
#define HEATER_VIEW 11
#define PUMP_VIEW 17
/* A stop stands for 60 s. Its last try may begin just before that. */
#define STANDS_FOR (75 * SECOND)

/* The chiller is in switches.c, and the amplifier is in writers.c. */
static const struct machine {
    const char *device, *tag;
    int off; /* as the tag has it */
    unsigned address;
    uint16_t mask, off_word, on_word;
} machines[] = {
    {"heater", "heater.stop_output", 1, 0x310, 1, 1, 0},
    {"heatpump", "heatpump.power", 0, 42, 0xFF, 0x55, 0xAA},
    {"oven", "oven.run", 0, 6001, 1, 0, 1},
    {"pump", "pump.run", 0, 0x302, 1, 0, 1},
};

enum role {
    STOPPER,
    STARTER,
    BOOSTER, /* writes another bit of the pump's register */
    ROLE_COUNT,
};

/* One client, and its latest request. */
struct hand {
    struct panel *panel;
    enum role role;
    struct client *client;
    struct timer timer;
    usec_t asked_at;       /* NEVER while it has none */
    unsigned long freezes; /* as of then */
    int repeats;           /* left, while it is frozen and sends the same in every scan */
};

/* Clients that work one machine without knowing of each other. */
struct panel {
    struct simulation *simulation;
    const struct machine *machine;
    struct hand hands[ROLE_COUNT];
    usec_t started_at; /* when the gateway took up the latest start */
    /* Of the latest stop that the gateway has taken up. */
    usec_t asked_at, taken_at, answered_at;
    bool goes_next; /* it repeats no other, and nothing of it has reached the wire yet */
    bool heard, failed;
    usec_t may_repeat_until;
    usec_t unanswered_since; /* 0 unless the device has yet to hear a stop that got 0B */
    unsigned tries, answers; /* since then */
    bool joined;             /* an earlier such stop, whose 60 s may have been nearly over */
    struct timer audit;
};

#define EACH_PANEL(name, simulation) \
    for (struct panel * (name) = (simulation)->panels; \
         (name) < (simulation)->panels + COUNT_OF(machines); (name)++)

static usec_t now_of(const struct panel *panel)
{
    return panel->simulation->world->now;
}

static struct slave *slave_of(const struct panel *panel)
{
    return world_slave(panel->simulation->world, panel->machine->device);
}

static bool is_running(const struct panel *panel)
{
    uint16_t word = 0;
    model_peek(slave_of(panel)->model, SPACE_HOLDING, panel->machine->address, &word);
    return (word & panel->machine->mask) != panel->machine->off_word;
}

static bool is_asking(const struct panel *panel, enum role role)
{
    return panel->hands[role].asked_at != NEVER;
}

static bool has_a_stop(const struct simulation *simulation, const struct slave *slave)
{
    struct device *device = plant_find_device(simulation->world->plant, slave->name);
    return device && writer_is_stopping(device_writer(device));
}

/* Rule 1: a stop goes next. */
void stops_note_request(struct simulation *simulation, const struct slave *slave,
                        const struct request *request)
{
    EACH_PANEL (panel, simulation) {
        const struct slave *own = slave_of(panel);
        panel->answers += slave == own && simulation->mishap == MISHAP_NONE &&
                          now_of(panel) < panel->unanswered_since + MINUTE - 5 * SECOND;
        /* A suspend outlasts the stop's deadline. */
        if (!panel->goes_next || slave->wire != own->wire ||
            panel->hands[STOPPER].freezes != simulation->freezes)
            continue;
        /* A read of its own device may be one that the stop needs. */
        if (slave == own && (!request->writes || request->span.address == panel->machine->address))
            panel->goes_next = false;
        else if (slave == own || !has_a_stop(simulation, slave))
            violated(simulation, "a request to %s went ahead of a stop of %s", slave->name,
                     own->name);
    }
}

/* Rule 2: the gateway's own work never makes it fail. */
static void judge_answer(const struct hand *stopper, int outcome)
{
    struct simulation *simulation = stopper->panel->simulation;
    if (outcome == EXCEPTION_BUSY && stopper->freezes == simulation->freezes)
        violated(simulation, "a stop of %s got 06", stopper->panel->machine->device);
}

static bool asked_after_the_stop(const struct panel *panel, enum role role)
{
    return is_asking(panel, role) &&
           panel->hands[role].asked_at + ARRIVAL_UNCERTAINTY >= panel->asked_at;
}

/* Rule 3: an older start never follows it. Nor does a write of another bit undo it. */
static void judge_start(struct panel *panel)
{
    bool stands = panel->unanswered_since && now_of(panel) - panel->unanswered_since < 30 * SECOND;
    bool in_force = !panel->failed && panel->started_at < panel->taken_at;
    bool booster_may =
        is_asking(panel, BOOSTER) && !stands && (!in_force || asked_after_the_stop(panel, BOOSTER));
    if (!is_asking(panel, STARTER) && !is_asking(panel, BOOSTER))
        violated(panel->simulation, "nobody asked for a start of %s", panel->machine->device);
    else if (!asked_after_the_stop(panel, STARTER) && !booster_may)
        violated(panel->simulation, "an older start followed a stop of %s", panel->machine->device);
}

/* Rule 4: an unanswered stop is repeated, and shows as a fault in the end. */
static void audit(void *owner)
{
    struct panel *panel = owner;
    struct simulation *simulation = panel->simulation;
    const char *name = panel->machine->device;
    if (!panel->unanswered_since || !is_running(panel))
        return;
    if (panel->answers > 60 && !panel->tries && !panel->joined)
        violated(simulation, "an unanswered stop of %s was not repeated", name);
    else if (world_status(simulation->world, name)->alarm != ALARM_FAULT)
        violated(simulation, "an unanswered stop of %s was not repeated, nor shown as a fault",
                 name);
}

/* And the rest of rule 4: no other stop is. */
static void judge_stop(struct panel *panel)
{
    if (!is_asking(panel, STOPPER) && !is_asking(panel, BOOSTER) &&
        now_of(panel) > panel->may_repeat_until)
        violated(panel->simulation, "a stop of %s was sent when none stood",
                 panel->machine->device);
    panel->tries++;
    if (panel->simulation->mishap != MISHAP_DEAF) {
        panel->heard = true;
        panel->unanswered_since = 0;
    }
}

bool stops_note_write(struct simulation *simulation, const struct slave *slave,
                      const struct request *request)
{
    EACH_PANEL (panel, simulation) {
        const struct machine *machine = panel->machine;
        if (slave != slave_of(panel) || request->span.address != machine->address)
            continue;
        if ((get_be16(request->data) & machine->mask) == machine->off_word)
            judge_stop(panel);
        else
            judge_start(panel);
        return true;
    }
    return strcmp(slave->name, "heater") == 0 && request->span.address == SLOW_ADDRESS;
}

/* The gateway has come to the client's request. */
static void note_taken(struct hand *hand)
{
    struct panel *panel = hand->panel;
    struct simulation *simulation = panel->simulation;
    usec_t now = now_of(panel);
    if (hand->role == STARTER) {
        panel->started_at = now;
        panel->unanswered_since = 0;
    }
    /* After a suspend, a stop may be too old to count. */
    if (hand->role != STOPPER || hand->freezes != simulation->freezes)
        return;
    panel->asked_at = hand->asked_at;
    panel->taken_at = now;
    panel->heard = panel->failed = false;
    /* After a reload, the line may still belong to what is retiring. */
    panel->goes_next = now - panel->answered_at > 2 * SECOND && now > panel->may_repeat_until &&
                       now - simulation->reloaded_at > 20 * SECOND;
    simulation->first_stops += panel->goes_next;
}

static void note_stop_answered(struct hand *stopper, int outcome)
{
    struct panel *panel = stopper->panel;
    struct simulation *simulation = panel->simulation;
    usec_t now = now_of(panel);
    judge_answer(stopper, outcome);
    panel->goes_next = false;
    panel->answered_at = now;
    panel->failed = outcome != 0 && outcome != EXCEPTION_NO_ANSWER;
    if (outcome == 0)
        panel->unanswered_since = 0;
    if (outcome != EXCEPTION_NO_ANSWER)
        return;
    panel->joined = panel->unanswered_since ? panel->joined : now < panel->may_repeat_until;
    panel->may_repeat_until = now + STANDS_FOR;
    if (panel->heard || panel->unanswered_since || panel->started_at >= panel->taken_at ||
        stopper->freezes != simulation->freezes || !is_running(panel))
        return;
    panel->unanswered_since = now;
    panel->tries = panel->answers = 0;
    simulation->unanswered_stops++;
    timer_arm(&panel->audit, now + STANDS_FOR);
}

static void on_answered(struct client *client)
{
    struct hand *hand = client->context;
    struct simulation *simulation = hand->panel->simulation;
    if (hand->asked_at == NEVER)
        return; /* the request that was to go in front has been refused at once */
    if (client->pending) {
        note_taken(hand); /* this was the answer to the request in front of it */
        return;
    }
    if (hand->role == STOPPER)
        note_stop_answered(hand, client->outcome);
    hand->asked_at = NEVER;
    if (hand->repeats-- > 0)
        arm_within(simulation, &hand->timer, 0, 200);
    else
        arm_within(simulation, &hand->timer, 0,
                   random_percent(&simulation->random, 50) ? 3000 : 240000);
}

/* Through the table, the view or a map. */
static void switch_machine(struct hand *hand)
{
    struct simulation *simulation = hand->panel->simulation;
    const struct machine *machine = hand->panel->machine;
    const struct device_settings *device =
        settings_find_device(plant_settings(simulation->world->plant), machine->device);
    uint16_t value = (uint16_t)(hand->role == STOPPER ? machine->off : !machine->off);
    uint16_t word = hand->role == STOPPER ? machine->off_word : machine->on_word;
    int way = random_between(&simulation->random, 0, 2);
    if (way == 0)
        client_start_set(hand->client, machine->tag, value);
    else if (way == 1)
        client_start_write(hand->client, SWITCH_MAP_UNIT, MODBUS_FC_WRITE_SINGLE_REGISTER,
                           span_of(SPACE_HOLDING, (unsigned)(machine - machines), 1), &value);
    else if (device->unit == PUMP_VIEW)
        client_start_mask(hand->client, PUMP_VIEW, machine->address, 0xFFFE, word);
    else
        client_start_write(hand->client, (unsigned)device->unit, MODBUS_FC_WRITE_SINGLE_REGISTER,
                           span_of(SPACE_HOLDING, machine->address, 1), &word);
}

static void on_timer(void *owner)
{
    struct hand *hand = owner;
    struct simulation *simulation = hand->panel->simulation;
    uint64_t *random = &simulation->random;
    if (simulation->calm)
        return;
    if (hand->repeats < 0 && random_percent(random, 3))
        hand->repeats = random_between(random, 5, 40);
    if (random_percent(random, 25))
        client_start_write(hand->client, HEATER_VIEW, MODBUS_FC_WRITE_SINGLE_REGISTER,
                           span_of(SPACE_HOLDING, SLOW_ADDRESS, 1),
                           &(uint16_t){(uint16_t)random_between(random, 0, 1000)});
    hand->asked_at = simulation->world->now;
    hand->freezes = simulation->freezes;
    if (!hand->client->pending)
        note_taken(hand);
    if (hand->role == BOOSTER)
        client_start_set(hand->client, "pump.boost", random_between(random, 0, 1));
    else
        switch_machine(hand);
}

void stops_start(struct simulation *simulation)
{
    struct world *world = simulation->world;
    model_poke(world_slave(world, "oven")->model, SPACE_HOLDING, 6000, 0); /* a remote mode */
    model_poke(world_slave(world, "pump")->model, SPACE_HOLDING, 0x302, 0);
    simulation->panels = allocate(COUNT_OF(machines), sizeof *simulation->panels);
    EACH_PANEL (panel, simulation) {
        *panel = (struct panel){simulation, &machines[panel - simulation->panels]};
        timer_init(&panel->audit, &world->clock, audit, panel);
        for (enum role role = STOPPER; role < ROLE_COUNT; role++) {
            struct hand *hand = &panel->hands[role];
            *hand = (struct hand){panel, role, client_create(world), .asked_at = NEVER};
            hand->client->answered = on_answered;
            hand->client->context = hand;
            timer_init(&hand->timer, &world->clock, on_timer, hand);
            if (role != BOOSTER || strcmp(panel->machine->device, "pump") == 0)
                arm_within(simulation, &hand->timer, 0, 60000);
        }
    }
}

void stops_stop(struct simulation *simulation)
{
    EACH_PANEL (panel, simulation) {
        timer_cancel(&panel->audit);
        for (struct hand *hand = panel->hands; hand < panel->hands + ROLE_COUNT; hand++) {
            if (hand->client->pending)
                violated(simulation, "a write to %s was never answered", panel->machine->device);
            timer_cancel(&hand->timer);
            client_destroy(hand->client);
        }
    }
    free(simulation->panels);
}
