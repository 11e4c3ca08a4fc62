/* Takes one request to what its unit id leads to. */
#include "internal.h"

#include <stdio.h>
#include <string.h>

static const struct route *route_of(const struct session *session)
{
    return &session->service->routes[session_unit(session)];
}

static struct write_source source_of(const struct session *session)
{
    struct write_source source = {session->feeds ? ORIGIN_SCADA : ORIGIN_CLIENT, session->asked_at};
    if (session->asked_at < session->answered_at &&
        !clock_stalled_since(session->service->clock, session->asked_at))
        source.waited = session->answered_at - usec_max(session->asked_at, session->waiting_since);
    return source;
}

/* `values` must have room for the request's. */
static struct write_request write_of(const struct session *session, const struct request *request,
                                     uint16_t *values)
{
    struct write_source source = source_of(session);
    pdu_request_values(request, values);
    return (struct write_request){
        .through_view = session->through_view,
        .span = request->span,
        .values = values,
        .kept_bits = request->kept_bits,
        .client = session->client,
        .client_allowed = session->may_write,
        .judged_by_role = session->judged_by_role,
        .origin = source.origin,
        .from = &session->address,
        .asked_at = source.asked_at,
        .waited = source.waited,
    };
}

static bool is_for_the_failsafe(const struct session *session, const struct request *request)
{
    return route_of(session)->table && request->span.space == SPACE_HOLDING &&
           request->span.count == 1 &&
           failsafe_takes_writes_at(session->service->failsafe, request->span.address);
}

static const char *why_it_may_not_write(const struct session *session)
{
    return session->judged_by_role ? ROLE_MAY_NOT_WRITE : "the client is not in allow_write";
}

static void refuse_stray_write(struct session *session, const struct request *request,
                               enum exception code, const char *reason)
{
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    char target[48];
    char value[24];
    pdu_request_values(request, values);
    snprintf(target, sizeof target, "unit %u %s:%u", session_unit(session),
             space_name(request->span.space), request->span.address);
    snprintf(value, sizeof value, "raw %u%s", values[0], request->span.count > 1 ? " ..." : "");
    if (!session->may_write && code != EXCEPTION_NO_PATH &&
        !is_for_the_failsafe(session, request)) {
        code = EXCEPTION_FUNCTION;
        reason = why_it_may_not_write(session);
    }
    plant_log_stray_write(session->service->plant, session->client, target, value, code, reason);
    session_refuse(session, code);
}

/* To the device, or else to the map of the session's unit id. */
static void start_write(struct session *session, struct device *device,
                        const struct request *request, struct span span)
{
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    struct write_request write = write_of(session, request, values);
    write.span = span;
    session->waiting = true;
    if (device)
        device_write(device, &write, &session->ticket);
    else
        map_write(route_of(session)->map, &write, &session->ticket);
}

static void write_to_failsafe(struct session *session, const struct request *request)
{
    struct failsafe *failsafe = session->service->failsafe;
    unsigned address = request->span.address;
    uint16_t value;
    struct write_request write = write_of(session, request, &value);
    struct outcome outcome = {0};
    failsafe_check_write(address, &write, &outcome);
    if (outcome.code) {
        refuse_stray_write(session, request, outcome.code, outcome.reason);
        return;
    }
    failsafe_write(failsafe, address,
                   value | (failsafe_read(failsafe, address) & request->kept_bits), &write);
    session->ticket.done(&session->ticket, &outcome, NULL);
}

static void serve_table_read(struct session *session, const struct table *table,
                             const struct request *request)
{
    session_reply(session, table_read(session->service, table, request, session->asked_at,
                                      session_reply_pdu(session)));
}

static void serve_table(struct session *session, const struct table *table,
                        const struct request *request)
{
    if (!request->writes) {
        serve_table_read(session, table, request);
        return;
    }
    struct span span = request->span;
    struct device *device = table_device(table, span.address);
    if (is_for_the_failsafe(session, request))
        write_to_failsafe(session, request);
    else if (device)
        start_write(session, device, request,
                    span_of(span.space, span.address % BLOCK_WORDS, span.count));
    else
        refuse_stray_write(session, request, EXCEPTION_ADDRESS,
                           "the address is in no device's block");
}

static void serve_view(struct session *session, struct device *device,
                       const struct request *request)
{
    struct span span = request->span;
    span.space = (uint8_t)driver_view_space(device_settings(device)->driver, span.space);
    if (span.space == SPACE_NONE && request->writes) {
        refuse_stray_write(session, request, EXCEPTION_FUNCTION, "the device has no such table");
    } else if (span.space == SPACE_NONE) {
        session_refuse(session, EXCEPTION_FUNCTION);
    } else if (request->writes) {
        start_write(session, device, request, span);
    } else {
        session->waiting = true;
        session->span = span;
        device_read_view(device, span, session->service->tolerated, session->asked_at,
                         &session->ticket);
    }
}

