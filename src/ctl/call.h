/* One request to the daemon, and the lines of its answer. */
#pragma once

#include "ctl.h"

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
/* Whether the socket does not exist, or nobody listens on it. */
bool daemon_is_absent(const struct options *options);
