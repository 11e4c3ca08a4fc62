/* mbgatectl's commands. Each returns the exit code. */
#pragma once

#include <mbgate/base/clock.h>

#include <jansson.h>
#include <sys/socket.h>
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

/* call.c: one request to the daemon, and the lines of its answer. */

#define CALL_PATIENCE (30 * SECOND)

struct ctl_call {
    const struct options *options;
    int fd;
    struct evbuffer *input;
    usec_t patience; /* for each piece of the answer; may be NEVER */
    int status;      /* the exit code once it has failed, which has been reported by then */
    char *line;      /* the latest, as it came */
    json_t *answer;  /* the same, parsed */
};

/* Takes over `request`. Whatever happens, end with call_close(), which returns the status. */
struct ctl_call call_open(const struct options *options, json_t *request, usec_t patience);
/* False on failure, and on a request to stop, which leaves the status 0. */
bool call_next(struct ctl_call *call);
int call_close(struct ctl_call *call);
/*
 * A whole call whose answer is one line. With --json it prints that line. `show` prints it in words
 * otherwise. `judge`, which may be NULL, gives the exit code.
 */
int call_once(const struct options *options, json_t *request, usec_t patience,
              void (*show)(const json_t *answer), int (*judge)(const json_t *answer));
/* Whether the socket does not exist, or nobody listens on it. */
bool daemon_is_absent(const struct options *options);

/* output.c */

/* Says what went wrong on stderr, and with --json on stdout too. Returns `code`. */
int fail(const struct options *options, int code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Members of an object: "", 0, false and NULL where there is none. */
const char *text_at(const json_t *object, const char *key);
double number_at(const json_t *object, const char *key);
bool flag_at(const json_t *object, const char *key);
const json_t *element_at(const json_t *object, const char *key, size_t index);
bool text_is(const json_t *object, const char *key, const char *expected);

/* Returned by value, so that several can be the arguments of one call. */
struct phrase {
    char text[512];
};
struct phrase phrase_of(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* A member as a whole number. */
struct phrase count_at(const json_t *object, const char *key);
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

/* table.c: text in columns as wide as their contents. */

/* `cells` ends with NULL. A row of one cell is a note: it is indented, and widens no column. */
void table_add_cells(json_t *table, const char *const *cells);
#define table_add(table, ...) table_add_cells(table, (const char *const[]){__VA_ARGS__, NULL})
#define table_note(table, ...) table_add(table, phrase_of(__VA_ARGS__).text)
/* A table starts as json_array(). This prints and frees it. */
void table_print(json_t *table);

/* wait.c */

/* From now on SIGINT, SIGTERM and the end of `seconds` (unless 0) only ask for a stop. */
void stop_gently(unsigned seconds);
bool stop_requested(void);
/* False if the deadline or a request to stop came first. An `fd` of -1 just waits. */
bool wait_for(int fd, short events, usec_t deadline);
/* Returns a socket on which no send waits longer than `patience` either, or -1 with errno set. */
int connect_within(const struct sockaddr *address, socklen_t length, usec_t patience);
