/* Collects what arrives during one exchange and finds the reply in it. */
#pragma once

#include <mbgate/modbus/framing.h>

struct receiver {
    enum framing framing;
    unsigned quirks;
    struct frame request;
    uint8_t sent[FRAME_MAX];
    size_t sent_length;

    bool needs_echo; /* no reply counts until the request has come back */
    bool heard_echo;

    uint8_t bytes[2 * FRAME_MAX + 64];
    size_t length;
    size_t discarded; /* noise that no longer fits, or that came before the echo */
    size_t unread;    /* of the bytes that came with the reply, those that were not taken */
    struct reply_search search;
};

/* Encodes the request into `sent`. */
void receiver_begin(struct receiver *receiver, enum framing framing, unsigned quirks,
                    const struct frame *request, bool expect_echo);
/* True once `reply` holds the reply. Until then, `search` tells what has come instead. */
bool receiver_add(struct receiver *receiver, const uint8_t *bytes, size_t length,
                  struct pdu *reply);
