#include "spool.h"
#include "store.h"
#include "worker.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define RETRY_SECONDS 2
#define LAST_WRITE_TIME (4 * SECOND)
#define NOT_ASKED INT64_MIN

/* What the loop and the thread pass each other, under the lock. */
struct exchange {
    struct store inbox; /* one that is never synced: it bounds what a hung disk leaves waiting */
    bool has_work, rewind, stop;
    int64_t read_before;

    struct batch_list read;
    int64_t exhausted_before; /* the thread has found no more below this number */
    char *found_note;
    struct spool_status status;
    unsigned damaged_files;
};

struct spool {
    char path[MQTT_PATH_SIZE];
    struct worker worker;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    struct exchange shared;
    struct store store; /* the thread's */

    struct spool_status status;
    unsigned damaged_files;
    void (*changed)(void *owner);
    void *owner;
};

static void take_inbox(struct store *store, struct store *inbox)
{
    for (struct batch *batch; (batch = STAILQ_FIRST(&inbox->unwritten)) != NULL;) {
        STAILQ_REMOVE_HEAD(&inbox->unwritten, link);
        store_add(store, batch);
    }
    for (size_t i = 0; i < inbox->removal_count; i++)
        store_remove(store, inbox->removals[i].first, inbox->removals[i].last);
    if (inbox->note)
        store_keep_note(store, inbox->note);
    store->dropped += inbox->dropped;
    store_init(inbox, NULL, 0);
}

static void report(struct store *store, struct exchange *shared)
{
    shared->status.tried = true;
    shared->status.held = store->file.held + store->unwritten_changes;
    shared->status.dropped = store->file.dropped + store->dropped;
    text_copy(shared->status.problem, sizeof shared->status.problem,
              store->failing ? store->file.problem : "");
    shared->damaged_files = store->damaged_files;
    if (store->found_note) {
        free(shared->found_note);
        shared->found_note = store->found_note;
        store->found_note = NULL;
    }
}

/* Called with the lock, which it lets go while it works. */
static void work_once(struct spool *spool)
{
    struct exchange *shared = &spool->shared;
    struct store *store = &spool->store;
    struct batch_list read = STAILQ_HEAD_INITIALIZER(read);
    int64_t before = shared->read_before;
    take_inbox(store, &shared->inbox);
    if (shared->rewind)
        store_rewind(store);
    shared->has_work = shared->rewind = false;
    pthread_mutex_unlock(&spool->lock);

    bool was_failing = store->failing;
    store_sync(store);
    if (before != NOT_ASKED)
        store_read(store, before, &read);

    pthread_mutex_lock(&spool->lock);
    if (was_failing)
        shared->exhausted_before = NOT_ASKED; /* the file may have come back with old batches */
    if (before != NOT_ASKED && !shared->rewind) {
        shared->exhausted_before = STAILQ_EMPTY(&read) ? before : NOT_ASKED;
        shared->read_before = NOT_ASKED;
        STAILQ_CONCAT(&shared->read, &read);
    }
    batch_list_clear(&read);
    report(store, shared);
    worker_ring(&spool->worker);
}

static void *work(void *argument)
{
    struct spool *spool = argument;
    pthread_mutex_lock(&spool->lock);
    for (bool last = false; !last;) {
        last = spool->shared.stop;
        work_once(spool);
        struct timespec retry;
        clock_gettime(CLOCK_MONOTONIC, &retry);
        retry.tv_sec += RETRY_SECONDS;
        while (!spool->shared.has_work && !spool->shared.stop) {
            if (!spool->store.failing)
                pthread_cond_wait(&spool->wake, &spool->lock);
            else if (pthread_cond_clockwait(&spool->wake, &spool->lock, CLOCK_MONOTONIC, &retry))
                break;
        }
    }
    pthread_mutex_unlock(&spool->lock);
    store_release(&spool->store);
    return NULL;
}

static struct exchange *begin_exchange(struct spool *spool)
{
    pthread_mutex_lock(&spool->lock);
    return &spool->shared;
}

static void end_exchange(struct spool *spool, bool gave_work)
{
    spool->shared.has_work |= gave_work;
    pthread_mutex_unlock(&spool->lock);
    if (gave_work)
        pthread_cond_signal(&spool->wake);
}

