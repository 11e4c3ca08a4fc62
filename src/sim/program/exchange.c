/* One request: judge the master's conduct, let the device answer, and time the reply. */
#include "reply.h"

#include <string.h>

#define SEGMENT_INTERVAL 500

struct sim_exchange {
    struct connection *connection;
    struct sim_device *device;
    const struct frame *frame;
    struct request request; /* only the function, unless it is a well-formed read or write */
    usec_t arrival;
    struct strikes strikes;
};

static struct sim_device *addressee(const struct sim_line *line, unsigned unit)
{
    struct sim_device *device = line->devices;
    if (line->framing == FRAMING_MBAP && !device->next &&
        model_traits(device->model)->any_unit_on_ethernet)
        return device;
    while (device && device->address != unit)
        device = device->next;
    return device;
}

static usec_t release_time(const struct sim_device *device)
{
    return device->line->framing == FRAMING_MBAP ? 0 : model_traits(device->model)->release;
}

static void judge_gap(const struct sim_line *line, const struct sim_device *speaker, usec_t gap,
                      usec_t needed, const char *rule)
{
    if (gap < needed)
        journal_violation(
            line->plant->journal, "%s: a request %.2f ms after the reply of %s; the %s is %.2f ms",
            line->name, (double)gap / 1000, speaker->name, rule, (double)needed / 1000);
}

static void judge_timing(const struct sim_line *line, const struct sim_device *device,
                         usec_t arrival)
{
    const struct reply *owed = replies_owed(line, arrival);
    if (owed) {
        journal_violation(line->plant->journal, "%s: a request while %s still owes a reply",
                          line->name, owed->device->name);
        return;
    }
    const struct sim_device *speaker = line->last_speaker;
    if (speaker) {
        usec_t gap = arrival - line->last_reply_at;
        judge_gap(line, speaker, gap, line_frame_gap(line), "frame gap");
        judge_gap(line, speaker, gap, release_time(speaker), "line release time");
    }
    if (device && device->last_reply_at)
        judge_gap(line, device, arrival - device->last_reply_at, model_traits(device->model)->pause,
                  "pause");
}

static void judge_content(const struct sim_exchange *exchange)
{
    const struct sim_device *device = exchange->device;
    const struct request *request = &exchange->request;
    const char *objection = model_objection(device->model, &exchange->frame->pdu);
    if (objection)
        journal_violation(device->line->plant->journal,
                          "%s: %s (function %u, address %u, count %u)", device->name, objection,
                          request->function, request->span.address, request->span.count);
}

static bool ask_model(const struct sim_exchange *exchange, struct pdu *reply)
{
    struct sim_device *device = exchange->device;
    usec_t away_before = model_away_until(device->model);
    bool answers = model_answer(device->model, exchange->arrival, &exchange->frame->pdu, reply);
    if (device == device->line->devices && line_is_xport(device->line) &&
        model_away_until(device->model) != away_before)
        line_reboot(device->line);
    return answers;
}

/* Returns whether there is a reply. */
static bool execute(const struct sim_exchange *exchange, struct pdu *reply)
{
    const struct fault *const *struck = exchange->strikes.of;
    const struct fault *refusal = struck[struck[FAULT_EXCEPTION] ? FAULT_EXCEPTION : FAULT_LIMIT];
    if (struck[FAULT_SILENT] || exchange->device->line->babbles ||
        (struck[FAULT_RESET] && !struck[FAULT_RESET]->executed))
        return false;
    if (refusal) {
        reply->length = (uint16_t)pdu_put_exception(reply->bytes, exchange->request.function,
                                                    (unsigned)refusal->code);
    } else if (struck[FAULT_IGNORE]) {
        reply->length = 5;
        memcpy(reply->bytes, exchange->frame->pdu.bytes, reply->length);
    } else if (!ask_model(exchange, reply)) {
        return false;
    }
    return !struck[FAULT_DROP_REPLY] && !struck[FAULT_RESET];
}

/* The SSA's reply to FC6 claims two bytes more than it has (its manual's table 38). */
static void overstate_length(const struct sim_exchange *exchange, const struct frame *answer,
                             struct reply *reply)
{
    const struct fault *noise = exchange->strikes.of[FAULT_NOISE];
    size_t position = (noise ? noise->before.length : 0) + 5;
    if (answer->pdu.bytes[0] == MODBUS_FC_WRITE_SINGLE_REGISTER && answer->pdu.length == 5)
        reply->bytes[position] = 8;
}

