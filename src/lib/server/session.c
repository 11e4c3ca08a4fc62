/* One client's requests, answered in order. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/settings/network.h>

#include <stdio.h>
#include <string.h>

#define REPLY_MAX (MBAP_HEADER + MODBUS_MAX_PDU_LENGTH)
#define LENGTH_END 6 /* the MBAP length counts what follows it */

static uint8_t *reply_pdu(struct session *session)
{
    return session->output + session->output_length + MBAP_HEADER;
}

static void finish_reply(struct session *session, size_t pdu_length)
{
    uint8_t *reply = session->output + session->output_length;
    memcpy(reply, session->header, MBAP_HEADER);
    put_be16(reply + 4, (unsigned)pdu_length + 1);
    session->output_length += MBAP_HEADER + pdu_length;
    session->service->exceptions += (reply[MBAP_HEADER] & FC_EXCEPTION_FLAG) != 0;
}

static void refuse(struct session *session, unsigned code)
{
    finish_reply(session,
                 pdu_put_exception(reply_pdu(session), session->header[MBAP_HEADER], code));
}

static void hold_failsafe(struct session *session, bool hold)
{
    if (session->holds_failsafe != hold)
        failsafe_client_waits(session->service->failsafe, hold);
    session->holds_failsafe = hold;
}

static void feed_failsafe(struct session *session)
{
    const struct service *service = session->service;
    if (session->feeds_as_of != service->refreshes) {
        session->feeds_as_of = service->refreshes;
        session->feeds =
            service->feeders && network_list_contains(service->feeders, &session->address);
    }
    if (session->feeds)
        failsafe_hear_request(service->failsafe);
}

static void on_done(struct ticket *ticket, const struct outcome *outcome, const uint16_t *values)
{
    struct session *session = CONTAINER_OF(ticket, struct session, ticket);
    const uint8_t *request = session->header + MBAP_HEADER;
    if (outcome->code) {
        refuse(session, session->through_view && outcome->device_code ? outcome->device_code
                                                                      : outcome->code);
    } else if (function_reads(request[0])) {
        finish_reply(session,
                     pdu_put_values(reply_pdu(session), request[0], session->span, values));
    } else {
        memcpy(reply_pdu(session), request, 5);
        finish_reply(session, 5);
    }
    session->waiting = false;
    hold_failsafe(session, false);
    if (!session->working)
        session->resumed(session);
}

void session_open(struct session *session, struct service *service, const char *client,
                  void (*resumed)(struct session *))
{
    /* The buffers stay untouched, so that an idle client costs little resident memory. */
    memset(session, 0, offsetof(struct session, input));
    session->service = service;
    session->resumed = resumed;
    session->ticket.done = on_done;
    session->received_at = clock_now(service->clock);
    text_copy(session->client, sizeof session->client, client);
    service->clients++;
}

void session_close(struct session *session)
{
    ticket_abandon(&session->ticket);
    hold_failsafe(session, false);
    session->service->clients--;
}

static bool is_heartbeat(const struct session *session, const struct request *request)
{
    return session->service->feeders && !session->through_view &&
           span_equal(request->span, span_of(SPACE_HOLDING, FAILSAFE_HEARTBEAT_ADDRESS, 1));
}

static void refuse_stray_write(struct session *session, const struct request *request,
                               enum exception code, const char *reason)
{
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    char target[48];
    char value[24];
    pdu_request_values(request, values);
    snprintf(target, sizeof target, "unit %u %s:%u", session->header[LENGTH_END],
             space_name(request->span.space), request->span.address);
    snprintf(value, sizeof value, "raw %u%s", values[0], request->span.count > 1 ? " ..." : "");
    if (!session->may_write && code != EXCEPTION_NO_PATH && !is_heartbeat(session, request)) {
        code = EXCEPTION_FUNCTION;
        reason = session->judged_by_role ? ROLE_MAY_NOT_WRITE : "the client is not in allow_write";
    }
    plant_log_stray_write(session->service->plant, session->client, target, value, code, reason);
    refuse(session, code);
}

static void start_write(struct session *session, struct device *device,
                        const struct request *request, struct span span)
{
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    pdu_request_values(request, values);
    session->waiting = true;
    device_write(device,
                 &(struct write_request){
                     .through_view = session->through_view,
                     .span = span,
                     .values = values,
                     .client = session->client,
                     .client_allowed = session->may_write,
                     .judged_by_role = session->judged_by_role,
                     .asked_at = session->asked_at,
                 },
                 &session->ticket);
}

static void take_heartbeat(struct session *session, const struct request *request)
{
    uint16_t value;
    if (!session->feeds) {
        refuse_stray_write(session, request, EXCEPTION_FUNCTION,
                           "the client is not among the failsafe's clients");
        return;
    }
    pdu_request_values(request, &value);
    failsafe_hear_heartbeat(session->service->failsafe, value);
    on_done(&session->ticket, &(struct outcome){0}, NULL);
}

