/* One client's stream of requests, answered in order. dispatch.c decides what each means. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>

#include <string.h>

#define REPLY_MAX (MBAP_HEADER + MODBUS_MAX_PDU_LENGTH)
#define LENGTH_END 6  /* the MBAP length counts what follows it */
#define READ_LENGTH 5 /* of the PDU that asks for a read */

/* The PDU was written behind the room for an MBAP header. */
static size_t wrap_in_rtu(const struct session *session, uint8_t *reply, size_t pdu_length)
{
    struct frame frame = {.unit = (uint8_t)session_unit(session),
                          .pdu.length = (uint16_t)pdu_length};
    memcpy(frame.pdu.bytes, reply + MBAP_HEADER, pdu_length);
    return frame_encode(FRAMING_RTU, &frame, reply);
}

void session_reply(struct session *session, size_t pdu_length)
{
    uint8_t *reply = session->output + session->output_length;
    if (reply[MBAP_HEADER] & FC_EXCEPTION_FLAG) {
        session->service->exceptions++;
        /* Any other code would pass for a refusal of the write, which has been carried out. */
        if (session->stage == STAGE_READS_AFTER_WRITE)
            reply[MBAP_HEADER + 1] = EXCEPTION_NO_ANSWER;
    }
    memcpy(reply, session->header, MBAP_HEADER);
    put_be16(reply + 4, (unsigned)pdu_length + 1);
    session->output_length +=
        session->speaks_rtu ? wrap_in_rtu(session, reply, pdu_length) : MBAP_HEADER + pdu_length;
}

void session_refuse(struct session *session, unsigned code)
{
    session_reply(session,
                  pdu_put_exception(session_reply_pdu(session), session_function(session), code));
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
    /* Requests that a dead client has left behind do not show that it lives. */
    if (session->feeds && !(session->hung_up && session->asked_at < session->answered_at))
        failsafe_hear_request(service->failsafe, session->asked_at);
}

