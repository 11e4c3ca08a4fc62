/* `set` and `reload`. */
#include "call.h"

#include <mbgate/modbus/pdu.h>

#include <errno.h>
#include <signal.h>
#include <string.h>

/* A write may wait behind others, and a reload may have a thousand files to read. */
#define CHANGE_PATIENCE (5 * MINUTE)

static bool is_ok(const struct ctl_call *call)
{
    return json_is_true(json_object_get(call->answer, "ok"));
}

static void print_written(const json_t *answer)
{
    const json_t *point = json_object_get(answer, "point");
    const char *reason = text_at(answer, "reason");
    bool reads_back =
        point && !text_is(point, "access", "w") && !text_is(point, "source", "command");
    print_line(stdout, "%s%s%s%s%s", text_at(answer, "tag"), reads_back ? " = " : ": accepted",
               reads_back ? describe_value(point).text : "", reason[0] ? "; " : "", reason);
}

static void print_refusal(const struct options *options, const json_t *answer)
{
    const char *reason = text_at(answer, "reason");
    const char *range = text_at(json_object_get(answer, "point"), "range");
    unsigned code = (unsigned)number_at(answer, "exception");
    bool add_range = code == EXCEPTION_VALUE && range[0] && !strstr(reason, range);
    fail(options, EXIT_NOT_WRITTEN, "%s = %s failed: %s%s%s (exception %02X)",
         text_at(answer, "tag"), options->arguments[1], reason, add_range ? "; it takes " : "",
         add_range ? range : "", code);
}

int run_set(const struct options *options)
{
    /* The write's age counts from here, on the clock that the daemon uses too. */
    json_t *request =
        json_pack("{s:s, s:s, s:s, s:I}", "command", "set", "tag", options->arguments[0], "value",
                  options->arguments[1], "boottime_us", (json_int_t)time_on(CLOCK_BOOTTIME));
    struct ctl_call call = call_open(options, request, CHANGE_PATIENCE);
    bool sent = call.status == EX_OK;
    if (call_next(&call)) {
        call.status = is_ok(&call) ? EX_OK : EXIT_NOT_WRITTEN;
        if (options->json)
            puts(call.line);
        else if (is_ok(&call))
            print_written(call.answer);
        else
            print_refusal(options, call.answer);
    } else if (sent && call.status == EX_UNAVAILABLE) {
        fputs("mbgatectl: the write may or may not have reached the device\n", stderr);
    }
    return call_close(&call);
}

static int signal_daemon(const struct options *options)
{
    if (kill((pid_t)options->signal_pid, SIGHUP) != 0)
        return fail(options, errno == EPERM ? EX_NOPERM : EX_UNAVAILABLE,
                    "cannot signal process %u: %s", options->signal_pid, strerror(errno));
    if (options->json)
        printf("{\"ok\":true,\"signalled\":%u,\"messages\":[]}\n", options->signal_pid);
    else
        printf("No control socket answers, so process %u got SIGHUP. Its log has the outcome.\n",
               options->signal_pid);
    return EX_OK;
}

static void print_report(const struct ctl_call *call)
{
    FILE *out = is_ok(call) ? stdout : stderr;
    size_t index;
    json_t *message;
    json_array_foreach (json_object_get(call->answer, "messages"), index, message)
        print_line(out, "%s", text_at(message, "text"));
    fputs(is_ok(call) ? "Reloaded.\n" : "Not reloaded. The gateway carries on as it was.\n", out);
}

int run_reload(const struct options *options)
{
    if (options->signal_pid && daemon_is_absent(options))
        return signal_daemon(options);
    struct ctl_call call =
        call_open(options, json_pack("{s:s}", "command", "reload"), CHANGE_PATIENCE);
    if (call_next(&call)) {
        if (options->json)
            puts(call.line);
        else
            print_report(&call);
        call.status = is_ok(&call) ? EX_OK : EX_CONFIG;
    }
    return call_close(&call);
}
