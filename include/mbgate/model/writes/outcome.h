/* How a client's request ended. */
#pragma once

#include <mbgate/modbus/pdu.h>

#define REASON_SIZE 400

struct outcome {
    enum exception code; /* EXCEPTION_NONE is success */
    uint8_t device_code; /* the device's own exception, if that was the cause */
    char reason[REASON_SIZE];
    const struct pdu *reply; /* of a route: what the slave said, to be passed on as it is */
};

/* The first failure is the cause, so this does not change an outcome that has a code. */
void outcome_fail(struct outcome *outcome, enum exception code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
