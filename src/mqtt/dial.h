/* One attempt to connect, up to the broker's answer. It waits, and so needs a thread. */
#pragma once

#include <mbgate/model/settings/mqtt.h>

#include <mosquitto.h>
#include <stdatomic.h>

#define CAUSE_SIZE 400

struct dial {
    struct mqtt_settings settings;
    struct mosquitto *client; /* with its will set */
    atomic_bool cancelled;

    bool greeted; /* a CONNECT packet may have gone out */
    bool accepted;
    char cause[CAUSE_SIZE]; /* unless accepted */
};

/* Leaves the client without callbacks. An interrupt gives up on the address that it is trying. */
void dial_run(struct dial *dial);
/* For a result of libmosquitto, with errno as it left it. */
const char *describe_failure(int result);
