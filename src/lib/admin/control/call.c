#include "call.h"

#include <event2/event.h>
#include <stdlib.h>

static const struct timeval answer_timeout = {30, 0};

void call_send(void *reader, const char *bytes, size_t length, bool last)
{
    struct call *call = reader;
    call->answered = last;
    bufferevent_set_timeouts(call->socket, NULL, &answer_timeout);
    bufferevent_write(call->socket, bytes, length);
    if (length == 0)
        bufferevent_trigger(call->socket, EV_WRITE, BEV_TRIG_DEFER_CALLBACKS);
}

void call_begin_answer(struct emitter *json)
{
    *json = (struct emitter){0};
    emit_start(json);
    emit_open(json, NULL, '{');
}

void call_answer(struct call *call, struct emitter *json)
{
    emit_end_line(json);
    emit_finish(json);
    call_send(call, json->bytes, json->length, true);
    free(json->bytes);
}

void call_fail(struct call *call, const char *kind, const char *format, ...)
{
    char message[3 * TAG_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    struct emitter json;
    call_begin_answer(&json);
    emit_text(&json, "error", kind);
    emit_text(&json, "message", message);
    call_answer(call, &json);
}
