#include "outbox.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <string.h>

/* A fence follows QoS 0 within this time. */
#define FENCE_DELAY (200 * MILLISECOND)
#define IN_FLIGHT_MAX 16384
/* With room for a last birth of as many values as a block or the gateway can have. */
#define RING_SIZE (IN_FLIGHT_MAX + 16384)
#define FIRST_RETRY SECOND
#define LONGEST_RETRY MINUTE
/* No broker is suspected of a limit on sizes below the first, or for longer than the second. */
#define SMALLEST_LIMIT 512
#define GUESS_LIFE (10 * MINUTE)
/* The most that a PUBLISH packet needs beside its topic and payload. */
#define PUBLISH_OVERHEAD 10

enum cargo {
    CARGO_NOTICE, /* no value: a status, a death, the clearing of a topic */
    CARGO_LIVE,
    CARGO_HISTORY,
    CARGO_FENCE,
};

/* A change, a message without one, or a fence, that the broker has yet to answer for. */
struct in_flight {
    struct log_position position; /* nowhere unless the log has it as in flight */
    struct mqtt_tag *tag;         /* of the set, or NULL */
    usec_t sent_at;
    uint32_t size;
    uint16_t packet_id; /* 0 if the next fence answers for it */
    uint8_t cargo;
    bool answered;
};

static struct in_flight *entry_at(const struct outbox *outbox, uint64_t position)
{
    return &outbox->ring[position % RING_SIZE];
}

static void push(struct outbox *outbox, struct in_flight entry)
{
    *entry_at(outbox, outbox->end++) = entry;
    if (!entry.packet_id)
        outbox->fence_at = usec_min(outbox->fence_at, entry.sent_at + FENCE_DELAY);
}

void outbox_fence(struct outbox *outbox, usec_t now)
{
    push(outbox, (struct in_flight){.sent_at = now,
                                    .packet_id = (uint16_t)broker_fence(outbox->broker),
                                    .cargo = CARGO_FENCE});
    outbox->fenced_at = now;
    outbox->fence_at = NEVER;
}

usec_t outbox_unanswered_for(const struct outbox *outbox, usec_t now)
{
    return outbox->first == outbox->end
               ? 0
               : now - usec_max(outbox->advanced_at, entry_at(outbox, outbox->first)->sent_at);
}

static void note_refusal(struct outbox *outbox, enum cargo cargo, struct mqtt_tag *tag,
                         const char *text)
{
    usec_t now = clock_now(outbox->clock);
    /* A value that is known to be refused says nothing about the others. */
    if (cargo == CARGO_LIVE)
        outbox->flowing &= tag ? tag->live_refused : outbox->took_value;
    if (tag) {
        tag->live_refused |= cargo == CARGO_LIVE;
        tag->history_refused |= cargo == CARGO_HISTORY;
    }
    outbox->notice_refused |= cargo == CARGO_NOTICE;
    if (outbox->retry_at != NEVER)
        return;
    if (strcmp(text, outbox->refusal) != 0)
        log_limited(&outbox->log_limit, now, LOG_WARNING, NO_SUBJECT, "%s", text);
    text_copy(outbox->refusal, sizeof outbox->refusal, text);
    outbox->retry_at = now + outbox->retry_pause;
    outbox->retry_pause = usec_min(2 * outbox->retry_pause, LONGEST_RETRY);
}

