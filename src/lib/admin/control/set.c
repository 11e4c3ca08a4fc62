/* An operator's write. It takes the same path as a Modbus client's. */
#include "call.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/server/listeners/caller.h>

#include <event2/event.h>
#include <string.h>

struct target {
    struct device *device;
    const char *point_name;
    const struct point *point;
};

static struct target find_target(const struct call *call)
{
    char name[TAG_SIZE];
    size_t length = strcspn(call->tag, ".");
    text_copy(name, length + 1, call->tag);
    struct target target = {plant_find_device(call->state->plant, name),
                            call->tag + length + (call->tag[length] == '.')};
    if (target.device)
        target.point = driver_find_point(device_settings(target.device)->driver, target.point_name);
    return target;
}

static void answer_write(evutil_socket_t unused, short what, void *argument)
{
    (void)unused;
    (void)what;
    struct call *call = argument;
    struct target target = find_target(call); /* a reload may have come between */
    struct emitter json;
    call_begin_answer(&json);
    emit_flag(&json, "ok", call->outcome.code == EXCEPTION_NONE);
    emit_text(&json, "tag", call->tag);
    emit_count(&json, "exception", call->outcome.code);
    emit_text(&json, "reason", call->outcome.reason);
    if (target.point) {
        emit_open(&json, "point", '{');
        emit_device_point(&json, target.device, target.point);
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

static void refuse_tag(struct call *call, struct target target)
{
    const struct device_settings *device = target.device ? device_settings(target.device) : NULL;
    struct nearest search = {.word = target.point_name};
    for (size_t i = 0; device && i < device->driver->point_count; i++)
        nearest_offer(&search, device->driver->points[i].name);
    if (device && nearest_is_close(&search))
        call_fail(call, "not_found", "no tag is named %s; did you mean %s.%s?", call->tag,
                  device->name, search.best);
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
    struct target target = find_target(call);
    if (!target.point) {
        plant_log_stray_write(call->state->plant, client, tag, value, EXCEPTION_ADDRESS,
                              "no device has this tag");
        refuse_tag(call, target);
        return;
    }
    call->written = required(event_new(call->state->base, -1, 0, answer_write, call));
    call->ticket.done = on_written;
    device_write(
        target.device,
        &(struct write_request){
            .span = span_of(SPACE_HOLDING, target.point->offset, point_words(target.point)),
            .values = no_words,
            .text = value,
            .client = client,
            .client_allowed = true,
            .asked_at = asked_at(call, request),
        },
        &call->ticket);
}
