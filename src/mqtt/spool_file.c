#include "spool_file.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define APPLICATION_ID 0x6D626773 /* "mbgs" */
#define PAGE_BYTES 4096
/* What a row may need beyond its bytes. */
#define SLACK_BYTES (4 * PAGE_BYTES)
#define TRANSACTION_BYTES 262144
#define ROW_MAX (INT64_MAX / 4)

void spool_file_close(struct spool_file *file)
{
    sqlite3_close(file->database);
    file->database = NULL;
    file->held = 0;
}

static void set_aside(struct spool_file *file)
{
    char name[MQTT_PATH_SIZE + 16];
    file->dropped += file->held;
    spool_file_close(file);
    snprintf(name, sizeof name, "%s.damaged", file->path);
    file->damaged = rename(file->path, name) == 0;
    if (!file->damaged) {
        text_append(file->problem, sizeof file->problem, ", and it cannot be renamed: %s",
                    strerror(errno));
        return;
    }
    snprintf(name, sizeof name, "%s-wal", file->path);
    remove(name);
}

/* Notes why the last call failed. Returns false. */
static bool fail(struct spool_file *file)
{
    int code = sqlite3_errcode(file->database);
    int error = sqlite3_system_errno(file->database);
    text_copy(file->problem, sizeof file->problem,
              code == SQLITE_BUSY ? "another program is using it" : sqlite3_errmsg(file->database));
    if (error && (code == SQLITE_CANTOPEN || code == SQLITE_IOERR))
        text_append(file->problem, sizeof file->problem, " (%s)", strerror(error));
    /* Our statements are right, so a plain error means that the tables are not. */
    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR)
        set_aside(file);
    else if (!sqlite3_get_autocommit(file->database))
        sqlite3_exec(file->database, "ROLLBACK", NULL, NULL, NULL);
    return false;
}

static bool run(struct spool_file *file, const char *sql)
{
    return sqlite3_exec(file->database, sql, NULL, NULL, NULL) == SQLITE_OK;
}

/* Binds as many of the two numbers as it has parameters. NULL on failure. */
static sqlite3_stmt *prepare(struct spool_file *file, const char *sql, int64_t first,
                             int64_t second)
{
    sqlite3_stmt *statement = NULL;
    sqlite3_prepare_v2(file->database, sql, -1, &statement, NULL);
    for (int i = 0; i < 2 && i < sqlite3_bind_parameter_count(statement); i++)
        sqlite3_bind_int64(statement, i + 1, i ? second : first);
    return statement;
}

/* Runs it to its end. `result`, unless NULL, gets the sum of the first column. */
static bool finish(sqlite3_stmt *statement, int64_t *result)
{
    uint64_t sum = 0;
    while (statement && sqlite3_step(statement) == SQLITE_ROW)
        sum += (uint64_t)sqlite3_column_int64(statement, 0);
    if (result)
        *result = (int64_t)sum;
    return statement && sqlite3_finalize(statement) == SQLITE_OK;
}

static bool ask(struct spool_file *file, const char *sql, int64_t *result)
{
    return finish(prepare(file, sql, 0, 0), result);
}

static bool create_tables(struct spool_file *file)
{
    char sql[512];
    snprintf(sql, sizeof sql,
             "PRAGMA page_size = %d; PRAGMA auto_vacuum = FULL; BEGIN;"
             "CREATE TABLE batch (id INTEGER PRIMARY KEY, count INTEGER, bytes BLOB);"
             "CREATE TABLE note (id INTEGER PRIMARY KEY, text TEXT);"
             "PRAGMA application_id = %d; PRAGMA user_version = %d; COMMIT",
             PAGE_BYTES, APPLICATION_ID, SPOOL_VERSION);
    return run(file, sql);
}

static bool load(struct spool_file *file)
{
    int64_t application, version, tables, held, last;
    if (!run(file, "PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = 128") ||
        !ask(file, "PRAGMA application_id", &application) ||
        !ask(file, "PRAGMA user_version", &version) ||
        !ask(file, "SELECT count(*) FROM sqlite_master", &tables))
        return fail(file);
    if (tables > 0 && (application != APPLICATION_ID || version != SPOOL_VERSION)) {
        text_copy(file->problem, sizeof file->problem,
                  application != APPLICATION_ID
                      ? "it is another program's database, and is left alone"
                      : "a later version of mbgate-mqtt wrote it, and it is left alone");
        return false;
    }
    if ((tables == 0 && !create_tables(file)) ||
        !run(file, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                   "PRAGMA wal_autocheckpoint = 128; PRAGMA journal_size_limit = 1048576") ||
        !ask(file, "SELECT count FROM batch", &held) ||
        !ask(file, "SELECT max(id) FROM batch", &last))
        return fail(file);
    if (last < 0 || last > ROW_MAX) {
        text_copy(file->problem, sizeof file->problem, "its rows are misnumbered");
        set_aside(file);
        return false;
    }
    file->held = (uint64_t)held;
    file->base = last;
    return true;
}

