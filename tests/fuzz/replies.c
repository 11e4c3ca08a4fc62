/*
 * What a device sends back, in the framing that the build names. Four bytes choose the request,
 * the size of the pieces, the echo and the quirks, and whether to wrap the rest in a sound frame.
 */
#include "../../src/lib/master/line/receiver.h"
#include "fuzz.h"

#include <stdlib.h>
#include <string.h>

static struct frame choose_request(const uint8_t *data)
{
    static const uint8_t functions[] = {1, 2, 3, 4, 5, 6, 15, 16};
    static const uint8_t routed[] = {7, 8, 17, 43, 65}; /* their replies' lengths are not known */
    static const uint16_t values[MODBUS_MAX_WRITE_REGISTERS] = {1};
    uint8_t function = functions[data[0] % 8];
    struct frame request = {.transaction = 0x0101, .unit = 1};
    unsigned count = 1U + data[1] % MODBUS_MAX_WRITE_REGISTERS;
    if (data[0] >= 192)
        request.pdu = (struct pdu){.length = 2, .bytes = {routed[data[0] % 5], data[1]}};
    else if (function_reads(function))
        pdu_build_read(&request.pdu, span_of(function, 0x0300, count));
    else
        pdu_build_write(&request.pdu, function,
                        span_of(function % 5 == 0 ? SPACE_COIL : SPACE_HOLDING, 0, count), values);
    return request;
}

/* An accepted reply must fit the request, and be all that its place in the input says. */
static void check(const struct receiver *receiver, const struct pdu *reply)
{
    const struct reply_search *search = &receiver->search;
    struct frame frame;
    if (pdu_check_reply(&receiver->request.pdu, reply->bytes, reply->length) != search->result ||
        search->quirks & ~receiver->quirks || search->end > receiver->length ||
        search->end - search->start != frame_size(FUZZ_FRAMING, reply->length))
        abort();
    if (receiver->framing != FRAMING_MBAP &&
        (!frame_decode(FUZZ_FRAMING, receiver->bytes + search->start, search->end - search->start,
                       &frame) ||
         (frame.unit != 1 && !(search->quirks & QUIRK_UNIT_ID)) ||
         memcmp(frame.pdu.bytes, reply->bytes, reply->length) != 0))
        abort();
    const uint8_t *start = receiver->bytes + search->start;
    if (receiver->framing == FRAMING_MBAP &&
        (memcmp(start + MBAP_HEADER, reply->bytes, reply->length) != 0 ||
         (get_be16(start) != 0x0101 && !(search->quirks & QUIRK_TRANSACTION_ID)) ||
         (start[6] != 1 && !(search->quirks & QUIRK_UNIT_ID)) ||
         (!search->tolerated && get_be16(start + 4) != 1 + reply->length)))
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 5)
        return 0;
    struct frame request = choose_request(data);
    struct receiver receiver;
    struct pdu reply;
    receiver_begin(&receiver, FUZZ_FRAMING, data[3] >> 3 & ALL_QUIRKS, &request, data[3] & 1);
    if (data[3] & 2 && receiver_add(&receiver, receiver.sent, receiver.sent_length, &reply) &&
        data[3] & 1)
        abort(); /* an expected echo passed for the reply */
    if (result_is_reply(receiver.search.result))
        return 0;

    size_t piece = 1U + 8U * data[2];
    uint8_t wrapped[FRAME_MAX];
    const uint8_t *bytes = data + 4;
    size_t length = size - 4;
    if (data[3] & 4 && length <= MODBUS_MAX_PDU_LENGTH) {
        request.pdu.length = (uint16_t)length;
        memcpy(request.pdu.bytes, bytes, length);
        length = frame_encode(FUZZ_FRAMING, &request, wrapped);
        bytes = wrapped;
    }
    for (size_t at = 0; at < length; at += piece) {
        if (receiver_add(&receiver, bytes + at, piece < length - at ? piece : length - at,
                         &reply)) {
            check(&receiver, &reply);
            break;
        }
    }
    return 0;
}
