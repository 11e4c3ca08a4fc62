#include "functions.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/master/bus/work.h>
#include <mbgate/master/health/health.h>
#include <mbgate/master/route/relay.h>

#include <stdlib.h>
#include <string.h>

struct waiter {
    struct waiter *next;
    struct ticket *ticket;
};

/* One request, and the clients that wait for its reply. */
struct errand {
    TAILQ_ENTRY(errand) queue;
    struct pdu request;
    struct waiter *waiters;
    unsigned unit, failures;
    usec_t asked_at, deadline;
    bool sent;
    char client[CLIENT_NAME_SIZE];
};

/* Reads and writes queue apart. */
struct lane {
    struct work work;
    struct relay *relay;
    TAILQ_HEAD(, errand) errands;
    struct errand *on_line; /* NULL if it has ended meanwhile */
};

struct relay {
    struct station *station;
    const struct station_status *status;
    struct lane reads, writes;
    struct write_log *log;
    unsigned retries;
    usec_t next_try; /* while it is offline */
    uint64_t shared;
    char cause[REASON_SIZE];
    bool logged_offline;
    struct log_limit log_limit;
};

static struct lane *lane_of(struct work *work)
{
    return CONTAINER_OF(work, struct lane, work);
}

static bool writes(const struct lane *lane)
{
    return lane == &lane->relay->writes;
}

static void log_write(const struct relay *relay, const struct errand *errand,
                      const struct outcome *outcome)
{
    char target[48];
    char value[LOGGED_VALUE_SIZE];
    struct outcome logged = *outcome;
    if (outcome->reply && outcome->reply->bytes[0] & FC_EXCEPTION_FLAG)
        outcome_fail(&logged, outcome->reply->bytes[1], "the slave refused it: %s",
                     exception_text(outcome->reply->bytes[1]));
    pdu_describe(&errand->request, errand->unit, target, sizeof target, value, sizeof value);
    write_log_add(relay->log, &(struct write_record){.client = errand->client,
                                                     .tag = target,
                                                     .old_value = "unknown",
                                                     .new_value = value,
                                                     .left_value = "unknown",
                                                     .outcome = &logged});
}

static void end_errand(struct lane *lane, struct errand *errand, const struct outcome *outcome)
{
    if (lane->on_line == errand)
        lane->on_line = NULL;
    TAILQ_REMOVE(&lane->errands, errand, queue);
    lane->work.queued--;
    if (writes(lane))
        log_write(lane->relay, errand, outcome);
    for (struct waiter *waiter = errand->waiters, *next; waiter; waiter = next) {
        next = waiter->next;
        lane->relay->shared += next && outcome->reply;
        ticket_finish(&waiter->ticket, outcome, NULL);
        free(waiter);
    }
    free(errand);
}

static void fail_errand(struct lane *lane, struct errand *errand, enum exception code,
                        const char *why)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, errand->sent && writes(lane) ? EXCEPTION_NO_ANSWER : code, "%s", why);
    end_errand(lane, errand, &outcome);
}

static void fail_lane(struct lane *lane, bool also_sent, enum exception code, const char *why)
{
    for (struct errand *errand = TAILQ_FIRST(&lane->errands), *next; errand; errand = next) {
        next = TAILQ_NEXT(errand, queue);
        if (also_sent || !errand->sent || errand->failures)
            fail_errand(lane, errand, code, why);
    }
}

static usec_t bid(struct work *work, usec_t now)
{
    struct lane *lane = lane_of(work);
    usec_t next_deadline = NEVER;
    for (struct errand *errand = TAILQ_FIRST(&lane->errands), *next; errand; errand = next) {
        next = TAILQ_NEXT(errand, queue);
        struct outcome outcome = {0};
        if (errand == lane->on_line && work_has_line(work))
            continue;
        if (errand->deadline > now) {
            next_deadline = usec_min(next_deadline, errand->deadline);
            continue;
        }
        outcome_too_late(&outcome, work->station);
        end_errand(lane, errand, &outcome);
    }
    const struct errand *first = TAILQ_FIRST(&lane->errands);
    if (first)
        work_bid(work, writes(lane) ? (struct bid){BID_WRITE, first->deadline}
                                    : (struct bid){BID_READ, first->asked_at});
    return next_deadline;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    (void)item;
    *request = TAILQ_FIRST(&lane_of(work)->errands)->request;
}

