/* The commands of the control socket, as listed in docs/simulator.md. */
#include "control.h"
#include "reply.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/*
 * One command's arguments. Each is struck off `unused` as it is taken, so that a misspelt one is
 * noticed. A bad one yields a harmless value, and the first error is kept.
 */
struct sim_call {
    struct sim_plant *plant;
    json_t *command, *unused, *result;
    struct sim_device *device;
    struct sim_line *line;
    char error[128];
};

static void call_fail(struct sim_call *call, const char *problem, const char *subject)
{
    if (!call->error[0])
        snprintf(call->error, sizeof call->error, "%s: %.64s", problem, subject);
}

static json_t *call_take(struct sim_call *call, const char *key)
{
    json_t *value = json_object_get(call->command, key);
    json_object_del(call->unused, key);
    return json_is_null(value) ? NULL : value;
}

static const char *call_text(struct sim_call *call, const char *key)
{
    const char *text = json_string_value(call_take(call, key));
    if (!text)
        call_fail(call, "a string is needed", key);
    return text ? text : "";
}

static long call_as_number(struct sim_call *call, json_t *value, const char *key, long least,
                           long most)
{
    json_int_t number = json_is_boolean(value) ? json_is_true(value) : json_integer_value(value);
    if ((json_is_boolean(value) || json_is_integer(value)) && number >= least && number <= most)
        return (long)number;
    call_fail(call, "missing, not a whole number, or out of range", key);
    return least;
}

static long call_number(struct sim_call *call, const char *key, long least, long most)
{
    return call_as_number(call, call_take(call, key), key, least, most);
}

static long call_optional(struct sim_call *call, const char *key, long least, long most,
                          long absent)
{
    json_t *value = call_take(call, key);
    return value ? call_as_number(call, value, key, least, most) : absent;
}

/* Whether all arguments were good and used, so that the command may take effect. */
static bool call_accepted(struct sim_call *call)
{
    void *first = json_object_iter(call->unused);
    if (first)
        call_fail(call, "unknown member", json_object_iter_key(first));
    return !call->error[0];
}

static enum space take_space(struct sim_call *call)
{
    const char *name = call_text(call, "space");
    for (enum space space = SPACE_COIL; space <= SPACE_INPUT; space++) {
        if (strcmp(name, space_name(space)) == 0)
            return space;
    }
    call_fail(call, "unknown space", name);
    return SPACE_NONE;
}

static void run_get(struct sim_call *call)
{
    enum space space = take_space(call);
    long address = call_number(call, "address", 0, UINT16_MAX);
    long count = call_optional(call, "count", 1, UINT16_MAX, 1);
    json_t *values = json_array();
    json_object_set_new(call->result, "values", values);
    for (long i = 0; i < count && call_accepted(call); i++) {
        uint16_t value;
        if (model_peek(call->device->model, space, (unsigned)(address + i), &value))
            json_array_append_new(values, json_integer(value));
        else
            call_fail(call, "no such register", call->device->name);
    }
}

static void run_set(struct sim_call *call)
{
    enum space space = take_space(call);
    unsigned address = (unsigned)call_number(call, "address", 0, UINT16_MAX);
    json_t *values = call_take(call, "values");
    if (json_array_size(values) == 0)
        call_fail(call, "a list of numbers is needed", "values");
    for (unsigned i = 0; i < json_array_size(values); i++) {
        uint16_t old;
        call_as_number(call, json_array_get(values, i), "values", INT16_MIN, UINT16_MAX);
        if (!model_peek(call->device->model, space, address + i, &old))
            call_fail(call, "no such register", call->device->name);
    }
    for (unsigned i = 0; i < json_array_size(values) && call_accepted(call); i++) {
        long value =
            call_as_number(call, json_array_get(values, i), "values", INT16_MIN, UINT16_MAX);
        model_poke(call->device->model, space, address + i, (uint16_t)value);
    }
}

static void run_control(struct sim_call *call)
{
    const char *name = call_text(call, "name");
    long value = call_number(call, "value", 0, INT32_MAX);
    if (!call_accepted(call))
        return;
    if (strcmp(name, "reply_delay_ms") == 0)
        call->device->reply_delay = value * MILLISECOND;
    else if (strcmp(name, "frozen") == 0)
        model_freeze(call->device->model, value);
    else if (!model_control(call->device->model, name, value))
        call_fail(call, "unknown control, or a value out of range", name);
}

static void run_requests(struct sim_call *call)
{
    long since = call_optional(call, "since", 0, LONG_MAX, 0);
    bool writes_only = call_optional(call, "writes_only", 0, 1, false);
    json_object_set_new(call->result, "requests",
                        journal_requests(call->plant->journal, call->device, since, writes_only));
}

