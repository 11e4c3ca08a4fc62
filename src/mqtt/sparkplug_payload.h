/* Sparkplug B's payloads, to and from bytes. */
#pragma once

#include "tag_set.h"

#define NO_SEQUENCE (-1)

extern struct mqtt_tag bd_seq_metric, rebirth_metric;

/*
 * Each change becomes a metric, in a birth with its units and description. A time of 0 is left
 * out. The caller frees the bytes.
 */
uint8_t *payload_pack(const struct change *changes, size_t count, bool is_birth, usec_t time,
                      int sequence, size_t *size);

/* All else in a command is ignored. */
bool command_asks_rebirth(const void *bytes, size_t size);
/* False unless it is a STATE message of Sparkplug 3. */
bool host_state_parse(const void *bytes, size_t size, int *online, long long *timestamp);
