/* The writes of one trip: in order, none holding up another, each until it has taken effect. */
#pragma once

#include <mbgate/plant/failsafe/failsafe.h>

/* `progressed` is called from the loop when one is no longer outstanding. It may destroy them. */
struct actions *actions_create(struct plant *plant, const char *const *tags, size_t count,
                               void (*progressed)(void *owner), void *owner);
/* Takes NULL. What has not been sent stays unsent. */
void actions_destroy(struct actions *actions);
/* Fills `tags`, and returns how many there are. */
size_t actions_outstanding(const struct actions *actions, const char **tags);