static void put_number(struct sim_call *call, const char *key, json_int_t number)
{
    json_object_set_new(call->result, key, json_integer(number));
}

static void run_mark(struct sim_call *call)
{
    put_number(call, "seq", journal_mark(call->plant->journal));
}

static void run_stats(struct sim_call *call)
{
    put_number(call, "requests", (json_int_t)call->device->requests);
    put_number(call, "stored_writes", (json_int_t)model_stored_writes(call->device->model));
    put_number(call, "busy_us", call->device->busy);
}

static void run_line_stats(struct sim_call *call)
{
    put_number(call, "connections", (json_int_t)call->line->connection_count);
    put_number(call, "unclaimed_requests", (json_int_t)call->line->unclaimed_requests);
}

static void run_line_info(struct sim_call *call)
{
    char *text = NULL;
    size_t size;
    FILE *out = required(open_memstream(&text, &size));
    gateway_config_print_line(call->line, out);
    fclose(out);
    json_object_set_new(call->result, "endpoint", json_string(call->line->endpoint));
    json_object_set_new(call->result, "config", json_string(text));
    free(text);
}

static void run_violations(struct sim_call *call)
{
    json_object_set_new(call->result, "violations", journal_violations(call->plant->journal));
}

static void take_noise(struct sim_call *call, const char *key, struct noise *noise)
{
    json_t *bytes = call_take(call, key);
    if (bytes && (!json_is_array(bytes) || json_array_size(bytes) > NOISE_MAX)) {
        call_fail(call, "a list of up to 256 bytes is needed", key);
        return;
    }
    noise->length = json_array_size(bytes);
    for (size_t i = 0; i < noise->length; i++)
        noise->bytes[i] =
            (uint8_t)call_as_number(call, json_array_get(bytes, i), key, 0, UINT8_MAX);
}

static void need_tcp(struct sim_call *call, const char *what)
{
    if (call->line->transport != &tcp_transport)
        call_fail(call, "only for a TCP line", what);
}

static void take_fault_parameters(struct sim_call *call, struct fault *fault)
{
    if (fault->kind == FAULT_LATE) {
        fault->ms = call_number(call, "ms", 0, INT32_MAX);
    } else if (fault->kind == FAULT_NOISE) {
        take_noise(call, "before", &fault->before);
        take_noise(call, "after", &fault->after);
    } else if (fault->kind == FAULT_PIECES) {
        fault->size = call_optional(call, "size", 1, UINT16_MAX, 4);
        fault->ms = call_optional(call, "ms", 0, INT32_MAX, 16);
    } else if (fault->kind == FAULT_FIXED_TRANSACTION) {
        fault->id = call_optional(call, "id", 0, UINT16_MAX, 0);
    } else if (fault->kind == FAULT_FIXED_UNIT) {
        fault->id = call_optional(call, "id", 0, UINT8_MAX, UINT8_MAX);
    } else if (fault->kind == FAULT_PADDING) {
        fault->size = call_optional(call, "size", 1, PADDING_MAX, 1);
    } else if (fault->kind == FAULT_MISCOUNT) {
        fault->by = call_optional(call, "by", -UINT8_MAX, UINT8_MAX, -1);
    } else if (fault->kind == FAULT_EXCEPTION) {
        fault->code = call_number(call, "code", 0, UINT8_MAX);
    } else if (fault->kind == FAULT_LIMIT) {
        fault->registers = call_number(call, "registers", 0, UINT16_MAX);
        fault->code = call_optional(call, "code", 0, UINT8_MAX, EXCEPTION_VALUE);
    } else if (fault->kind == FAULT_RESET) {
        fault->executed = call_optional(call, "executed", 0, 1, false);
        need_tcp(call, "reset");
    }
}

static void run_fault(struct sim_call *call)
{
    const char *kind = call_text(call, "kind");
    struct fault fault = {.kind = fault_kind_named(kind)};
    if (fault.kind == FAULT_KINDS)
        call_fail(call, "unknown kind of fault", kind);
    fault.count = call_optional(call, "count", 0, INT32_MAX, FAULT_ANY);
    fault.function = call_optional(call, "function", 0, UINT8_MAX, FAULT_ANY);
    fault.address = call_optional(call, "address", 0, UINT16_MAX, FAULT_ANY);
    fault.skip = call_optional(call, "skip", 0, INT32_MAX, 0);
    take_fault_parameters(call, &fault);
    if (call_accepted(call))
        faults_add(&call->device->faults, &fault);
}

