/* Why a serial port did not open, and what would help. */
#pragma once

#include <stddef.h>

/* `error` is the errno. Safe on any thread. */
void explain_open_failure(const char *path, int error, char *reason, size_t size);
