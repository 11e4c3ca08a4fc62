#pragma once

#include <mbgate/master/health/health.h>
#include <mbgate/model/points/display.h>

struct value_snapshot {
    usec_t newest; /* the time of its latest read; 0 if it is empty */
    struct {
        value_t value;
        usec_t read_at; /* NEVER if it was not good */
        int decimals;
    } values[HISTORY_VALUES_MAX];
};

/* A device's first few values, so that a fault's event can show them as they were before. */
struct values_before_fault {
    const struct point *points[HISTORY_VALUES_MAX];
    size_t point_count;
    struct value_snapshot settled; /* every alarm has been read since these values were */
    struct value_snapshot pending; /* newer values, which wait for that */
    size_t next_alarm;             /* the first point that has not been read since `pending` */
};

void values_before_fault_init(struct values_before_fault *before, const struct driver *driver);
/* Call after each exchange, once its alarms have been recorded. */
void values_before_fault_advance(struct values_before_fault *before, const struct image *image);
/* Adds the event, with the values. */
void values_before_fault_record(const struct values_before_fault *before, struct history *history,
                                struct history_event event);

/* The alarm summary, and an event and a line in the log when an alarm comes or goes. */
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
