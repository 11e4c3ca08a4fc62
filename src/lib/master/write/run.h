/* A run: the steps that carry out one item, or several that go as one request. */
#pragma once

#include "internal.h"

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

/* steps.c */
/* For the job's next item, and those after it that go in the same request. */
struct run *run_create(struct job *job);
/* Follows its job to another writer. */
void run_move(struct run *run, bool unanswered);
void run_destroy(struct run *run);
struct readings *run_readings(const struct run *run);
bool run_wears_memory(const struct run *run);
/* Whether to spare the device the write, should a fresh read show the value. */
bool run_need_not_store(const struct run *run);

/* run.c */
/* Takes the steps that need no exchange. */
enum run_need run_advance(struct run *run, usec_t now);
void run_build_request(struct run *run, struct pdu *request);
void run_finished(struct run *run, const struct turn *turn, const struct exchange_result *result);
bool run_will_write(const struct run *run);
/* What the run has read for its next write may no longer be true, so it reads it again. */
void run_read_again(struct run *run);

/* The device may have acted on this write. Returns as stops_note_sent() does. */
bool writer_note_write(struct writer *writer, const struct item *item, const uint16_t *words,
                       const struct write_source *source, bool is_stop);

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

/* wear.c */
/* `raw` is what went into lasting memory, or NULL if that is unknown now. */
void wear_note(struct writer *writer, const struct point *point, const uint16_t *raw);
void wear_count(struct writer *writer, const struct point *point);
void wear_forget_all(struct writer *writer);
/* Whether the device, which shows the item's value, is known to have it stored. */
bool wear_is_needless(const struct writer *writer, const struct item *item);
