/* An event packed into one allocation of just the size that it needs. */
#pragma once

#include <mbgate/model/history/history.h>

struct record {
    uint64_t id, repeats;
    usec_t at, last_at;
    uint8_t kind, level, value_count;
    char bytes[]; /* starts with the device's name */
};

/* The caller frees it. */
struct record *record_pack(const struct history_event *event);
void record_unpack(const struct record *record, struct history_event *event);
