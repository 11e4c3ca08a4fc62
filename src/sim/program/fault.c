#include "fault.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

enum fault_kind fault_kind_named(const char *name)
{
    static const char *const names[FAULT_KINDS] = {
        [FAULT_SILENT] = "silent",
        [FAULT_DROP_REPLY] = "drop_reply",
        [FAULT_LATE] = "late",
        [FAULT_BAD_CHECKSUM] = "bad_checksum",
        [FAULT_WRONG_UNIT] = "wrong_unit",
        [FAULT_WRONG_FUNCTION] = "wrong_function",
        [FAULT_WRONG_LENGTH] = "wrong_length",
        [FAULT_WRONG_ECHO] = "wrong_echo",
        [FAULT_WRONG_TRANSACTION] = "wrong_transaction",
        [FAULT_FIXED_TRANSACTION] = "fixed_transaction",
        [FAULT_FIXED_UNIT] = "fixed_unit",
        [FAULT_PADDING] = "padding",
        [FAULT_MISCOUNT] = "miscount",
        [FAULT_TRUNCATE] = "truncate",
        [FAULT_NOISE] = "noise",
        [FAULT_PIECES] = "pieces",
        [FAULT_EXCEPTION] = "exception",
        [FAULT_IGNORE] = "ignore",
        [FAULT_LIMIT] = "limit",
        [FAULT_RESET] = "reset",
        [FAULT_UNPLUG] = "unplug",
    };
    enum fault_kind kind = 0;
    while (kind < FAULT_KINDS && strcmp(names[kind], name) != 0)
        kind++;
    return kind;
}

void faults_add(struct fault **list, const struct fault *fault)
{
    while (*list) {
        struct fault *earlier = *list;
        if (earlier->count == 0) {
            *list = earlier->next;
            free(earlier);
        } else {
            list = &earlier->next;
        }
    }
    *list = allocate(1, sizeof **list);
    **list = *fault;
}

void faults_clear(struct fault **list)
{
    while (*list) {
        struct fault *fault = *list;
        *list = fault->next;
        free(fault);
    }
}

static bool matches(const struct fault *fault, const struct request *request)
{
    struct span span = request->span;
    if (fault->function != FAULT_ANY && fault->function != request->function)
        return false;
    if (fault->address != FAULT_ANY &&
        (fault->address < span.address || fault->address >= (long)span_end(span)))
        return false;
    if (fault->kind == FAULT_LIMIT)
        return !request->writes && !space_has_bits(span.space) && span.count > fault->registers;
    return request->writes || (fault->kind != FAULT_IGNORE && fault->kind != FAULT_WRONG_ECHO);
}

struct strikes faults_match(struct fault *list, const struct request *request)
{
    struct strikes strikes = {0};
    for (struct fault *fault = list; fault; fault = fault->next) {
        if (fault->count == 0 || !matches(fault, request))
            continue;
        if (fault->skip > 0) {
            fault->skip--;
            continue;
        }
        if (fault->count != FAULT_ANY)
            fault->count--;
        strikes.of[fault->kind] = fault;
    }
    return strikes;
}

/* One register too many, or too few where there is no room; the frame stays consistent. */
static void change_length(struct pdu *pdu)
{
    int change = pdu->length + 2 <= MODBUS_MAX_PDU_LENGTH ? 2 : -2;
    if (change > 0)
        put_be16(pdu->bytes + pdu->length, 0);
    pdu->length = (uint16_t)(pdu->length + change);
    if (function_reads(pdu->bytes[0]))
        pdu->bytes[1] = (uint8_t)(pdu->bytes[1] + change);
}

static void damage_content(const struct strikes *strikes, struct frame *reply)
{
    uint8_t *bytes = reply->pdu.bytes;
    if (strikes->of[FAULT_WRONG_UNIT])
        reply->unit++;
    if (strikes->of[FAULT_WRONG_TRANSACTION])
        reply->transaction ^= 0x8000;
    if (strikes->of[FAULT_FIXED_UNIT])
        reply->unit = (uint8_t)strikes->of[FAULT_FIXED_UNIT]->id;
    if (strikes->of[FAULT_FIXED_TRANSACTION])
        reply->transaction = (uint16_t)strikes->of[FAULT_FIXED_TRANSACTION]->id;
    if (strikes->of[FAULT_WRONG_ECHO] && reply->pdu.length == 5)
        bytes[4] ^= 1;
    if (strikes->of[FAULT_WRONG_LENGTH])
        change_length(&reply->pdu);
    if (strikes->of[FAULT_WRONG_FUNCTION])
        bytes[0] = (bytes[0] & FC_EXCEPTION_FLAG) | ((bytes[0] & 0x7F) == 3 ? 4 : 3);
}

static void damage_checksum(enum framing framing, uint8_t *bytes, size_t length)
{
    if (framing == FRAMING_RTU)
        bytes[length - 1] ^= 0x55;
    else if (framing == FRAMING_ASCII)
        bytes[length - 3] = bytes[length - 3] == '0' ? '1' : '0';
    else
        bytes[3] = 0x55; /* MBAP has none; the protocol id is the nearest thing */
}

/* Returns the frame's new length. */
static size_t bend_mbap_length(const struct strikes *strikes, uint8_t *bytes, size_t length)
{
    long padding = strikes->of[FAULT_PADDING] ? strikes->of[FAULT_PADDING]->size : 0;
    long miscount = strikes->of[FAULT_MISCOUNT] ? strikes->of[FAULT_MISCOUNT]->by : 0;
    memset(bytes + length, 0, (size_t)padding);
    put_be16(bytes + 4, (unsigned)(get_be16(bytes + 4) + padding + miscount));
    return length + (size_t)padding;
}

static size_t put_noise(uint8_t *out, const struct noise *noise)
{
    memcpy(out, noise->bytes, noise->length);
    return noise->length;
}

size_t faults_encode(const struct strikes *strikes, enum framing framing, struct frame *reply,
                     uint8_t *out)
{
    const struct fault *noise = strikes->of[FAULT_NOISE];
    size_t start = noise ? put_noise(out, &noise->before) : 0;
    damage_content(strikes, reply);
    size_t length = frame_encode(framing, reply, out + start);
    if (framing == FRAMING_MBAP)
        length = bend_mbap_length(strikes, out + start, length);
    if (strikes->of[FAULT_BAD_CHECKSUM])
        damage_checksum(framing, out + start, length);
    if (strikes->of[FAULT_TRUNCATE] || strikes->of[FAULT_UNPLUG])
        length /= 2;
    return start + length + (noise ? put_noise(out + start + length, &noise->after) : 0);
}