static void sending(struct work *work, const struct turn *turn)
{
    struct lane *lane = lane_of(work);
    lane->on_line = TAILQ_FIRST(&lane->errands);
    lane->on_line->sent |= !turn->is_probe;
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    struct lane *lane = lane_of(work);
    struct relay *relay = lane->relay;
    struct errand *errand = lane->on_line;
    struct outcome outcome = {0};
    if (relay->status->offline)
        relay->next_try = result->sent_at + station_backoff(work->station, result);
    if (!errand)
        return;
    struct pdu confirmation = errand->request;
    confirmation.length = (uint16_t)confirmation_length(confirmation.bytes[0]);
    /* A connection that the slave had closed meanwhile says nothing of the slave. */
    unsigned retries = relay->retries + (result->result == RESULT_LINK_LOST);
    bool may_repeat = !writes(lane) && !relay->status->offline && !relay->status->retired;
    if (result_is_reply(result->result) && !turn->is_probe) {
        outcome.reply = station_rules(work->station)->broadcast ? &confirmation : &result->reply;
    } else if (may_repeat && errand->failures++ < retries) {
        errand->deadline = station_now(work->station) + START_DEADLINE;
        return;
    } else {
        outcome_fail(&outcome, EXCEPTION_NO_ANSWER, "no valid answer from the slave (%s)%s",
                     result_name(result->result), errand->sent ? "" : "; it was not sent");
    }
    end_errand(lane, errand, &outcome);
    /* The others would each cost the line a timeout. */
    if (relay->status->offline)
        fail_lane(&relay->reads, false, EXCEPTION_NO_ANSWER, "the slave is offline");
}

static void log_state(struct relay *relay)
{
    const char *line = line_settings(station_line(relay->station))->name;
    usec_t now = station_now(relay->station);
    bool offline = relay->status->offline;
    if (offline)
        explain_offline(relay->station, relay->cause, sizeof relay->cause);
    if (offline != relay->logged_offline &&
        log_limited(&relay->log_limit, now, offline ? LOG_WARNING : LOG_NOTICE,
                    (struct log_subject){.line = line}, "slave %u on line %s is %s%s",
                    station_rules(relay->station)->unit, line, offline ? "offline: " : "online",
                    offline ? relay->cause : ""))
        relay->logged_offline = offline;
}

static void notice(void *owner, enum station_event event)
{
    struct relay *relay = owner;
    struct lane *lanes[] = {&relay->reads, &relay->writes};
    for (size_t i = 0; i < COUNT_OF(lanes); i++) {
        if (event == STATION_LINE_DOWN)
            fail_lane(lanes[i], true, EXCEPTION_NO_PATH,
                      line_status(station_line(relay->station))->reason);
        else if (event == STATION_RETIRED)
            fail_lane(lanes[i], false, EXCEPTION_BUSY, RETIRED_REASON);
    }
    if (event == STATION_LINE_DOWN) {
        relay->next_try = 0;
        explain_offline(relay->station, relay->cause, sizeof relay->cause);
    } else if (event == STATION_EXCHANGED) {
        log_state(relay);
    }
}

static void refuse_unfit(const struct relay *relay, const struct passage *passage,
                         const struct pdu *request, struct outcome *outcome)
{
    bool reads = pdu_only_reads(request);
    if (!reads && !passage->route->writable)
        outcome_fail(outcome, EXCEPTION_FUNCTION,
                     "the route only reads; to let it write, add writable = true; to it");
    if (!reads && passage->why_not_allowed)
        outcome_fail(outcome, EXCEPTION_FUNCTION, "%s", passage->why_not_allowed);
    if (passage->route->broadcast && !confirmation_length(request->bytes[0]))
        outcome_fail(outcome, EXCEPTION_FUNCTION, "only the standard writes can be broadcast");
    if (pdu_flaw(request))
        outcome_fail(outcome, pdu_flaw(request), "the request is malformed");
    if (relay->status->retired)
        outcome_fail(outcome, EXCEPTION_BUSY, RETIRED_REASON);
    /* A write hastens the next attempt to open the line, and waits for it. */
    if (reads && line_status(station_line(relay->station))->down)
        outcome_fail(outcome, EXCEPTION_NO_PATH, "its line is down");
    if (reads && relay->status->offline &&
        station_now(relay->station) < usec_max(relay->next_try, station_next_try(relay->station)))
        outcome_fail(outcome, EXCEPTION_NO_ANSWER, "the slave is offline");
}

