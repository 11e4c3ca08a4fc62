/* A reply is found by length and checksum: USB adapters and TCP deliver frames in pieces. */
#include <mbgate/modbus/framing.h>

#include <string.h>

/* Enough for a CRC that is left in, or for rounding up to a word. */
#define PADDING_MAX 4

struct wanted {
    enum framing framing;
    unsigned quirks;
    const struct frame *request;
};

/* What may begin at one position of the input. */
struct candidate {
    enum {
        NOTHING,
        UNFINISHED, /* it begins like our reply, so nothing inside it is a frame */
        DAMAGED,
        WHOLE,
    } kind;
    size_t size;
    bool ours; /* its header is that of our reply */
    enum {
        LENGTH_RIGHT,
        LENGTH_SLIGHTLY_OFF,
        LENGTH_WRONG,
    } length_field;
};

/* The length of a reply PDU by its first two bytes, or 0 if the function is unknown. */
static size_t claimed_length(const uint8_t *pdu)
{
    if (pdu[0] & FC_EXCEPTION_FLAG)
        return 2;
    return function_replies_with_values(pdu[0]) ? 2U + pdu[1] : confirmation_length(pdu[0]);
}

static struct candidate rtu_candidate(const struct wanted *wanted, const uint8_t *bytes,
                                      size_t length, struct frame *found)
{
    const struct frame *request = wanted->request;
    bool our_unit = bytes[0] == request->unit || wanted->quirks & QUIRK_UNIT_ID;
    size_t pdu_length = length >= 3 ? claimed_length(bytes + 1) : 0;
    if (pdu_length == 0 && length >= 4 && our_unit && bytes[1] == request->pdu.bytes[0] &&
        frame_decode(FRAMING_RTU, bytes, length, found))
        return (struct candidate){WHOLE, length, .ours = true};
    /* FF FF and then zeros have a sound checksum, and are common in data. */
    if (pdu_length == 0 || (!our_unit && bytes[1] == 0xFF))
        return (struct candidate){.kind = NOTHING};
    struct candidate candidate = {
        .size = frame_size(FRAMING_RTU, pdu_length),
        .ours = our_unit && bytes[1] == request->pdu.bytes[0] &&
                pdu_length == pdu_reply_length(&request->pdu),
    };
    if (candidate.size > length)
        candidate.kind = candidate.ours ? UNFINISHED : NOTHING;
    else if (frame_decode(FRAMING_RTU, bytes, candidate.size, found))
        candidate.kind = WHOLE;
    else if (our_unit)
        candidate.kind = DAMAGED;
    return candidate;
}

static struct candidate ascii_candidate(const struct frame *request, const uint8_t *bytes,
                                        size_t length, struct frame *found)
{
    if (bytes[0] != ':')
        return (struct candidate){.kind = NOTHING};
    const uint8_t *end = memchr(bytes, '\n', length);
    if (!end)
        return (struct candidate){.kind = UNFINISHED};
    size_t size = (size_t)(end - bytes) + 1;
    if (memchr(bytes + 1, ':', size - 1))
        return (struct candidate){.kind = NOTHING}; /* a colon starts the frame anew */
    return (struct candidate){
        .kind = frame_decode(FRAMING_ASCII, bytes, size, found) ? WHOLE : DAMAGED,
        .size = size,
        .ours = size == frame_size(FRAMING_ASCII, pdu_reply_length(&request->pdu)),
    };
}

/*
 * A PDU tells its own length, so the header's may be a little off. It may count padding, sent or
 * not (R&K's manual, table 38, confirms FC6 with 8), or leave out the unit id. Where it would cut
 * the PDU short, the input must end with the PDU: what follows a short frame is no data.
 */
static struct candidate measure_mbap(unsigned quirks, const uint8_t *bytes, size_t length)
{
    size_t by_header = 6U + get_be16(bytes + 4);
    size_t pdu_length = claimed_length(bytes + MBAP_HEADER);
    size_t by_pdu = MBAP_HEADER + pdu_length;
    if (pdu_length == 0 || pdu_length > MODBUS_MAX_PDU_LENGTH || by_header == by_pdu)
        return (struct candidate){.size = by_header};
    if ((by_header > by_pdu && by_header <= by_pdu + PADDING_MAX) ||
        (by_header == by_pdu - 1 && length <= by_pdu))
        return (struct candidate){.size = by_pdu, .length_field = LENGTH_SLIGHTLY_OFF};
    if (quirks & QUIRK_LENGTH && (by_header > by_pdu || length <= by_pdu))
        return (struct candidate){.size = by_pdu, .length_field = LENGTH_WRONG};
    return (struct candidate){.size = by_header};
}

