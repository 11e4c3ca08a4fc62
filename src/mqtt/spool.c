#include "spool.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define SPOOL_VERSION 1
#define APPLICATION_ID 0x6D626773 /* "mbgs" */
#define PAGE_BYTES 4096
#define ROW_MAX (INT64_MAX / 4)
/* A row's number of changes. A damaged one must not upset the sums. */
#define COUNT "max(1, min(CAST(ifnull(count, 1) AS INTEGER), 1024))"
_Static_assert(BATCH_CHANGES_MAX == 1024, "see COUNT");

void spool_close(struct spool *spool)
{
    sqlite3_close(spool->database);
    spool->database = NULL;
}

static void discard(struct spool *spool, struct spool_job *job, bool keep_as_damaged)
{
    const char *path = spool->settings->spool;
    char name[MQTT_PATH_SIZE + 16];
    spool_close(spool);
    job->discarded = true;
    snprintf(name, sizeof name, "%s.damaged", path);
    if ((keep_as_damaged ? rename(path, name) : remove(path)) != 0 && errno != ENOENT) {
        text_append(job->problem, sizeof job->problem, ", and it cannot be moved away: %s",
                    strerror(errno));
        return;
    }
    if (keep_as_damaged)
        snprintf(job->damage, sizeof job->damage,
                 "was damaged, and what it held is lost; it is now %.180s", name);
    snprintf(name, sizeof name, "%s-wal", path);
    remove(name);
    job->problem[0] = '\0';
}

/* Notes why the last call failed. Returns false. */
static bool fail(struct spool *spool, struct spool_job *job)
{
    int code = sqlite3_errcode(spool->database);
    int error = sqlite3_system_errno(spool->database);
    text_copy(job->problem, sizeof job->problem,
              code == SQLITE_BUSY ? "another program is using it"
                                  : sqlite3_errmsg(spool->database));
    if (error && (code == SQLITE_CANTOPEN || code == SQLITE_IOERR))
        text_append(job->problem, sizeof job->problem, " (%s)", strerror(error));
    /* Our statements are right, so a plain error means that the tables are not. */
    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR)
        discard(spool, job, true);
    else if (!sqlite3_get_autocommit(spool->database))
        sqlite3_exec(spool->database, "ROLLBACK", NULL, NULL, NULL);
    return false;
}

static bool run(struct spool *spool, const char *sql)
{
    return sqlite3_exec(spool->database, sql, NULL, NULL, NULL) == SQLITE_OK;
}

/* Binds the number to the first parameter, if any. NULL on failure, which SQLite's calls allow. */
static sqlite3_stmt *prepare(struct spool *spool, const char *sql, int64_t number)
{
    sqlite3_stmt *statement = NULL;
    sqlite3_prepare_v2(spool->database, sql, -1, &statement, NULL);
    sqlite3_bind_int64(statement, 1, number);
    return statement;
}

/* Runs it to its end. `result`, unless NULL, gets the sum of the first column. */
static bool finish(sqlite3_stmt *statement, int64_t *result)
{
    uint64_t sum = 0;
    while (sqlite3_step(statement) == SQLITE_ROW)
        sum += (uint64_t)sqlite3_column_int64(statement, 0);
    if (result)
        *result = (int64_t)sum;
    return statement && sqlite3_finalize(statement) == SQLITE_OK;
}

static bool ask(struct spool *spool, const char *sql, int64_t *result)
{
    return finish(prepare(spool, sql, 0), result);
}

static bool create_tables(struct spool *spool)
{
    char sql[512];
    snprintf(sql, sizeof sql,
             "PRAGMA page_size = %d; PRAGMA auto_vacuum = FULL; BEGIN;"
             "CREATE TABLE batch (id INTEGER PRIMARY KEY, count INTEGER, bytes BLOB);"
             "CREATE TABLE note (id INTEGER PRIMARY KEY, text TEXT);"
             "PRAGMA application_id = %d; PRAGMA user_version = %d; COMMIT",
             PAGE_BYTES, APPLICATION_ID, SPOOL_VERSION);
    return run(spool, sql);
}

