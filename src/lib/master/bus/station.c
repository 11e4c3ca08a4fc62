#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

#define FIRST_BUSY_PAUSE (50 * MILLISECOND)
#define RESTART_RETRY (250 * MILLISECOND)
/* A dead station gets one part in this many of a shared line, and is still back within 15 s. */
#define DEAD_SHARE 14
#define LONGEST_BACKOFF (12500 * MILLISECOND)
#define LONELY_BACKOFF SECOND

struct station *station_create(struct bus *bus, void (*notice)(void *owner, enum station_event),
                               void *owner)
{
    struct station *station = allocate(1, sizeof *station);
    *station =
        (struct station){.bus = bus, .notice = notice, .owner = owner, .status.waiting = true};
    TAILQ_INIT(&station->works);
    TAILQ_INSERT_TAIL(&bus->stations, station, on_bus);
    return station;
}

void station_destroy(struct station *station)
{
    TAILQ_REMOVE(&station->bus->stations, station, on_bus);
    free(station);
}

void station_configure(struct station *station, struct station_rules rules)
{
    station->rules = rules;
    /* A spare that is switched off may have the address of a device in use. */
    if (rules.enabled)
        line_set_quirks(station->bus->line, rules.unit, rules.quirks);
    bus_wake(station->bus);
}

void station_start(struct station *station)
{
    station->status.waiting = false;
    bus_wake(station->bus);
}

void station_retire(struct station *station)
{
    station->status.retired = true;
    station_announce(station, STATION_RETIRED);
}

const struct station_rules *station_rules(const struct station *station)
{
    return &station->rules;
}

const struct station_status *station_status(const struct station *station)
{
    return &station->status;
}

struct bus *station_bus(const struct station *station)
{
    return station->bus;
}

struct line *station_line(const struct station *station)
{
    return station->bus->line;
}

struct clock *station_clock(const struct station *station)
{
    return station->bus->clock;
}

bool station_has_line(const struct station *station)
{
    return station->bus->talking == station;
}

bool station_has_predecessor(const struct station *station)
{
    const struct station *other;
    TAILQ_FOREACH (other, &station->bus->stations, on_bus)
        if (other->status.retired && other->rules.unit == station->rules.unit)
            return true;
    return false;
}

void station_announce(struct station *station, enum station_event event)
{
    struct work *work;
    TAILQ_FOREACH (work, &station->works, at_station)
        if (work->type->notice)
            work->type->notice(work, event);
    station->notice(station->owner, event);
}

bool station_answered(const struct exchange_result *result)
{
    if (result->result != RESULT_EXCEPTION)
        return result->result == RESULT_OK || result->result == RESULT_WRONG_ECHO;
    uint8_t code = result->reply.bytes[1];
    return code != EXCEPTION_NO_PATH && code != EXCEPTION_NO_ANSWER;
}

static bool says_busy(const struct exchange_result *result)
{
    if (result->result != RESULT_EXCEPTION)
        return false;
    /* To a write, "acknowledge" would mean that it is being carried out. */
    bool to_read = function_reads(result->reply.bytes[0] & (uint8_t)~FC_EXCEPTION_FLAG);
    uint8_t code = result->reply.bytes[1];
    return code == EXCEPTION_BUSY || (to_read && code == MODBUS_EXCEPTION_ACKNOWLEDGE);
}

usec_t station_retry_if_busy(const struct station *station, const struct exchange_result *result,
                             usec_t patience, usec_t *busy_since)
{
    usec_t now = station_now(station);
    *busy_since = !says_busy(result) ? 0 : *busy_since ? *busy_since : now;
    if (!*busy_since || now - *busy_since >= patience)
        return 0;
    return now + FIRST_BUSY_PAUSE + (now - *busy_since) / 4;
}

static void set_offline(struct station *station, bool offline)
{
    if (station->status.offline == offline)
        return;
    station->status.offline = offline;
    station_announce(station, offline ? STATION_OFFLINE : STATION_BACK);
}

static void count_silence(struct station *station, const struct exchange_result *failure)
{
    enum result result = failure->result;
    struct station_status *status = &station->status;
    /* One garbled reply among timeouts shows that something is there; years later, it does not. */
    bool fresh_start = status->failures_in_a_row++ == 0;
    if (result != RESULT_TIMEOUT)
        station->timeouts_in_a_row = 0;
    if (fresh_start || result != RESULT_TIMEOUT ||
        ++station->timeouts_in_a_row >= FAILURES_TO_GIVE_UP) {
        status->telling_failure = result;
        /* The first example stays, or each new one would be another cause for the log. */
        if (fresh_start || failure->near_miss.quirks != status->near_miss.quirks)
            status->near_miss = failure->near_miss;
    }
    if (status->failures_in_a_row >= FAILURES_TO_GIVE_UP)
        set_offline(station, true);
}

void station_count(struct station *station, const struct exchange_result *result)
{
    struct station_status *status = &station->status;
    usec_t now = station_now(station);
    bool answered = station_answered(result);
    status->requests++;
    status->failures += result->result != RESULT_OK;
    status->tolerated += result->tolerated;
    status->results[result->result]++;
    if (!answered && now < status->away_until)
        station->hold_until = now + RESTART_RETRY;
    /* Neither says anything of the station. The line tells if it cannot get its link back. */
    if (result->result == RESULT_LINK_LOST || (result->inconclusive && !answered))
        return;
    status->silent = !answered;
    if (answered) {
        status->reply_time = result->duration;
        status->answered_at = now;
        status->failures_in_a_row = 0;
        set_offline(station, false);
    } else if (now >= status->away_until) {
        count_silence(station, result);
    }
}

void station_line_down(struct station *station)
{
    station->status.telling_failure = RESULT_LINK_LOST;
    station->status.failures_in_a_row = 0;
    station->status.silent = true;
    set_offline(station, true);
    station_announce(station, STATION_LINE_DOWN);
}

void station_expect_silence(struct station *station, usec_t until)
{
    station->status.away_until = until;
}

usec_t station_failure_cost(const struct station *station, const struct exchange_result *failure)
{
    return failure->duration + usec_max(station->rules.gap, LINE_DRAIN_TIME);
}

static bool any_lives(const struct bus *bus)
{
    const struct station *station;
    TAILQ_FOREACH (station, &bus->stations, on_bus)
        if (!station->status.offline && station->rules.enabled)
            return true;
    return false;
}

usec_t station_backoff(const struct station *station, const struct exchange_result *failure)
{
    unsigned dead = !station->status.offline;
    const struct station *other;
    TAILQ_FOREACH (other, &station->bus->stations, on_bus)
        dead += other->status.offline && (other == station || !other->rules.on_demand);
    usec_t share = DEAD_SHARE * station_failure_cost(station, failure) * dead;
    return any_lives(station->bus) ? usec_min(share, LONGEST_BACKOFF) : LONELY_BACKOFF;
}

usec_t station_next_try(const struct station *station)
{
    return any_lives(station->bus) ? station->bus->no_try_before : 0;
}
