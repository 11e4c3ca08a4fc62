/* An operator's write. It takes the same path as a Modbus client's. */
#include "call.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/server/listeners/caller.h>

#include <event2/event.h>
#include <string.h>

static bool find_tag(const struct call *call, struct tag_ref *tag)
{
    return catalogue_find(plant_settings(call->state->plant)->catalogue, call->tag, tag);
}

static void answer_write(evutil_socket_t unused, short what, void *argument)
{
    (void)unused;
    (void)what;
    struct call *call = argument;
    struct tag_ref tag;
    struct emitter json;
    call_begin_answer(&json);
    emit_flag(&json, "ok", call->outcome.code == EXCEPTION_NONE);
    emit_text(&json, "tag", call->tag);
    emit_count(&json, "exception", call->outcome.code);
    emit_text(&json, "reason", call->outcome.reason);
    if (find_tag(call, &tag)) { /* a reload may have come between */
        emit_open(&json, "point", '{');
        emit_tag(&json, call->state, tag);
        emit_close(&json, '}');
    }
    call_answer(call, &json);
}

/* The answer shows the point, and no device may be asked from here. */
static void on_written(struct ticket *ticket, const struct outcome *outcome, const uint16_t *values)
{
    (void)values;
    struct call *call = CONTAINER_OF(ticket, struct call, ticket);
    call->outcome = *outcome;
    event_active(call->written, 0, 0);
}

static void refuse_tag(struct call *call, bool in_block_0)
{
    char nearest[TAG_SIZE];
    if (!in_block_0 &&
        catalogue_suggest(plant_settings(call->state->plant)->catalogue, call->tag, nearest))
        call_fail(call, "not_found", "no tag is named %s; did you mean %s?", call->tag, nearest);
    else
        call_fail(call, "not_found", "no device has a tag named %s; get '*' lists them", call->tag);
}

/* The caller may say when it sent the request, but is believed only within what is possible. */
static usec_t asked_at(const struct call *call, const json_t *request)
{
    usec_t claimed = json_integer_value(json_object_get(request, "boottime_us"));
    return claimed <= state_now(call->state) ? usec_max(claimed, call->drained_at)
                                             : call->drained_at;
}

static void acknowledge(struct call *call, const struct point *point,
                        const struct write_request *write)
{
    struct failsafe *failsafe = service_failsafe(call->state->service);
    struct outcome outcome = {0};
    value_t value;
    if (point_parse(point, write->text, &value)) {
        failsafe_write(failsafe, point->offset, (uint16_t)value, write);
        struct failsafe_status status = failsafe_status(failsafe);
        if (status.latched)
            snprintf(outcome.reason, sizeof outcome.reason,
                     "the failsafe is STILL LATCHED: only %u, its count of trips, releases it",
                     (uint16_t)status.trips);
    } else {
        outcome_fail(&outcome, EXCEPTION_VALUE, "not a whole number from 0 to 65535");
        plant_log_stray_write(call->state->plant, write->client, call->tag, write->text,
                              outcome.code, outcome.reason);
    }
    on_written(&call->ticket, &outcome, NULL);
}

void command_set(struct call *call, json_t *request)
{
    static const uint16_t no_words[TEXT_WORDS_MAX];
    const char *tag, *value;
    if (json_unpack(request, "{s:s, s:s}", "tag", &tag, "value", &value) != 0 ||
        strlen(tag) >= sizeof call->tag) {
        call_fail(call, "request", "set takes a tag and a value");
        return;
    }
    struct caller caller = caller_of(bufferevent_getfd(call->socket));
    char client[CLIENT_NAME_SIZE];
    snprintf(client, sizeof client, "mbgatectl:%s", caller.name);
    if (caller.restriction) {
        plant_log_stray_write(call->state->plant, client, tag, value, EXCEPTION_FUNCTION,
                              caller.restriction);
        call_fail(call, "forbidden", "%s", caller.restriction);
        return;
    }
    text_copy(call->tag, sizeof call->tag, tag);
    struct tag_ref ref;
    bool found = find_tag(call, &ref);
    struct failsafe *failsafe = service_failsafe(call->state->service);
    bool acknowledges = found && ref.group->kind != TAG_OF_DEVICE &&
                        tag_address(ref) == FAILSAFE_ACKNOWLEDGED_ADDRESS &&
                        failsafe_takes_writes_at(failsafe, FAILSAFE_ACKNOWLEDGED_ADDRESS);
    if (!acknowledges && (!found || ref.group->kind != TAG_OF_DEVICE)) {
        plant_log_stray_write(call->state->plant, client, tag, value, EXCEPTION_ADDRESS,
                              "no device has this tag");
        refuse_tag(call, ref.group != NULL);
        return;
    }
    call->written = required(event_new(call->state->base, -1, 0, answer_write, call));
    call->ticket.done = on_written;
    const struct point *point = point_of_tag(ref);
    struct write_request write = {
        .span = span_of(SPACE_HOLDING, point->offset, point_words(point)),
        .values = no_words,
        .text = value,
        .client = client,
        .client_allowed = true,
        .asked_at = asked_at(call, request),
    };
    if (acknowledges)
        acknowledge(call, point, &write);
    else
        device_write(state_device(call->state, ref.group), &write, &call->ticket);
}
