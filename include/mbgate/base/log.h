/* One-line messages with syslog priorities. Control characters never reach the sink. */
#pragma once

#include <mbgate/base/clock.h>

#include <syslog.h>

/* What a message is about; unused fields are NULL. They become journal fields. */
struct log_subject {
    const char *device, *line, *tag, *client;
};
#define NO_SUBJECT ((struct log_subject){0})

/* Added to a priority: the message has a fixed form, which no "error:" may go before. */
#define LOG_UNLABELLED 0x100

typedef void log_sink_fn(int priority, const struct log_subject *subject, const char *message);

/* The default sink. It drops and counts lines rather than wait for a full pipe. */
log_sink_fn log_to_stderr;
void log_set_sink(log_sink_fn *sink);
void log_set_verbose(bool verbose);

void log_message(int priority, struct log_subject subject, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Lets `burst` messages through at once, then one each `period`. */
struct log_limit {
    unsigned burst;
    usec_t period;
    usec_t full_at;
    unsigned long suppressed;
};
#define LOG_LIMIT(messages, then_every) \
    ((struct log_limit){.burst = (messages), .period = (then_every)})

/* For a caller that would rather report a lasting state later than lose the message. */
bool log_limit_open(const struct log_limit *limit, usec_t now);
/* Counts one message against the limit. False if it must be left out. */
bool log_limit_take(struct log_limit *limit, usec_t now);
/* The first message after a suppression says how many were left out. False if this one was. */
bool log_limited(struct log_limit *limit, usec_t now, int priority, struct log_subject subject,
                 const char *format, ...) __attribute__((format(printf, 5, 6)));
