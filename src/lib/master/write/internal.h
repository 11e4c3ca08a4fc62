/*
 * job.c queues each request as a job of items. steps.c plans a run for one item, or for several
 * that go as one request, and run.c carries it out. sequence.c keeps a run that goes on after its
 * answer. writer.c joins them to the bus.
 */
#pragma once

#include "check.h"

#include <mbgate/master/bus/work.h>

struct job {
    TAILQ_ENTRY(job) queue;
    struct ticket *ticket;
    char client[CLIENT_NAME_SIZE];
    struct items items;
    size_t next_item;
    usec_t deadline; /* of its first write; once it has begun, of its next */
    bool verify;
    bool begun;      /* something was written */
    bool late;       /* it has been held up since, and may write no more */
    bool overruled;  /* by a later write that interrupts: it may start no sequence */
    bool one_by_one; /* the device does not take its items together */
};

enum run_need {
    RUN_SENDS,
    RUN_WAITS, /* until resume_at */
    RUN_ACCEPTED,
    RUN_ENDED,
};

struct run {
    struct writer *writer;
    const struct point *point; /* of the first item */
    struct item *items;        /* the job's, so void once the run is accepted */
    size_t item_count;
    char client[CLIENT_NAME_SIZE];
    double requested;
    time_t wall_time;
    bool verify;
    bool single_try; /* the device was offline when it began */

    size_t step_count, step, write_step;
    struct span asked;         /* by the latest request */
    unsigned progress;         /* addresses of this step that are done */
    unsigned failures, rounds; /* of this step; of writing again what did not take */
    usec_t resume_at, expect_by;

    uint16_t computed[STEP_WORDS_MAX];
    const uint16_t *written;
    struct span written_span;
    bool exchanged, wrote, ended;
    bool merges;  /* it only reads, into `computed`, for a mask */
    bool doubted; /* the write was confirmed with other words than it had */
    struct outcome outcome;
    struct step steps[]; /* ends with STEP_END */
};

struct writer {
    struct work work;
    struct poller *poller;
    struct image *image;
    const struct device_settings *settings;
    struct write_log *log;
    struct log_limit sequence_limit;
    struct wear *wear; /* by point; NULL until something is stored */
    enum exception last_result;
    /* A register whose last write has not read back: merging bits into it would undo that. */
    struct span unsettled;
    usec_t unsettled_until;

    TAILQ_HEAD(, job) jobs;
    struct run *foreground; /* of the first job */
    struct run *background; /* an accepted sequence */
    struct run *last_run;   /* had the writer's latest turn; NULL once it is gone */
};

static inline usec_t writer_now(const struct writer *writer)
{
    return station_now(writer->work.station);
}

/* steps.c */
/* For the job's next item, and those after it that go in the same request. */
struct run *run_create(struct writer *writer, struct job *job);
void run_destroy(struct run *run);
struct readings *run_readings(const struct run *run);
bool run_wears_memory(const struct run *run);
bool run_reads_source(const struct run *run, const struct item *item);

/* run.c */
/* Takes the steps that need no exchange. */
enum run_need run_advance(struct run *run, usec_t now);
void run_build_request(struct run *run, struct pdu *request);
void run_finished(struct run *run, const struct turn *turn, const struct exchange_result *result);
/* False for NULL. */
bool run_is_on_the_line(const struct run *run);

/* sequence.c */
void sequence_begin(struct writer *writer, struct run *run);
void sequence_advance(struct writer *writer, usec_t now);
/* Asks the sequence's `abort_if`. */
void sequence_check(struct writer *writer);
void sequence_abort(struct writer *writer, const char *why);
/* Likewise, but only if it is interruptible. */
void sequence_interrupt(struct writer *writer, const char *why);

/* power.c: for points with a power of ten. As an item is encoded, and after the last step. */
void power_note(struct run *run, struct item *item);
void power_confirm(struct run *run);

/* merge.c */
void merge_plan(struct run *run);
/* Gives the job's next item its value. It may replace the job's items. */
void merge_finish(const struct run *run, struct job *job, struct outcome *outcome);

/* record.c */
void describe_present(struct writer *writer, const struct point *point, char *out, size_t size);
/* `new_value` may be NULL, for the item's own. */
void record_write(struct writer *writer, const char *client, const struct item *item,
                  const char *new_value, const struct outcome *outcome);

/* wear.c */
/* `raw` is what went into lasting memory, or NULL if that is unknown now. */
void wear_note(struct writer *writer, const struct point *point, const uint16_t *raw);
void wear_count(struct writer *writer, const struct point *point);
void wear_forget_all(struct writer *writer);
/* Whether the device, which shows the item's value, is known to have it stored. */
bool wear_is_needless(const struct writer *writer, const struct item *item);

/* job.c */
/* Starts, expires and answers jobs. Returns when it next has something to do without the line. */
usec_t jobs_advance(struct writer *writer, usec_t now);
/* `untouched` is the code for writes that were not sent; the others get 0B. */
void jobs_fail(struct writer *writer, bool also_begun, enum exception untouched, const char *why);
