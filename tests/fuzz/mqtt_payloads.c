/* The same bytes as a broker's command, a host's state, and a batch from the spool. */
#include "batch.h"
#include "fuzz.h"
#include "sparkplug_payload.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    command_asks_rebirth(data, size);
    host_state_parse(data, size, &(bool){0}, &(int64_t){0});

    struct unpacked_batch unpacked;
    if (batch_unpack_unchecked(data, size, &unpacked)) {
        struct sparkplug_payload *payload = payload_begin(unpacked.count);
        for (const struct change *change = unpacked.changes;
             change < unpacked.changes + unpacked.count; change++)
            payload_add(payload, change->tag, &change->reading, change->reading.time, METRIC_BIRTH);
        free(payload_finish(payload, 0, 0, &size));
    }
    batch_release_unpacked(&unpacked);
    return 0;
}