static void serve_table(struct session *session, const struct table *table,
                        const struct request *request)
{
    if (!request->writes) {
        finish_reply(session, table_read(session->service, table, request, session->asked_at,
                                         reply_pdu(session)));
        return;
    }
    struct span span = request->span;
    struct device *device = table_device(table, span.address);
    if (is_heartbeat(session, request))
        take_heartbeat(session, request);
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
        refuse(session, EXCEPTION_FUNCTION);
    } else if (request->writes) {
        start_write(session, device, request, span);
    } else {
        session->waiting = true;
        session->span = span;
        device_read_view(device, span, session->service->tolerated, session->asked_at,
                         &session->ticket);
    }
}

/* Clients use the echo to check their link to the device. */
static bool is_linked(struct device *device)
{
    const struct device_status *status = device_status(device);
    return device_state_answers(status->state) ||
           (status->state == DEVICE_STARTING && status->reply_time);
}

static void serve(struct session *session, const uint8_t *pdu, size_t length)
{
    const struct route *route = &session->service->routes[session->header[LENGTH_END]];
    struct request request;
    enum exception flaw = pdu_parse_request(pdu, length, &request);
    session->through_view = route->view != NULL;
    if (!route->table && !route->view) {
        if (!flaw && request.writes)
            refuse_stray_write(session, &request, EXCEPTION_NO_PATH,
                               "no table or view has this unit id");
        else
            refuse(session, EXCEPTION_NO_PATH);
    } else if (pdu[0] == FC_DIAGNOSTICS && route->view && !is_linked(route->view)) {
        refuse(session, EXCEPTION_NO_ANSWER);
    } else if (pdu[0] == FC_DIAGNOSTICS) {
        finish_reply(session, answer_echo(pdu, length, reply_pdu(session)));
    } else if (pdu[0] == FC_IDENTIFICATION) {
        finish_reply(session, answer_identification(route, pdu, length, reply_pdu(session)));
    } else if (flaw) {
        refuse(session, flaw);
    } else if (route->view) {
        serve_view(session, route->view, &request);
    } else {
        serve_table(session, route->table, &request);
    }
}

/* Answers from `input + *used` on, until something stops it. */
static enum session_state answer_requests(struct session *session, size_t *used)
{
    while (!session->waiting) {
        const uint8_t *frame = session->input + *used;
        size_t available = session->input_length - *used;
        if (available < LENGTH_END)
            return SESSION_HUNGRY;
        size_t following = get_be16(frame + 4);
        if (following < 2 || following > 1 + MODBUS_MAX_PDU_LENGTH)
            return SESSION_BROKEN;
        size_t size = LENGTH_END + following;
        if (available < size)
            return SESSION_HUNGRY;
        if (sizeof session->output - session->output_length < REPLY_MAX)
            return SESSION_OUTPUT_FULL;
        *used += size;
        if (get_be16(frame + 2) != 0)
            continue; /* another protocol's frame */
        memcpy(session->header, frame,
               size < sizeof session->header ? size : sizeof session->header);
        const struct arrival *arrival = session->arrivals;
        while (arrival->end < *used)
            arrival++;
        session->asked_at = arrival->at;
        session->requests++;
        session->service->requests++;
        feed_failsafe(session);
        serve(session, frame + MBAP_HEADER, following - 1);
        if (session->waiting && session->feeds)
            hold_failsafe(session, true);
    }
    return SESSION_WAITING;
}

static void drop_input(struct session *session, size_t length)
{
    session->input_length -= length;
    memmove(session->input, session->input + length, session->input_length);
    size_t kept = 0;
    for (size_t i = 0; i < session->arrival_count; i++)
        if (session->arrivals[i].end > length)
            session->arrivals[kept++] =
                (struct arrival){session->arrivals[i].end - length, session->arrivals[i].at};
    session->arrival_count = kept;
}

enum session_state session_work(struct session *session)
{
    size_t used = 0;
    session->working = true;
    enum session_state state = answer_requests(session, &used);
    session->working = false;
    drop_input(session, used);
    /* A request that is still incomplete counts from its last byte. */
    if (state == SESSION_HUNGRY)
        session->arrival_count = 0;
    return state;
}

void session_received(struct session *session, size_t length, usec_t at)
{
    session->input_length += length;
    session->received_at = at;
    if (session->arrival_count < SESSION_ARRIVALS)
        session->arrivals[session->arrival_count++].at = at;
    session->arrivals[session->arrival_count - 1].end = session->input_length;
}

void session_sent(struct session *session, size_t length)
{
    session->output_length -= length;
    memmove(session->output, session->output + length, session->output_length);
}