static struct candidate mbap_candidate(const struct wanted *wanted, const uint8_t *bytes,
                                       size_t length, struct frame *found)
{
    bool numbered = replies_are_numbered(FRAMING_MBAP, wanted->quirks);
    bool bare = length == MBAP_HEADER + 1 && get_be16(bytes + 4) == 2 &&
                !pdu_reply_length(&wanted->request->pdu) &&
                bytes[MBAP_HEADER] == wanted->request->pdu.bytes[0];
    if ((length < MBAP_HEADER + 2 && !bare) || get_be16(bytes + 2) != 0 ||
        (numbered && get_be16(bytes) != wanted->request->transaction))
        return (struct candidate){.kind = NOTHING};
    struct candidate candidate = measure_mbap(wanted->quirks, bytes, length);
    /* With neither field to go by, two zeros in any data would begin a frame. */
    bool unfounded = !numbered && candidate.length_field == LENGTH_WRONG &&
                     (bytes[MBAP_HEADER] & ~FC_EXCEPTION_FLAG) != wanted->request->pdu.bytes[0];
    if (unfounded || candidate.size <= MBAP_HEADER ||
        candidate.size > MBAP_HEADER + MODBUS_MAX_PDU_LENGTH)
        return (struct candidate){.kind = NOTHING};
    if (candidate.size > length)
        return (struct candidate){.kind = UNFINISHED};
    found->transaction = get_be16(bytes);
    found->unit = bytes[6];
    found->pdu.length = (uint16_t)(candidate.size - MBAP_HEADER);
    memcpy(found->pdu.bytes, bytes + MBAP_HEADER, found->pdu.length);
    candidate.kind = WHOLE;
    candidate.ours = numbered;
    return candidate;
}

static struct candidate candidate_at(const struct wanted *wanted, const uint8_t *bytes,
                                     size_t length, struct frame *found)
{
    if (wanted->framing == FRAMING_RTU)
        return rtu_candidate(wanted, bytes, length, found);
    if (wanted->framing == FRAMING_ASCII)
        return ascii_candidate(wanted->request, bytes, length, found);
    return mbap_candidate(wanted, bytes, length, found);
}

static enum result judge(const struct wanted *wanted, const struct frame *found)
{
    if (found->unit != wanted->request->unit && !(wanted->quirks & QUIRK_UNIT_ID))
        return RESULT_WRONG_UNIT;
    return pdu_check_reply(&wanted->request->pdu, found->pdu.bytes, found->pdu.length);
}

static unsigned quirks_needed(const struct wanted *wanted, const struct candidate *candidate,
                              const struct frame *found)
{
    bool renumbered =
        wanted->framing == FRAMING_MBAP && found->transaction != wanted->request->transaction;
    return (renumbered ? QUIRK_TRANSACTION_ID : 0) |
           (found->unit != wanted->request->unit ? QUIRK_UNIT_ID : 0) |
           (candidate->length_field == LENGTH_WRONG ? QUIRK_LENGTH : 0);
}

struct reply_search frame_find_reply(enum framing framing, unsigned quirks,
                                     const struct frame *request, const uint8_t *bytes,
                                     size_t length, struct pdu *reply)
{
    const struct wanted wanted = {framing, quirks, request};
    struct reply_search search = {.result = length ? RESULT_NOISE : RESULT_TIMEOUT};
    size_t damaged_end = 0;
    for (size_t at = 0; at < length;) {
        struct frame found;
        struct candidate candidate = candidate_at(&wanted, bytes + at, length - at, &found);
        /* Data may look like a frame. Inside a damaged reply, only a new start of ours counts. */
        if (at < damaged_end && candidate.kind == WHOLE && !candidate.ours)
            candidate.kind = NOTHING;
        if (candidate.kind == UNFINISHED) {
            if (search.result == RESULT_NOISE)
                search.result = RESULT_WRONG_LENGTH;
            return search;
        }
        if (candidate.kind == WHOLE) {
            search.result = judge(&wanted, &found);
            if (result_is_reply(search.result)) {
                unsigned needed = quirks_needed(&wanted, &candidate, &found);
                *reply = found.pdu;
                return (struct reply_search){
                    .result = search.result,
                    .tentative = framing == FRAMING_RTU && search.result == RESULT_OK &&
                                 !pdu_reply_length(&request->pdu),
                    .start = at,
                    .end = at + candidate.size,
                    .quirks = needed,
                    .tolerated = needed || candidate.length_field != LENGTH_RIGHT,
                    .unit = found.unit,
                };
            }
            search.spoiled |= framing == FRAMING_MBAP && candidate.ours;
        } else if (candidate.kind == DAMAGED) {
            search.result = RESULT_BAD_CHECKSUM;
            search.spoiled |= candidate.ours;
            if (framing == FRAMING_RTU && candidate.ours)
                damaged_end = at + candidate.size;
        }
        at += candidate.kind == WHOLE ? candidate.size : 1;
    }
    return search;
}

size_t frame_find_any(enum framing framing, const uint8_t *bytes, size_t length,
                      struct frame *frame)
{
    for (size_t at = 0; at + frame_size(FRAMING_RTU, 1) < length; at++) {
        const uint8_t *start = bytes + at;
        size_t left = length - at;
        /* As a reply and as a request. A sound frame and a zero are sound too, so the shorter wins.
         */
        size_t sizes[2] = {0};
        if (framing == FRAMING_ASCII) {
            const uint8_t *end = *start == ':' ? memchr(start, '\n', left) : NULL;
            sizes[0] = end ? (size_t)(end - start) + 1 : 0;
        } else if (claimed_length(start + 1) && start[1] != 0xFF) {
            sizes[0] = frame_size(framing, claimed_length(start + 1));
            sizes[1] = rtu_request_size(start, left);
        }
        for (size_t i = 0; i < 2; i++) {
            size_t size = sizes[i ^ (sizes[1] < sizes[0])];
            if (size && size <= left && frame_decode(framing, start, size, frame))
                return at + size;
        }
    }
    return 0;
}
