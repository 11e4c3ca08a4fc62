/* The messages that the broker has yet to answer for, and what its answers mean to the log. */
#pragma once

#include "broker.h"
#include "change_log.h"

#include <mbgate/base/log.h>

struct outbox {
    struct clock *clock;
    struct tag_set *set;
    struct change_log *log;
    struct broker *broker;

    struct in_flight *ring; /* oldest first */
    uint64_t first, end;
    usec_t advanced_at, fenced_at, fence_at;

    size_t packet_limit, guessed_limit, largest_taken; /* the limits are 0 if there is none */
    usec_t guess_ends;

    /* A broker may end the connection over a refusal. So it stands until a retry meets none. */
    char refusal[CAUSE_SIZE];
    usec_t retry_at, retried_at, retry_pause;
    bool notice_refused, took_value; /* since the last retry */
    bool flowing;                    /* the broker takes live values */

    struct log_limit log_limit;
    uint64_t published, replayed;
};

/* Set the first four members before. The owner frees `ring`. */
void outbox_init(struct outbox *outbox);
void outbox_connected(struct outbox *outbox, size_t packet_limit);
bool outbox_is_empty(const struct outbox *outbox);
bool outbox_has_room(const struct outbox *outbox, usec_t now);
/* For how long the oldest message has been next in line for an answer. */
usec_t outbox_unanswered_for(const struct outbox *outbox, usec_t now);

bool outbox_fits(const struct outbox *outbox, const struct mqtt_message *message);
/*
 * The message delivers those changes: one at most at QoS 1, and NULL if it is a notice. False if it
 * is too large, which counts as a refusal. Without a message, they count as told by an earlier one.
 */
bool outbox_publish(struct outbox *outbox, const struct mqtt_message *message,
                    const struct change *changes, size_t count);
/* Asks for an answer that confirms all that went before it at QoS 0. */
void outbox_fence(struct outbox *outbox, usec_t now);
void outbox_acknowledge(struct outbox *outbox, int packet_id, const char *refusal);

/* The subscriber has been away: all that was sent within `resend_s` is to be sent again. */
void outbox_resend(struct outbox *outbox);
/* The set's tags have been replaced. */
void outbox_forget_tags(struct outbox *outbox);
/* True if it is time to try again what the broker has refused. The changes are then made ready. */
bool outbox_retry(struct outbox *outbox, usec_t now);
/* After so many brief connections, adds the likely cause. True if it now assumes a size limit. */
bool outbox_explain_hang_ups(struct outbox *outbox, unsigned count, char *text, size_t size);
