/* Looks for devices on a port by trying settings and addresses. It only ever reads. */
#pragma once

#include "ctl.h"

#include <mbgate/master/line/transport.h>

#define SETUPS_MAX 512
#define CANDIDATES_MAX 16

struct attempt {
    unsigned setup; /* index in the plan */
    uint8_t address;
    unsigned cost;
};

/* What to try, likeliest first. */
struct scan_plan {
    struct line_settings *setups;
    size_t setup_count;
    uint8_t addresses[UNIT_COUNT];
    size_t address_count;
    const struct driver *candidates[CANDIDATES_MAX + 1]; /* ends with NULL */
    struct attempt *attempts;
    size_t attempt_count;
};

struct finding {
    unsigned address;
    const struct driver *driver; /* NULL: it speaks Modbus, but is none that we know */
};

struct findings {
    const struct line_settings *setup; /* NULL until something is found; a line has only one */
    struct finding devices[UNIT_COUNT];
    size_t count;
    bool complete; /* nothing was left untried */
    bool garbled;  /* bytes came that were no reply */
};

/* scan_plan.c. Returns the exit code. Free `setups` and `attempts` either way. */
int scan_plan_build(struct scan_plan *plan, const struct options *options);
struct phrase describe_setup(const struct line_settings *setup);
bool driver_suits(const struct driver *driver, const struct line_settings *setup);
bool driver_takes_address(const struct driver *driver, const struct line_settings *setup,
                          unsigned address);

/* scan_port.c */
struct scan_port {
    int fd; /* -1 while closed */
    const struct line_settings *setup;
    usec_t timeout, pause;
    usec_t quiet_until;
    uint16_t transaction;
    unsigned losses;
    char problem[REASON_SIZE]; /* once set, the port is of no more use */
    char flaw[REASON_SIZE];    /* the last format that it could not do */
};

/* Opens the port as `setup` says, if it is not already. `values` is filled on RESULT_OK. */
enum result scan_port_read(struct scan_port *port, const struct line_settings *setup,
                           unsigned address, struct span span, uint16_t *values);
void scan_port_close(struct scan_port *port);

/* scan_report.c. Progress goes to stderr, so that stdout is fit to paste. */
void scan_show_progress(size_t done, size_t total, const struct line_settings *setup,
                        unsigned address);
void scan_clear_progress(void);
void scan_announce(const struct line_settings *setup, const struct finding *finding);
void scan_report(const struct options *options, const struct findings *findings);