static void answer(struct outbox *outbox, struct in_flight *entry, const char *refusal)
{
    entry->answered = true;
    if (refusal) {
        char text[CAUSE_SIZE];
        snprintf(text, sizeof text, "the broker refuses %s%s (%u bytes): %s",
                 entry->cargo == CARGO_HISTORY ? "the history of " : "",
                 entry->tag ? entry->tag->name : "a topic of this node", entry->size, refusal);
        change_log_move(outbox->log, entry->position, CHANGE_IN_FLIGHT, CHANGE_WAITING);
        note_refusal(outbox, entry->cargo, entry->tag, text);
        return;
    }
    change_log_move(outbox->log, entry->position, CHANGE_IN_FLIGHT, CHANGE_CONFIRMED);
    outbox->published += entry->position.live;
    outbox->replayed += entry->position.historical;
    if (entry->size > outbox->largest_taken)
        outbox->largest_taken = entry->size;
    if (entry->cargo != CARGO_LIVE || entry->size == 0)
        return;
    outbox->flowing = outbox->took_value = true;
    if (entry->tag)
        entry->tag->live_refused = false;
}

void outbox_acknowledge(struct outbox *outbox, int packet_id, const char *refusal)
{
    uint64_t match = outbox->first;
    while (match < outbox->end &&
           (entry_at(outbox, match)->packet_id != packet_id || entry_at(outbox, match)->answered))
        match++;
    if (match == outbox->end)
        return;
    change_log_heard_broker(outbox->log);
    bool is_fence = entry_at(outbox, match)->cargo == CARGO_FENCE;
    for (uint64_t i = outbox->first; is_fence && i < match; i++) {
        struct in_flight *entry = entry_at(outbox, i);
        if (!entry->answered && (!entry->packet_id || entry->cargo == CARGO_FENCE))
            answer(outbox, entry, NULL);
    }
    answer(outbox, entry_at(outbox, match), refusal);
    if (entry_at(outbox, outbox->first)->answered)
        outbox->advanced_at = clock_now(outbox->clock);
    while (outbox->first < outbox->end && entry_at(outbox, outbox->first)->answered)
        outbox->first++;
}

static size_t packet_size(const struct mqtt_message *message)
{
    return strlen(message->topic) + message->size + PUBLISH_OVERHEAD;
}

static size_t size_limit(const struct outbox *outbox)
{
    bool guesses = !outbox->packet_limit && clock_now(outbox->clock) < outbox->guess_ends;
    return guesses ? outbox->guessed_limit : outbox->packet_limit;
}

bool outbox_fits(const struct outbox *outbox, const struct mqtt_message *message)
{
    return !size_limit(outbox) || packet_size(message) <= size_limit(outbox);
}

bool outbox_publish(struct outbox *outbox, const struct mqtt_message *message,
                    const struct change *changes, size_t count)
{
    bool is_history = count > 0 && changes->position.historical;
    enum cargo cargo = !changes ? CARGO_NOTICE : is_history ? CARGO_HISTORY : CARGO_LIVE;
    if (message && !outbox_fits(outbox, message)) {
        char text[CAUSE_SIZE];
        snprintf(text, sizeof text,
                 "a message of %zu bytes is too large for the broker, which %s %zu: %.280s",
                 packet_size(message),
                 outbox->packet_limit ? "takes" : "hangs up on more than about", size_limit(outbox),
                 message->topic);
        note_refusal(outbox, cargo, count == 1 ? tag_set_own(outbox->set, changes) : NULL, text);
        return false;
    }
    struct in_flight entry = {.sent_at = clock_now(outbox->clock), .cargo = (uint8_t)cargo};
    if (message) {
        entry.size = (uint32_t)packet_size(message);
        entry.packet_id = (uint16_t)broker_publish(outbox->broker, message);
    }
    if (count == 0)
        push(outbox, entry);
    for (size_t i = 0; i < count; i++) {
        bool sent =
            change_log_move(outbox->log, changes[i].position, CHANGE_WAITING, CHANGE_IN_FLIGHT);
        entry.position = sent ? changes[i].position : (struct log_position){0};
        entry.tag =
            entry.packet_id || cargo == CARGO_LIVE ? tag_set_own(outbox->set, &changes[i]) : NULL;
        push(outbox, entry);
    }
    return true;
}

void outbox_resend(struct outbox *outbox)
{
    for (uint64_t i = outbox->first; i < outbox->end; i++)
        entry_at(outbox, i)->position = (struct log_position){0};
    change_log_rewind(outbox->log, NEVER);
}

