/* The linker routes some of the gateway's functions through these, so that each can be broken. */
#include "../../src/lib/master/line/reply_guard.h"
#include "../../src/lib/master/write/stops.h"
#include "simulation.h"

#include <string.h>

enum sabotage sabotage;
const char *sought_finding;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
typedef bool needs_probe_fn(struct line *line, uint8_t unit, const struct pdu *request);
typedef void attach_fn(struct work *work, const struct work_type *type, struct station *station);
typedef enum quality quality_fn(const struct cache *cache, const struct cell *cell, usec_t now);
needs_probe_fn __real_line_needs_probe, __wrap_line_needs_probe;
attach_fn __real_work_attach, __wrap_work_attach;
quality_fn __real_cell_quality, __wrap_cell_quality;

bool __wrap_line_needs_probe(struct line *line, uint8_t unit, const struct pdu *request)
{
    return sabotage != NO_LATE_REPLY_GUARD && __real_line_needs_probe(line, unit, request);
}

__typeof__(guard_replied) __real_guard_replied, __wrap_guard_replied;

enum verdict __wrap_guard_replied(struct reply_guard *guard, const struct pdu *reply, usec_t now)
{
    enum verdict verdict = __real_guard_replied(guard, reply, now);
    return sabotage == NO_LATE_REPLY_GUARD ? VERDICT_OURS : verdict;
}

/* Repeats the request that failed, as a simple master would. */
static bool probe_with_same_request(struct work *work, struct pdu *probe)
{
    (void)work;
    (void)probe;
    return true;
}

void __wrap_work_attach(struct work *work, const struct work_type *type, struct station *station)
{
    static struct work_type unguarded; /* stands in for the pollers' type */
    if (sabotage == NO_LATE_REPLY_GUARD && type->find_probe && !type->sending) {
        unguarded = *type;
        unguarded.find_probe = probe_with_same_request;
        type = &unguarded;
    }
    __real_work_attach(work, type, station);
}

enum quality __wrap_cell_quality(const struct cache *cache, const struct cell *cell, usec_t now)
{
    return __real_cell_quality(cache, cell, sabotage == NO_STALENESS_CHECK ? cell->read_at : now);
}
__typeof__(poller_learn) __real_poller_learn, __wrap_poller_learn;
__typeof__(ticket_finish) __real_ticket_finish, __wrap_ticket_finish;
__typeof__(device_write) __real_device_write, __wrap_device_write;
__typeof__(failsafe_write) __real_failsafe_write, __wrap_failsafe_write;
__typeof__(failsafe_refresh) __real_failsafe_refresh, __wrap_failsafe_refresh;
__typeof__(health_inherit) __real_health_inherit, __wrap_health_inherit;

void __wrap_health_inherit(struct health *health, const struct health *predecessor, bool same)
{
    if (sabotage != RELOAD_FORGETS_ALARMS)
        __real_health_inherit(health, predecessor, same);
}

void __wrap_poller_learn(struct poller *poller, struct span span,
                         const struct exchange_result *result)
{
    struct readings *readings = &poller_image(poller)->readings;
    if (sabotage == DRIVERS_FORGET)
        memset(readings->notes, 0, sizeof readings->notes);
    __real_poller_learn(poller, span, result);
}

void __wrap_ticket_finish(struct ticket **holder, const struct outcome *outcome,
                          const uint16_t *values)
{
    struct outcome told = *outcome;
    if (sabotage == SILENCE_IS_BUSY && told.code == EXCEPTION_NO_ANSWER)
        told.code = EXCEPTION_BUSY;
    __real_ticket_finish(holder, &told, values);
}

void __wrap_device_write(struct device *device, const struct write_request *request,
                         struct ticket *ticket)
{
    struct write_request passed = *request;
    if (sabotage == NO_DEADLINE)
        passed.asked_at += MINUTE;
    if (sabotage == STOP_AGES_IN_TURN)
        passed.waited = 0;
    __real_device_write(device, &passed, ticket);
}

