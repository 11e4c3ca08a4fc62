/*
 * check.c turns a request into a job of items. writer.c queues it, run.c carries out each item, and
 * sequence.c keeps a run that goes on after its answer. record.c tells the log.
 */
#pragma once

#include <mbgate/bus/work.h>
#include <mbgate/write/writer.h>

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
    struct writer *writer;
    struct item item;
    char client[CLIENT_NAME_SIZE];
    char old_value[VALUE_TEXT_MAX];
    time_t wall_time;
    bool single_try; /* the device was offline when it began */
    bool source_read;

    struct step steps[SEQUENCE_STEPS_MAX];
    size_t step_count, step, write_step;
    struct span asked; /* by the latest request */
    unsigned progress; /* addresses of this step that are done */
    unsigned failures; /* of this step */
    usec_t resume_at, expect_by;

    uint16_t computed[STEP_WORDS_MAX];
    const uint16_t *written;
    struct span written_span;
    bool exchanged, wrote, ended;
    struct outcome outcome;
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

    TAILQ_HEAD(, job) jobs;
    struct run *foreground; /* of the first job */
    struct run *background; /* an accepted sequence */
    struct run *last_run;   /* had the writer's latest turn; NULL once it is gone */
};

static inline usec_t writer_now(const struct writer *writer)
{
    return station_now(writer->work.station);
}

/* check.c */
/* Fills the job's items. Returns the one to blame, should it or the caller refuse. */
const struct item *write_check(struct writer *writer, const struct write_request *request,
                               struct job *job, struct outcome *outcome);
void write_check_permission(const struct writer *writer, const struct item *item,
                            struct outcome *outcome);
/* Works out or checks the item's registers, with the device's values as they are now. */
void write_check_value(const struct writer *writer, struct item *item, struct outcome *outcome);
/* The whole registers must also suit the other writable points that share them. */
void write_check_neighbours(const struct writer *writer, const struct item *item,
                            struct outcome *outcome);

/* run.c */
struct run *run_create(struct writer *writer, const struct item *item, const char *client);
void run_destroy(struct run *run);
/* Takes the steps that need no exchange. */
enum run_need run_advance(struct run *run, usec_t now);
void run_build_request(struct run *run, struct pdu *request);
void run_finished(struct run *run, const struct turn *turn, const struct exchange_result *result);
/* False for NULL. */
bool run_is_on_the_line(const struct run *run);
bool sequence_runs_behind(const struct sequence *sequence);

/* record.c */
void record_old_value(struct writer *writer, const struct item *item, char *out, size_t size);
/* `new_value` may be NULL, for the item's own. */
void record_write(struct writer *writer, const char *client, const struct item *item,
                  const char *old_value, const char *new_value, const struct outcome *outcome);
void record_wear(struct writer *writer, const struct point *point);

/* sequence.c */
void sequence_begin(struct writer *writer, struct run *run);
void sequence_advance(struct writer *writer, usec_t now);
/* Asks the sequence's `abort_if`. */
void sequence_check(struct writer *writer);
void sequence_abort(struct writer *writer, const char *why);
/* Likewise, but only if it is interruptible. */
void sequence_interrupt(struct writer *writer, const char *why);
