#include "functions.h"

#include <mbgate/base/text.h>

#include <stdio.h>
#include <string.h>

#define READ_DEVICE_ID 0x0E
#define WORDS_LOGGED 4

bool pdu_only_reads(const struct pdu *request)
{
    /* The four tables; exception status; event counter and log; server id; file record; FIFO. */
    static const uint8_t reading[] = {1, 2, 3, 4, 7, 11, 12, 17, 20, 24};
    unsigned detail = request->length >= 3 ? get_be16(request->bytes + 1) : UINT16_MAX;
    /* The echo, the diagnostic register and the counters. The others restart, mute or clear. */
    if (request->bytes[0] == FC_DIAGNOSTICS)
        return detail == 0 || detail == 2 || (detail >= 0x0B && detail <= 0x12);
    if (request->bytes[0] == FC_IDENTIFICATION)
        return detail >> 8 == READ_DEVICE_ID;
    return memchr(reading, request->bytes[0], sizeof reading) != NULL;
}

enum exception pdu_flaw(const struct pdu *request)
{
    struct request parsed;
    if (request->bytes[0] == 0 || request->bytes[0] & FC_EXCEPTION_FLAG)
        return EXCEPTION_FUNCTION;
    return pdu_reply_length(request)
               ? pdu_parse_client_request(request->bytes, request->length, &parsed)
               : EXCEPTION_NONE;
}

void pdu_describe(const struct pdu *request, unsigned unit, char *target, size_t target_size,
                  char *value, size_t value_size)
{
    struct request parsed;
    bool masks = request->bytes[0] == MODBUS_FC_MASK_WRITE_REGISTER;
    if (masks ||
        pdu_parse_client_request(request->bytes, request->length, &parsed) != EXCEPTION_NONE) {
        snprintf(target, target_size, "unit %u function %u", unit, request->bytes[0]);
        text_copy(value, value_size, "bytes ");
        for (size_t i = 1; i < request->length; i++)
            text_append(value, value_size, "%02X", request->bytes[i]);
        return;
    }
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    pdu_request_values(&parsed, values);
    snprintf(target, target_size, "unit %u %s:%u", unit, space_name(parsed.span.space),
             parsed.span.address);
    text_copy(value, value_size, "raw");
    for (unsigned i = 0; i < parsed.span.count && i < WORDS_LOGGED; i++)
        text_append(value, value_size, " %u", values[i]);
    text_append(value, value_size, "%s", parsed.span.count > WORDS_LOGGED ? " ..." : "");
}