__typeof__(device_take_action) __real_device_take_action, __wrap_device_take_action;

void __wrap_device_take_action(struct device *device, const struct point *point, const char *value,
                               struct action_ticket *ticket)
{
    if (sabotage == FAILSAFE_PRETENDS)
        ticket->state = ACTION_DONE;
    else
        __real_device_take_action(device, point, value, ticket);
}

void __wrap_failsafe_write(struct failsafe *failsafe, unsigned address, uint16_t value,
                           const struct write_request *request)
{
    if (sabotage != FAILSAFE_DEAF || failsafe_status(failsafe).state != FAILSAFE_ARMED)
        __real_failsafe_write(failsafe, address, value, request);
}

void __wrap_failsafe_refresh(struct failsafe *failsafe)
{
    __real_failsafe_refresh(failsafe);
    for (uint16_t beat = 0;
         sabotage == RELOAD_REARMS && failsafe_status(failsafe).state == FAILSAFE_TRIPPED; beat++)
        __real_failsafe_write(
            failsafe, FAILSAFE_HEARTBEAT_ADDRESS, beat,
            &(struct write_request){.from = &in6addr_loopback, .asked_at = NEVER - 1});
}

__typeof__(plant_hold) __real_plant_hold, __wrap_plant_hold;
__typeof__(choose_turn) __real_choose_turn, __wrap_choose_turn;
__typeof__(stops_bar) __real_stops_bar, __wrap_stops_bar;
__typeof__(stops_note_end) __real_stops_note_end, __wrap_stops_note_end;

void __wrap_plant_hold(struct plant *plant, const struct write_hold *hold)
{
    if (sabotage != TRIP_HOLDS_NOTHING)
        __real_plant_hold(plant, hold);
}

const struct bid *__wrap_choose_turn(const struct bid *bids, size_t count,
                                     const struct fairness *fairness, usec_t now, usec_t *wake_at)
{
    for (size_t i = 0; sabotage == STOP_QUEUES && i < count; i++)
        ((struct bid *)bids)[i].stop &= bids[i].blocked;
    return __real_choose_turn(bids, count, fairness, now, wake_at);
}

/* As if a request's date were when the gateway took it up, and not when it arrived. */
void __wrap_stops_bar(const struct writer *writer, const struct write_source *source,
                      const struct item *items, size_t count, struct outcome *outcome)
{
    struct write_source passed = *source;
    if (sabotage == START_IS_UNDATED && source->origin == ORIGIN_CLIENT)
        passed.asked_at = passed.taken_at;
    __real_stops_bar(writer, &passed, items, count, outcome);
}

void __wrap_stops_note_end(const struct job *job)
{
    if (sabotage != STOP_IS_SENT_ONCE || job->kind != JOB_STOPS || !job->outcome.code)
        __real_stops_note_end(job);
}

__typeof__(map_read) __real_map_read, __wrap_map_read;
__typeof__(pdu_parse_client_request) __real_pdu_parse_client_request,
    __wrap_pdu_parse_client_request;

/* Its row 10 is a measurement. */
bool __wrap_map_read(struct map *map, struct span span, usec_t asked_at, uint8_t *out)
{
    static uint16_t last_good;
    bool read = __real_map_read(map, span, asked_at, out);
    if (sabotage != MAP_STANDS_STILL || !read || span.address || span.count <= 10)
        return read;
    if (get_be16(out + 20) != 0x8000)
        last_good = get_be16(out + 20);
    else if (last_good)
        put_be16(out + 20, last_good);
    return true;
}

enum exception __wrap_pdu_parse_client_request(const uint8_t *bytes, size_t length,
                                               struct request *request)
{
    enum exception flaw = __real_pdu_parse_client_request(bytes, length, request);
    if (sabotage == MASK_KEEPS_NOTHING)
        request->kept_bits = 0;
    return flaw;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
