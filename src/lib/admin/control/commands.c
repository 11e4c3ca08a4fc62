/* What a call on the control socket may ask for. */
#include "call.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/server/listeners/caller.h>

#include <string.h>

static struct document *answer_with(struct call *call, const struct section *sections)
{
    call->document = document_create(call->state, sections);
    document_start(call->document, call_send, call);
    return call->document;
}

static void command_status(struct call *call, json_t *request)
{
    (void)request;
    answer_with(call, status_sections);
}

static bool are_patterns(const json_t *patterns)
{
    size_t count = json_array_size(patterns);
    bool valid = json_is_array(patterns) && count <= PATTERNS_MAX;
    for (size_t i = 0; valid && i < count; i++)
        valid = json_is_string(json_array_get(patterns, i));
    return valid;
}

static void command_get(struct call *call, json_t *request)
{
    json_t *patterns = json_object_get(request, "patterns");
    if (are_patterns(patterns) && json_array_size(patterns) > 0)
        answer_with(call, value_sections)->selection.patterns = json_incref(patterns);
    else
        call_fail(call, "request", "get takes 1 to %d patterns", PATTERNS_MAX);
}

static void command_events(struct call *call, json_t *request)
{
    struct event_wishes wishes = {0};
    struct event_query query;
    char problem[REASON_SIZE] = "events may take a device, kind, after and limit, each as text";
    enum query_verdict verdict = QUERY_BAD;
    if (json_unpack(request, "{s?s, s?s, s?s, s?s}", "device", &wishes.device, "kind",
                    &wishes.kinds, "after", &wishes.after, "limit", &wishes.limit) == 0)
        verdict = event_query_parse(call->state->plant, wishes, &query, problem, sizeof problem);
    if (verdict == QUERY_GOOD)
        answer_with(call, event_sections)->events = query;
    else
        call_fail(call, verdict == QUERY_BAD ? "request" : "not_found", "%s", problem);
}

static void command_subscribe(struct call *call, json_t *request)
{
    json_t *patterns = NULL;
    const char *form = "full";
    json_int_t interval_ms = 0;
    if (json_unpack(request, "{s:o, s?s, s?I}", "patterns", &patterns, "form", &form, "interval_ms",
                    &interval_ms) != 0 ||
        !are_patterns(patterns) || !word_listed("full telemetry", form) || interval_ms < 0 ||
        interval_ms > INT32_MAX)
        call_fail(call, "request",
                  "a subscription takes up to %d patterns, and perhaps a form and interval_ms",
                  PATTERNS_MAX);
    else if (subscriptions_add(call->control->subscriptions, call->socket, patterns,
                               word_listed("full", form) ? FORM_FULL : FORM_TELEMETRY,
                               interval_ms * MILLISECOND))
        call->socket = NULL;
    else
        call_fail(call, "busy", "the gateway has %d subscribers already", SUBSCRIPTIONS_MAX);
}

static void command_reload(struct call *call, json_t *request)
{
    (void)request;
    struct caller caller = caller_of(bufferevent_getfd(call->socket));
    if (caller.restriction)
        call_fail(call, "forbidden", "%s", caller.restriction);
    else
        call->reload = call->control->reload(call->control->reload_context);
}

static void answer_reload(struct call *call, bool good, const struct report *report)
{
    static const char *const severities[] = {"note", "warning", "error"};
    call->reload = 0;
    struct emitter json;
    call_begin_answer(&json);
    emit_flag(&json, "ok", good);
    emit_open(&json, "messages", '[');
    for (size_t i = 0; i < report->count; i++) {
        emit_open(&json, NULL, '{');
        emit_text(&json, "severity", severities[report->lines[i].severity]);
        emit_text(&json, "text", report->lines[i].text);
        emit_close(&json, '}');
    }
    emit_close(&json, ']');
    call_answer(call, &json);
}

void control_reloaded(struct control *control, uint64_t number, bool good,
                      const struct report *report)
{
    struct call *call;
    TAILQ_FOREACH (call, &control->calls, link)
        if (call->reload && call->reload <= number)
            answer_reload(call, good, report);
}

void command_run(struct call *call, json_t *request)
{
    static const struct {
        const char *name;
        void (*run)(struct call *call, json_t *request);
    } commands[] = {
        {"status", command_status}, {"get", command_get},       {"set", command_set},
        {"trace", command_trace},   {"reload", command_reload}, {"subscribe", command_subscribe},
        {"events", command_events},
    };
    const char *name = json_string_value(json_object_get(request, "command"));
    for (size_t i = 0; name && i < COUNT_OF(commands); i++) {
        if (strcmp(name, commands[i].name) == 0) {
            commands[i].run(call, request);
            return;
        }
    }
    call_fail(call, "request", "expected one short line of JSON with a known \"command\"");
}
