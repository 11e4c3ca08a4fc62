#include <mbgate/modbus/pdu.h>

#include <string.h>

#define COIL_ON 0xFF00

const char *result_name(enum result result)
{
    static const char *const names[RESULT_COUNT] = {
        [RESULT_OK] = "ok",
        [RESULT_EXCEPTION] = "exception",
        [RESULT_TIMEOUT] = "timeout",
        [RESULT_NOISE] = "noise",
        [RESULT_WRONG_UNIT] = "wrong_unit",
        [RESULT_WRONG_FUNCTION] = "wrong_function",
        [RESULT_WRONG_LENGTH] = "wrong_length",
        [RESULT_WRONG_ECHO] = "wrong_echo",
        [RESULT_BAD_CHECKSUM] = "checksum",
        [RESULT_LINK_LOST] = "link_lost",
        [RESULT_AMBIGUOUS] = "ambiguous",
    };
    return names[result];
}

const char *exception_text(unsigned code)
{
    bool standard = code >= EXCEPTION_FUNCTION && code <= EXCEPTION_NO_ANSWER &&
                    code != MODBUS_EXCEPTION_NOT_DEFINED;
    return standard ? modbus_strerror(MODBUS_ENOBASE + (int)code) : "Not a standard exception";
}

static size_t pack(uint8_t *out, struct span span, const uint16_t *values)
{
    size_t size = pdu_data_size(span);
    memset(out, 0, size);
    for (size_t i = 0; i < span.count; i++) {
        if (!space_has_bits(span.space))
            put_be16(out + 2 * i, values[i]);
        else if (values[i])
            out[i / 8] |= (uint8_t)(1U << i % 8);
    }
    return size;
}

static void unpack(const uint8_t *data, struct span span, uint16_t *values)
{
    for (size_t i = 0; i < span.count; i++)
        values[i] = (uint16_t)(space_has_bits(span.space) ? data[i / 8] >> i % 8 & 1
                                                          : get_be16(data + 2 * i));
}

static void build(struct pdu *pdu, unsigned function, unsigned address, unsigned count_or_value)
{
    pdu->bytes[0] = (uint8_t)function;
    put_be16(pdu->bytes + 1, address);
    put_be16(pdu->bytes + 3, count_or_value);
    pdu->length = 5;
}

void pdu_build_read(struct pdu *pdu, struct span span)
{
    build(pdu, span.space, span.address, span.count);
}

void pdu_build_write(struct pdu *pdu, unsigned function, struct span span, const uint16_t *values)
{
    if (function == MODBUS_FC_WRITE_SINGLE_COIL) {
        build(pdu, function, span.address, values[0] ? COIL_ON : 0);
    } else if (function == MODBUS_FC_WRITE_SINGLE_REGISTER) {
        build(pdu, function, span.address, values[0]);
    } else {
        build(pdu, function, span.address, span.count);
        pdu->bytes[5] = (uint8_t)pack(pdu->bytes + 6, span, values);
        pdu->length = 6 + pdu->bytes[5];
    }
}

size_t pdu_reply_length(const struct pdu *request)
{
    unsigned function = request->bytes[0];
    if (function_replies_with_values(function))
        return 2 + pdu_data_size(span_of(function_reads(function) ? function : SPACE_HOLDING, 0,
                                         get_be16(request->bytes + 3)));
    return confirmation_length(function);
}

enum result pdu_check_reply(const struct pdu *request, const uint8_t *reply, size_t length)
{
    size_t expected = pdu_reply_length(request);
    if (length < (expected ? 2 : 1))
        return RESULT_WRONG_LENGTH;
    if (reply[0] == (request->bytes[0] | FC_EXCEPTION_FLAG))
        return length == 2 ? RESULT_EXCEPTION : RESULT_WRONG_LENGTH;
    if (reply[0] != request->bytes[0])
        return RESULT_WRONG_FUNCTION;
    if (expected && length != expected)
        return RESULT_WRONG_LENGTH;
    if (function_replies_with_values(reply[0]))
        return reply[1] == length - 2 ? RESULT_OK : RESULT_WRONG_LENGTH;
    return memcmp(reply, request->bytes, expected) == 0 ? RESULT_OK : RESULT_WRONG_ECHO;
}

void pdu_reply_values(const struct pdu *reply, struct span span, uint16_t *values)
{
    unpack(reply->bytes + 2, span, values);
}

static const struct function_form {
    uint8_t space;
    uint16_t most;
} forms[] = {
    [MODBUS_FC_READ_COILS] = {SPACE_COIL, MODBUS_MAX_READ_BITS},
    [MODBUS_FC_READ_DISCRETE_INPUTS] = {SPACE_DISCRETE, MODBUS_MAX_READ_BITS},
    [MODBUS_FC_READ_HOLDING_REGISTERS] = {SPACE_HOLDING, MODBUS_MAX_READ_REGISTERS},
    [MODBUS_FC_READ_INPUT_REGISTERS] = {SPACE_INPUT, MODBUS_MAX_READ_REGISTERS},
    [MODBUS_FC_WRITE_SINGLE_COIL] = {SPACE_COIL, 1},
    [MODBUS_FC_WRITE_SINGLE_REGISTER] = {SPACE_HOLDING, 1},
    [MODBUS_FC_WRITE_MULTIPLE_COILS] = {SPACE_COIL, MODBUS_MAX_WRITE_BITS},
    [MODBUS_FC_WRITE_MULTIPLE_REGISTERS] = {SPACE_HOLDING, MODBUS_MAX_WRITE_REGISTERS},
};

