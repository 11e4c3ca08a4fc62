/* The same bytes as a broker's command, a host's state, and a batch from the spool. */
#include "batch.h"
#include "fuzz.h"
#include "sparkplug_payload.h"

#include <mbgate/base/hash.h>

#include <endian.h>
#include <stdlib.h>
#include <string.h>

/* Adds the checksum and finds the count, which no fuzzer would get right. */
static bool unpack(const uint8_t *data, size_t size, struct unpacked_batch *unpacked)
{
    uint64_t checksum = htole64(hash_of(data, size));
    struct batch *batch = batch_create(1, 0, NULL, size + sizeof checksum);
    memcpy(batch->bytes, data, size);
    memcpy(batch->bytes + size, &checksum, sizeof checksum);
    batch_unpack(batch, unpacked);
    batch->count = unpacked->count;
    batch_release_unpacked(unpacked);
    bool good = batch_unpack(batch, unpacked);
    free(batch);
    return good;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    command_asks_rebirth(data, size);
    host_state_parse(data, size, &(int){0}, &(long long){0});

    struct unpacked_batch unpacked;
    if (unpack(data, size, &unpacked))
        free(payload_pack(unpacked.changes, unpacked.count, true, 0, 0, &size));
    batch_release_unpacked(&unpacked);
    return 0;
}
