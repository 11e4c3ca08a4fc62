/* One attempt to connect, up to the broker's answer. It waits, and so needs a thread. */
#pragma once

#include "broker.h"

#include <mosquitto.h>
#include <stdatomic.h>

struct dial {
    struct mqtt_settings settings;
    struct mosquitto *client; /* with its will and protocol set */
    bool mqtt5;
    atomic_bool cancelled;

    bool answered, accepted;
    uint32_t packet_limit;
    struct broker_failure failure; /* unless accepted */
};

/* Leaves the client without callbacks. An interrupt gives up on the address that it is trying. */
void dial_run(struct dial *dial);
/* For a result of libmosquitto, with errno as it left it. */
const char *describe_failure(int result);
