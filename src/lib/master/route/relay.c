#include "functions.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/master/bus/work.h>
#include <mbgate/master/health/health.h>
#include <mbgate/master/route/relay.h>

#include <stdlib.h>
#include <string.h>

/* One request, and the clients that wait for its reply. */
struct pending {
    struct queued queued;
    struct pdu request;
    unsigned unit, failures;
    struct write_source source;
    bool sent;
    char client[CLIENT_NAME_SIZE];
};

/* Reads and writes queue apart. */
struct lane {
    struct work work;
    struct relay *relay;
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

static struct pending *pending_of(struct queued *request)
{
    return request ? CONTAINER_OF(request, struct pending, queued) : NULL;
}

static bool writes(const struct lane *lane)
{
    return lane == &lane->relay->writes;
}

static void log_write(const struct relay *relay, const struct pending *pending,
                      const struct outcome *outcome)
{
    char target[48];
    char value[LOGGED_VALUE_SIZE];
    struct outcome logged = *outcome;
    if (outcome->reply && outcome->reply->bytes[0] & FC_EXCEPTION_FLAG)
        outcome_fail(&logged, outcome->reply->bytes[1], "the slave refused it: %s",
                     exception_text(outcome->reply->bytes[1]));
    pdu_describe(&pending->request, pending->unit, target, sizeof target, value, sizeof value);
    write_log_add(relay->log, &(struct write_record){.client = pending->client,
                                                     .tag = target,
                                                     .old_value = "unknown",
                                                     .new_value = value,
                                                     .left_value = "unknown",
                                                     .outcome = &logged});
}

static void end(struct work *work, struct queued *request, const struct outcome *outcome)
{
    struct lane *lane = lane_of(work);
    struct pending *pending = pending_of(request);
    struct outcome truth = *outcome;
    if (pending->sent && writes(lane) && truth.code)
        truth.code = EXCEPTION_NO_ANSWER;
    work_dequeue(work, request);
    if (writes(lane))
        log_write(lane->relay, pending, &truth);
    for (const struct waiter *waiter = request->waiters; waiter; waiter = waiter->next)
        lane->relay->shared += waiter->next && outcome->reply;
    queued_answer(request, &truth, NULL);
    free(pending);
}

/* False unless the request is a broadcast, which the devices on the line take as a write. */
static bool as_broadcast(const struct work *work, const struct pending *pending,
                         struct broadcast *broadcast)
{
    broadcast->source = pending->source;
    return station_rules(work->station)->broadcast &&
           !pdu_parse_client_request(pending->request.bytes, pending->request.length,
                                     &broadcast->request);
}

static void refuse_barred_broadcasts(struct work *work)
{
    for (struct queued *request = TAILQ_FIRST(&work->queue), *next; request; request = next) {
        struct broadcast broadcast;
        struct outcome outcome = {0};
        next = TAILQ_NEXT(request, link);
        if (!pending_of(request)->sent && as_broadcast(work, pending_of(request), &broadcast))
            work_check_broadcast(work, &broadcast, &outcome);
        if (outcome.code)
            end(work, request, &outcome);
    }
}

static usec_t bid(struct work *work, usec_t now)
{
    usec_t next_deadline = work_expire(work, now);
    refuse_barred_broadcasts(work);
    const struct pending *first = pending_of(TAILQ_FIRST(&work->queue));
    if (first)
        work_bid(work, writes(lane_of(work)) ? (struct bid){BID_WRITE, first->queued.deadline}
                                             : (struct bid){BID_READ, first->source.asked_at});
    return next_deadline;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    (void)item;
    *request = pending_of(TAILQ_FIRST(&work->queue))->request;
}

static void sending(struct work *work, const struct turn *turn)
{
    struct broadcast broadcast;
    work->sent = TAILQ_FIRST(&work->queue);
    pending_of(work->sent)->sent |= !turn->is_probe;
    if (as_broadcast(work, pending_of(work->sent), &broadcast))
        work_note_broadcast(work, &broadcast);
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    struct lane *lane = lane_of(work);
    struct relay *relay = lane->relay;
    struct pending *pending = pending_of(work->sent);
    struct outcome outcome = {0};
    if (relay->status->offline)
        relay->next_try = result->sent_at + station_backoff(work->station, result);
    if (!pending)
        return;
    struct pdu confirmation = pending->request;
    confirmation.length = (uint16_t)confirmation_length(confirmation.bytes[0]);
    /* A connection that the slave had closed meanwhile says nothing of the slave. */
    unsigned retries = relay->retries + (result->result == RESULT_LINK_LOST);
    bool may_repeat = !writes(lane) && !relay->status->offline && !relay->status->retired;
    if (result_is_reply(result->result) && !turn->is_probe) {
        outcome.reply = station_rules(work->station)->broadcast ? &confirmation : &result->reply;
    } else if (may_repeat && pending->failures++ < retries) {
        pending->queued.deadline = station_now(work->station) + START_DEADLINE;
        return;
    } else {
        outcome_fail(&outcome, EXCEPTION_NO_ANSWER, "no valid answer from the slave (%s)%s",
                     result_name(result->result), pending->sent ? "" : "; it was not sent");
    }
    end(work, &pending->queued, &outcome);
    /* The others would each cost the line a timeout. */
    if (relay->status->offline)
        work_fail_queue(&relay->reads.work, false, EXCEPTION_NO_ANSWER, "the slave is offline");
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
            work_fail_queue(&lanes[i]->work, true, EXCEPTION_NO_PATH,
                            line_status(station_line(relay->station))->reason);
        else if (relay->status->retired)
            work_fail_queue(&lanes[i]->work, false, EXCEPTION_BUSY, RETIRED_REASON);
    }
    if (event == STATION_LINE_DOWN) {
        relay->next_try = 0;
        explain_offline(relay->station, relay->cause, sizeof relay->cause);
    } else if (event == STATION_EXCHANGED) {
        log_state(relay);
    }
}

