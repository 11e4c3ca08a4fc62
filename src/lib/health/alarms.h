/* The alarm summary, and a line in the log when an alarm comes or goes. */
#pragma once

#include <mbgate/health/health.h>

struct alarms {
    uint16_t *logged; /* by point */
    bool unlogged;    /* the log was too busy, so they must be weighed again */
    struct log_limit limit;
};

enum alarm_level alarms_weigh(struct alarms *alarms, const struct device_settings *device,
                              const struct image *image, bool offline, usec_t now);
