/* One slave address on a bus: its timing rules, and whether anything answers there. */
#pragma once

#include <mbgate/base/log.h>
#include <mbgate/master/bus/bus.h>

#define FAILURES_TO_GIVE_UP 3

struct station_rules {
    uint8_t unit;
    bool enabled;
    bool on_demand; /* nothing polls it, so while it is dead it costs the line nothing by itself */
    bool broadcast;
    unsigned quirks;
    usec_t timeout, gap, connect_pause;
};

struct station_status {
    bool offline;
    bool silent;  /* its last request was not answered */
    bool retired; /* it only finishes what it has begun */
    bool waiting; /* for the station that it replaces */
    unsigned failures_in_a_row;
    enum result telling_failure; /* the one among them that says most */
    struct near_miss near_miss;  /* of that failure */
    usec_t answered_at;
    usec_t away_until; /* restarting: silence is expected */
    usec_t reply_time; /* 0 before the first reply */
    uint64_t requests, failures, tolerated;
    uint64_t results[RESULT_COUNT];
};

enum station_event {
    STATION_CONNECTED,
    STATION_LINK_LOST,
    STATION_LINE_DOWN,  /* again after each attempt to open it */
    STATION_UNANSWERED, /* or answered far too late; before the work gets the result */
    STATION_OFFLINE,
    STATION_BACK,
    STATION_EXCHANGED, /* after the work has had the result */
    STATION_RETIRED,
};

/* It waits until station_start(). `notice` hears each event after the station's work has. */
struct station *station_create(struct bus *bus, void (*notice)(void *owner, enum station_event),
                               void *owner);
/* After its work, and not while it has the line, unless the bus goes too. */
void station_destroy(struct station *station);
void station_configure(struct station *station, struct station_rules rules);
void station_start(struct station *station);
void station_retire(struct station *station);

const struct station_rules *station_rules(const struct station *station);
const struct station_status *station_status(const struct station *station);
struct bus *station_bus(const struct station *station);
struct line *station_line(const struct station *station);
struct clock *station_clock(const struct station *station);
bool station_has_line(const struct station *station);
/* Whether a retired station on its bus has the same address. */
bool station_has_predecessor(const struct station *station);

static inline usec_t station_now(const struct station *station)
{
    return clock_now(station_clock(station));
}

static inline struct log_subject device_subject(const struct device_settings *device)
{
    return (struct log_subject){.device = device->name, .line = device->line->name};
}

/* False for silence and garbage, and for a gateway's word that the device behind it is silent. */
bool station_answered(const struct exchange_result *result);
/*
 * The one policy for a device that says "busy": ask again after a short pause, which grows, for as
 * long as `patience`. Returns when to ask again, or 0 if the device is not busy or has had its
 * time. `busy_since` is the caller's memory of this spell, and starts as 0.
 */
usec_t station_retry_if_busy(const struct station *station, const struct exchange_result *result,
                             usec_t patience, usec_t *busy_since);

/* It is restarting: until then, silence does not count against it. */
void station_expect_silence(struct station *station, usec_t until);
/* How long to leave alone something whose every try ends like this one. */
usec_t station_backoff(const struct station *station, const struct exchange_result *failure);
/* The soonest that an offline station may be tried unasked, for its neighbours' sake. */
usec_t station_next_try(const struct station *station);
