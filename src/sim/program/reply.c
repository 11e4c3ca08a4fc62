#include "reply.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

#define WAITING_MAX 64
/* If the simulator itself is this late, the master may have given up and moved on. */
#define OVERDUE (10 * MILLISECOND)
/* Lets the master read the last bytes before they go with the pseudo-terminal. */
#define UNPLUG_DELAY (5 * MILLISECOND)

static void arm(struct sim_line *line)
{
    timer_arm(&line->reply_timer, line->replies ? line->replies->at : NEVER);
}

static usec_t end_of(const struct reply *reply)
{
    size_t left = reply->length - reply->sent;
    return reply->at + (left ? (usec_t)((left - 1) / reply->piece) * reply->interval : 0);
}

void replies_add(struct sim_line *line, const struct reply *reply)
{
    struct reply **end = &line->replies;
    for (unsigned count = 1; *end; end = &(*end)->next) {
        if (++count > WAITING_MAX)
            return;
    }
    *end = allocate(1, sizeof **end);
    **end = *reply;
    arm(line);
}

usec_t replies_end(const struct sim_line *line)
{
    usec_t end = 0;
    for (const struct reply *reply = line->replies; reply; reply = reply->next)
        end = end_of(reply);
    return end;
}

const struct reply *replies_owed(const struct sim_line *line, usec_t now)
{
    const struct reply *reply = line->replies;
    while (reply && (reply->excused || now >= end_of(reply)))
        reply = reply->next;
    return reply;
}

void replies_excuse(struct sim_line *line)
{
    line->last_speaker = NULL;
    for (struct sim_device *device = line->devices; device; device = device->next)
        device->last_reply_at = 0;
    for (struct reply *reply = line->replies; reply; reply = reply->next)
        reply->excused = true;
}

void replies_drop(struct connection *connection)
{
    struct sim_line *line = connection->line;
    for (struct reply **link = &line->replies; *link;) {
        struct reply *reply = *link;
        if (reply->connection == connection) {
            *link = reply->next;
            free(reply);
        } else {
            link = &reply->next;
        }
    }
    replies_excuse(line);
    arm(line);
}

static void send_piece(struct sim_line *line, struct reply *reply)
{
    size_t size = reply->length - reply->sent;
    size = size < reply->piece ? size : reply->piece;
    /* Stamped before the write: a delay here can only make the master look more patient. */
    usec_t now = line_now(line);
    connection_write(reply->connection, reply->bytes + reply->sent, size);
    if (line_now(line) - reply->at > OVERDUE)
        reply->excused = true;
    line->last_speaker = reply->excused ? NULL : reply->device;
    line->last_reply_at = now;
    reply->device->last_reply_at = reply->excused ? 0 : now;
    reply->sent += size;
    reply->at += reply->sent < reply->length ? reply->interval : UNPLUG_DELAY;
}

static void finish(struct sim_line *line)
{
    struct reply *reply = line->replies;
    line->replies = reply->next;
    if (reply->ending == ENDING_RESET)
        connection_close(reply->connection, true);
    else if (reply->ending == ENDING_UNPLUG)
        line_set_plugged(line, false);
    free(reply);
}

void replies_send_due(void *line)
{
    struct reply *reply = ((struct sim_line *)line)->replies;
    bool has_bytes = reply->sent < reply->length;
    if (has_bytes)
        send_piece(line, reply);
    if (!has_bytes || (reply->sent == reply->length && reply->ending == ENDING_NONE))
        finish(line);
    arm(line);
}
