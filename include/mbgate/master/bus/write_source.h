/* Who asks for a write, and when. Stops and the failsafe's hold go by this. */
#pragma once

#include <mbgate/base/clock.h>

enum write_origin {
    ORIGIN_OPERATOR, /* mbgatectl, or the gateway itself: no hold binds it */
    ORIGIN_CLIENT,
    ORIGIN_SCADA, /* a Modbus client that is among the failsafe's `clients` */
    ORIGIN_COUNT,
};

struct write_source {
    enum write_origin origin;
    usec_t asked_at; /* the earliest that the request can have reached the host */
    usec_t waited;   /* since then, for earlier requests on its own connection */
    usec_t taken_at; /* when the gateway took it up */
};

/* The kernel dates the arrival of a request no better than this. */
#define ARRIVAL_UNCERTAINTY (20 * MILLISECOND)

/* A request that has not waited may be dated a little too early, and gets the benefit of that. */
static inline bool arrived_before(const struct write_source *source, usec_t moment)
{
    usec_t latest = usec_min(source->taken_at, source->asked_at + ARRIVAL_UNCERTAINTY);
    return (source->waited ? source->asked_at : latest) < moment;
}
