/* Changes as the spool keeps them. A batch names its tags, so it outlives any reload. */
#pragma once

#include "tag_set.h"

#define BATCH_CHANGES_MAX 1024

/* One allocation: free() it. */
struct batch {
    int64_t number;
    size_t count; /* of changes */
    size_t size;
    uint8_t bytes[];
};

/* The setting of the machine's clock when some times were taken. */
struct time_base {
    uint64_t boot; /* 0 if unknown, as in the batches of release 1.1.0 */
    usec_t offset; /* the time since 1970, less the monotonic time */
};

struct batch *batch_create(int64_t number, size_t count, const void *bytes, size_t size);
/* Copies of up to BATCH_CHANGES_MAX changes. */
struct batch *batch_pack(int64_t number, const struct change *changes, size_t count,
                         struct time_base base);

/* Its tags have only a name, a type and units. */
struct unpacked_batch {
    struct tag_set tags;
    struct change *changes;
    size_t count;
    struct time_base base;
};

/* False if the batch is damaged. Either way, release the result. */
bool batch_unpack(const struct batch *batch, struct unpacked_batch *unpacked);
void batch_release_unpacked(struct unpacked_batch *unpacked);