static void serve_map(struct session *session, struct map *map, const struct request *request)
{
    uint8_t *reply = session_reply_pdu(session);
    if (request->writes) {
        start_write(session, NULL, request, request->span);
    } else if (!map_has(map, request->span)) {
        session_refuse(session, EXCEPTION_ADDRESS);
    } else if (!map_read(map, request->span, session->asked_at, reply + 2)) {
        session_refuse(session, EXCEPTION_NO_ANSWER);
    } else {
        reply[0] = request->function;
        reply[1] = (uint8_t)pdu_data_size(request->span);
        session_reply(session, 2U + reply[1]);
    }
}

static void serve(struct session *session, const struct route *route, const struct request *request)
{
    session->through_view = route->view != NULL;
    if (route->table)
        serve_table(session, route->table, request);
    else if (route->view)
        serve_view(session, route->view, request);
    else if (route->map)
        serve_map(session, route->map, request);
    else
        session_refuse(session, EXCEPTION_NO_PATH);
}

/* FC23. A read that cannot work refuses the request before anything is written. */
static void write_before_read(struct session *session, const struct route *route,
                              const struct request *request)
{
    session->span = request->then_read;
    session->stage = STAGE_WRITES_BEFORE_READ;
    if ((route->table && !table_has(route->table, session->span)) ||
        (route->map && !map_has(route->map, session->span)))
        refuse_stray_write(session, request, EXCEPTION_ADDRESS,
                           "the addresses that it reads afterwards do not exist");
    else
        serve(session, route, request);
}

void dispatch_read_after_write(struct session *session)
{
    session->asked_at = clock_now(session->service->clock);
    serve(session, route_of(session),
          &(struct request){MODBUS_FC_WRITE_AND_READ_REGISTERS, .span = session->span});
}

/* Clients use the echo to check their link to the device. */
static bool is_linked(struct device *device)
{
    const struct device_status *status = device_status(device);
    return device_state_answers(status->state) ||
           (status->state == DEVICE_STARTING && status->reply_time);
}

static void pass_on(struct session *session, const uint8_t *pdu, size_t length)
{
    const char *why_not = session->may_write ? NULL : why_it_may_not_write(session);
    session->through_view = false;
    session->waiting = true;
    plant_pass(session->service->plant,
               &(struct routed_request){route_of(session)->slave, pdu, length, session->client,
                                        why_not, source_of(session)},
               &session->ticket);
}

/* Not inlined, so that the usual read does not pay for its frame. */
__attribute__((noinline)) static void dispatch_other(struct session *session, const uint8_t *pdu,
                                                     size_t length)
{
    const struct route *route = route_of(session);
    if (route->slave) {
        pass_on(session, pdu, length);
        return;
    }
    struct request request;
    enum exception flaw = pdu_parse_client_request(pdu, length, &request);
    if (!flaw) /* a write is confirmed with its own start */
        memcpy(session->header + MBAP_HEADER, pdu, confirmation_length(pdu[0]));
    if (!route->table && !route->view && !route->map) {
        if (!flaw && request.writes)
            refuse_stray_write(session, &request, EXCEPTION_NO_PATH,
                               "no table, view or map has this unit id");
        else
            session_refuse(session, EXCEPTION_NO_PATH);
    } else if (pdu[0] == FC_DIAGNOSTICS && route->view && !is_linked(route->view)) {
        session_refuse(session, EXCEPTION_NO_ANSWER);
    } else if (pdu[0] == FC_DIAGNOSTICS) {
        session_reply(session, answer_echo(pdu, length, session_reply_pdu(session)));
    } else if (pdu[0] == FC_IDENTIFICATION) {
        session_reply(session,
                      answer_identification(route, pdu, length, session_reply_pdu(session)));
    } else if (flaw) {
        session_refuse(session, flaw);
    } else if (request.then_read.count) {
        write_before_read(session, route, &request);
    } else {
        serve(session, route, &request);
    }
}

void dispatch(struct session *session, const uint8_t *pdu, size_t length)
{
    /* Nearly every request is a sound read of a table. */
    const struct table *table = route_of(session)->table;
    struct request read;
    if (table && function_reads(pdu[0]) && pdu_parse_read(pdu, length, &read) == EXCEPTION_NONE)
        serve_table_read(session, table, &read);
    else
        dispatch_other(session, pdu, length);
}