static void refuse_unfit(const struct relay *relay, const struct routed_request *routed,
                         const struct pdu *request, struct outcome *outcome)
{
    bool reads = pdu_only_reads(request);
    if (!reads && !routed->route->writable)
        outcome_fail(outcome, EXCEPTION_FUNCTION,
                     "the route only reads; to let it write, add writable = true; to it");
    if (!reads && routed->why_not_allowed)
        outcome_fail(outcome, EXCEPTION_FUNCTION, "%s", routed->why_not_allowed);
    if (routed->route->broadcast && !confirmation_length(request->bytes[0]))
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
static struct pending *find_twin(const struct lane *lane, const struct pdu *request)
{
    struct queued *queued;
    TAILQ_FOREACH (queued, &lane->work.queue, link) {
        struct pending *pending = pending_of(queued);
        if (!pending->sent && function_reads(request->bytes[0]) &&
            pending->request.length == request->length &&
            memcmp(pending->request.bytes, request->bytes, request->length) == 0)
            return pending;
    }
    return NULL;
}

void relay_pass(struct relay *relay, const struct routed_request *routed, struct ticket *ticket)
{
    struct pdu request = {(uint16_t)routed->length};
    struct outcome outcome = {0};
    memcpy(request.bytes, routed->pdu, routed->length);
    struct lane *lane = pdu_only_reads(&request) ? &relay->reads : &relay->writes;
    refuse_unfit(relay, routed, &request, &outcome);
    struct pending *pending = outcome.code ? NULL : find_twin(lane, &request);
    if (!pending) {
        if (work_queue_is_full(&lane->work))
            outcome_fail(&outcome, EXCEPTION_BUSY, "the line's queue is full; it was not sent");
        pending = allocate(1, sizeof *pending);
        *pending = (struct pending){
            .request = request, .unit = routed->route->unit, .source = routed->source};
        pending->source.taken_at = station_now(relay->station);
        text_copy(pending->client, sizeof pending->client, routed->client);
        work_enqueue(&lane->work, &pending->queued);
    }
    pending->queued.deadline =
        usec_max(pending->queued.deadline, routed->source.asked_at + START_DEADLINE);
    queued_add_waiter(&pending->queued, ticket, "");
    if (outcome.code)
        end(&lane->work, &pending->queued, &outcome);
}

void relay_revoke(struct relay *relay, const struct settings *settings)
{
    struct work *work = &relay->writes.work;
    struct outcome outcome = {0};
    outcome_fail(&outcome, EXCEPTION_FUNCTION, "a reload has closed the route to writes");
    for (struct queued *request = TAILQ_FIRST(&work->queue), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        const struct route_settings *route =
            settings_find_route(settings, pending_of(request)->unit);
        if (!pending_of(request)->sent && !(route && route->writable))
            end(work, request, &outcome);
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
}

struct relay *relay_create(struct bus *bus, const struct route_settings *route,
                           struct write_log *log)
{
    /* Two types, since each has a limit of its own on the line. */
    static const struct work_type reading = {bid, build_request, finished, sending, .end = end};
    static const struct work_type writing = {bid, build_request, finished, sending, .end = end};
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
    work_fail_queue(&relay->reads.work, true, EXCEPTION_BUSY, "the gateway has stopped");
    work_fail_queue(&relay->writes.work, true, EXCEPTION_BUSY, "the gateway has stopped");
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
    return relay->writes.work.queue_length > 0;
}
