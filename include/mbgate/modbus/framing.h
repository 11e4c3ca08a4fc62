/* The three envelopes of a PDU. */
#pragma once

#include <mbgate/modbus/pdu.h>

enum framing {
    FRAMING_RTU,
    FRAMING_ASCII,
    FRAMING_MBAP,
};

/* An ASCII frame with the longest PDU. */
#define FRAME_MAX (1 + 2 * (1 + MODBUS_MAX_PDU_LENGTH + 1) + 2)
#define MBAP_HEADER 7

struct frame {
    uint16_t transaction; /* MBAP only */
    uint8_t unit;
    struct pdu pdu;
};

const char *framing_name(enum framing framing);
uint16_t rtu_crc(const uint8_t *bytes, size_t length);

/* The bytes on the wire for a PDU of this length. */
size_t frame_size(enum framing framing, size_t pdu_length);
/* `out` holds FRAME_MAX bytes. Returns the length. */
size_t frame_encode(enum framing framing, const struct frame *frame, uint8_t *out);
/* Opens exactly one whole frame. False if its form or checksum is wrong. */
bool frame_decode(enum framing framing, const uint8_t *bytes, size_t length, struct frame *frame);

struct reply_search {
    /* OK or EXCEPTION if the reply was found; otherwise the best account of what came instead. */
    enum result result;
    /* The reply itself seems to have come, damaged: waiting out the timeout is pointless. */
    bool spoiled;
    size_t start, end; /* where the reply lies */
};

/* Looks for the reply to `request` among noise and other frames, by length and checksum. */
struct reply_search frame_find_reply(enum framing framing, const struct frame *request,
                                     const uint8_t *bytes, size_t length, struct pdu *reply);