static void take_status(struct spool *spool)
{
    struct exchange *shared = begin_exchange(spool);
    struct spool_status status = shared->status;
    unsigned damaged_files = shared->damaged_files;
    status.dropped += shared->inbox.dropped;
    end_exchange(spool, false);

    if (damaged_files != spool->damaged_files)
        log_message(LOG_ERR, NO_SUBJECT,
                    "the spool was damaged, and what it held is lost; it is now %s.damaged",
                    spool->path);
    if (status.problem[0] && strcmp(status.problem, spool->status.problem) != 0)
        log_message(LOG_ERR, NO_SUBJECT,
                    "cannot use the spool %s: %s; up to %zu MB of changes are held in memory",
                    spool->path, status.problem, STORE_MEMORY_BYTES >> 20);
    else if (!status.problem[0] && spool->status.problem[0])
        log_message(LOG_NOTICE, NO_SUBJECT, "the spool works again");
    spool->damaged_files = damaged_files;
    spool->status = status;
}

static void on_rung(void *owner)
{
    struct spool *spool = owner;
    take_status(spool);
    spool->changed(spool->owner);
}

const struct spool_status *spool_status(const struct spool *spool)
{
    return &spool->status;
}

void spool_add(struct spool *spool, struct batch *batch)
{
    struct exchange *shared = begin_exchange(spool);
    uint64_t dropped = shared->inbox.dropped;
    store_add(&shared->inbox, batch);
    spool->status.dropped += shared->inbox.dropped - dropped;
    end_exchange(spool, true);
}

void spool_remove(struct spool *spool, int64_t first, int64_t last)
{
    store_remove(&begin_exchange(spool)->inbox, first, last);
    end_exchange(spool, true);
}

bool spool_next(struct spool *spool, int64_t before, struct batch_list *batches)
{
    struct exchange *shared = begin_exchange(spool);
    STAILQ_CONCAT(batches, &shared->read);
    bool exhausted = shared->exhausted_before >= before;
    bool asks = !exhausted && shared->read_before == NOT_ASKED;
    if (asks)
        shared->read_before = before;
    end_exchange(spool, asks);
    return !exhausted;
}

void spool_rewind(struct spool *spool)
{
    struct exchange *shared = begin_exchange(spool);
    batch_list_clear(&shared->read);
    shared->rewind = true;
    shared->read_before = shared->exhausted_before = NOT_ASKED;
    end_exchange(spool, false);
}

char *spool_take_note(struct spool *spool)
{
    struct exchange *shared = begin_exchange(spool);
    char *note = shared->found_note;
    shared->found_note = NULL;
    end_exchange(spool, false);
    return note;
}

void spool_keep_note(struct spool *spool, char *note)
{
    store_keep_note(&begin_exchange(spool)->inbox, note);
    end_exchange(spool, true);
}

struct spool *spool_create(struct event_base *base, const struct mqtt_settings *settings,
                           void (*changed)(void *owner), void *owner)
{
    struct spool *spool = allocate(1, sizeof *spool);
    spool->changed = changed;
    spool->owner = owner;
    text_copy(spool->path, sizeof spool->path, settings->spool);
    store_init(&spool->store, spool->path, (size_t)settings->spool_mb << 20);
    store_init(&spool->shared.inbox, NULL, 0);
    STAILQ_INIT(&spool->shared.read);
    spool->shared.read_before = spool->shared.exhausted_before = NOT_ASKED;
    pthread_mutex_init(&spool->lock, NULL);
    pthread_cond_init(&spool->wake, NULL);
    worker_init(&spool->worker, base, on_rung, spool);
    worker_start(&spool->worker, work);
    return spool;
}

bool spool_destroy(struct spool *spool)
{
    begin_exchange(spool)->stop = true;
    end_exchange(spool, true);
    bool ended = worker_join(&spool->worker, LAST_WRITE_TIME);
    worker_release(&spool->worker);
    if (!ended) {
        log_message(LOG_ERR, NO_SUBJECT, "the disk of %s does not answer", spool->path);
        return false;
    }
    take_status(spool);
    if (spool->store.unwritten_changes)
        log_message(LOG_ERR, NO_SUBJECT, "%" PRIu64 " changes that the spool did not take are lost",
                    spool->store.unwritten_changes);
    batch_list_clear(&spool->shared.read);
    free(spool->shared.found_note);
    pthread_cond_destroy(&spool->wake);
    pthread_mutex_destroy(&spool->lock);
    free(spool);
    return true;
}
