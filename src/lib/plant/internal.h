/*
 * Inside src/device. turns.c decides whose turn it is on a line. A turn belongs to a poll (poll.c),
 * to a read-through (view.c), or to a run (run.c): one point's write or sequence, from a job in
 * the device's queue (jobs.c) that write_check.c has admitted.
 */
#pragma once

#include "plan.h"

#include <mbgate/base/log.h>
#include <mbgate/plant/device.h>

#include <sys/queue.h>

#define FAILURES_TO_GIVE_UP 3
#define RETIRED_REASON "the gateway is stopping, or a reload has replaced the device"

/* What all devices of a plant share. */
struct site {
    struct clock *clock;
    struct write_log *write_log;
    struct line_tap tap;
    struct timer reaper; /* to be armed when a retired device may have finished */
};

/* One point of a write request, or a run of addresses that the driver does not know. */
struct item {
    const struct point *point; /* NULL for a raw write */
    struct span span;
    value_t value;
    uint16_t *raw;       /* what to send: span.count words, owned by the job */
    bool raw_given;      /* else STEP_ENCODE works it out from `value` */
    bool unparsed;       /* what the client gave is no value of the point's type */
    uint16_t fixed_bits; /* in a view write: the register's bits that must not change */
};

struct job {
    TAILQ_ENTRY(job) queue;
    struct ticket *ticket;
    char client[CLIENT_NAME_SIZE];
    usec_t deadline;
    bool begun;     /* something was written, so the deadline is met */
    bool overruled; /* by a later write that interrupts: it may start no sequence */
    size_t item_count, next_item;
    struct item *items;
    uint16_t *words;
};

enum run_need {
    RUN_SENDS,
    RUN_WAITS, /* until resume_at */
    RUN_ACCEPTED,
    RUN_ENDED,
};

struct run {
    struct device *device;
    struct item item;
    char client[CLIENT_NAME_SIZE];
    char old_value[VALUE_TEXT_MAX];
    time_t wall_time;
    bool single_try; /* the device was offline when it began */
    bool source_read;

    struct step steps[SEQUENCE_STEPS_MAX];
    size_t step_count, step, write_step;
    unsigned progress; /* addresses of this step that are done */
    unsigned failures; /* of this step */
    usec_t resume_at, expect_by;

    uint16_t computed[STEP_WORDS_MAX];
    const uint16_t *written;
    struct span written_span;
    bool exchanged, wrote, ended;
    struct outcome outcome;
};

struct turn {
    enum {
        TURN_POLL,
        TURN_FETCH,
        TURN_RUN,
    } kind;
    struct device *device; /* NULL while the line is not ours */
    struct run *run;       /* this or `fetch` becomes NULL if it is aborted meanwhile */
    struct fetch *fetch;
    size_t read;
    struct span span;
    struct pdu request;
    bool is_probe; /* sent ahead of the real request; its values are not used */
};

struct device {
    TAILQ_ENTRY(device) on_bus;
    struct site *site;
    struct bus *bus;
    struct device_settings *settings;
    const struct driver *driver;
    struct image image;
    struct plan plan;
    bool retired; /* by a reload: it only finishes the point that it is writing */
    bool waiting; /* for the device that it replaces */

    struct device_status status;
    unsigned failures_in_a_row, timeouts_in_a_row;
    enum result telling_failure; /* the one among them that says most */
    bool silent;                 /* its last request was not answered */
    usec_t answered_at;
    bool offline;
    bool unsettled;    /* something happened that health_refresh() has not weighed */
    usec_t away_until; /* restarting: silence is expected */
    usec_t hold_until; /* nothing is sent before */
    usec_t
        settle_until; /* late replies are waited out: nothing that needs a probe is sent before */
    usec_t poll_due;
    size_t due_read;

    enum device_state logged_state;
    char logged_cause[REASON_SIZE];
    uint16_t *logged_alarms; /* by point */
    bool alarms_unlogged;
    struct log_limit state_limit, alarm_limit, sequence_limit;

    TAILQ_HEAD(, job) jobs;
    TAILQ_HEAD(, fetch) fetches;
    struct run *foreground; /* of the first job */
    struct run *background; /* an accepted sequence */
    struct wear *wear;      /* by point; NULL until something is stored */
};

struct bus {
    TAILQ_ENTRY(bus) in_plant;
    struct site *site;
    struct line *line;
    TAILQ_HEAD(, device) devices;
    struct timer timer;
    bool retired;

    struct turn turn;
    struct run *last_run; /* if the last turn was a run's, and the run is still going */
    unsigned job_count, fetch_count;
    bool read_owed, fetch_had_turn;
    usec_t poll_credit; /* line time that clients have had and polls have not */
    usec_t no_probe_before;
    usec_t progress_at;
};

static inline usec_t device_now(const struct device *device)
{
    return clock_now(device->site->clock);
}

static inline struct log_subject device_subject(const struct device *device)
{
    return (struct log_subject){.device = device->settings->name,
                                .line = device->settings->line->name};
}

