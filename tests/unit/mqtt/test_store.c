/* The store and its SQLite file, in a temporary folder. */
#include "cmocka_all.h"
#include "counts.h"
#include "store.h"

#include <fcntl.h>
#include <signal.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define LIMIT ((size_t)1 << 20)
#define PER_BATCH ((size_t)1000)

static char folder[64], path[80];
static struct store store;
static int64_t next_number;
static value_t next_value;

static void restart(void)
{
    store_release(&store);
    store_init(&store, path, LIMIT);
    next_number = 1;
    store_sync(&store);
}

static void limit_files_to(rlim_t size)
{
    struct rlimit limit;
    signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &limit);
    limit.rlim_cur = size < limit.rlim_max ? size : limit.rlim_max;
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &limit), 0);
}

static int set_up(void **state)
{
    (void)state;
    snprintf(folder, sizeof folder, "/tmp/mbgate-XXXXXX");
    snprintf(path, sizeof path, "%s/spool", mkdtemp(folder));
    store_init(&store, path, LIMIT);
    next_number = 1;
    next_value = 0;
    return 0;
}

static int tear_down(void **state)
{
    char damaged[96];
    (void)state;
    limit_files_to(RLIM_INFINITY);
    store_release(&store);
    snprintf(damaged, sizeof damaged, "%s.damaged", path);
    remove(damaged);
    remove(path);
    return rmdir(folder);
}

static void add(size_t batches)
{
    for (size_t i = 0; i < batches; i++, next_value += PER_BATCH)
        store_add(&store, batch_of_counts(next_number++, next_value, PER_BATCH));
    store_sync(&store);
}

/* All values from `first` on, and no other. */
static void expect_from(value_t first)
{
    assert_int_equal(store.file.held + store.unwritten_changes, next_value - first);
    store_rewind(&store);
    for (bool more = true; more;) {
        struct batch_list batches = STAILQ_HEAD_INITIALIZER(batches);
        store_read(&store, next_number, &batches);
        more = !STAILQ_EMPTY(&batches);
        const struct batch *batch;
        STAILQ_FOREACH (batch, &batches, link) {
            struct unpacked unpacked;
            assert_true(batch_unpack(batch, &unpacked));
            for (size_t i = 0; i < unpacked.count; i++)
                assert_int_equal(unpacked.changes[i].datum.value, first++);
            unpacked_release(&unpacked);
        }
        batch_list_clear(&batches);
    }
    assert_int_equal(first, next_value);
}

static size_t size_of(const char *suffix)
{
    char name[96];
    struct stat file = {0};
    snprintf(name, sizeof name, "%s%s", path, suffix);
    stat(name, &file);
    return (size_t)file.st_size;
}

static void batches_and_the_note_outlast_restarts_in_order(void **state)
{
    (void)state;
    store_keep_note(&store, strdup("note"));
    add(3);
    restart();
    assert_string_equal(store.found_note, "note");
    add(2);
    expect_from(0);
    store_remove(&store, -2, -1);
    restart();
    expect_from(0); /* the removal was only noted */
    store_remove(&store, -4, -2);
    store_sync(&store);
    restart();
    expect_from(3 * PER_BATCH);
}

static void when_it_is_full_the_oldest_go_and_are_counted(void **state)
{
    (void)state;
    for (int i = 0; i < 6; i++) {
        add(40);
        assert_in_range(size_of(""), 1, LIMIT);
        assert_in_range(size_of("-wal"), 0, 3 * LIMIT / 2);
    }
    assert_true(store.file.dropped > 0 && size_of("") > LIMIT * 9 / 10);
    expect_from(store.file.dropped);
    store_remove(&store, 1, next_number);
    store_sync(&store);
    restart();
    assert_in_range(size_of(""), 1, LIMIT / 20);
}

static void a_full_disk_loses_nothing_until_memory_is_full_too(void **state)
{
    (void)state;
    add(2);
    limit_files_to(size_of("-wal"));
    add(3);
    assert_true(store.failing && store.unwritten_changes == 3 * PER_BATCH);
    expect_from(0);
    limit_files_to(RLIM_INFINITY);
    store_sync(&store);
    assert_true(!store.failing && store.unwritten_changes == 0);
    expect_from(0);
}

static void without_a_file_memory_is_bounded(void **state)
{
    (void)state;
    assert_int_equal(mkdir(path, 0700), 0);
    add(900);
    assert_true(store.failing && store.dropped > 0 && store.unwritten_bytes <= STORE_MEMORY_BYTES);
    expect_from(store.dropped);
}

static void a_file_that_is_damaged_within_is_set_aside(void **state)
{
    static const uint8_t zeros[8192];
    (void)state;
    add(20);
    spool_file_close(&store.file);
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    assert_int_equal(pwrite(fd, zeros, sizeof zeros, 8192), sizeof zeros);
    close(fd);
    restart();
    add(1);
    assert_true(!store.failing && store.damaged_files == 1 && size_of(".damaged") > 0);
    expect_from(20 * PER_BATCH);
}

static void change_file(const char *sql)
{
    sqlite3 *database;
    spool_file_close(&store.file);
    sqlite3_open(path, &database);
    assert_int_equal(sqlite3_exec(database, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(database);
}

static void a_file_of_a_later_version_or_another_program_is_left_alone(void **state)
{
    (void)state;
    add(1);
    change_file("PRAGMA user_version = 2");
    restart();
    assert_non_null(strstr(store.file.problem, "later version"));
    change_file("PRAGMA user_version = 1; PRAGMA application_id = 7");
    restart();
    assert_non_null(strstr(store.file.problem, "another program's"));
    add(1);
    change_file("PRAGMA application_id = 0x6D626773");
    store_sync(&store);
    expect_from(0);
}

static void two_publishers_cannot_share_a_file(void **state)
{
    (void)state;
    add(1);
    restart();
    struct spool_file second = {path, LIMIT};
    assert_false(spool_file_open(&second));
    assert_string_equal(second.problem, "another program is using it");
}

/* Every later release must read this. */
static void a_file_of_version_1_is_read(void **state)
{
    (void)state;
    change_file(
        "CREATE TABLE batch (id INTEGER PRIMARY KEY, count INTEGER, bytes BLOB);"
        "CREATE TABLE note (id INTEGER PRIMARY KEY, text TEXT);"
        "PRAGMA application_id = 0x6D626773; PRAGMA user_version = 1;"
        "INSERT INTO batch VALUES (9, 2, "
        "x'0a0d0a036d2e6312037533321a015612060800101220051206080010012006d1b80beb1fbbc364')");
    restart();
    next_value = 7;
    expect_from(5);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(batches_and_the_note_outlast_restarts_in_order),
        TEST(when_it_is_full_the_oldest_go_and_are_counted),
        TEST(a_full_disk_loses_nothing_until_memory_is_full_too),
        TEST(without_a_file_memory_is_bounded),
        TEST(a_file_that_is_damaged_within_is_set_aside),
        TEST(a_file_of_a_later_version_or_another_program_is_left_alone),
        TEST(two_publishers_cannot_share_a_file),
        TEST(a_file_of_version_1_is_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
