/* mbgatectl's commands. Each returns the exit code. */
#pragma once

#include <mbgate/base/clock.h>

#include <jansson.h>
#include <sysexits.h>

/* Beside those of sysexits.h. */
enum {
    EXIT_TROUBLE = 1, /* the command worked, and shows that the plant does not */
    EXIT_NOT_WRITTEN = 2,
    EXIT_NOT_FOUND = 3,
};

/* Numbers are 0 and texts NULL unless given. */
struct options {
    const char *socket;
    bool json;
    const char **arguments; /* after the command */
    size_t argument_count;
    unsigned count, seconds, interval_ms, signal_pid, timeout_ms;
    const char *pcap, *kinds;
    const char *bauds, *formats, *framings, *addresses, *drivers;
    bool all;
};

typedef int command_fn(const struct options *options);
command_fn run_status, run_get, run_watch, run_events, run_set, run_reload, run_trace, run_scan;

/* output.c */

/* Says what went wrong on stderr, and with --json on stdout too. Returns `code`. */
int fail(const struct options *options, int code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Members of an object: "" and 0 where there is none. */
const char *text_at(const json_t *object, const char *key);
double number_at(const json_t *object, const char *key);
bool text_is(const json_t *object, const char *key, const char *expected);

/* Returned by value, so that several can be the arguments of one call. */
struct phrase {
    char text[512];
};
struct phrase phrase_of(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* A member in seconds, as "12 ms" or "3 h"; "-" if it is null. */
struct phrase duration_at(const json_t *object, const char *key);
/* Local time of day, to the millisecond. */
struct phrase time_of_day(double unix_time);
/* A point's value with its units, or what is the matter with it. */
struct phrase describe_value(const json_t *point);
/* Prints the value on one line, and frees it. */
void print_json(json_t *value);
/* Prints a line in which nothing can act on the terminal. */
void print_line(FILE *out, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* wait.c */

/* From now on SIGINT, SIGTERM and the end of `seconds` (unless 0) only ask for a stop. */
void stop_gently(unsigned seconds);
bool stop_requested(void);
/* False if the deadline or a request to stop came first. An `fd` of -1 just waits. */
bool wait_for(int fd, short events, usec_t deadline);