bool spool_file_open(struct spool_file *file)
{
    /* Without a slash, SQLite would give some names a meaning of its own. */
    char path[MQTT_PATH_SIZE + 2];
    snprintf(path, sizeof path, "%s%s", file->path[0] == '/' ? "" : "./", file->path);
    bool opened = sqlite3_open(path, &file->database) == SQLITE_OK ? load(file) : fail(file);
    if (!opened)
        spool_file_close(file);
    return opened;
}

/* Adds the number of changes that made way to `dropped`. */
static bool make_room(struct spool_file *file, size_t size, uint64_t *dropped)
{
    for (int64_t pages, free_pages, count = 1; count > 0; *dropped += (uint64_t)count) {
        if (!ask(file, "PRAGMA page_count", &pages) ||
            !ask(file, "PRAGMA freelist_count", &free_pages))
            return false;
        if ((uint64_t)(pages - free_pages) * PAGE_BYTES + size + SLACK_BYTES <= file->limit)
            break;
        if (!ask(file, "DELETE FROM batch WHERE id = (SELECT min(id) FROM batch) RETURNING count",
                 &count))
            return false;
    }
    return true;
}

static bool insert(struct spool_file *file, const struct batch *batch)
{
    sqlite3_stmt *statement = prepare(file, "INSERT OR REPLACE INTO batch VALUES (?, ?, ?)",
                                      file->base + batch->number, (int64_t)batch->count);
    if (statement)
        sqlite3_bind_blob64(statement, 3, batch->bytes, batch->size, SQLITE_STATIC);
    return finish(statement, NULL);
}

bool spool_file_append(struct spool_file *file, struct batch_list *batches)
{
    uint64_t added = 0, dropped = 0;
    struct batch *next = STAILQ_FIRST(batches);
    bool good = run(file, "BEGIN");
    for (size_t size = 0; good && next && size < TRANSACTION_BYTES;
         next = STAILQ_NEXT(next, link)) {
        good = make_room(file, next->size, &dropped) && insert(file, next);
        size += next->size;
        added += next->count;
    }
    if (!good || !run(file, "COMMIT"))
        return fail(file);
    file->held += added - dropped;
    file->dropped += dropped;
    for (struct batch *written; (written = STAILQ_FIRST(batches)) != next; free(written))
        STAILQ_REMOVE_HEAD(batches, link);
    return true;
}

/* Also for the numbers that stand for "no bound". */
static int64_t row_of(const struct spool_file *file, int64_t number)
{
    return number > ROW_MAX ? number : file->base + number;
}

bool spool_file_remove(struct spool_file *file, int64_t first, int64_t last)
{
    int64_t count;
    if (!finish(prepare(file, "DELETE FROM batch WHERE id BETWEEN ? AND ? RETURNING count",
                        row_of(file, first), row_of(file, last)),
                &count))
        return fail(file);
    file->held -= (uint64_t)count;
    return true;
}

bool spool_file_read(struct spool_file *file, int64_t after, int64_t before, size_t changes,
                     struct batch_list *batches)
{
    sqlite3_stmt *statement = prepare(
        file, "SELECT id, count, bytes FROM batch WHERE id > max(?, 0) AND id < ? ORDER BY id",
        row_of(file, after), row_of(file, before));
    for (size_t count = 0; statement && count < changes && sqlite3_step(statement) == SQLITE_ROW;) {
        const void *bytes = sqlite3_column_blob(statement, 2);
        struct batch *batch = batch_create(sqlite3_column_int64(statement, 0) - file->base,
                                           (size_t)sqlite3_column_int64(statement, 1), bytes,
                                           (size_t)sqlite3_column_bytes(statement, 2));
        STAILQ_INSERT_TAIL(batches, batch, link);
        count += batch->count;
    }
    return (statement && sqlite3_finalize(statement) == SQLITE_OK) || fail(file);
}

char *spool_file_note(struct spool_file *file)
{
    sqlite3_stmt *statement = prepare(file, "SELECT text FROM note", 0, 0);
    const unsigned char *text = statement && sqlite3_step(statement) == SQLITE_ROW
                                    ? sqlite3_column_text(statement, 0)
                                    : NULL;
    char *note = text ? duplicate((const char *)text) : NULL;
    sqlite3_finalize(statement);
    return note;
}

bool spool_file_keep_note(struct spool_file *file, const char *note)
{
    sqlite3_stmt *statement = prepare(file,
                                      "INSERT INTO note VALUES (1, ?1) ON CONFLICT DO "
                                      "UPDATE SET text = ?1 WHERE text IS NOT ?1",
                                      0, 0);
    if (statement)
        sqlite3_bind_text(statement, 1, note, -1, SQLITE_STATIC);
    return finish(statement, NULL) || fail(file);
}
