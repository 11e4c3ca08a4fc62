/* A device's leading values as they were before anything that is not yet known went wrong. */
#pragma once

#include <mbgate/model/history/history.h>
#include <mbgate/model/points/display.h>

struct moment {
    usec_t newest; /* of its reads; 0 if it is empty */
    struct {
        value_t value;
        usec_t read_at; /* NEVER if it was not good */
        int decimals;
    } values[HISTORY_VALUES_MAX];
};

struct prelude {
    const struct point *points[HISTORY_VALUES_MAX];
    size_t point_count;
    struct moment settled, pending;
    size_t next_alarm; /* the first point that has not been read since `pending` */
};

void prelude_init(struct prelude *prelude, const struct driver *driver);
/* Call after each exchange, once its alarms have been recorded. */
void prelude_advance(struct prelude *prelude, const struct image *image);
/* Adds the event, with the values. */
void prelude_record(const struct prelude *prelude, struct history *history,
                    struct history_event event);