static void run_clear_faults(struct sim_call *call)
{
    if (call_accepted(call))
        faults_clear(&call->device->faults);
}

static void run_plug(struct sim_call *call)
{
    if (call_accepted(call) && !line_set_plugged(call->line, true))
        call_fail(call, "cannot plug the line", strerror(errno));
}

static void run_unplug(struct sim_call *call)
{
    if (call_accepted(call))
        line_set_plugged(call->line, false);
}

static void run_echo(struct sim_call *call)
{
    bool on = call_optional(call, "on", 0, 1, true);
    if (call_accepted(call))
        call->line->echoes = on;
}

static void run_babble(struct sim_call *call)
{
    bool on = call_optional(call, "on", 0, 1, true);
    if (call_accepted(call))
        line_set_babble(call->line, on);
}

static void run_close(struct sim_call *call)
{
    need_tcp(call, "close");
    while (call_accepted(call) && call->line->connections)
        connection_close(call->line->connections, false);
}

static void run_idle_close(struct sim_call *call)
{
    long ms = call_number(call, "ms", 0, INT32_MAX);
    need_tcp(call, "idle_close");
    if (!call_accepted(call))
        return;
    call->line->tcp.idle_limit = ms * MILLISECOND;
    for (struct connection *each = call->line->connections; each; each = each->next)
        connection_restart_idle_timer(each);
}

static void run_vanish(struct sim_call *call)
{
    if (!call_accepted(call))
        return;
    for (struct connection *each = call->line->connections; each; each = each->next) {
        /* A pseudo-terminal that nobody has open has no opening to silence. */
        each->vanished = call->line->transport == &tcp_transport || call->line->pty.openers > 0;
        each->length = 0;
        replies_drop(each);
    }
}

static const struct sim_command {
    const char *name;
    enum {
        ON_PLANT,
        ON_DEVICE,
        ON_LINE
    } subject;
    void (*run)(struct sim_call *call);
} commands[] = {
    {"mark", ON_PLANT, run_mark},
    {"violations", ON_PLANT, run_violations},
    {"get", ON_DEVICE, run_get},
    {"set", ON_DEVICE, run_set},
    {"control", ON_DEVICE, run_control},
    {"requests", ON_DEVICE, run_requests},
    {"stats", ON_DEVICE, run_stats},
    {"fault", ON_DEVICE, run_fault},
    {"clear_faults", ON_DEVICE, run_clear_faults},
    {"line_info", ON_LINE, run_line_info},
    {"line_stats", ON_LINE, run_line_stats},
    {"plug", ON_LINE, run_plug},
    {"unplug", ON_LINE, run_unplug},
    {"echo", ON_LINE, run_echo},
    {"babble", ON_LINE, run_babble},
    {"close", ON_LINE, run_close},
    {"idle_close", ON_LINE, run_idle_close},
    {"vanish", ON_LINE, run_vanish},
};

static bool find_device(struct sim_call *call)
{
    const char *name = call_text(call, "device");
    call->device = plant_find_device(call->plant, name);
    if (!call->device) {
        call_fail(call, "unknown device", name);
        return false;
    }
    call->line = call->device->line;
    model_advance(call->device->model, line_now(call->line));
    return true;
}

static bool find_line(struct sim_call *call)
{
    const char *name = call_text(call, "line");
    call->line = plant_find_line(call->plant, name);
    if (!call->line)
        call_fail(call, "unknown line", name);
    pty_catch_up(call->plant);
    return call->line != NULL;
}

static void dispatch(struct sim_call *call)
{
    const char *name = call_text(call, "command");
    for (const struct sim_command *each = commands; each < commands + COUNT_OF(commands); each++) {
        if (strcmp(each->name, name) != 0)
            continue;
        if (each->subject == ON_PLANT ||
            (each->subject == ON_DEVICE ? find_device(call) : find_line(call)))
            each->run(call);
        return;
    }
    call_fail(call, "unknown command", name);
}

json_t *command_run(struct sim_plant *plant, json_t *command)
{
    struct sim_call call = {.plant = plant,
                            .command = command,
                            .unused = json_copy(command),
                            .result = required(json_pack("{sb}", "ok", true))};
    if (json_is_object(command))
        dispatch(&call);
    else
        call_fail(&call, "not understood", "send one JSON object a line");
    if (!call_accepted(&call)) {
        text_make_printable(call.error);
        json_decref(call.result);
        call.result = required(json_pack("{sbss}", "ok", false, "error", call.error));
    }
    json_decref(call.unused);
    return call.result;
}
