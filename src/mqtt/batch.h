/* Changes as the spool keeps them. A batch names its tags, so it outlives any reload. */
#pragma once

#include "catalog.h"

#define BATCH_CHANGES_MAX 1024

/* One allocation: free() it. */
struct batch {
    STAILQ_ENTRY(batch) link;
    int64_t number;
    size_t count; /* of changes */
    size_t size;
    uint8_t bytes[];
};
STAILQ_HEAD(batch_list, batch);

struct batch *batch_create(int64_t number, size_t count, const void *bytes, size_t size);
void batch_list_clear(struct batch_list *list);

/* Copies of up to BATCH_CHANGES_MAX changes. */
struct batch *batch_pack(int64_t number, const struct change *changes, size_t count);

/* Its tags have only a name, a type and units. */
struct unpacked {
    struct catalog tags;
    struct change *changes;
    size_t count;
};

/* False if the batch is damaged. Either way, release the result. */
bool batch_unpack(const struct batch *batch, struct unpacked *unpacked);
void unpacked_release(struct unpacked *unpacked);
/* The same without the checksum, which no fuzzer would get past. */
bool batch_unpack_unchecked(const uint8_t *bytes, size_t size, struct unpacked *unpacked);
