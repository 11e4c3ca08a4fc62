/* The group `failsafe` of a checked configuration. */
#pragma once

#include <mbgate/model/settings/settings.h>

#define FAILSAFE_ACTIONS_MAX 64
#define ACTION_TAG_SIZE 128

struct failsafe_action {
    char tag[ACTION_TAG_SIZE]; /* no two are alike */
    char value[VALUE_TEXT_MAX];
    size_t device, point; /* by index */
};

struct failsafe_settings {
    unsigned timeout_ms;
    struct network_list clients;
    bool by_heartbeat, from_start, latch;
    size_t action_count;
    struct failsafe_action actions[];
};
