/* What the gateway and mbgate-mqtt tell each other: the one its settings, the other its state. */
#pragma once

#include <mbgate/admin/state/emit.h>
#include <mbgate/model/settings/mqtt.h>

#include <jansson.h>

struct state;

/* Of changes, since the publisher's start. Taken = delivered + pending + held + lost. */
enum mqtt_count {
    MQTT_PUBLISHED,
    MQTT_REPLAYED,
    MQTT_TAKEN,
    MQTT_DELIVERED,
    MQTT_PENDING,
    MQTT_HELD,
    MQTT_LOST,
    MQTT_COUNT_END,
};

extern const char *const mqtt_count_names[MQTT_COUNT_END];

struct publisher_report {
    usec_t valid_until;
    const char *state;
    char cause[512];
    char protocol[8]; /* empty without a connection */
    bool sees_refusals;
    uint64_t counts[MQTT_COUNT_END];
};

/* The member `mqtt` of the stream's first line. */
void emit_publisher_settings(struct emitter *json, const struct mqtt_settings *settings);
/* False if the group is not what the call above gives. NULL zeroes the settings. */
bool publisher_read_settings(const json_t *group, struct mqtt_settings *settings);

json_t *publisher_write_report(const char *node, const struct publisher_report *report);
/* False if it is no report, or one about another node than the configuration's. */
bool publisher_take_report(struct state *state, const json_t *message);
/* NULL while the publisher is absent or silent. */
const struct publisher_report *publisher_report(const struct state *state);
/* The member `mqtt` of the status, if the configuration has that group. */
void emit_publisher(struct emitter *json, const struct state *state);
