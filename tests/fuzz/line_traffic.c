/*
 * Anything at all on a plant's lines, as from another master or a peer that dials in. Each piece
 * has three bytes before it: the line and whether to frame it, its length, and the time that
 * passes.
 */
#include "fuzz.h"
#include "world.h"

#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct world *world;
    if (!world)
        world = world_create(standard_config("", "poll_ms=200;"));
    for (size_t length; size > 3 && size >= 3 + (length = data[1] + 1U);
         data += 3 + length, size -= 3 + length) {
        struct wire *wire = &world->wires[(data[0] >> 1) % world->wire_count];
        uint8_t bytes[FRAME_MAX];
        size_t count = length;
        memcpy(bytes, data + 3, length);
        if (data[0] & 1 && length >= 2 && length <= 1 + MODBUS_MAX_PDU_LENGTH) {
            struct frame frame = {.unit = data[3] % 4, .pdu.length = (uint16_t)(length - 1)};
            memcpy(frame.pdu.bytes, data + 4, length - 1);
            count = frame_encode(wire->settings.framing, &frame, bytes);
        }
        if (wire->open_end)
            wire->open_end->events->received(wire->open_end->owner, bytes, count);
        world_run(world, data[2] * MILLISECOND);
    }
    return 0;
}
