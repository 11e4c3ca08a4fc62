/* The traffic of one line as lines of JSON. What its reader cannot take is dropped and counted. */
#pragma once

#include <mbgate/plant/plant.h>

#include <event2/buffer.h>

/* All traces of a plant. free() it once they are gone. */
struct traces *traces_create(struct plant *plant);
void traces_refresh(struct traces *traces);

/* `ended` is called if a reload removes the line, and must destroy the trace. */
struct trace *trace_create(struct traces *traces, const char *line, struct evbuffer *output,
                           void (*ended)(void *owner), void *owner);
/* Takes NULL. */
void trace_destroy(struct trace *trace);
/* Says that `output` has emptied. */
void trace_drained(struct trace *trace);
