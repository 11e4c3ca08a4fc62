/* Sparkplug B's payloads, to and from bytes. */
#pragma once

#include "tag_set.h"

#define NO_SEQUENCE (-1)

enum metric_role {
    METRIC_BIRTH, /* with its units and description */
    METRIC_LIVE,
    METRIC_HISTORICAL,
};

/* Has room for that many metrics. They borrow their texts until payload_finish(). */
struct sparkplug_payload *payload_begin(size_t metrics);
void payload_add(struct sparkplug_payload *payload, const struct mqtt_tag *tag,
                 const struct reading *reading, usec_t time, enum metric_role role);
/* A time of 0 is left out, here and below. */
void payload_add_bd_seq(struct sparkplug_payload *payload, unsigned number, usec_t time);
void payload_add_rebirth_switch(struct sparkplug_payload *payload, usec_t time);
/* Frees the payload. The caller frees the bytes. */
uint8_t *payload_finish(struct sparkplug_payload *payload, usec_t time, int sequence, size_t *size);

/* All else in a command is ignored. */
bool command_asks_rebirth(const void *bytes, size_t size);
/* False unless it is a STATE message of Sparkplug 3. */
bool host_state_parse(const void *bytes, size_t size, bool *online, int64_t *timestamp);