static bool read_notes(struct spool *spool, struct spool_job *job)
{
    sqlite3_stmt *statement = prepare(spool, "SELECT id, text FROM note", 0);
    while (sqlite3_step(statement) == SQLITE_ROW) {
        int64_t id = sqlite3_column_int64(statement, 0);
        const char *text = (const char *)sqlite3_column_text(statement, 1);
        if (id >= NOTE_TOPICS && id < NOTE_END && text && !job->found_notes[id])
            job->found_notes[id] = duplicate(text);
    }
    return statement && sqlite3_finalize(statement) == SQLITE_OK;
}

/* Both are GROUP/NODE. JSON has no group, and a change of format is no change of name. */
static bool is_same_node(const char *a, const char *b)
{
    return a[0] == '/' || b[0] == '/' ? strcmp(a + strcspn(a, "/"), b + strcspn(b, "/")) == 0
                                      : strcmp(a, b) == 0;
}

static bool load(struct spool *spool, struct spool_job *job)
{
    int64_t application, version, tables, changes, last;
    if (!run(spool, "PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = 128") ||
        !ask(spool, "PRAGMA application_id", &application) ||
        !ask(spool, "PRAGMA user_version", &version) ||
        !ask(spool, "SELECT count(*) FROM sqlite_master", &tables))
        return fail(spool, job);
    if (tables > 0 && (application != APPLICATION_ID || version != SPOOL_VERSION)) {
        text_copy(job->problem, sizeof job->problem,
                  application != APPLICATION_ID
                      ? "it is another program's database, and is left alone"
                      : "a later version of mbgate-mqtt wrote it, and it is left alone");
        return false;
    }
    if ((tables == 0 && !create_tables(spool)) ||
        !run(spool, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                    "PRAGMA wal_autocheckpoint = 128; PRAGMA journal_size_limit = 1048576") ||
        !ask(spool, "SELECT " COUNT " FROM batch", &changes) ||
        !ask(spool, "SELECT max(id) FROM batch", &last) || !read_notes(spool, job))
        return fail(spool, job);
    if (last < -ROW_MAX || last > ROW_MAX) {
        discard(spool, job, true);
        return false;
    }
    const char *node = job->found_notes[NOTE_NODE];
    bool foreign = node && !is_same_node(node, job->notes[NOTE_NODE]);
    if (foreign && !run(spool, "DELETE FROM batch"))
        return fail(spool, job);
    job->found = (uint64_t)changes;
    job->foreign = foreign ? job->found : 0;
    spool->base = last > spool->base ? last : spool->base;
    return true;
}

static bool open_file(struct spool *spool, struct spool_job *job)
{
    /* Without a slash, SQLite would give some names a meaning of its own. */
    char path[MQTT_PATH_SIZE + 2];
    snprintf(path, sizeof path, "%s%s", spool->settings->spool[0] == '/' ? "" : "./",
             spool->settings->spool);
    struct stat file;
    bool found = stat(path, &file) == 0;
    bool missing = !found && errno == ENOENT, empty = found && file.st_size == 0;
    /* SQLite would take an empty file for a new one, and not notice that an open one is gone. */
    if (spool->database ? missing || empty : empty && !spool->tried)
        snprintf(job->damage, sizeof job->damage, "has been %s, and what it held is lost",
                 missing ? "deleted" : "emptied");
    spool->tried = true;
    if (spool->database && job->damage[0])
        discard(spool, job, false);
    else if (!spool->database &&
             !(sqlite3_open(path, &spool->database) == SQLITE_OK ? load(spool, job)
                                                                 : fail(spool, job)))
        spool_close(spool);
    if (!spool->database && missing && stat(path, &file) == 0 && file.st_size == 0)
        remove(path); /* or the next start would take it for one that was emptied */
    return spool->database != NULL;
}

static bool write_note(struct spool *spool, enum spool_note id, const char *text)
{
    sqlite3_stmt *statement = prepare(spool,
                                      "INSERT INTO note VALUES (?1, ?2) ON CONFLICT DO "
                                      "UPDATE SET text = ?2 WHERE text IS NOT ?2",
                                      id);
    sqlite3_bind_text(statement, 2, text, -1, SQLITE_STATIC);
    return finish(statement, NULL);
}

