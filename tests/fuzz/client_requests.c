/* A client's byte stream against the whole plant. The first byte sets the size of the pieces. */
#include "fuzz.h"
#include "world.h"

#include <stdlib.h>
#include <string.h>

static void on_resumed(struct session *session)
{
    (void)session; /* the loop below asks anyway */
}

static void take_replies(struct session *session)
{
    for (size_t at = 0, size; at < session->output_length; at += size) {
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
    session.may_write = size > 0 && data[0] % 8 != 0;
    for (size_t at = 1; at < size && work_off(world, &session) == SESSION_HUNGRY;) {
        size_t piece = 1U + 4U * data[0] < size - at ? 1U + 4U * data[0] : size - at;
        memcpy(session.input + session.input_length, data + at, piece);
        session_received(&session, piece, world->now);
        at += piece;
    }
    work_off(world, &session);
    session_close(&session);
    return 0;
}
