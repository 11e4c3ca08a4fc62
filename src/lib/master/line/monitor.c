/* Finds late replies, echoes and other masters' requests in what is not our reply. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <string.h>

struct reply_guard *line_guard(struct line *line, uint8_t unit)
{
    if (!line->guards[unit])
        line->guards[unit] = allocate(1, sizeof *line->guards[unit]);
    return line->guards[unit];
}

static void note_other_master(struct line *line, const struct frame *frame, usec_t now)
{
    line->status.foreign_requests++;
    line->foreign_at = now;
    line->yield_until = now + FOREIGN_REPLY_WAIT;
    log_limited(&line->foreign_limit, now, LOG_WARNING,
                (struct log_subject){.line = line->settings.name},
                "line %s: another master is on it, and asks slave %u; values that cannot be told "
                "from that master's go stale",
                line->settings.name, frame->unit);
}

static void hear(struct line *line, const struct frame *frame)
{
    usec_t now = clock_now(line->clock);
    /* A slave with this quirk is alone on its line. */
    uint8_t unit =
        line->quirks[line->exchange.unit] & QUIRK_UNIT_ID ? line->exchange.unit : frame->unit;
    line->yield_until = 0;
    if (unit == MODBUS_BROADCAST_ADDRESS && !line->guards[unit])
        return; /* nobody answers it */
    if (guard_overheard(line_guard(line, unit), &frame->pdu, now))
        note_other_master(line, frame, now);
}

void monitor_scan(struct line *line)
{
    struct frame frame;
    for (size_t end;
         (end = frame_find_any(line->settings.framing, line->heard, line->heard_length, &frame));) {
        line->heard_length -= end;
        memmove(line->heard, line->heard + end, line->heard_length);
        hear(line, &frame);
    }
}

void monitor_add(struct line *line, const uint8_t *bytes, size_t length)
{
    for (size_t i = 0; line->settings.framing != FRAMING_MBAP && i < length; i++) {
        if (line->heard_length == sizeof line->heard)
            monitor_scan(line);
        if (line->heard_length == sizeof line->heard) {
            line->heard_length = FRAME_MAX;
            memmove(line->heard, line->heard + sizeof line->heard - FRAME_MAX, FRAME_MAX);
        }
        line->heard[line->heard_length++] = bytes[i];
    }
}

enum verdict monitor_judge_reply(struct line *line, const struct pdu *reply)
{
    const struct receiver *receiver = &line->receiver;
    size_t size = receiver->search.end - receiver->search.start;
    size_t after = receiver->length - receiver->search.end + receiver->unread;
    size_t held = line->heard_length;
    after = after < held ? after : held;
    line->heard_length = held > size + after ? held - size - after : 0;
    monitor_scan(line);
    enum verdict verdict =
        guard_replied(line_guard(line, line->exchange.unit), reply, clock_now(line->clock));
    memmove(line->heard, line->heard + held - after, after);
    line->heard_length = after;
    line->yield_until = 0;
    monitor_scan(line);
    return verdict;
}
