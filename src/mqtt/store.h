/*
 * The batches that wait for a replay: in the spool's file, or in memory while that fails. Every
 * call may wait for the disk, and none fails.
 */
#pragma once

#include "spool_file.h"

#define STORE_MEMORY_BYTES ((size_t)8 << 20)
#define STORE_REMOVALS_MAX 256

struct store {
    struct spool_file file;
    bool failing; /* see file.problem */
    unsigned damaged_files;
    char *found_note; /* in a file that has just been opened; the owner takes it */

    struct batch_list unwritten;
    size_t unwritten_bytes;
    uint64_t unwritten_changes, dropped;
    struct removal {
        int64_t first, last;
    } removals[STORE_REMOVALS_MAX];
    size_t removal_count;
    char *note;        /* yet to be written */
    int64_t last_read; /* a batch's number */
};

/* The store must not move afterwards. */
void store_init(struct store *store, const char *path, size_t limit);
void store_release(struct store *store);

/* These three only note the work. The first two take over what they are given. */
void store_add(struct store *store, struct batch *batch);
void store_keep_note(struct store *store, char *note);
void store_remove(struct store *store, int64_t first, int64_t last);
/* Does it, as far as the file allows. While `failing`, call it again from time to time. */
void store_sync(struct store *store);

/* Copies of the oldest batches below the number that have not been read yet. */
void store_read(struct store *store, int64_t before, struct batch_list *batches);
void store_rewind(struct store *store);
