/* The spool: an SQLite file with a row for each batch. Every call may wait for the disk. */
#pragma once

#include "batch.h"

#define SPOOL_BATCHES_MAX 256

/* Texts that the file keeps beside the batches. The numbers are stored. */
enum spool_note {
    NOTE_TOPICS = 1, /* the JSON topics that the broker may retain */
    NOTE_NODE,       /* whose changes the batches are */
    NOTE_BD_SEQ,     /* for the next CONNECT packet */
    NOTE_CLOCK,      /* the time base after the clock was last set */
    NOTE_END,
};

/* Set `settings`, and zero the rest. */
struct spool {
    const struct mqtt_settings *settings;
    struct sqlite3 *database; /* NULL unless open */
    bool tried;               /* to open it */
    /* A batch's row is its number plus this, so those of earlier runs have numbers below 1. */
    int64_t base;
};

/* One visit to the file. It owns the batches and texts, until spool_job_clear(). */
struct spool_job {
    /* To do, in this order. A batch replaces its row, and one without changes deletes it. */
    struct batch *writes[SPOOL_BATCHES_MAX];
    size_t write_count;
    char *notes[NOTE_END]; /* NULL leaves a note as it is */
    bool writes_notes, reads;
    int64_t read_after; /* a batch's number */
    bool file_is_spent; /* it has rows, and all their changes have been delivered */

    /* The results, in the order in which they came about. */
    uint64_t found;              /* changes in a file that has just been opened */
    uint64_t foreign;            /* those of them that were another node's, and are deleted */
    char *found_notes[NOTE_END]; /* in that file */
    bool written;
    uint64_t displaced;        /* if so, changes that made way for newer ones */
    int64_t displaced_through; /* the last batch of those */
    struct batch *read[SPOOL_BATCHES_MAX];
    size_t read_count;
    /* The file is gone, and the next job begins a new one. */
    bool discarded;
    char damage[256];  /* for the log, or empty */
    char problem[256]; /* empty if all went well */
};

void spool_run(struct spool *spool, struct spool_job *job);
void spool_job_clear(struct spool_job *job);
void spool_close(struct spool *spool);