enum exception pdu_parse_read(const uint8_t *bytes, size_t length, struct request *request)
{
    if (length != 5)
        return EXCEPTION_VALUE;
    const struct function_form *form = &forms[bytes[0]];
    struct span span = span_of(form->space, get_be16(bytes + 1), get_be16(bytes + 3));
    *request = (struct request){bytes[0], false, span, bytes + 3};
    if (span.count == 0 || span.count > form->most)
        return EXCEPTION_VALUE;
    return span_end(span) > 0x10000 ? EXCEPTION_ADDRESS : EXCEPTION_NONE;
}

enum exception pdu_parse_request(const uint8_t *bytes, size_t length, struct request *request)
{
    if (length > 0 && function_reads(bytes[0]))
        return pdu_parse_read(bytes, length, request);
    if (length == 0 || bytes[0] > MODBUS_FC_WRITE_MULTIPLE_REGISTERS || !forms[bytes[0]].most)
        return EXCEPTION_FUNCTION;
    if (length < 5)
        return EXCEPTION_VALUE;
    const struct function_form *form = &forms[bytes[0]];
    uint16_t operand = get_be16(bytes + 3);
    bool single = form->most == 1;
    *request = (struct request){
        .function = bytes[0],
        .writes = true,
        .span = span_of(form->space, get_be16(bytes + 1), single ? 1 : operand),
        .data = bytes + 3,
    };
    if (request->span.count == 0 || request->span.count > form->most)
        return EXCEPTION_VALUE;
    if (!single) {
        size_t size = pdu_data_size(request->span);
        if (length != 6 + size || bytes[5] != size)
            return EXCEPTION_VALUE;
        request->data = bytes + 6;
    } else if (length != 5) {
        return EXCEPTION_VALUE;
    }
    if (bytes[0] == MODBUS_FC_WRITE_SINGLE_COIL && operand != 0 && operand != COIL_ON)
        return EXCEPTION_VALUE;
    return span_end(request->span) > 0x10000 ? EXCEPTION_ADDRESS : EXCEPTION_NONE;
}

static enum exception parse_mask_write(const uint8_t *bytes, size_t length, struct request *request)
{
    if (length != 7)
        return EXCEPTION_VALUE;
    *request = (struct request){bytes[0], true, span_of(SPACE_HOLDING, get_be16(bytes + 1), 1),
                                bytes + 5, .kept_bits = get_be16(bytes + 3)};
    return EXCEPTION_NONE;
}

static enum exception parse_write_and_read(const uint8_t *bytes, size_t length,
                                           struct request *request)
{
    if (length < 10)
        return EXCEPTION_VALUE;
    struct span read = span_of(SPACE_HOLDING, get_be16(bytes + 1), get_be16(bytes + 3));
    struct span write = span_of(SPACE_HOLDING, get_be16(bytes + 5), get_be16(bytes + 7));
    *request = (struct request){bytes[0], true, write, bytes + 10, .then_read = read};
    if (read.count == 0 || read.count > MODBUS_MAX_WR_READ_REGISTERS || write.count == 0 ||
        write.count > MODBUS_MAX_WR_WRITE_REGISTERS || bytes[9] != pdu_data_size(write) ||
        length != 10U + bytes[9])
        return EXCEPTION_VALUE;
    return span_end(read) > 0x10000 || span_end(write) > 0x10000 ? EXCEPTION_ADDRESS
                                                                 : EXCEPTION_NONE;
}

enum exception pdu_parse_client_request(const uint8_t *bytes, size_t length,
                                        struct request *request)
{
    if (length > 0 && bytes[0] == MODBUS_FC_MASK_WRITE_REGISTER)
        return parse_mask_write(bytes, length, request);
    if (length > 0 && bytes[0] == MODBUS_FC_WRITE_AND_READ_REGISTERS)
        return parse_write_and_read(bytes, length, request);
    return pdu_parse_request(bytes, length, request);
}

void pdu_request_values(const struct request *request, uint16_t *values)
{
    /* FC5's 0xFF00 has its lowest bit first, like a packed coil. */
    unpack(request->data, request->span, values);
    values[0] &= (uint16_t)~request->kept_bits;
}

size_t pdu_put_values(uint8_t *out, unsigned function, struct span span, const uint16_t *values)
{
    out[0] = (uint8_t)function;
    out[1] = (uint8_t)pack(out + 2, span, values);
    return 2U + out[1];
}

size_t pdu_put_exception(uint8_t *out, unsigned function, unsigned code)
{
    out[0] = (uint8_t)(function | FC_EXCEPTION_FLAG);
    out[1] = (uint8_t)code;
    return 2;
}
