/* The files and roles of `server.tls`. */
#pragma once

#include "reader.h"

void read_tls(struct reader *reader, struct tls_settings *tls);
void forget_tls(struct tls_settings *tls);
