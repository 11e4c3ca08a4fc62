/* Keeps a device's first few values, so that a fault's event can show them as they were before. */
#pragma once

#include <mbgate/model/history/history.h>
#include <mbgate/model/points/display.h>

struct value_snapshot {
    usec_t newest; /* the time of its latest read; 0 if it is empty */
    struct {
        value_t value;
        usec_t read_at; /* NEVER if it was not good */
        int decimals;
    } values[HISTORY_VALUES_MAX];
};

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
