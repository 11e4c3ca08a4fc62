/* Modbus PDUs. Values travel as one uint16_t each, whether they are registers or bits. */
#pragma once

#include <mbgate/modbus/span.h>

#include <modbus.h>
#include <stddef.h>

#define FC_DIAGNOSTICS 0x08
#define FC_IDENTIFICATION 0x2B
#define FC_EXCEPTION_FLAG 0x80

enum exception {
    EXCEPTION_NONE = 0,
    EXCEPTION_FUNCTION = MODBUS_EXCEPTION_ILLEGAL_FUNCTION,
    EXCEPTION_ADDRESS = MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS,
    EXCEPTION_VALUE = MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE,
    EXCEPTION_FAILURE = MODBUS_EXCEPTION_SLAVE_OR_SERVER_FAILURE,
    EXCEPTION_BUSY = MODBUS_EXCEPTION_SLAVE_OR_SERVER_BUSY,
    EXCEPTION_NO_PATH = MODBUS_EXCEPTION_GATEWAY_PATH,
    EXCEPTION_NO_ANSWER = MODBUS_EXCEPTION_GATEWAY_TARGET,
};

/* How an exchange with a device ended. */
enum result {
    RESULT_OK,
    RESULT_EXCEPTION,
    RESULT_TIMEOUT, /* not one byte came back */
    RESULT_NOISE,   /* bytes, but nothing like a reply */
    RESULT_WRONG_UNIT,
    RESULT_WRONG_FUNCTION,
    RESULT_WRONG_LENGTH,
    RESULT_WRONG_ECHO, /* a write was confirmed with another address or value */
    RESULT_BAD_CHECKSUM,
    RESULT_LINK_LOST,
    RESULT_AMBIGUOUS, /* a sound reply, which may answer another master or an earlier request */
    RESULT_COUNT,
};

struct pdu {
    uint16_t length;
    uint8_t bytes[MODBUS_MAX_PDU_LENGTH];
};

/* A well-formed read or write. `data` points into the bytes that were parsed. */
struct request {
    uint8_t function;
    bool writes;
    struct span span;
    const uint8_t *data;
    uint16_t kept_bits;    /* FC22's AND mask; its value is the OR mask */
    struct span then_read; /* of FC23 */
};

static inline uint16_t get_be16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

static inline void put_be16(uint8_t *bytes, unsigned value)
{
    bytes[0] = (uint8_t)(value >> 8);
    bytes[1] = (uint8_t)value;
}

static inline bool function_reads(unsigned function)
{
    return function >= SPACE_COIL && function <= SPACE_INPUT;
}

/* These two codes promise that nothing of a write was sent. */
static inline bool exception_says_unsent(enum exception code)
{
    return code == EXCEPTION_BUSY || code == EXCEPTION_NO_PATH;
}

static inline bool result_is_reply(enum result result)
{
    return result == RESULT_OK || result == RESULT_EXCEPTION;
}

static inline bool function_replies_with_values(unsigned function)
{
    return function_reads(function) || function == MODBUS_FC_WRITE_AND_READ_REGISTERS;
}

/* Of a reply that repeats the start of its request; 0 for any other function. */
static inline size_t confirmation_length(unsigned function)
{
    bool plain = function == MODBUS_FC_WRITE_SINGLE_COIL ||
                 function == MODBUS_FC_WRITE_SINGLE_REGISTER ||
                 function == MODBUS_FC_WRITE_MULTIPLE_COILS ||
                 function == MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
    return plain ? 5 : function == MODBUS_FC_MASK_WRITE_REGISTER ? 7 : 0;
}

/* Whether the reply may be a copy of the request, as those to FC5, FC6 and unknown functions. */
static inline bool pdu_confirms_by_echo(const struct pdu *request)
{
    unsigned function = request->bytes[0];
    return !function_replies_with_values(function) && function != MODBUS_FC_WRITE_MULTIPLE_COILS &&
           function != MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
}

/* The bytes that the values of `span` take in a PDU. */
static inline size_t pdu_data_size(struct span span)
{
    return space_has_bits(span.space) ? (span.count + 7U) / 8 : span.count * 2U;
}

/* A lower-case identifier, for counters. */
const char *result_name(enum result result);
/* The standard meaning of an exception code, in words. */
const char *exception_text(unsigned code);

/* The master's side. */
void pdu_build_read(struct pdu *pdu, struct span span);
/* `function` is 5, 6, 15 or 16. */
void pdu_build_write(struct pdu *pdu, unsigned function, struct span span, const uint16_t *values);
/* The length of the normal reply to a well-formed request, or 0 if its function does not tell. */
size_t pdu_reply_length(const struct pdu *request);
enum result pdu_check_reply(const struct pdu *request, const uint8_t *reply, size_t length);
/* `reply` has passed pdu_check_reply() for a read of `span`. */
void pdu_reply_values(const struct pdu *reply, struct span span, uint16_t *values);

/* The slave's side. Anything but a valid FC1-6, 15 or 16 gives the exception that it earns. */
enum exception pdu_parse_request(const uint8_t *bytes, size_t length, struct request *request);
/* Likewise, but FC22 and FC23 are valid too. */
enum exception pdu_parse_client_request(const uint8_t *bytes, size_t length,
                                        struct request *request);
/* Likewise, where the function is known to be a read. */
enum exception pdu_parse_read(const uint8_t *bytes, size_t length, struct request *request);
/* Those of FC22 have 0 in the bits that are kept. */
void pdu_request_values(const struct request *request, uint16_t *values);
/* These write a reply PDU and return its length. */
size_t pdu_put_values(uint8_t *out, unsigned function, struct span span, const uint16_t *values);
size_t pdu_put_exception(uint8_t *out, unsigned function, unsigned code);
