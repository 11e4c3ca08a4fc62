#include "internal.h"

#include <mbgate/server/status_block.h>

#define LAYOUT_VERSION 1
#define CHECK_VALUE 123456.0

enum {
    HEARTBEAT = 0,
    LAYOUT = 1,
    DEVICES_CONFIGURED = 2,
    DEVICES_ANSWERING = 3,
    CHECK = 4,
    UPTIME = 6,
    CLIENTS = 8,
    FAILSAFE = 900,
    FAILSAFE_HEARTBEAT = FAILSAFE_HEARTBEAT_ADDRESS,
    FAILSAFE_TRIPS = 902,
};

enum {
    STATE = 0,
    ALARM = 1,
    AGE = 2,
    REPLY_TIME = 3,
    REQUESTS = 4,
    FAILURES = 6,
    WRITE_RESULT = 8,
    ALARM_COUNT = 9,
};

// clang-format off
static const struct choice states[] = {
    {DEVICE_NONE, "none"}, {DEVICE_STARTING, "starting"}, {DEVICE_ONLINE, "online"},
    {DEVICE_DEGRADED, "degraded"}, {DEVICE_OFFLINE, "offline"}, {DEVICE_DISABLED, "disabled"}, {0, NULL}};
static const struct choice alarm_levels[] = {
    {ALARM_NONE, "none"}, {ALARM_WARNING, "warning"}, {ALARM_FAULT, "fault"}, {ALARM_UNKNOWN, "unknown"}, {0, NULL}};

static const struct choice failsafe_states[] = {
    {FAILSAFE_NONE, "none"}, {FAILSAFE_WAITING, "waiting"}, {FAILSAFE_ARMED, "armed"},
    {FAILSAFE_TRIPPED, "tripped"}, {FAILSAFE_OUTSTANDING, "outstanding"}, {0, NULL}};

const struct point gateway_points[] = {
    {"heartbeat",          "Counts seconds, and wraps",                               .offset = HEARTBEAT},
    {"layout_version",     "Version of the address layout",                           .offset = LAYOUT},
    {"devices_configured", "Devices in the configuration",                            .offset = DEVICES_CONFIGURED},
    {"devices_answering",  "Devices that are online or degraded",                     .offset = DEVICES_ANSWERING},
    {"check_value",        "Always 123456.0, to check word order and address base",   .offset = CHECK,  .type = TYPE_F32},
    {"uptime",             "Time since the gateway started",                     "s", .offset = UPTIME, .type = TYPE_U32},
    {"clients",            "Connected Modbus clients",                                .offset = CLIENTS},
    {"failsafe_state",     "State of the failsafe",                                   .offset = FAILSAFE, .choices = failsafe_states},
    {"failsafe_heartbeat", "The failsafe's clients feed it by changing this",         .offset = FAILSAFE_HEARTBEAT, .access = ACCESS_READ_WRITE},
    {"failsafe_trips",     "Counts the failsafe's trips, and wraps",                  .offset = FAILSAFE_TRIPS},
    {0},
};

const struct point block_status_points[] = {
    {"state",        "State of the device; as a bit, whether it answers",             .offset = STATE, .choices = states},
    {"alarm",        "Alarm summary of the device",                                   .offset = ALARM, .choices = alarm_levels},
    {"age",          "Age of its measurements, stopping at 65535",           "0.1 s", .offset = AGE},
    {"reply_time",   "Its last reply time",                                  "ms",    .offset = REPLY_TIME},
    {"requests",     "Requests sent to it",                                           .offset = REQUESTS, .type = TYPE_U32},
    {"failures",     "Requests to it that failed",                                    .offset = FAILURES, .type = TYPE_U32},
    {"write_result", "Result of the last write to it: 0, or the exception code",      .offset = WRITE_RESULT},
    {"alarm_count",  "Counts its alarms as they are raised, and wraps",               .offset = ALARM_COUNT},
    {0},
};
// clang-format on

bool status_point_has_tag(const struct settings *settings, const struct point *point)
{
    return point->offset < FAILSAFE || !settings_find_device(settings, "failsafe");
}

static uint16_t saturated(usec_t value)
{
    return (uint16_t)usec_min(value, UINT16_MAX);
}

static void put_pair(const struct service *service, uint16_t *words, value_t value)
{
    value_to_words(value, 2, service->low_word_first, false, words);
}

static void gateway_record(const struct service *service, uint16_t *words)
{
    value_t seconds = (value_t)(plant_uptime(service->plant) / SECOND);
    value_t check;
    value_from_number(TYPE_F32, CHECK_VALUE, &check);
    words[HEARTBEAT] = (uint16_t)seconds;
    words[LAYOUT] = LAYOUT_VERSION;
    words[DEVICES_CONFIGURED] = (uint16_t)plant_settings(service->plant)->device_count;
    words[DEVICES_ANSWERING] = (uint16_t)plant_answering_count(service->plant);
    put_pair(service, words + CHECK, check);
    put_pair(service, words + UPTIME, seconds);
    words[CLIENTS] = (uint16_t)service->clients;
}

static void failsafe_record(const struct service *service, uint16_t *words)
{
    struct failsafe_status status = failsafe_status(service->failsafe);
    words[0] = (uint16_t)status.state;
    words[FAILSAFE_HEARTBEAT - FAILSAFE] = status.heartbeat;
    words[FAILSAFE_TRIPS - FAILSAFE] = (uint16_t)status.trips;
}

static void device_record(const struct service *service, struct device *device, uint16_t *words)
{
    const struct device_status *status = device_status(device);
    words[STATE] = (uint16_t)status->state;
    words[ALARM] = (uint16_t)status->alarm;
    words[AGE] = saturated(device_age(device) / (100 * MILLISECOND));
    words[REPLY_TIME] = saturated((status->reply_time + MILLISECOND - 1) / MILLISECOND);
    put_pair(service, words + REQUESTS, status->requests);
    put_pair(service, words + FAILURES, status->failures);
    words[WRITE_RESULT] = (uint16_t)status->last_write;
    words[ALARM_COUNT] = (uint16_t)status->alarm_count;
}

void status_block_read(const struct service *service, const struct table *table, struct span span,
                       uint16_t *values)
{
    bool bits = space_has_bits(span.space);
    for (unsigned at = span.address; at < span_end(span);) {
        unsigned block = at / STATUS_WORDS_PER_BLOCK;
        struct device *device = table_device(table, block * BLOCK_WORDS);
        uint16_t record[STATUS_WORDS_PER_BLOCK] = {0};
        if (device && bits)
            record[STATE] = device_state_answers(device_status(device)->state);
        else if (device)
            device_record(service, device, record);
        else if (block == 0 && !bits)
            gateway_record(service, record);
        else if (block == FAILSAFE / STATUS_WORDS_PER_BLOCK && !bits)
            failsafe_record(service, record);
        for (; at < span_end(span) && at / STATUS_WORDS_PER_BLOCK == block; at++)
            *values++ = record[at % STATUS_WORDS_PER_BLOCK];
    }
}
