#include "call.h"

void call_fail(struct sim_call *call, const char *problem, const char *subject)
{
    if (!call->error[0])
        snprintf(call->error, sizeof call->error, "%s: %.64s", problem, subject);
}

json_t *call_take(struct sim_call *call, const char *key)
{
    json_t *value = json_object_get(call->command, key);
    json_object_del(call->unused, key);
    return json_is_null(value) ? NULL : value;
}

const char *call_text(struct sim_call *call, const char *key)
{
    const char *text = json_string_value(call_take(call, key));
    if (!text)
        call_fail(call, "a string is needed", key);
    return text ? text : "";
}

long call_as_number(struct sim_call *call, json_t *value, const char *key, long least, long most)
{
    json_int_t number = json_is_boolean(value) ? json_is_true(value) : json_integer_value(value);
    if ((json_is_boolean(value) || json_is_integer(value)) && number >= least && number <= most)
        return (long)number;
    call_fail(call, "missing, not a whole number, or out of range", key);
    return least;
}

long call_number(struct sim_call *call, const char *key, long least, long most)
{
    return call_as_number(call, call_take(call, key), key, least, most);
}

long call_optional(struct sim_call *call, const char *key, long least, long most, long absent)
{
    json_t *value = call_take(call, key);
    return value ? call_as_number(call, value, key, least, most) : absent;
}

bool call_accepted(struct sim_call *call)
{
    void *first = json_object_iter(call->unused);
    if (first)
        call_fail(call, "unknown member", json_object_iter_key(first));
    return !call->error[0];
}
