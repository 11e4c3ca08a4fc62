#include "actions.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* How long the later actions wait for one that is under way. */
#define PATIENCE SECOND

struct action {
    struct actions *all;
    struct action_place place;
    const struct failsafe_action *wanted; /* in the present settings */
    struct action_ticket ticket;
    usec_t awaited_until; /* 0 until its turn has come */
    bool ended;
};

struct actions {
    struct plant *plant;
    struct timer timer;
    void (*ended)(void *owner);
    void *owner;
    size_t count;
    struct action list[];
};

#define EACH_ACTION(name, all) \
    for (struct action * (name) = (all)->list; (name) < (all)->list + (all)->count; (name)++)

struct action_place action_place_of(const struct settings *settings,
                                    const struct failsafe_action *action)
{
    struct action_place place = {.device = device_place_of(&settings->devices[action->device])};
    text_copy(place.tag, sizeof place.tag, action->tag);
    return place;
}

/* It belongs to the device on that line and address, under whatever name; failing that, its tag. */
static const struct failsafe_action *find_action(const struct settings *settings,
                                                 const struct action_place *place)
{
    const struct device_settings *device = settings_find_place(settings, &place->device);
    const struct failsafe_action *by_tag = NULL;
    const char *point = strchr(place->tag, '.');
    for (size_t i = 0; point && settings->failsafe && i < settings->failsafe->action_count; i++) {
        const struct failsafe_action *action = &settings->failsafe->actions[i];
        if (&settings->devices[action->device] == device &&
            strcmp(strchr(action->tag, '.'), point) == 0)
            return action;
        if (strcmp(action->tag, place->tag) == 0)
            by_tag = action;
    }
    return by_tag;
}

static void on_changed(struct action_ticket *ticket)
{
    timer_arm(&CONTAINER_OF(ticket, struct action, ticket)->all->timer, 0);
}

static void hand_over(struct action *action)
{
    const struct failsafe_action *wanted = action->wanted;
    struct device *device = plant_device(action->all->plant, wanted->device);
    const struct device_settings *settings = device_settings(device);
    action->ticket.state = ACTION_FAILING;
    if (settings->enabled)
        device_take_action(device, &settings->driver->points[wanted->point], wanted->value,
                           &action->ticket);
}

static void drop(struct action *action, const char *why)
{
    char news[REASON_SIZE];
    snprintf(news, sizeof news, "has dropped its action on %s: %s", action->place.tag, why);
    failsafe_announce(action->all->plant, HISTORY_WARNING, news);
    action->ticket.state = ACTION_DROPPED;
}

static bool holds_back_the_rest(const struct action *action, usec_t now)
{
    struct device *device = plant_device(action->all->plant, action->wanted->device);
    return action->ticket.state == ACTION_UNDER_WAY && now < action->awaited_until &&
           device_status(device)->state != DEVICE_OFFLINE;
}

static void look(void *owner)
{
    struct actions *actions = owner;
    usec_t now = clock_now(plant_clock(actions->plant));
    usec_t held_until = NEVER;
    bool some_ended = false;
    EACH_ACTION (action, actions) {
        if (action->ended)
            continue;
        if (action->wanted && !action->awaited_until && held_until == NEVER) {
            action->awaited_until = now + PATIENCE;
            hand_over(action);
        }
        if (action->ticket.state == ACTION_OVERRULED)
            drop(action, "a newer stop has overruled it");
        action->ended =
            action->ticket.state == ACTION_DONE || action->ticket.state == ACTION_DROPPED;
        some_ended |= action->ended;
        if (!action->ended && action->wanted && held_until == NEVER &&
            holds_back_the_rest(action, now))
            held_until = action->awaited_until;
    }
    timer_arm(&actions->timer, held_until);
    if (some_ended)
        actions->ended(actions->owner);
}

void actions_refresh(struct actions *actions)
{
    const struct settings *settings = plant_settings(actions->plant);
    EACH_ACTION (action, actions) {
        if (action->ended || action->ticket.state == ACTION_DONE ||
            action->ticket.state == ACTION_OVERRULED)
            continue;
        action_withdraw(&action->ticket);
        action->wanted = find_action(settings, &action->place);
        EACH_ACTION (earlier, actions)
            if (earlier < action && !earlier->ended && earlier->wanted == action->wanted)
                action->wanted = NULL;
        if (!action->wanted) {
            drop(action, "it is no longer in the configuration");
            continue;
        }
        action->place = action_place_of(settings, action->wanted);
        if (action->awaited_until)
            hand_over(action);
    }
    timer_arm(&actions->timer, 0);
}

struct actions *actions_create(struct plant *plant, const struct action_place *const *places,
                               size_t count, void (*ended)(void *owner), void *owner)
{
    struct actions *actions = allocate(1, sizeof *actions + count * sizeof *actions->list);
    *actions = (struct actions){plant, .ended = ended, .owner = owner, .count = count};
    for (size_t i = 0; i < count; i++)
        actions->list[i] = (struct action){actions, *places[i], .ticket.changed = on_changed};
    timer_init(&actions->timer, plant_clock(plant), look, actions);
    return actions;
}

void actions_destroy(struct actions *actions)
{
    if (!actions)
        return;
    EACH_ACTION (action, actions)
        action_withdraw(&action->ticket);
    timer_cancel(&actions->timer);
    free(actions);
}

size_t actions_outstanding(const struct actions *actions, const struct action_place **places)
{
    size_t count = 0;
    for (size_t i = 0; actions && i < actions->count; i++)
        if (!actions->list[i].ended)
            places[count++] = &actions->list[i].place;
    return count;
}

bool actions_all_took_effect(const struct actions *actions)
{
    for (size_t i = 0; i < actions->count; i++)
        if (actions->list[i].ticket.state != ACTION_DONE)
            return false;
    return true;
}
