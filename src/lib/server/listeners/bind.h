/* From an endpoint to a listening socket. */
#pragma once

#include <mbgate/model/settings/settings.h>

/* A non-blocking descriptor, or -1 with errno set. */
int bind_socket(const struct endpoint *endpoint);
void explain_bind_failure(const struct endpoint *endpoint, int error, char *out, size_t size);
