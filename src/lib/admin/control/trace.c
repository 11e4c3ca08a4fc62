#include "trace.h"
#include <mbgate/admin/state/emit.h>

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#define BACKLOG_BYTES 65536

struct traces {
    struct plant *plant;
    LIST_HEAD(, trace) list;
};

struct trace {
    LIST_ENTRY(trace) link;
    struct traces *traces;
    char line[NAME_SIZE];
    struct evbuffer *output;
    void (*ended)(void *owner);
    void *owner;
    uint64_t exchanges, dropped;
};

static void emit_values(struct emitter *json, const uint16_t *values, unsigned count)
{
    emit_open(json, "values", '[');
    for (unsigned i = 0; i < count; i++)
        emit_count(json, NULL, values[i]);
    emit_close(json, ']');
}

/* `request` is NULL for a function without an address, such as diagnostics. */
static void emit_reply(struct emitter *json, const struct exchange_result *result,
                       const struct request *request)
{
    emit_hex(json, "pdu", result->reply.bytes, result->reply.length);
    if (result->result == RESULT_EXCEPTION) {
        emit_count(json, "exception", result->reply.bytes[1]);
        emit_text(json, "meaning", exception_text(result->reply.bytes[1]));
    } else if (request && function_replies_with_values(request->function)) {
        struct span read = request->writes ? request->then_read : request->span;
        uint16_t values[MODBUS_MAX_READ_BITS];
        pdu_reply_values(&result->reply, read, values);
        emit_values(json, values, read.count);
    }
}

static void emit_addresses(struct emitter *json, const struct request *request)
{
    emit_flag(json, "writes", request->writes);
    emit_text(json, "space", space_name(request->span.space));
    emit_count(json, "address", request->span.address);
    emit_count(json, "count", request->span.count);
    if (request->function == MODBUS_FC_MASK_WRITE_REGISTER)
        emit_count(json, "kept_bits", request->kept_bits);
    if (request->then_read.count) {
        emit_count(json, "read_address", request->then_read.address);
        emit_count(json, "read_count", request->then_read.count);
    }
}

static void emit_exchange(struct emitter *json, const struct traffic *traffic)
{
    const struct pdu *pdu = &traffic->exchange->request;
    struct request request;
    emit_count(json, "unit", traffic->exchange->unit);
    emit_count(json, "function", pdu->bytes[0]);
    if (traffic->result) {
        emit_text(json, "result", result_name(traffic->result->result));
        emit_seconds(json, "duration", traffic->result->duration);
    } else {
        emit_hex(json, "pdu", pdu->bytes, pdu->length);
    }
    /* A route passes on whatever a client sends, so this is the parser for clients' requests. */
    bool parsed = pdu_parse_client_request(pdu->bytes, pdu->length, &request) == EXCEPTION_NONE;
    if (parsed)
        emit_addresses(json, &request);
    if (traffic->result && traffic->kind == TRAFFIC_REPLY) {
        emit_reply(json, traffic->result, parsed ? &request : NULL);
    } else if (traffic->kind == TRAFFIC_REQUEST && parsed && request.writes) {
        uint16_t values[MODBUS_MAX_READ_BITS];
        pdu_request_values(&request, values);
        emit_values(json, values, request.span.count);
    }
}

static void begin_record(struct emitter *json, const char *kind)
{
    emit_start(json);
    emit_open(json, NULL, '{');
    emit_seconds(json, "time", real_time());
    emit_text(json, "kind", kind);
}

static void send_record(struct trace *trace, struct emitter *json)
{
    emit_end_line(json);
    emit_finish(json);
    evbuffer_add(trace->output, json->bytes, json->length);
    free(json->bytes);
}

static void record(struct trace *trace, const struct traffic *traffic)
{
    static const char *const kinds[] = {"request", "reply", "failure", "stray"};
    trace->exchanges += traffic->kind == TRAFFIC_REQUEST;
    if (traffic->exchange && trace->exchanges == 0)
        return; /* its request came before the trace */
    /* Dropping until all has drained makes one long gap, not many short ones. */
    if (trace->dropped || evbuffer_get_length(trace->output) > BACKLOG_BYTES) {
        trace->dropped++;
        return;
    }
    struct emitter json = {0};
    begin_record(&json, kinds[traffic->kind]);
    emit_text(&json, "framing", framing_name(traffic->line->framing));
    if (traffic->exchange) {
        emit_count(&json, "exchange", trace->exchanges);
        emit_exchange(&json, traffic);
    }
    emit_hex(&json, "bytes", traffic->bytes, traffic->length);
    send_record(trace, &json);
}

void trace_drained(struct trace *trace)
{
    if (!trace->dropped)
        return;
    struct emitter json = {0};
    begin_record(&json, "dropped");
    emit_count(&json, "frames", trace->dropped);
    trace->dropped = 0;
    send_record(trace, &json);
}

static void observe(void *owner, const struct traffic *traffic)
{
    struct traces *traces = owner;
    struct trace *trace;
    LIST_FOREACH (trace, &traces->list, link)
        if (strcmp(trace->line, traffic->line->name) == 0)
            record(trace, traffic);
}

struct trace *trace_create(struct traces *traces, const char *line, struct evbuffer *output,
                           void (*ended)(void *owner), void *owner)
{
    struct trace *trace = allocate(1, sizeof *trace);
    *trace = (struct trace){.traces = traces, .output = output, .ended = ended, .owner = owner};
    text_copy(trace->line, sizeof trace->line, line);
    LIST_INSERT_HEAD(&traces->list, trace, link);
    plant_set_tap(traces->plant, (struct line_tap){observe, traces});
    return trace;
}

void trace_destroy(struct trace *trace)
{
    if (!trace)
        return;
    LIST_REMOVE(trace, link);
    if (LIST_EMPTY(&trace->traces->list))
        plant_set_tap(trace->traces->plant, (struct line_tap){0});
    free(trace);
}

struct traces *traces_create(struct plant *plant)
{
    struct traces *traces = allocate(1, sizeof *traces);
    traces->plant = plant;
    return traces;
}

void traces_refresh(struct traces *traces)
{
    for (struct trace *trace = LIST_FIRST(&traces->list), *next; trace; trace = next) {
        next = LIST_NEXT(trace, link);
        if (!settings_find_line(plant_settings(traces->plant), trace->line))
            trace->ended(trace->owner);
    }
}
