#include <mbgate/base/log.h>
#include <mbgate/base/text.h>

#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define MESSAGE_MAX 1000

static log_sink_fn *current_sink = log_to_stderr;
static int lowest_priority = LOG_INFO;

void log_set_sink(log_sink_fn *sink)
{
    current_sink = sink;
}

void log_set_verbose(bool verbose)
{
    lowest_priority = verbose ? LOG_DEBUG : LOG_INFO;
}

void log_to_stderr(int priority, const struct log_subject *subject, const char *message)
{
    (void)subject;
    static unsigned long dropped;
    struct pollfd output = {.fd = STDERR_FILENO, .events = POLLOUT};
    if (poll(&output, 1, 0) != 1 || !(output.revents & POLLOUT)) {
        dropped++;
        return;
    }
    if (dropped)
        fprintf(stderr, "warning: %lu lines were dropped while nobody read the log\n", dropped);
    dropped = 0;
    const char *label = priority & LOG_UNLABELLED ? ""
                        : priority <= LOG_ERR     ? "error: "
                        : priority == LOG_WARNING ? "warning: "
                                                  : "";
    fprintf(stderr, "%s%s\n", label, message);
}

__attribute__((format(printf, 4, 0))) static void emit(int priority, struct log_subject subject,
                                                       unsigned long suppressed, const char *format,
                                                       va_list arguments)
{
    if (LOG_PRI(priority) > lowest_priority)
        return;
    char message[MESSAGE_MAX];
    vsnprintf(message, sizeof message, format, arguments);
    if (suppressed)
        text_append(message, sizeof message, " (%lu similar messages left out)", suppressed);
    text_make_printable(message);
    current_sink(priority, &subject, message);
}

void log_message(int priority, struct log_subject subject, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    emit(priority, subject, 0, format, arguments);
    va_end(arguments);
}

bool log_limit_open(const struct log_limit *limit, usec_t now)
{
    return limit->full_at - now <= (limit->burst - 1) * limit->period;
}

bool log_limit_take(struct log_limit *limit, usec_t now)
{
    if (!log_limit_open(limit, now)) {
        limit->suppressed++;
        return false;
    }
    limit->full_at = usec_max(limit->full_at, now) + limit->period;
    return true;
}

bool log_limited(struct log_limit *limit, usec_t now, int priority, struct log_subject subject,
                 const char *format, ...)
{
    if (!log_limit_take(limit, now))
        return false;
    va_list arguments;
    va_start(arguments, format);
    emit(priority, subject, limit->suppressed, format, arguments);
    va_end(arguments);
    limit->suppressed = 0;
    return true;
}