static void compose(const struct sim_exchange *exchange, struct frame *answer, struct reply *reply)
{
    const struct sim_line *line = exchange->device->line;
    const struct fault *const *struck = exchange->strikes.of;
    reply->length = faults_encode(&exchange->strikes, line->framing, answer, reply->bytes);
    reply->piece = reply->length;
    reply->at += line_wire_time(line, reply->length);
    if (line_is_xport(line) && line->framing == FRAMING_MBAP)
        overstate_length(exchange, answer, reply);
    if (struck[FAULT_PIECES]) {
        reply->piece = (size_t)struck[FAULT_PIECES]->size;
        reply->interval = struck[FAULT_PIECES]->ms * MILLISECOND;
    } else if (line_is_xport(line)) {
        reply->piece = (reply->length + 1) / 2;
        reply->interval = SEGMENT_INTERVAL;
        reply->at -= SEGMENT_INTERVAL;
    }
}

/* `answer` is NULL if the connection is to be reset instead. Returns the reply's size. */
static size_t schedule(const struct sim_exchange *exchange, struct frame *answer, usec_t heard_at)
{
    struct sim_line *line = exchange->device->line;
    const struct fault *const *struck = exchange->strikes.of;
    struct reply reply = {
        .connection = exchange->connection,
        .device = exchange->device,
        .at = usec_max(heard_at, replies_end(line)) + exchange->device->reply_delay,
        .ending = struck[FAULT_UNPLUG] ? ENDING_UNPLUG : ENDING_NONE,
        /* A master that is sent a stray reply takes it for this one, or gives up early. */
        .excused = line->replies || exchange->connection->mixed || struck[FAULT_LATE] ||
                   struck[FAULT_PIECES] || struck[FAULT_UNPLUG] || !answer ||
                   (line->echoes && exchange->request.writes),
    };
    if (struck[FAULT_LATE])
        reply.at += struck[FAULT_LATE]->ms * MILLISECOND;
    if (answer)
        compose(exchange, answer, &reply);
    else
        reply.ending = ENDING_RESET;
    replies_add(line, &reply);
    return reply.length;
}

static usec_t gap_after(const struct sim_device *device)
{
    usec_t gap = usec_max(line_frame_gap(device->line), release_time(device));
    return usec_max(gap, model_traits(device->model)->pause);
}

static void serve(struct sim_exchange *exchange, bool broadcast)
{
    struct sim_device *device = exchange->device;
    struct sim_line *line = device->line;
    const struct frame *frame = exchange->frame;
    judge_content(exchange);
    exchange->strikes = faults_match(device->faults, &exchange->request);
    struct frame answer = {.transaction = frame->transaction, .unit = frame->unit};
    bool answers = execute(exchange, &answer.pdu) && !broadcast;
    enum answer outcome = answer.pdu.bytes[0] & FC_EXCEPTION_FLAG ? ANSWER_EXCEPTION : ANSWER_OK;
    journal_request(line->plant->journal, device, &exchange->request,
                    answers ? outcome : ANSWER_NONE);

    usec_t request_time = line_wire_time(line, frame_size(line->framing, frame->pdu.length));
    device->requests++;
    device->busy += request_time;
    if (answers) {
        size_t size = schedule(exchange, &answer, exchange->arrival + request_time);
        device->busy += device->reply_delay + line_wire_time(line, size) + gap_after(device);
    } else if (exchange->strikes.of[FAULT_RESET]) {
        schedule(exchange, NULL, exchange->arrival + request_time);
    }
}

static void broadcast(struct sim_exchange *exchange, const struct sim_line *line)
{
    for (struct sim_device *device = line->devices; device; device = device->next) {
        exchange->device = device;
        if (model_traits(device->model)->hears_broadcasts)
            serve(exchange, true);
    }
}

void exchange_begin(struct connection *connection, const struct frame *request, usec_t arrival)
{
    struct sim_line *line = connection->line;
    struct sim_exchange exchange = {.connection = connection,
                                    .device = addressee(line, request->unit),
                                    .frame = request,
                                    .arrival = arrival};
    if (pdu_parse_request(request->pdu.bytes, request->pdu.length, &exchange.request))
        exchange.request.writes = false;
    exchange.request.function = request->pdu.bytes[0];
    judge_timing(line, exchange.device, arrival);
    if (exchange.device)
        serve(&exchange, false);
    else if (request->unit == MODBUS_BROADCAST_ADDRESS && exchange.request.writes)
        broadcast(&exchange, line);
    else
        line->unclaimed_requests++;
}
