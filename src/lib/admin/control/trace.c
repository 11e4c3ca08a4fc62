/* The traffic of one line as lines of JSON. What its reader cannot take is dropped and counted. */
#include "call.h"

#include <mbgate/base/text.h>

#include <event2/buffer.h>
#include <stdlib.h>
#include <string.h>

#define BACKLOG_BYTES 65536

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
    call_begin_answer(json);
    emit_seconds(json, "time", real_time());
    emit_text(json, "kind", kind);
}

static void send_record(struct call *call, struct emitter *json)
{
    emit_end_line(json);
    emit_finish(json);
    bufferevent_write(call->socket, json->bytes, json->length);
    free(json->bytes);
}

static void record(struct call *call, const struct traffic *traffic)
{
    static const char *const kinds[] = {"request", "reply", "failure", "stray"};
    struct trace *trace = &call->trace;
    trace->exchanges += traffic->kind == TRAFFIC_REQUEST;
    if (traffic->exchange && trace->exchanges == 0)
        return; /* its request came before the trace */
    /* Dropping until all has drained makes one long gap, not many short ones. */
    if (trace->dropped ||
        evbuffer_get_length(bufferevent_get_output(call->socket)) > BACKLOG_BYTES) {
        trace->dropped++;
        return;
    }
    struct emitter json;
    begin_record(&json, kinds[traffic->kind]);
    emit_text(&json, "framing", framing_name(traffic->line->framing));
    if (traffic->exchange) {
        emit_count(&json, "exchange", trace->exchanges);
        emit_exchange(&json, traffic);
    }
    emit_hex(&json, "bytes", traffic->bytes, traffic->length);
    send_record(call, &json);
}

void trace_drained(struct call *call)
{
    if (!call->trace.dropped)
        return;
    struct emitter json;
    begin_record(&json, "dropped");
    emit_count(&json, "frames", call->trace.dropped);
    call->trace.dropped = 0;
    send_record(call, &json);
}

static void observe(void *owner, const struct traffic *traffic)
{
    struct control *control = owner;
    struct call *call;
    TAILQ_FOREACH (call, &control->calls, link)
        if (strcmp(call->trace.line, traffic->line->name) == 0)
            record(call, traffic);
}

static void refuse_line(struct call *call, const struct settings *settings, const char *name)
{
    const struct device_settings *device = settings_find_device(settings, name);
    struct nearest search = {.word = name};
    for (size_t i = 0; i < settings->line_count; i++)
        nearest_offer(&search, settings->lines[i].name);
    if (device)
        call_fail(call, "not_found", "%s is a device; its line is %s", name, device->line->name);
    else if (nearest_is_close(&search))
        call_fail(call, "not_found", "no line is named %s; did you mean %s?", name, search.best);
    else
        call_fail(call, "not_found", "no line is named %s; status lists them", name);
}

void command_trace(struct call *call, json_t *request)
{
    const struct settings *settings = plant_settings(call->state->plant);
    const char *name = json_string_value(json_object_get(request, "line"));
    if (!name) {
        call_fail(call, "request", "trace takes a line");
    } else if (!settings_find_line(settings, name)) {
        refuse_line(call, settings, name);
    } else {
        text_copy(call->trace.line, sizeof call->trace.line, name);
        call->control->trace_count++;
        plant_set_tap(call->state->plant, (struct line_tap){observe, call->control});
    }
}

void trace_end(struct call *call)
{
    if (call_is_trace(call) && --call->control->trace_count == 0)
        plant_set_tap(call->state->plant, (struct line_tap){0});
    call->trace = (struct trace){0};
}

void traces_refresh(struct control *control)
{
    const struct settings *settings = plant_settings(control->state->plant);
    struct call *call;
    TAILQ_FOREACH (call, &control->calls, link) {
        if (call_is_trace(call) && !settings_find_line(settings, call->trace.line)) {
            trace_drained(call);
            trace_end(call);
            call_fail(call, "not_found", "a reload has removed the line");
        }
    }
}
