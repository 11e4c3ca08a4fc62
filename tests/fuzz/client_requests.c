/* A client's byte stream against the whole plant. The first byte sets the size of the pieces. */
#include "fuzz.h"
#include "world.h"

#include <stdlib.h>
#include <string.h>

static void on_resumed(struct session *session)
{
    (void)session; /* the loop below asks anyway */
}

/* The output must divide into sound frames. A part of a frame may look sound by chance. */
static void check_rtu_replies(const struct session *session)
{
    bool is_boundary[sizeof session->output + 1] = {true};
    for (size_t at = 0; at < session->output_length; at++)
        for (size_t size = 4; is_boundary[at] && size <= MODBUS_RTU_MAX_ADU_LENGTH &&
                              at + size <= session->output_length;
             size++)
            is_boundary[at + size] |= rtu_crc(session->output + at, size) == 0;
    if (!is_boundary[session->output_length])
        abort();
}

static void take_replies(struct session *session)
{
    if (FUZZ_RTU)
        check_rtu_replies(session);
    for (size_t at = 0, size; !FUZZ_RTU && at < session->output_length; at += size) {
        struct frame frame;
        size = 6U + get_be16(session->output + at + 4);
        if (at + size > session->output_length ||
            !frame_decode(FRAMING_MBAP, session->output + at, size, &frame))
            abort();
    }
    session_sent(session, session->output_length);
}

static enum session_state work_off(struct world *world, struct session *session)
{
    for (usec_t limit = world->now + 10 * MINUTE;;) {
        enum session_state state = session_work(session);
        take_replies(session);
        if (state == SESSION_HUNGRY || state == SESSION_BROKEN)
            return state;
        if (world->now >= limit)
            abort(); /* a request that is never answered */
        if (state == SESSION_WAITING)
            world_step(world, limit);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct world *world;
    if (!world)
        world = world_create(
            standard_config("", "raw_writes=true; poll_ms=20000; slow_poll_ms=60000;"));
    struct session session;
    session_open(&session, world->service, "fuzzer", on_resumed);
    session.speaks_rtu = FUZZ_RTU;
    session.may_write = size > 0 && data[0] % 8 != 0;
    for (size_t at = 1; at < size && work_off(world, &session) == SESSION_HUNGRY;) {
        size_t piece = 1U + (FUZZ_RTU ? 1U : 4U) * data[0];
        piece = piece < size - at ? piece : size - at;
        memcpy(session.input + session.input_length, data + at, piece);
        at += piece;
        /* The fuzzer would seldom hit a checksum by itself. */
        if (FUZZ_RTU && data[at - 1] % 4 != 0) {
            uint8_t *bytes = session.input + session.input_length;
            uint16_t crc = rtu_crc(bytes, piece);
            bytes[piece++] = (uint8_t)crc;
            bytes[piece++] = (uint8_t)(crc >> 8);
        }
        session_received(&session, piece, world->now);
    }
    work_off(world, &session);
    session_close(&session);
    return 0;
}
