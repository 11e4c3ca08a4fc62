/* The traffic of one line as lines of JSON. What its reader cannot take is dropped and counted. */
#pragma once

#include "internal.h"

#include <event2/buffer.h>

/* `ended` is called if a reload removes the line, and must destroy the trace. */
struct trace *trace_create(struct admin *admin, const char *line, struct evbuffer *output,
                           void (*ended)(void *owner), void *owner);
/* Takes NULL. */
void trace_destroy(struct trace *trace);
/* Says that `output` has emptied. */
void trace_drained(struct trace *trace);
void traces_refresh(struct admin *admin);
