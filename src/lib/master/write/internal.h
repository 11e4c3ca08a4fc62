/*
 * submit.c turns each request into jobs, and job.c takes a job from item to item. For one item, or
 * several that go as one request, steps.c plans a run and run.c carries it out. stops.c keeps the
 * stops that stand on the device. writer.c joins them all to the bus.
 */
#pragma once

#include "items.h"

#include <mbgate/base/memory.h>
#include <mbgate/master/bus/work.h>
#include <mbgate/master/write/writer.h>

#define ANOTHER_POINT_FAILED "not sent, because another point of the request failed"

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
    usec_t written_at;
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
    bool just_tried; /* an equal stop was, so this one shares the line with other work */
    bool is_retry;   /* of a stop that has failed before */
    bool verify;
    bool accepted;   /* a sequence whose client has had its answer */
    bool tried;      /* it has had the line */
    bool begun;      /* something was written */
    bool heard;      /* the device has confirmed or refused a write */
    bool barred;     /* by a stop or the hold */
    bool one_by_one; /* the device does not take its items together */
    bool last_try;   /* of its parts */
};

struct writer {
    struct work work; /* its queue has the jobs that go one after another */
    /* Stops, accepted sequences and requests that wait for their stops, oldest first. */
    struct queue beside;
    struct run *last_run; /* had the writer's latest turn; NULL once it is gone */
    TAILQ_HEAD(, stop) stops;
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
#define EACH_PART(name, job) \
    for (struct stop_part *name = (job)->parts; name && name < (job)->parts + (job)->part_count; \
         name++)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline uint16_t with_bits(uint16_t word, uint16_t from, uint16_t bits)
{
    return (uint16_t)((word & ~bits) | (from & bits));
}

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
