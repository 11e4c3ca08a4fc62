/* What a request does, as far as its function code tells. Pure. */
#pragma once

#include <mbgate/modbus/pdu.h>

bool pdu_only_reads(const struct pdu *request);
/* The exception that a malformed standard request earns: its reply could not be checked. */
enum exception pdu_flaw(const struct pdu *request);
/* For the log. */
void pdu_describe(const struct pdu *request, unsigned unit, char *target, size_t target_size,
                  char *value, size_t value_size);