/* Only one that is yet to be sent: what is on the line may be from before this client's write. */
static struct errand *find_twin(const struct lane *lane, const struct pdu *request)
{
    struct errand *errand;
    TAILQ_FOREACH (errand, &lane->errands, queue)
        if (!errand->sent && function_reads(request->bytes[0]) &&
            errand->request.length == request->length &&
            memcmp(errand->request.bytes, request->bytes, request->length) == 0)
            return errand;
    return NULL;
}

void relay_pass(struct relay *relay, const struct passage *passage, struct ticket *ticket)
{
    struct pdu request = {(uint16_t)passage->length};
    struct outcome outcome = {0};
    memcpy(request.bytes, passage->pdu, passage->length);
    struct lane *lane = pdu_only_reads(&request) ? &relay->reads : &relay->writes;
    refuse_unfit(relay, passage, &request, &outcome);
    struct errand *errand = outcome.code ? NULL : find_twin(lane, &request);
    if (!errand) {
        if (work_queue_is_full(&lane->work))
            outcome_fail(&outcome, EXCEPTION_BUSY, "the line's queue is full; it was not sent");
        errand = allocate(1, sizeof *errand);
        *errand = (struct errand){
            .request = request, .unit = passage->route->unit, .asked_at = passage->asked_at};
        text_copy(errand->client, sizeof errand->client, passage->client);
        TAILQ_INSERT_TAIL(&lane->errands, errand, queue);
        lane->work.queued++;
    }
    errand->deadline = usec_max(errand->deadline, passage->asked_at + START_DEADLINE);
    struct waiter *waiter = allocate(1, sizeof *waiter);
    waiter->next = errand->waiters;
    errand->waiters = waiter;
    ticket_hold(ticket, &waiter->ticket);
    if (outcome.code)
        end_errand(lane, errand, &outcome);
    else
        work_wake(&lane->work);
}

void relay_revoke(struct relay *relay, const struct settings *settings)
{
    for (struct errand *errand = TAILQ_FIRST(&relay->writes.errands), *next; errand;
         errand = next) {
        next = TAILQ_NEXT(errand, queue);
        const struct route_settings *route = settings_find_route(settings, errand->unit);
        if (!errand->sent && !(route && route->writable))
            fail_errand(&relay->writes, errand, EXCEPTION_FUNCTION,
                        "a reload has closed the route to writes");
    }
}

void relay_configure(struct relay *relay, const struct route_settings *route)
{
    relay->retries = route->retries;
    station_configure(relay->station, (struct station_rules){
                                          .unit = (uint8_t)route->address,
                                          .enabled = true,
                                          .on_demand = true,
                                          .broadcast = route->broadcast,
                                          .timeout = route->timeout_ms * MILLISECOND,
                                          .gap = route->rest_ms * MILLISECOND,
                                          .quirks = route->quirks,
                                      });
}

static void open_lane(struct relay *relay, struct lane *lane, const struct work_type *type)
{
    work_attach(&lane->work, type, relay->station);
    lane->relay = relay;
    TAILQ_INIT(&lane->errands);
}

struct relay *relay_create(struct bus *bus, const struct route_settings *route,
                           struct write_log *log)
{
    static const struct work_type reading = {bid, build_request, finished, sending};
    static const struct work_type writing = {bid, build_request, finished, sending};
    struct relay *relay = allocate(1, sizeof *relay);
    relay->station = station_create(bus, notice, relay);
    relay->status = station_status(relay->station);
    relay->log = log;
    relay->log_limit = LOG_LIMIT(4, 10 * MINUTE);
    open_lane(relay, &relay->reads, &reading);
    open_lane(relay, &relay->writes, &writing);
    relay_configure(relay, route);
    return relay;
}

void relay_destroy(struct relay *relay)
{
    fail_lane(&relay->reads, true, EXCEPTION_BUSY, "the gateway has stopped");
    fail_lane(&relay->writes, true, EXCEPTION_BUSY, "the gateway has stopped");
    work_detach(&relay->reads.work);
    work_detach(&relay->writes.work);
    station_destroy(relay->station);
    free(relay);
}

struct station *relay_station(const struct relay *relay)
{
    return relay->station;
}

struct relay_status relay_status(const struct relay *relay)
{
    return (struct relay_status){relay->status, relay->status->offline ? relay->cause : NULL,
                                 relay->shared};
}

bool relay_is_writing(const struct relay *relay)
{
    return relay->writes.work.queued > 0;
}
