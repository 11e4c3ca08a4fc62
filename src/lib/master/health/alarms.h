/* The alarm summary, and an event and a line in the log when an alarm comes or goes. */
#pragma once

#include "values_before_fault.h"

#include <mbgate/master/health/health.h>

struct alarms {
    struct alarm_codes {
        unsigned seen, logged;
    } * codes;         /* by point */
    usec_t *raised_at; /* by point */
    uint64_t count;
    bool unlogged; /* the log was too busy, so alarms_update() must run again */
    struct log_limit limit;
    struct history *history;
    struct values_before_fault before_fault;
};

/* Records and logs the alarms that came or went. Returns the summary. */
enum alarm_level alarms_update(struct alarms *alarms, const struct device_settings *device,
                               const struct image *image, bool offline, usec_t now);
/* Takes over the active alarms, by their names. */
void alarms_inherit(struct alarms *alarms, const struct driver *driver,
                    const struct alarms *earlier, const struct driver *earlier_driver);
