/* The spool's SQLite file. Every call may wait for the disk. */
#pragma once

#include "batch.h"

#define SPOOL_VERSION 1

/* Set the first two fields, and zero the rest. */
struct spool_file {
    const char *path;
    size_t limit; /* bytes */

    struct sqlite3 *database; /* NULL unless open */
    /* A batch's row is its number plus this, so those of earlier runs have numbers below 1. */
    int64_t base;
    uint64_t held;    /* changes in it */
    uint64_t dropped; /* changes that made way for newer ones, or were in a damaged file */
    /* After a failure. A damaged file has been closed and renamed, and the next is a new one. */
    char problem[256];
    bool damaged;
};

bool spool_file_open(struct spool_file *file);
void spool_file_close(struct spool_file *file);

/* Writes the first of the batches in one transaction, and frees them. */
bool spool_file_append(struct spool_file *file, struct batch_list *batches);
bool spool_file_remove(struct spool_file *file, int64_t first, int64_t last);
/* Adds the oldest batches between the two numbers, until they hold `changes`. */
bool spool_file_read(struct spool_file *file, int64_t after, int64_t before, size_t changes,
                     struct batch_list *batches);

/* One text that is kept beside the batches. The caller frees it; NULL if there is none. */
char *spool_file_note(struct spool_file *file);
bool spool_file_keep_note(struct spool_file *file, const char *note);
