/*
 * submit.c turns each request into jobs, and job.c takes a job from item to item. For one item, or
 * several that go as one request, steps.c plans a run and run.c carries it out. stops.c keeps the
 * stops that stand on the device. writer.c joins them all to the bus.
 */
#pragma once

#include <mbgate/base/memory.h>
#include <mbgate/master/bus/work.h>
#include <mbgate/master/write/writer.h>
#include <mbgate/model/writes/item.h>

#define ANOTHER_POINT_FAILED "not sent, because another point of the request failed"

struct items {
    struct item *list; /* in the order in which they go */
    size_t count;
    uint16_t *words;
};

/* The stops of a request that has more than one job. Each such group is a job of its own. */
struct stop_part {
    struct ticket ticket;
    struct job *whole;
    struct items items; /* for a second try */
    struct outcome outcome;
};

/* Items that go in turn, and the clients that wait for them. */
struct job {
    struct queued queued;
    struct queue *list; /* the writer's queue, or its `beside` */
    usec_t deadline;    /* of its first write; once it has begun, of its next */
    struct writer *writer;
    char client[CLIENT_NAME_SIZE];
    struct write_source source;
    struct items items;
    size_t next_item;
    struct run *run; /* of the next items; NULL between runs */
    struct outcome outcome;
    struct stop_part *parts;
    size_t part_count, parts_pending;

    enum {
        JOB_WRITES,
        JOB_STOPS,
        JOB_REPEATS_STOP, /* one that stands; no client waits for it */
    } kind;
    bool is_retry; /* of a stop that has failed before */
    bool verify;
    bool accepted;   /* a sequence whose client has had its answer */
    bool tried;      /* it has had the line */
    bool begun;      /* something was written */
    bool heard;      /* the device has confirmed or refused a write */
    bool barred;     /* by a stop or the hold */
    bool one_by_one; /* the device does not take its items together */
    bool last_try;   /* of its parts */
};

enum run_need {
    RUN_SENDS,
    RUN_WAITS, /* until resume_at */
    RUN_ACCEPTED,
    RUN_ENDED,
};

struct run {
    struct job *job;
    const struct point *point; /* of the first item */
    struct item *items;        /* the job's */
    size_t item_count;
    time_t wall_time;
    bool verify;
    bool
        single_try; /* the device was offline when it began, or the stop is repeated later anyway */

    size_t step_count, step, write_step;
    size_t look_steps;          /* at its start, which see whether a stop is needed at all */
    struct span asked;          /* by the latest request */
    unsigned progress;          /* addresses of this step that are done */
    unsigned failures, repeats; /* of this step; of a stop, from its look on */
    usec_t resume_at, expect_by, busy_since;

    uint16_t to_merge[STEP_WORDS_MAX]; /* what FC22 has read */
    uint16_t *words;                   /* what the write step sends */
    bool exchanged, wrote, ended;
    bool looked;  /* a stop has read what the device shows */
    bool started; /* what it has written undoes a stop */
    bool doubted; /* the write was confirmed with other words than it had */
    struct outcome outcome;
    struct step steps[]; /* ends with STEP_END */
};

struct writer {
    struct work work; /* its queue has the jobs that go one after another */
    /* Stops, accepted sequences and requests that wait for their stops, oldest first. */
    struct queue beside;
    struct run *last_run; /* had the writer's latest turn; NULL once it is gone */
    struct stop *stops;
    usec_t start_in_doubt_until; /* a start was sent, and has not been seen to take effect */

    struct poller *poller;
    struct image *image;
    const struct device_settings *settings;
    struct write_log *log;
    const struct write_hold *hold;
    struct log_limit log_limit;
    struct wear *wear;           /* by point; NULL until something is stored */
    struct unsettled *unsettled; /* registers whose last write has not read back */
    enum exception last_result;
    bool was_asked;
};

static inline usec_t writer_now(const struct writer *writer)
{
    return station_now(writer->work.station);
}

static inline struct job *job_of(struct queued *request)
{
    return request ? CONTAINER_OF(request, struct job, queued) : NULL;
}

