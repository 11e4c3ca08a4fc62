#include "store.h"

#include <stdlib.h>

void store_init(struct store *store, const char *path, size_t limit)
{
    *store = (struct store){.file = {path, limit}};
    STAILQ_INIT(&store->unwritten);
    store_rewind(store);
}

void store_release(struct store *store)
{
    spool_file_close(&store->file);
    batch_list_clear(&store->unwritten);
    free(store->note);
    free(store->found_note);
}

void store_rewind(struct store *store)
{
    store->last_read = INT64_MIN;
}

static void count_unwritten(struct store *store, const struct batch *batch, int sign)
{
    store->unwritten_bytes += sign * (sizeof *batch + batch->size);
    store->unwritten_changes += sign * (uint64_t)batch->count;
}

static void free_unwritten(struct store *store, struct batch *batch)
{
    STAILQ_REMOVE(&store->unwritten, batch, batch, link);
    count_unwritten(store, batch, -1);
    free(batch);
}

void store_add(struct store *store, struct batch *batch)
{
    STAILQ_INSERT_TAIL(&store->unwritten, batch, link);
    count_unwritten(store, batch, 1);
    while (store->unwritten_bytes > STORE_MEMORY_BYTES) {
        store->dropped += STAILQ_FIRST(&store->unwritten)->count;
        free_unwritten(store, STAILQ_FIRST(&store->unwritten));
    }
}

void store_keep_note(struct store *store, char *note)
{
    free(store->note);
    store->note = note;
}

void store_remove(struct store *store, int64_t first, int64_t last)
{
    for (struct batch *batch = STAILQ_FIRST(&store->unwritten), *next;
         batch && batch->number <= last; batch = next) {
        next = STAILQ_NEXT(batch, link);
        if (batch->number >= first)
            free_unwritten(store, batch);
    }
    /* One that is forgotten only makes its batches come twice. */
    size_t count = store->removal_count;
    if (count > 0 && store->removals[count - 1].last + 1 == first)
        store->removals[count - 1].last = last;
    else if (count < STORE_REMOVALS_MAX)
        store->removals[store->removal_count++] = (struct removal){first, last};
}

static bool open_file(struct store *store)
{
    if (store->file.database)
        return true;
    if (!spool_file_open(&store->file))
        return false;
    free(store->found_note);
    store->found_note = spool_file_note(&store->file);
    store->removal_count = 0; /* they were about another file */
    store_rewind(store);
    return true;
}

static bool write_batches(struct store *store)
{
    if (STAILQ_EMPTY(&store->unwritten))
        return true;
    while (!STAILQ_EMPTY(&store->unwritten) && spool_file_append(&store->file, &store->unwritten))
        continue;
    store->unwritten_bytes = 0;
    store->unwritten_changes = 0;
    const struct batch *batch;
    STAILQ_FOREACH (batch, &store->unwritten, link)
        count_unwritten(store, batch, 1);
    return STAILQ_EMPTY(&store->unwritten);
}

static bool write_all(struct store *store)
{
    if (!open_file(store))
        return false;
    for (; store->removal_count > 0; store->removal_count--) {
        const struct removal *removal = &store->removals[store->removal_count - 1];
        if (!spool_file_remove(&store->file, removal->first, removal->last))
            return false;
    }
    if (store->note && !spool_file_keep_note(&store->file, store->note))
        return false;
    store_keep_note(store, NULL);
    return write_batches(store);
}

static bool has_set_aside(struct store *store)
{
    bool damaged = store->file.damaged;
    store->damaged_files += damaged;
    store->file.damaged = false;
    return damaged;
}

void store_sync(struct store *store)
{
    store->failing = !write_all(store);
    if (has_set_aside(store))
        store->failing = !write_all(store);
}

void store_read(struct store *store, int64_t before, struct batch_list *batches)
{
    if (store->file.database &&
        !spool_file_read(&store->file, store->last_read, before, BATCH_CHANGES_MAX, batches)) {
        store->failing = true;
        batch_list_clear(batches);
        /* Newer batches must not overtake those that it still has. */
        if (!has_set_aside(store))
            return;
    }
    size_t count = STAILQ_EMPTY(batches) ? 0 : BATCH_CHANGES_MAX;
    const struct batch *batch = STAILQ_FIRST(&store->unwritten);
    for (; batch && batch->number < before && count < BATCH_CHANGES_MAX;
         batch = STAILQ_NEXT(batch, link)) {
        if (batch->number <= store->last_read)
            continue;
        struct batch *copy = batch_create(batch->number, batch->count, batch->bytes, batch->size);
        STAILQ_INSERT_TAIL(batches, copy, link);
        count += batch->count;
    }
    STAILQ_FOREACH (batch, batches, link)
        store->last_read = batch->number;
}