/* device.c */
struct device *device_create(struct site *site, struct bus *bus, struct device_settings *settings);
/* Only with compatible settings. */
void device_adopt(struct device *device, struct device_settings *settings);
void device_retire(struct device *device);
bool device_is_writing(const struct device *device);
void device_destroy(struct device *device);

/* outcome.c */
void outcome_fail(struct outcome *outcome, enum exception code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* For an exchange that brought an exception or no reply. */
void outcome_from_result(struct outcome *outcome, const struct device *device,
                         const struct exchange_result *result);
/* For a request that did not get its turn in time. */
void outcome_too_late(struct outcome *outcome, const struct device *device);
void ticket_hold(struct ticket *ticket, struct ticket **holder);
void ticket_finish(struct ticket **holder, const struct outcome *outcome, const uint16_t *values);

/* health.c */
/* False for silence and garbage, and for a gateway's word that the device behind it is silent. */
bool device_answered(const struct exchange_result *result);
void health_count(struct device *device, const struct exchange_result *result);
void health_line_down(struct device *device);
/* Brings the image, the state and the alarms up to date, and logs what changed. */
void health_refresh(struct device *device);

/* alarms.c */
/* False if the log is too busy, and the call must be repeated later. */
bool alarms_refresh(struct device *device, usec_t now);

/* poll.c */
void poll_set_intervals(struct device *device);
void poll_restart(struct device *device);
void poll_connected(struct device *device);
/* Makes the reads that touch `span` due now; SPACE_NONE means all. */
void poll_hurry(struct device *device, struct span span);
/* A read outside the polls has shown that the device does have these addresses after all. */
void poll_readmit(struct device *device, struct span span);
void poll_take_turn(const struct device *device, struct turn *turn);
/* A short read to show that a silent device lives, or else one whose reply cannot be confused with
 * a late one. False if there is none. */
bool poll_find_probe(const struct device *device, struct span *probe);
void poll_finished(struct device *device, const struct turn *turn,
                   const struct exchange_result *result);
/* Whether it is still finding out which addresses the device refuses. */
bool poll_is_splitting(const struct device *device);
bool poll_all_refused(const struct device *device);
bool poll_all_tried(const struct device *device);

/* write_check.c */
/* Fills the job's items. Returns the one to blame, should it or the caller refuse. */
const struct item *write_check(struct device *device, const struct write_request *request,
                               struct job *job, struct outcome *outcome);
void write_check_permission(const struct device *device, const struct item *item,
                            struct outcome *outcome);
/* Works out or checks the item's registers, with the device's values as they are now. */
void write_check_value(const struct device *device, struct item *item, struct outcome *outcome);
/* The whole registers must also suit the other writable points that share them. */
void write_check_neighbours(const struct device *device, const struct item *item,
                            struct outcome *outcome);

/* run.c */
struct run *run_create(struct device *device, const struct item *item, const char *client);
void run_destroy(struct run *run);
/* Takes the steps that need no exchange. */
enum run_need run_advance(struct run *run, usec_t now);
void run_take_turn(struct run *run, struct turn *turn);
void run_finished(struct run *run, const struct turn *turn, const struct exchange_result *result);
/* False for NULL. */
bool run_is_on_the_line(const struct run *run);
bool sequence_runs_behind(const struct sequence *sequence);

/* write_record.c */
void record_old_value(struct device *device, const struct item *item, char *out, size_t size);
/* `new_value` may be NULL, for the item's own. */
void record_write(struct device *device, const char *client, const struct item *item,
                  const char *old_value, const char *new_value, const struct outcome *outcome);
void record_wear(struct device *device, const struct point *point);

/* jobs.c */
/* Starts, expires and answers jobs. Returns when it next has something to do without the line. */
usec_t jobs_advance(struct device *device, usec_t now);
/* The run that wants the line now, or NULL. */
struct run *jobs_ready_run(struct device *device, usec_t now);

/* `untouched` is the code for writes that were not sent; the others get 0B. */
void jobs_fail(struct device *device, bool also_begun, enum exception untouched, const char *why);

/* sequence.c */
void sequence_begin(struct device *device, struct run *run);
void sequence_advance(struct device *device, usec_t now);
/* Asks the sequence's `abort_if`. */
void sequence_check(struct device *device);
void sequence_abort(struct device *device, const char *why);
/* Likewise, but only if it is interruptible. */
void sequence_interrupt(struct device *device, const char *why);

/* view.c */
usec_t fetches_expire(struct device *device, usec_t now);
/* When the device's first fetch was asked for, or NEVER. */
usec_t fetches_waiting_since(const struct device *device);
void fetch_take_turn(struct device *device, struct turn *turn);
void fetch_finished(struct device *device, struct fetch *fetch,
                    const struct exchange_result *result);
void fetches_fail(struct device *device, enum exception code, const char *why);

/* bus.c */
struct bus *bus_create(struct site *site, const struct line_settings *settings,
                       struct transport *transport);
void bus_destroy(struct bus *bus);
/* Has the scheduler look at the line soon. It never does so within this call. */
void bus_wake(struct bus *bus);
void bus_forget_run(struct bus *bus, const struct run *run);
bool bus_is_stalled(const struct bus *bus);
