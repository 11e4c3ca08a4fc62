/* A line, shared among the stations on it. */
#pragma once

#include <mbgate/master/line/line.h>

/* Takes over the transport. `may_reap` is called while a retired station is off the line. */
struct bus *bus_create(struct clock *clock, const struct line_settings *settings,
                       struct transport *transport, const struct line_tap *tap,
                       void (*may_reap)(void *owner), void *owner);
/* After its stations. */
void bus_destroy(struct bus *bus);
struct line *bus_line(const struct bus *bus);
bool bus_has_stations(const struct bus *bus);
bool bus_is_stalled(const struct bus *bus);