/* At QoS 0, a late answer is the only sign that messages are piling up on their way. */
bool outbox_has_room(const struct outbox *outbox, usec_t now)
{
    uint64_t count = outbox->end - outbox->first;
    return broker_has_room(outbox->broker) && count < IN_FLIGHT_MAX &&
           (count == 0 || now - entry_at(outbox, outbox->first)->sent_at <= LIVE_LAG_MAX);
}

bool outbox_retry(struct outbox *outbox, usec_t now)
{
    if (now >= outbox->retry_at) {
        /* One more value tells whether any are flowing. */
        bool probes = !outbox->took_value || !outbox->flowing;
        for (size_t i = 0; i < outbox->set->count; i++) {
            struct mqtt_tag *tag = &outbox->set->tags[i];
            if (tag->live_refused || probes)
                tag_set_republish(outbox->set, tag);
            probes &= tag->live_refused || tag->is_presence;
            tag->history_refused = false;
        }
        outbox->retry_at = NEVER;
        outbox->notice_refused = outbox->took_value = false;
        outbox->retried_at = now;
        change_log_revisit(outbox->log);
        return true;
    }
    if (outbox->refusal[0] && outbox->retry_at == NEVER &&
        now - outbox->retried_at > LIVE_LAG_MAX && outbox_has_room(outbox, now)) {
        log_limited(&outbox->log_limit, now, LOG_NOTICE, NO_SUBJECT,
                    "the broker refuses nothing any more");
        outbox->refusal[0] = '\0';
        outbox->retry_pause = FIRST_RETRY;
    }
    return false;
}

/*
 * A broker that names no limit on sizes may still have one, and hang up on a larger packet. So may
 * one that has let another client in under our name.
 */
bool outbox_explain_hang_ups(struct outbox *outbox, unsigned count, char *text, size_t size)
{
    usec_t now = clock_now(outbox->clock);
    size_t largest = 0;
    for (uint64_t i = outbox->first; i < outbox->end; i++)
        largest = entry_at(outbox, i)->size > largest ? entry_at(outbox, i)->size : largest;
    bool suspect =
        !outbox->packet_limit && largest > outbox->largest_taken && largest > SMALLEST_LIMIT;
    bool guesses = suspect && (count > 2 || now < outbox->guess_ends);
    if (guesses) {
        size_t guess = largest / 4 * 3;
        outbox->guessed_limit = guess > outbox->largest_taken ? guess : outbox->largest_taken;
        outbox->guess_ends = now + GUESS_LIFE;
    }
    if (suspect && (count > 1 || guesses))
        text_append(text, size, "; is a message of %zu bytes too large for it?", largest);
    else if (count > 1)
        text_append(text, size, "; %s",
                    outbox->refusal[0] ? outbox->refusal
                                       : "does another gateway have our node name?");
    return guesses;
}

void outbox_forget_tags(struct outbox *outbox)
{
    for (uint64_t i = outbox->first; i < outbox->end; i++)
        entry_at(outbox, i)->tag = NULL;
}

bool outbox_is_empty(const struct outbox *outbox)
{
    return outbox->first == outbox->end;
}

void outbox_connected(struct outbox *outbox, size_t packet_limit)
{
    outbox->first = outbox->end = 0;
    outbox->packet_limit = packet_limit;
    if (clock_now(outbox->clock) >= outbox->guess_ends)
        outbox->largest_taken = 0;
    outbox->fence_at = NEVER;
    outbox->flowing = outbox->took_value = outbox->notice_refused = false;
}

void outbox_init(struct outbox *outbox)
{
    outbox->ring = allocate(RING_SIZE, sizeof *outbox->ring);
    outbox->retry_at = NEVER;
    outbox->retry_pause = FIRST_RETRY;
    outbox->log_limit = LOG_LIMIT(20, MINUTE);
}
