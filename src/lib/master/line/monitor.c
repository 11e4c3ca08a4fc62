/* The slaves' guards: it tells them what is heard on the line, and asks them what may be sent. */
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
        /* The stump of a reply and the start of a later frame can pass the checksum together.
         * So what came after our request is searched again. */
        size_t early = line->heard_before_request;
        size_t start = end - frame_size(line->settings.framing, frame.pdu.length);
        size_t used = start < early && early < end ? early : end;
        line->heard_before_request = early > used ? early - used : 0;
        line->heard_length -= used;
        memmove(line->heard, line->heard + used, line->heard_length);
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
            line->heard_before_request = 0;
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
    line->heard_before_request = 0;
    line->yield_until = 0;
    monitor_scan(line);
    return verdict;
}

/* A slave that may give any unit id is alone on its line, but a reload may change its address. */
static void adopt_guard(struct line *line, uint8_t unit)
{
    struct reply_guard *own = line_guard(line, unit);
    for (size_t other = 0; other < UNIT_COUNT && own->state == GUARD_CLEAR; other++) {
        if (line->guards[other] && line->guards[other]->state != GUARD_CLEAR) {
            *own = *line->guards[other];
            *line->guards[other] = (struct reply_guard){0};
        }
    }
}

bool line_needs_probe(struct line *line, uint8_t unit, const struct pdu *request)
{
    if (is_numbered(line, unit))
        return false;
    if (line->quirks[unit] & QUIRK_UNIT_ID)
        adopt_guard(line, unit);
    /* Until a read has shown whether the adapter echoes, an echo could pass for a confirmation. */
    if (line->settings.framing != FRAMING_MBAP && pdu_confirms_by_echo(request) &&
        !line->echo_tested && !line->settings.echo)
        return true;
    return guard_blocks(line_guard(line, unit), request, clock_now(line->clock));
}

usec_t line_waits_until(struct line *line, uint8_t unit, const struct pdu *request)
{
    return guard_waits_until(line_guard(line, unit), request);
}

bool line_owes_reply(struct line *line, uint8_t unit)
{
    return line_guard(line, unit)->state != GUARD_CLEAR;
}

bool line_probe_would_settle(struct line *line, uint8_t unit, struct span probe)
{
    struct pdu request;
    pdu_build_read(&request, probe);
    return guard_probe_would_settle(line_guard(line, unit), &request);
}

void line_guess_probe(struct line *line, uint8_t unit, struct pdu *request)
{
    guard_guess_probe(line_guard(line, unit), request);
}

void line_inherit(struct line *line, struct line *predecessor)
{
    for (size_t unit = 0; unit < UNIT_COUNT; unit++)
        if (predecessor->guards[unit])
            *line_guard(line, (uint8_t)unit) = *predecessor->guards[unit];
    line->quiet_until = predecessor->quiet_until;
}
