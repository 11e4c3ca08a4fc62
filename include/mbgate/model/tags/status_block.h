/* The layout of block 0, which each table has: the gateway's own points and its devices' status. */
#pragma once

#include <mbgate/model/points/point.h>

/* The addresses of `gateway_points`. */
enum gateway_address {
    GATEWAY_HEARTBEAT = 0,
    GATEWAY_LAYOUT_VERSION = 1,
    GATEWAY_DEVICES_CONFIGURED = 2,
    GATEWAY_DEVICES_ANSWERING = 3,
    GATEWAY_CHECK_VALUE = 4,
    GATEWAY_UPTIME = 6,
    GATEWAY_CLIENTS = 8,
    FAILSAFE_STATE_ADDRESS = 900,
    FAILSAFE_HEARTBEAT_ADDRESS = 901,
    FAILSAFE_TRIPS_ADDRESS = 902,
    FAILSAFE_ACKNOWLEDGED_ADDRESS = 903,
};

/* The offsets of `device_status_points`. For the device in block N, they count from N * 10. */
enum status_offset {
    STATUS_STATE = 0,
    STATUS_ALARM = 1,
    STATUS_AGE = 2,
    STATUS_REPLY_TIME = 3,
    STATUS_REQUESTS = 4,
    STATUS_FAILURES = 6,
    STATUS_WRITE_RESULT = 8,
    STATUS_ALARM_COUNT = 9,
    STATUS_WORDS_PER_BLOCK = 10,
};

enum device_state {
    DEVICE_NONE,
    DEVICE_STARTING, /* until each of its reads has been tried, also after an outage */
    DEVICE_ONLINE,
    DEVICE_DEGRADED,
    DEVICE_OFFLINE,
    DEVICE_DISABLED,
};

enum failsafe_state {
    FAILSAFE_NONE,
    FAILSAFE_WAITING,
    FAILSAFE_ARMED,
    FAILSAFE_TRIPPED,
    FAILSAFE_OUTSTANDING, /* tripped, and an action has not taken effect yet */
    FAILSAFE_LATCHED,     /* fed again, and the trip has not been acknowledged */
};

/* Both lists are in order of address, and end with a NULL name. */
extern const struct point gateway_points[], device_status_points[];

const char *device_state_name(enum device_state state);
const char *alarm_level_name(enum alarm_level level);
const char *failsafe_state_name(enum failsafe_state state);

static inline bool device_state_answers(enum device_state state)
{
    return state == DEVICE_ONLINE || state == DEVICE_DEGRADED;
}
