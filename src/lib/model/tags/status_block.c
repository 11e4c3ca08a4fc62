#include <mbgate/model/tags/status_block.h>

// clang-format off
/* Each list of choices is in order of value, from 0. */
static const struct choice device_states[] = {
    {DEVICE_NONE, "none"}, {DEVICE_STARTING, "starting"}, {DEVICE_ONLINE, "online"},
    {DEVICE_DEGRADED, "degraded"}, {DEVICE_OFFLINE, "offline"}, {DEVICE_DISABLED, "disabled"}, {0, NULL}};
static const struct choice alarm_levels[] = {
    {ALARM_NONE, "none"}, {ALARM_WARNING, "warning"}, {ALARM_FAULT, "fault"}, {ALARM_UNKNOWN, "unknown"}, {0, NULL}};
static const struct choice failsafe_states[] = {
    {FAILSAFE_NONE, "none"}, {FAILSAFE_WAITING, "waiting"}, {FAILSAFE_ARMED, "armed"},
    {FAILSAFE_TRIPPED, "tripped"}, {FAILSAFE_OUTSTANDING, "outstanding"}, {FAILSAFE_LATCHED, "latched"}, {0, NULL}};

const struct point gateway_points[] = {
    {"heartbeat",          "Counts seconds, and wraps",                               .offset = GATEWAY_HEARTBEAT, .restless = true},
    {"layout_version",     "Version of the address layout",                           .offset = GATEWAY_LAYOUT_VERSION},
    {"devices_configured", "Devices in the configuration",                            .offset = GATEWAY_DEVICES_CONFIGURED},
    {"devices_answering",  "Devices that are online or degraded",                     .offset = GATEWAY_DEVICES_ANSWERING},
    {"check_value",        "Always 123456.0, to check word order and address base",   .offset = GATEWAY_CHECK_VALUE, .type = TYPE_F32},
    {"uptime",             "Time since the gateway started",                     "s", .offset = GATEWAY_UPTIME, .type = TYPE_U32, .restless = true},
    {"clients",            "Connected Modbus clients",                                .offset = GATEWAY_CLIENTS, .restless = true},
    {"failsafe_state",     "State of the failsafe",                                   .offset = FAILSAFE_STATE_ADDRESS, .choices = failsafe_states},
    {"failsafe_heartbeat", "The failsafe's clients feed it by changing this",         .offset = FAILSAFE_HEARTBEAT_ADDRESS, .access = ACCESS_READ_WRITE, .restless = true},
    {"failsafe_trips",     "Counts the failsafe's trips, and wraps",                  .offset = FAILSAFE_TRIPS_ADDRESS},
    {"failsafe_acknowledged", "Write failsafe_trips here to end the failsafe's latch", .offset = FAILSAFE_ACKNOWLEDGED_ADDRESS, .access = ACCESS_READ_WRITE},
    {0},
};

const struct point device_status_points[] = {
    {"state",        "State of the device; as a bit, whether it answers",             .offset = STATUS_STATE, .choices = device_states},
    {"alarm",        "Alarm summary of the device",                                   .offset = STATUS_ALARM, .choices = alarm_levels},
    {"age",          "Age of its measurements, stopping at 65535",           "0.1 s", .offset = STATUS_AGE, .restless = true},
    {"reply_time",   "Its last reply time",                                  "ms",    .offset = STATUS_REPLY_TIME, .restless = true},
    {"requests",     "Requests sent to it",                                           .offset = STATUS_REQUESTS, .type = TYPE_U32, .restless = true},
    {"failures",     "Requests to it that failed",                                    .offset = STATUS_FAILURES, .type = TYPE_U32, .restless = true},
    {"write_result", "Result of the last write to it: 0, or the exception code",      .offset = STATUS_WRITE_RESULT},
    {"alarm_count",  "Counts its alarms as they are raised, and wraps",               .offset = STATUS_ALARM_COUNT},
    {0},
};
// clang-format on

const char *device_state_name(enum device_state state)
{
    return device_states[state].name;
}

const char *alarm_level_name(enum alarm_level level)
{
    return alarm_levels[level].name;
}

const char *failsafe_state_name(enum failsafe_state state)
{
    return failsafe_states[state].name;
}
