#include <mbgate/modbus/framing.h>

#include <string.h>

/* Unit and PDU, and room for the LRC. */
#define BODY_MAX (1 + MODBUS_MAX_PDU_LENGTH + 1)

const char *const quirk_names[] = {"transaction-id", "unit-id", "length", NULL};

const char *framing_name(enum framing framing)
{
    static const char *const names[] = {"rtu", "ascii", "mbap"};
    return names[framing];
}

uint16_t rtu_crc(const uint8_t *bytes, size_t length)
{
    /* Four steps of the polynomial 0xA001 for each value of the low nibble. */
    static const uint16_t nibbles[16] = {0x0000, 0xCC01, 0xD801, 0x1400, 0xF001, 0x3C00,
                                         0x2800, 0xE401, 0xA001, 0x6C00, 0x7800, 0xB401,
                                         0x5000, 0x9C01, 0x8801, 0x4400};
    uint16_t crc = 0xFFFF;
    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        crc = crc >> 4 ^ nibbles[crc & 0xF];
        crc = crc >> 4 ^ nibbles[crc & 0xF];
    }
    return crc;
}

static uint8_t ascii_lrc(const uint8_t *bytes, size_t length)
{
    unsigned sum = 0;
    for (size_t i = 0; i < length; i++)
        sum += bytes[i];
    return (uint8_t)-sum;
}

size_t frame_size(enum framing framing, size_t pdu_length)
{
    if (framing == FRAMING_ASCII)
        return 1 + 2 * (1 + pdu_length + 1) + 2;
    return framing == FRAMING_RTU ? 1 + pdu_length + 2 : MBAP_HEADER + pdu_length;
}

static size_t put_body(const struct frame *frame, uint8_t *out)
{
    out[0] = frame->unit;
    memcpy(out + 1, frame->pdu.bytes, frame->pdu.length);
    return 1U + frame->pdu.length;
}

static void encode_ascii(const struct frame *frame, uint8_t *out)
{
    static const char digits[] = "0123456789ABCDEF";
    uint8_t body[BODY_MAX];
    size_t length = put_body(frame, body);
    body[length] = ascii_lrc(body, length);
    *out++ = ':';
    for (size_t i = 0; i <= length; i++) {
        *out++ = digits[body[i] >> 4];
        *out++ = digits[body[i] & 0xF];
    }
    *out++ = '\r';
    *out = '\n';
}

size_t frame_encode(enum framing framing, const struct frame *frame, uint8_t *out)
{
    if (framing == FRAMING_ASCII) {
        encode_ascii(frame, out);
    } else if (framing == FRAMING_RTU) {
        size_t length = put_body(frame, out);
        uint16_t crc = rtu_crc(out, length);
        out[length] = (uint8_t)crc;
        out[length + 1] = (uint8_t)(crc >> 8);
    } else {
        put_be16(out, frame->transaction);
        put_be16(out + 2, 0);
        put_be16(out + 4, (unsigned)put_body(frame, out + 6));
    }
    return frame_size(framing, frame->pdu.length);
}

static bool take_body(const uint8_t *body, size_t length, struct frame *frame)
{
    if (length < 2 || length > 1 + MODBUS_MAX_PDU_LENGTH)
        return false;
    frame->unit = body[0];
    frame->pdu.length = (uint16_t)(length - 1);
    memcpy(frame->pdu.bytes, body + 1, length - 1);
    return true;
}

static int hex_value(uint8_t digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    digit |= 0x20;
    return digit >= 'a' && digit <= 'f' ? digit - 'a' + 10 : -1;
}

static bool decode_ascii(const uint8_t *bytes, size_t length, struct frame *frame)
{
    if (length < 9 || length > FRAME_MAX || length % 2 == 0 || bytes[0] != ':' ||
        bytes[length - 2] != '\r' || bytes[length - 1] != '\n')
        return false;
    uint8_t body[BODY_MAX] = {0};
    size_t count = (length - 3) / 2;
    for (size_t i = 0; i < count; i++) {
        int high = hex_value(bytes[1 + 2 * i]);
        int low = hex_value(bytes[2 + 2 * i]);
        if (high < 0 || low < 0)
            return false;
        body[i] = (uint8_t)(high << 4 | low);
    }
    return ascii_lrc(body, count) == 0 && take_body(body, count - 1, frame);
}

bool frame_decode(enum framing framing, const uint8_t *bytes, size_t length, struct frame *frame)
{
    frame->transaction = 0;
    if (framing == FRAMING_ASCII)
        return decode_ascii(bytes, length, frame);
    if (framing == FRAMING_RTU)
        return length >= 4 && rtu_crc(bytes, length) == 0 && take_body(bytes, length - 2, frame);
    if (length <= MBAP_HEADER || get_be16(bytes + 2) != 0 || get_be16(bytes + 4) != length - 6)
        return false;
    frame->transaction = get_be16(bytes);
    return take_body(bytes + 6, length - 6, frame);
}

size_t rtu_request_size(const uint8_t *bytes, size_t length)
{
    /* By function: the size of the PDU without its data. Its last byte counts the data, if any. */
    static const uint8_t sizes[] = {
        [1] = 5, 5, 5, 5, 5, 5, 1, 5, [11] = 1, 1, [15] = 6, 6, 1, [20] = 2, 2, 7, 10, 3, [43] = 4};
    if (length < 2)
        return frame_size(FRAMING_RTU, 1);
    unsigned function = bytes[1];
    size_t size = function < sizeof sizes ? sizes[function] : 0;
    bool has_data =
        function == 15 || function == 16 || function == 20 || function == 21 || function == 23;
    return size ? frame_size(FRAMING_RTU, size + (has_data && length > size ? bytes[size] : 0)) : 0;
}

static bool is_rtu_request(const uint8_t *bytes, size_t size)
{
    return size >= frame_size(FRAMING_RTU, 1) && size <= MODBUS_RTU_MAX_ADU_LENGTH && bytes[1] &&
           bytes[1] < FC_EXCEPTION_FLAG && rtu_crc(bytes, size) == 0;
}

/* Whether an unfinished frame begins like a sound write of several values. */
static bool begins_long_write(const uint8_t *bytes, size_t length, size_t size)
{
    struct request request;
    /* The parser looks at no more than the ten bytes before the data. */
    return length > 10 && pdu_parse_client_request(bytes + 1, size - 3, &request) == EXCEPTION_NONE;
}

size_t rtu_find_request(const uint8_t *bytes, size_t length, size_t searched, size_t *start)
{
    for (size_t at = 0; at < length; at++) {
        size_t left = length - at;
        size_t size = rtu_request_size(bytes + at, left);
        *start = at;
        if (size > left && begins_long_write(bytes + at, left, size)) {
            /* Its data is no request. But if the new bytes are just one, the client has given up.
             */
            if (at >= searched || !is_rtu_request(bytes + searched, length - searched))
                return 0;
            at = searched - 1;
        } else if (size <= left && at + size > searched && is_rtu_request(bytes + at, size)) {
            return size; /* never one that was held up, because its age is no longer known */
        } else if (size <= left && (at == 0 || at == searched) && length > searched &&
                   is_rtu_request(bytes + at, left)) {
            return left; /* its function does not tell its length */
        }
    }
    return 0;
}