static bool delete_row(struct spool *spool, int64_t row, int64_t *count)
{
    return finish(prepare(spool, "DELETE FROM batch WHERE id = ? RETURNING " COUNT, row), count);
}

static bool write_batch(struct spool *spool, const struct batch *batch)
{
    int64_t row = spool->base + batch->number;
    if (batch->count == 0)
        return delete_row(spool, row, NULL);
    sqlite3_stmt *statement = prepare(spool, "REPLACE INTO batch VALUES (?, ?, ?)", row);
    sqlite3_bind_int64(statement, 2, (int64_t)batch->count);
    sqlite3_bind_blob64(statement, 3, batch->bytes, batch->size, SQLITE_STATIC);
    return finish(statement, NULL);
}

/* Deletes the oldest rows until the file is within its limit. */
static bool trim(struct spool *spool, struct spool_job *job)
{
    int64_t limit = ((int64_t)spool->settings->spool_mb << 20) / PAGE_BYTES;
    for (int64_t pages, free_pages, row, count = 1; count > 0; job->displaced += (uint64_t)count) {
        if (!ask(spool, "PRAGMA page_count", &pages) ||
            !ask(spool, "PRAGMA freelist_count", &free_pages))
            return false;
        if (pages - free_pages <= limit)
            break;
        if (!ask(spool, "SELECT min(id) FROM batch", &row) || !delete_row(spool, row, &count))
            return false;
        job->displaced_through = count ? row - spool->base : job->displaced_through;
    }
    return true;
}

static bool write_all(struct spool *spool, struct spool_job *job)
{
    bool good = run(spool, "BEGIN");
    for (enum spool_note id = NOTE_TOPICS; good && job->writes_notes && id < NOTE_END; id++)
        good = !job->notes[id] || write_note(spool, id, job->notes[id]);
    for (size_t i = 0; good && i < job->write_count; i++)
        good = write_batch(spool, job->writes[i]);
    return (good && trim(spool, job) && run(spool, "COMMIT")) || fail(spool, job);
}

static void read_batches(struct spool *spool, struct spool_job *job)
{
    sqlite3_stmt *statement =
        prepare(spool, "SELECT id, " COUNT ", bytes FROM batch WHERE id > ? ORDER BY id",
                spool->base + (job->read_after < -2 * ROW_MAX ? -2 * ROW_MAX : job->read_after));
    size_t changes = 0;
    while (changes < BATCH_CHANGES_MAX && job->read_count < SPOOL_BATCHES_MAX &&
           sqlite3_step(statement) == SQLITE_ROW) {
        const void *bytes = sqlite3_column_blob(statement, 2);
        size_t count = (size_t)sqlite3_column_int64(statement, 1);
        job->read[job->read_count++] =
            batch_create(sqlite3_column_int64(statement, 0) - spool->base, count, bytes,
                         (size_t)sqlite3_column_bytes(statement, 2));
        changes += count;
    }
    if (!statement || sqlite3_finalize(statement) != SQLITE_OK)
        fail(spool, job);
}

void spool_run(struct spool *spool, struct spool_job *job)
{
    if (!open_file(spool, job))
        return;
    if (job->write_count > 0 || job->writes_notes)
        job->written = write_all(spool, job);
    if (spool->database && job->reads)
        read_batches(spool, job);
    /* On a full disk, not even a row can be deleted. But the whole file can, once it is spent. */
    if (spool->database && job->problem[0] && job->file_is_spent && !job->found)
        discard(spool, job, false);
}

void spool_job_clear(struct spool_job *job)
{
    for (size_t i = 0; i < job->write_count; i++)
        free(job->writes[i]);
    for (size_t i = 0; i < job->read_count; i++)
        free(job->read[i]);
    for (size_t i = 0; i < NOTE_END; i++) {
        free(job->notes[i]);
        free(job->found_notes[i]);
    }
    *job = (struct spool_job){0};
}
