/* `set` and `reload`. */
#include "ctl.h"

#include <mbgate/modbus/pdu.h>

#include <errno.h>
#include <signal.h>
#include <string.h>

/* A write may wait behind others, and a reload may have a thousand files to read. */
#define CHANGE_PATIENCE (5 * MINUTE)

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
        call.status = flag_at(call.answer, "ok") ? EX_OK : EXIT_NOT_WRITTEN;
        if (options->json)
            puts(call.line);
        else if (flag_at(call.answer, "ok"))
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

static void print_report(const json_t *answer)
{
    bool good = flag_at(answer, "ok");
    FILE *out = good ? stdout : stderr;
    const json_t *message;
    for (size_t i = 0; (message = element_at(answer, "messages", i)); i++)
        print_line(out, "%s", text_at(message, "text"));
    fputs(good ? "Reloaded.\n" : "Not reloaded. The gateway carries on as it was.\n", out);
}

static int judge_report(const json_t *answer)
{
    return flag_at(answer, "ok") ? EX_OK : EX_CONFIG;
}

int run_reload(const struct options *options)
{
    if (options->signal_pid && daemon_is_absent(options))
        return signal_daemon(options);
    return call_once(options, json_pack("{s:s}", "command", "reload"), CHANGE_PATIENCE,
                     print_report, judge_report);
}