static void on_done(struct ticket *ticket, const struct outcome *outcome, const uint16_t *values)
{
    struct session *session = CONTAINER_OF(ticket, struct session, ticket);
    unsigned function = session_function(session);
    uint8_t *reply = session_reply_pdu(session);
    session->service->outcomes++;
    if (outcome->code) {
        session_refuse(session, session->through_view && outcome->device_code ? outcome->device_code
                                                                              : outcome->code);
    } else if (outcome->reply) {
        memcpy(reply, outcome->reply->bytes, outcome->reply->length);
        session_reply(session, outcome->reply->length);
    } else if (session->stage == STAGE_WRITES_BEFORE_READ) {
        session->stage = STAGE_HAS_WRITTEN; /* from here, no device may be called */
    } else if (function_reads(function) || session->stage == STAGE_READS_AFTER_WRITE) {
        session_reply(session, pdu_put_values(reply, function, session->span, values));
    } else {
        memcpy(reply, session->header + MBAP_HEADER, confirmation_length(function));
        session_reply(session, confirmation_length(function));
    }
    session->waiting = false;
    hold_failsafe(session, false);
    if (session->working)
        return;
    session->answered_at = clock_now(session->service->clock);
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

void session_hang_up(struct session *session)
{
    session->hung_up = true;
    hold_failsafe(session, false);
}

/* False if the next request has to wait for this one. */
static bool goes_on(struct session *session)
{
    if (session->stage == STAGE_HAS_WRITTEN) {
        session->stage = STAGE_READS_AFTER_WRITE;
        dispatch_read_after_write(session);
    }
    if (session->waiting && session->feeds && !session->hung_up)
        hold_failsafe(session, true);
    return !session->waiting;
}

/* A request in the input. */
struct next_request {
    const uint8_t *body; /* unit id and PDU; NULL if the frame is to be ignored */
    size_t length;       /* of the PDU */
    size_t end;          /* of the frame, or of what can be dropped while there is none */
};

/* A short RTU request may pass for an MBAP header, but hardly with the right checksum. */
static bool looks_like_rtu(const uint8_t *bytes, size_t length)
{
    size_t size = rtu_request_size(bytes, length);
    return size && size <= length && rtu_crc(bytes, size) == 0 &&
           (size == length || get_be16(bytes + 2) != 0 || get_be16(bytes + 4) < 2);
}

/* Each of these two returns SESSION_WAITING when it has found a frame. */
static enum session_state find_mbap(struct session *session, struct next_request *next)
{
    const uint8_t *frame = session->input + next->end;
    size_t available = session->input_length - next->end;
    if (available < LENGTH_END)
        return SESSION_HUNGRY;
    size_t following = get_be16(frame + 4);
    if (session->requests == 0 && looks_like_rtu(frame, available))
        session->objection = "what it sent looks like RTU; such a client needs the port of "
                             "server.rtu_listen";
    else if (following < 2 || following > 1 + MODBUS_MAX_PDU_LENGTH)
        session->objection = "it sent an impossible MBAP length, so it does not speak Modbus/TCP; "
                             "for RTU frames, set server.rtu_listen";
    if (session->objection)
        return SESSION_BROKEN;
    if (available < LENGTH_END + following)
        return SESSION_HUNGRY;
    memcpy(session->header, frame, LENGTH_END);
    bool is_modbus = get_be16(frame + 2) == 0;
    *next = (struct next_request){is_modbus ? frame + LENGTH_END : NULL, following - 1,
                                  next->end + LENGTH_END + following};
    return SESSION_WAITING;
}

static enum session_state find_rtu(struct session *session, struct next_request *next)
{
    const uint8_t *bytes = session->input + next->end;
    size_t available = session->input_length - next->end;
    size_t start;
    size_t size = rtu_find_request(bytes, available, session->searched, &start);
    if (!size) {
        session->searched =
            available < MODBUS_RTU_MAX_ADU_LENGTH ? available : MODBUS_RTU_MAX_ADU_LENGTH;
        next->end = session->input_length - session->searched;
        return SESSION_HUNGRY;
    }
    session->searched = 0;
    *next = (struct next_request){bytes + start, size - 3, next->end + start + size};
    if (bytes[start] == MODBUS_BROADCAST_ADDRESS) {
        struct service *service = session->service;
        log_limited(&service->broadcast_limit, clock_now(service->clock), LOG_WARNING,
                    (struct log_subject){.client = session->client},
                    "ignored a request of %s for unit 0, which is a broadcast in RTU",
                    session->client);
        next->body = NULL;
    }
    return SESSION_WAITING;
}

/* Answers from `input + *used` on, until something stops it. */
static enum session_state answer_requests(struct session *session, size_t *used)
{
    while (goes_on(session)) {
        if (sizeof session->output - session->output_length < REPLY_MAX)
            return SESSION_OUTPUT_FULL;
        struct next_request next = {.end = *used};
        enum session_state state =
            session->speaks_rtu ? find_rtu(session, &next) : find_mbap(session, &next);
        *used = next.end;
        if (state != SESSION_WAITING)
            return state;
        if (!next.body)
            continue;
        memcpy(session->header + LENGTH_END, next.body, 2);
        const struct arrival *arrival = session->arrivals;
        while (arrival->end < *used)
            arrival++;
        session->asked_at = arrival->at;
        session->requests++;
        session->service->requests++;
        feed_failsafe(session);
        session->stage = STAGE_ONLY;
        dispatch(session, next.body + 1, next.length);
        if (session->waiting && session->asked_at >= session->answered_at)
            session->waiting_since = clock_now(session->service->clock);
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
    if (used == session->input_length)
        session->input_length = session->arrival_count = 0;
    else
        drop_input(session, used);
    /* A request that is still incomplete counts from its last byte. */
    if (state == SESSION_HUNGRY)
        session->arrival_count = 0;
    return state;
}

/* Only one whole read that is answered from memory, and cannot feed the failsafe, needs none. */
bool session_needs_date(const struct session *session, size_t length)
{
    const struct service *service = session->service;
    const uint8_t *frame = session->input;
    if (session->input_length || session->waiting || session->speaks_rtu || session->feeds ||
        session->feeds_as_of != service->refreshes || length != MBAP_HEADER + READ_LENGTH)
        return true;
    const struct route *route = &service->routes[frame[MBAP_HEADER - 1]];
    return get_be16(frame + 4) != 1 + READ_LENGTH || !function_reads(frame[MBAP_HEADER]) ||
           !(route->table || route->map);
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
    if (session->output_length)
        memmove(session->output, session->output + length, session->output_length);
}
