/* The actions of one trip. Each is handed to its device in turn, where it stands like any stop. */
#pragma once

#include <mbgate/plant/failsafe/failsafe.h>

/* `ended` is called from the loop when some are no longer outstanding. It may destroy them. */
struct actions *actions_create(struct plant *plant, const struct action_place *const *places,
                               size_t count, void (*ended)(void *owner), void *owner);
/* Takes NULL. What has not been sent stays unsent. */
void actions_destroy(struct actions *actions);
/* Finds each action in the plant's new settings, or drops it. */
void actions_refresh(struct actions *actions);
/* Fills `places`, and returns how many there are. Takes NULL. */
size_t actions_outstanding(const struct actions *actions, const struct action_place **places);
bool actions_all_took_effect(const struct actions *actions);

struct action_place action_place_of(const struct settings *settings,
                                    const struct failsafe_action *action);
/* A line in the log and an event. */
void failsafe_announce(struct plant *plant, enum history_level level, const char *news);
