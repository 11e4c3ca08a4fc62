#include "actions.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>

#define LOOK_INTERVAL (50 * MILLISECOND)
/* How long the later actions wait for one that is under way. */
#define PATIENCE SECOND
/* The pause doubles, since each try of a write that does not take may wear an EEPROM. */
#define FIRST_PAUSE SECOND
#define LONGEST_PAUSE (30 * SECOND)

struct action {
    char tag[ACTION_TAG_SIZE];
    enum {
        DUE,
        ASKED,
        ACCEPTED,
        FAILED,
        DONE,
    } phase;
    struct ticket ticket;
    usec_t first_tried_at, retry_at, pause;
    bool was_away; /* its device, when it last failed */
};

struct actions {
    struct plant *plant;
    struct timer timer;
    void (*progressed)(void *owner);
    void *owner;
    size_t count;
    struct action list[];
};

/* By its tag, because a reload may change or remove it. */
static const struct failsafe_action *find_action(const struct settings *settings, const char *tag)
{
    for (size_t i = 0; settings->failsafe && i < settings->failsafe->action_count; i++)
        if (strcmp(settings->failsafe->actions[i].tag, tag) == 0)
            return &settings->failsafe->actions[i];
    return NULL;
}

static void on_answered(struct ticket *ticket, const struct outcome *outcome,
                        const uint16_t *values)
{
    (void)values;
    CONTAINER_OF(ticket, struct action, ticket)->phase = outcome->code ? FAILED : ACCEPTED;
}

static void ask(struct action *action, struct device *device, const struct point *point,
                const char *value, usec_t now)
{
    static const uint16_t no_words[TEXT_WORDS_MAX];
    action->phase = ASKED;
    action->first_tried_at = usec_min(action->first_tried_at, now);
    device_write(device,
                 &(struct write_request){
                     .span = span_of(SPACE_HOLDING, point->offset, point_words(point)),
                     .values = no_words,
                     .text = value,
                     .client = "failsafe",
                     .client_allowed = true,
                     .verify = true,
                     .asked_at = now,
                 },
                 &action->ticket);
}

/* Returns whether the later actions should wait for this one. */
static bool advance(struct plant *plant, struct action *action, usec_t now)
{
    const struct failsafe_action *wanted = find_action(plant_settings(plant), action->tag);
    if (!wanted) {
        ticket_withdraw(&action->ticket);
        action->phase = DONE;
        return false;
    }
    struct device *device = plant_device(plant, wanted->device);
    const struct point *point = &device_settings(device)->driver->points[wanted->point];
    bool away = device_status(device)->state == DEVICE_OFFLINE;
    unsigned sequence = sequence_runs_behind(point->sequence)
                            ? device_image(device)->readings.sequence_state
                            : SEQUENCE_DONE;
    if (action->phase == ACCEPTED && sequence != SEQUENCE_RUNNING)
        action->phase = sequence == SEQUENCE_DONE ? DONE : FAILED;
    if (action->phase == FAILED) {
        action->phase = DUE;
        action->retry_at = now + action->pause;
        action->pause = usec_min(2 * action->pause, LONGEST_PAUSE);
    }
    if (action->phase == DUE && action->was_away && !away) {
        action->retry_at = now;
        action->pause = FIRST_PAUSE;
    }
    action->was_away = away || (action->was_away && action->phase != DUE);
    if (action->phase == DUE && now >= action->retry_at)
        ask(action, device, point, wanted->value, now);
    return (action->phase == ASKED || action->phase == ACCEPTED) && !away && !action->retry_at &&
           now - action->first_tried_at < PATIENCE;
}

static void look(void *owner)
{
    struct actions *actions = owner;
    usec_t now = clock_now(plant_clock(actions->plant));
    bool progressed = false;
    bool hold_back = false;
    for (struct action *action = actions->list;
         action < actions->list + actions->count && !hold_back; action++) {
        if (action->phase == DONE)
            continue;
        hold_back = advance(actions->plant, action, now);
        progressed |= action->phase == DONE;
    }
    timer_arm(&actions->timer, now + LOOK_INTERVAL);
    if (progressed)
        actions->progressed(actions->owner);
}

struct actions *actions_create(struct plant *plant, const char *const *tags, size_t count,
                               void (*progressed)(void *owner), void *owner)
{
    struct actions *actions = allocate(1, sizeof *actions + count * sizeof *actions->list);
    *actions = (struct actions){plant, .progressed = progressed, .owner = owner, .count = count};
    for (size_t i = 0; i < count; i++) {
        actions->list[i] = (struct action){
            .ticket.done = on_answered, .first_tried_at = NEVER, .pause = FIRST_PAUSE};
        text_copy(actions->list[i].tag, ACTION_TAG_SIZE, tags[i]);
    }
    timer_init(&actions->timer, plant_clock(plant), look, actions);
    timer_arm(&actions->timer, 0);
    return actions;
}

void actions_destroy(struct actions *actions)
{
    if (!actions)
        return;
    for (size_t i = 0; i < actions->count; i++)
        ticket_withdraw(&actions->list[i].ticket);
    timer_cancel(&actions->timer);
    free(actions);
}

size_t actions_outstanding(const struct actions *actions, const char **tags)
{
    size_t count = 0;
    for (size_t i = 0; actions && i < actions->count; i++)
        if (actions->list[i].phase != DONE)
            tags[count++] = actions->list[i].tag;
    return count;
}
