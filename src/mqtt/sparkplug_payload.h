/* Sparkplug B's payloads, to and from bytes. */
#pragma once

#include "tag_set.h"

#define NO_SEQUENCE (-1)

enum metric_role {
    METRIC_BIRTH, /* with its units and description */
    METRIC_LIVE,
    METRIC_HISTORICAL,
};

extern const struct mqtt_tag bd_seq_metric, rebirth_metric;

/* Has room for that many metrics. They borrow their texts. A time of 0 is left out. */
struct sparkplug_payload *payload_begin(size_t metrics);
void payload_add(struct sparkplug_payload *payload, const struct mqtt_tag *tag,
                 const struct reading *reading, usec_t time, enum metric_role role);
/* Frees the payload. The caller frees the bytes. */
uint8_t *payload_finish(struct sparkplug_payload *payload, usec_t time, int sequence, size_t *size);

/* All else in a command is ignored. */
bool command_asks_rebirth(const void *bytes, size_t size);
/* False unless it is a STATE message of Sparkplug 3. */
bool host_state_parse(const void *bytes, size_t size, bool *online, int64_t *timestamp);
