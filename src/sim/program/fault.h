/* Faults that a test stages on a device, and what they do to its replies. */
#pragma once

#include <mbgate/base/clock.h>
#include <mbgate/modbus/framing.h>

#define NOISE_MAX 256
#define PADDING_MAX 16
#define FAULT_ANY (-1)

enum fault_kind {
    FAULT_SILENT,
    FAULT_DROP_REPLY,
    FAULT_LATE,
    FAULT_BAD_CHECKSUM,
    FAULT_WRONG_UNIT,
    FAULT_WRONG_FUNCTION,
    FAULT_WRONG_LENGTH,
    FAULT_WRONG_ECHO,
    FAULT_WRONG_TRANSACTION,
    FAULT_FIXED_TRANSACTION,
    FAULT_FIXED_UNIT,
    FAULT_PADDING,
    FAULT_MISCOUNT,
    FAULT_TRUNCATE,
    FAULT_NOISE,
    FAULT_PIECES,
    FAULT_EXCEPTION,
    FAULT_IGNORE,
    FAULT_LIMIT,
    FAULT_RESET,
    FAULT_UNPLUG,
    FAULT_KINDS,
};

struct noise {
    size_t length;
    uint8_t bytes[NOISE_MAX];
};

struct fault {
    struct fault *next;
    enum fault_kind kind;
    long count, function, address; /* each may be FAULT_ANY */
    long skip;
    long ms, size, code, registers, id, by;
    bool executed;
    struct noise before, after;
};

/* The faults that strike one request, by kind. They last until the next faults_add or _clear. */
struct strikes {
    const struct fault *of[FAULT_KINDS];
};

/* FAULT_KINDS if there is none of this name. */
enum fault_kind fault_kind_named(const char *name);
void faults_add(struct fault **list, const struct fault *fault);
void faults_clear(struct fault **list);
/* Counts the request against each fault that it matches. */
struct strikes faults_match(struct fault *list, const struct request *request);

/* Encodes the reply with the damage that the faults do. `out` has room for noise on both sides. */
size_t faults_encode(const struct strikes *strikes, enum framing framing, struct frame *reply,
                     uint8_t *out);
