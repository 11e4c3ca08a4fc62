/* Silence plays no part in finding a reply: USB adapters and TCP deliver frames in pieces. */
#include <mbgate/modbus/framing.h>

#include <string.h>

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
};

/* The length of a reply PDU by its first two bytes, or 0 if the function is unknown. */
static size_t claimed_length(const uint8_t *pdu)
{
    if (pdu[0] & FC_EXCEPTION_FLAG)
        return 2;
    if (function_reads(pdu[0]))
        return 2U + pdu[1];
    bool write =
        pdu[0] == MODBUS_FC_WRITE_SINGLE_COIL || pdu[0] == MODBUS_FC_WRITE_SINGLE_REGISTER ||
        pdu[0] == MODBUS_FC_WRITE_MULTIPLE_COILS || pdu[0] == MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
    return write ? 5 : 0;
}

static struct candidate rtu_candidate(const struct frame *request, const uint8_t *bytes,
                                      size_t length, struct frame *found)
{
    size_t pdu_length = length >= 3 ? claimed_length(bytes + 1) : 0;
    if (pdu_length == 0)
        return (struct candidate){.kind = NOTHING};
    struct candidate candidate = {
        .size = frame_size(FRAMING_RTU, pdu_length),
        .ours = bytes[0] == request->unit && bytes[1] == request->pdu.bytes[0] &&
                pdu_length == pdu_reply_length(&request->pdu),
    };
    if (candidate.size > length)
        candidate.kind = candidate.ours ? UNFINISHED : NOTHING;
    else if (frame_decode(FRAMING_RTU, bytes, candidate.size, found))
        candidate.kind = WHOLE;
    else if (bytes[0] == request->unit)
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

static struct candidate mbap_candidate(const struct frame *request, const uint8_t *bytes,
                                       size_t length, struct frame *found)
{
    if (length <= MBAP_HEADER || get_be16(bytes) != request->transaction || get_be16(bytes + 2))
        return (struct candidate){.kind = NOTHING};
    size_t following = get_be16(bytes + 4);
    /* R&K's manual (table 38) confirms FC6 with a length of 8 and six bytes following. */
    if (following == 8 && bytes[MBAP_HEADER] == MODBUS_FC_WRITE_SINGLE_REGISTER)
        following = 6;
    if (following < 2 || following > 1 + MODBUS_MAX_PDU_LENGTH)
        return (struct candidate){.kind = NOTHING};
    if (6 + following > length)
        return (struct candidate){.kind = UNFINISHED};
    found->unit = bytes[6];
    found->pdu.length = (uint16_t)(following - 1);
    memcpy(found->pdu.bytes, bytes + MBAP_HEADER, found->pdu.length);
    return (struct candidate){.kind = WHOLE, .size = 6 + following, .ours = true};
}

static struct candidate candidate_at(enum framing framing, const struct frame *request,
                                     const uint8_t *bytes, size_t length, struct frame *found)
{
    if (framing == FRAMING_RTU)
        return rtu_candidate(request, bytes, length, found);
    if (framing == FRAMING_ASCII)
        return ascii_candidate(request, bytes, length, found);
    return mbap_candidate(request, bytes, length, found);
}

static enum result judge(const struct frame *request, const struct frame *found)
{
    if (found->unit != request->unit)
        return RESULT_WRONG_UNIT;
    return pdu_check_reply(&request->pdu, found->pdu.bytes, found->pdu.length);
}

struct reply_search frame_find_reply(enum framing framing, const struct frame *request,
                                     const uint8_t *bytes, size_t length, struct pdu *reply)
{
    struct reply_search search = {.result = length ? RESULT_NOISE : RESULT_TIMEOUT};
    for (size_t at = 0; at < length;) {
        struct frame found;
        struct candidate candidate =
            candidate_at(framing, request, bytes + at, length - at, &found);
        if (candidate.kind == UNFINISHED) {
            if (search.result == RESULT_NOISE)
                search.result = RESULT_WRONG_LENGTH;
            return search;
        }
        if (candidate.kind == WHOLE) {
            search.result = judge(request, &found);
            if (result_is_reply(search.result)) {
                *reply = found.pdu;
                return (struct reply_search){search.result, false, at, at + candidate.size};
            }
            search.spoiled |= framing == FRAMING_MBAP;
        } else if (candidate.kind == DAMAGED) {
            search.result = RESULT_BAD_CHECKSUM;
            search.spoiled |= candidate.ours;
        }
        at += candidate.kind == WHOLE ? candidate.size : 1;
    }
    return search;
}