/* The body may end the job that it is given. */
/* NOLINTBEGIN(bugprone-macro-parentheses): it declares the name */
#define EACH_JOB(name, list) \
    for (struct job *name = job_of(TAILQ_FIRST(list)), *name##_next; \
         name && (name##_next = job_of(TAILQ_NEXT(&name->queued, link)), true); \
         name = name##_next)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline uint16_t with_bits(uint16_t word, uint16_t from, uint16_t bits)
{
    return (uint16_t)((word & ~bits) | (from & bits));
}

/* items.c. Returns the item to blame, should it or the caller refuse. */
const struct item *items_read(const struct device_settings *device, const struct image *image,
                              const struct write_request *request, struct items *items,
                              struct outcome *outcome);
/* What the device takes a broadcast for. Nothing is refused, since no check could hold it back. */
struct items items_of_broadcast(const struct device_settings *device, const struct image *image,
                                const struct request *request);
/* NULL until the register that the item's value depends on has been read. */
const struct readings *readings_for(const struct image *image, const struct item *item, usec_t now);
struct items items_copy(const struct item *list, size_t count);
void items_release(struct items *items);
bool items_share_register(const struct item *a, const struct item *b);

/* submit.c */
/* Takes over the items. */
void submit_stop(const struct job *whole, struct items items, struct ticket *ticket);
/* For a job whose stops have ended: queues its other items, or fails them. */
void submit_rest(struct job *job);

/* job.c */
struct job *job_create(struct writer *writer, const char *client, struct write_source source);
/* A job leaves the list that it is in, if any. */
void job_enqueue(struct job *job);
void job_set_beside(struct job *job);
void job_move(struct job *job, struct writer *heir);
/* Logs the items that are left. The job is answered and freed, unless it waits for its parts. */
void job_fail(struct job *job, const struct outcome *outcome);
/* Starts, expires and answers jobs. Returns when it next has something to do without the line. */
usec_t jobs_advance(struct writer *writer, usec_t now);
bool job_is_on_the_line(const struct job *job);
/* Ends the accepted sequence if its `abort_if` objects. */
void sequence_check(struct writer *writer);
/* Ends it if it is interruptible. */
void sequence_interrupt(struct writer *writer, const char *why);

/* stops.c */
void stops_release(struct writer *writer);
/* Whether a stop stands, or shows as a fault. */
bool stops_are_outstanding(const struct writer *writer);
/* Whether a stop that the job carries stands already. */
bool stops_stand(const struct job *job);
bool item_is_stop(const struct writer *writer, const struct item *item);
/* Whether the job is one stop and nothing else. */
bool job_only_stops(const struct job *job);
/* Fails the outcome if a stop or the failsafe's hold forbids one of the items. */
void stops_bar(const struct writer *writer, const struct write_source *source,
               const struct item *items, size_t count, struct outcome *outcome);
/* Whether the job has to wait until an earlier stop has reached the device. */
bool stops_go_before(const struct job *job);
/* False once a newer start, or the end of the hold, has made a stop's further writes needless. */
bool stops_need(const struct job *job);
bool stops_were_just_tried(const struct job *job);
/* Whether the device is known to hold what a stop job would write. */
bool stops_are_confirmed(const struct job *job);
/* Whether a reading of this point shows if the job's stop has taken effect. */
bool stops_show_in(const struct job *job, const struct point *point);
/* For a job that only stops. By readings made since `since`; with 0, by any. */
bool stops_are_seen_off(const struct job *job, usec_t since);
bool stops_see_output_off(const struct job *job, uint8_t output);
/* Puts the bits of the stops that the job must not undo into a word that it has read. */
uint16_t stops_carry(const struct job *job, struct span at, uint16_t word);
void stops_note_asked(const struct job *job);
/* A write was accepted, or sent. It ends the stops that it undoes. Returns whether it is a start.
 */
bool stops_note_start(struct writer *writer, const struct item *item, bool sent);
void stops_note_end(const struct job *job);
/* The device is back: what stands on it is due at once. */
void stops_hurry(struct writer *writer);
/* Ends and repeats the stops that stand. Returns when it next has something to do. */
usec_t stops_advance(struct writer *writer, usec_t now);
void stops_inherit(struct writer *heir, struct writer *writer);

/* steps.c */
/* For the job's next item, and those after it that go in the same request. */
struct run *run_create(struct job *job);
/* Follows its job to another writer. */
void run_move(struct run *run, bool unanswered);
void run_destroy(struct run *run);
struct readings *run_readings(const struct run *run);
bool run_wears_memory(const struct run *run);

/* run.c */
/* Takes the steps that need no exchange. */
enum run_need run_advance(struct run *run, usec_t now);
void run_build_request(struct run *run, struct pdu *request);
void run_finished(struct run *run, const struct turn *turn, const struct exchange_result *result);
bool run_will_write(const struct run *run);
/* What the run has read for its next write may no longer be true, so it reads it again. */
void run_read_again(struct run *run);

/* The device may have acted on this write. Returns whether it is a start. */
bool writer_note_write(struct writer *writer, const struct item *item, const uint16_t *words,
                       bool is_stop);

/* encode.c */
/* Works out `words`. Returns whether a fresh read has shown the device to hold them already. */
bool run_encode(struct run *run);
/* After the last step: fails a write whose scale register has changed meanwhile. */
void run_confirm_scale(struct run *run);
void unsettled_add(struct writer *writer, const struct item *item, bool is_stop);
void unsettled_remove(struct writer *writer, const struct item *item);
/* Until when a write of some of the item's bits might undo an earlier write; 0 if it cannot. */
usec_t unsettled_until(const struct writer *writer, const struct item *item);
void unsettled_release(struct writer *writer);

/* record.c */
void describe_present(struct writer *writer, const struct point *point, char *out, size_t size);
/* `new_value` may be NULL, for the item's own. */
void record_write(struct writer *writer, const char *client, const struct item *item,
                  const char *new_value, const struct outcome *outcome);
/* For an item that goes down with another. */
void record_unsent(struct writer *writer, const char *client, const struct item *item,
                   enum exception code);
/* A line in the log and an event, about a point. `news` follows its tag. */
void record_news(struct writer *writer, struct history_event event, const struct point *point,
                 const char *news);

/* wear.c */
/* `raw` is what went into lasting memory, or NULL if that is unknown now. */
void wear_note(struct writer *writer, const struct point *point, const uint16_t *raw);
void wear_count(struct writer *writer, const struct point *point);
void wear_forget_all(struct writer *writer);
/* Whether the device, which shows the item's value, is known to have it stored. */
bool wear_is_needless(const struct writer *writer, const struct item *item);
