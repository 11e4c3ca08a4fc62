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

/* Fields of the envelope that a device's replies may get wrong. A set of them is an unsigned. */
enum quirk {
    QUIRK_TRANSACTION_ID = 1 << 0,
    QUIRK_UNIT_ID = 1 << 1,
    QUIRK_LENGTH = 1 << 2,
    ALL_QUIRKS = (1 << 3) - 1,
};

/* By bit number; ends with NULL. */
extern const char *const quirk_names[];

/* Whether a reply says which request it answers. */
static inline bool replies_are_numbered(enum framing framing, unsigned quirks)
{
    return framing == FRAMING_MBAP && !(quirks & QUIRK_TRANSACTION_ID);
}

const char *framing_name(enum framing framing);
uint16_t rtu_crc(const uint8_t *bytes, size_t length);

/* The bytes on the wire for a PDU of this length. */
size_t frame_size(enum framing framing, size_t pdu_length);
/* `out` holds FRAME_MAX bytes. Returns the length. */
size_t frame_encode(enum framing framing, const struct frame *frame, uint8_t *out);
/* Opens exactly one whole frame. False if its form or checksum is wrong. */
bool frame_decode(enum framing framing, const uint8_t *bytes, size_t length, struct frame *frame);

/*
 * The size of the RTU request that would begin here, by its function. It exceeds `length` while
 * more must come. 0 if the function does not tell.
 */
size_t rtu_request_size(const uint8_t *bytes, size_t length);
/*
 * Finds a client's next RTU request among garbage, and returns its size, or 0. The first `searched`
 * bytes came earlier, and gave none.
 */
size_t rtu_find_request(const uint8_t *bytes, size_t length, size_t searched, size_t *start);
/* Finds the first sound RTU or ASCII frame, request or reply. Returns where it ends, or 0. */
size_t frame_find_any(enum framing framing, const uint8_t *bytes, size_t length,
                      struct frame *frame);

struct reply_search {
    /* OK or EXCEPTION if the reply was found; otherwise the best account of what came instead. */
    enum result result;
    /* The reply itself seems to have come, damaged: waiting out the timeout is pointless. */
    bool spoiled;
    bool tentative;    /* only its checksum marks its end, so silence must follow */
    size_t start, end; /* where the reply lies */
    unsigned quirks;   /* those that it needed */
    bool tolerated;    /* it needed one, or its length was slightly off */
    uint8_t unit;      /* as it gave it */
};

/* Looks for the reply to `request` among noise and other frames, by length and checksum. */
struct reply_search frame_find_reply(enum framing framing, unsigned quirks,
                                     const struct frame *request, const uint8_t *bytes,
                                     size_t length, struct pdu *reply);
