/* The log of changes over a real spool. A change's value is its serial number. */
#include "change_log.h"
#include "cmocka_all.h"
#include "machine.h"

#include <fcntl.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define TICK (250 * MILLISECOND)
#define EPOCH (1800000000 * SECOND)

static struct mqtt_settings settings;
static struct tag_set set;
static struct change_log *changes;
static value_t next_value;

static void ignore(void *owner)
{
    (void)owner;
}

static uint64_t count_of(enum mqtt_count which)
{
    uint64_t counts[MQTT_COUNT_END];
    change_log_count(changes, counts);
    assert_int_equal(counts[MQTT_TAKEN], counts[MQTT_DELIVERED] + counts[MQTT_PENDING] +
                                             counts[MQTT_HELD] + counts[MQTT_LOST]);
    return counts[which];
}

/* The spool's jobs must come to an end, or they would wear out the disk. */
static void run_jobs(void)
{
    for (int jobs = 0; machine_run_call(); jobs++) {
        assert_in_range(jobs, 0, 200);
        count_of(MQTT_TAKEN);
    }
}

static void pass(usec_t time)
{
    for (usec_t end = machine.now + time; machine.now < end;) {
        machine.now += TICK;
        change_log_tick(changes);
        run_jobs();
    }
}

static void open_log(void)
{
    changes = change_log_create(NULL, &machine.clock, &settings, &set, ignore, NULL);
    change_log_set_clock(changes, EPOCH);
    machine_run_call();
}

static void close_log(void)
{
    while (!change_log_save(changes))
        run_jobs();
    assert_true(change_log_destroy(changes));
}

static void restart(void)
{
    close_log();
    open_log();
}

static int set_up(void **state)
{
    static char name[] = "gateway.count";
    (void)state;
    machine_start();
    settings = (struct mqtt_settings){.node = "n", .spool_mb = 1, .flush_ms = 1000};
    memcpy(settings.spool, machine.spool, sizeof machine.spool);
    tag_set_add(&set, &(struct mqtt_tag){name, .type = TYPE_U32});
    assert_true(tag_set_finish(&set, &settings));
    next_value = 0;
    open_log();
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    close_log();
    tag_set_release(&set);
    machine_stop();
    return 0;
}

static void add(size_t count)
{
    for (size_t i = 0; i < count; i++)
        change_log_add(changes, set.tags,
                       &(struct reading){change_log_wall_time(changes), next_value++}, false);
}

/* As in an outage. */
static void hold(size_t count)
{
    add(count);
    pass(LIVE_LAG_MAX + SECOND);
}

static void deliver(const struct change *change)
{
    assert_true(change_log_move(changes, change->position, CHANGE_WAITING, CHANGE_IN_FLIGHT));
    assert_true(change_log_move(changes, change->position, CHANGE_IN_FLIGHT, CHANGE_CONFIRMED));
    change_log_heard_broker(changes);
}

static void deliver_live(void)
{
    for (const struct change *change; change_log_peek_live(changes, &change) > 0;) {
        deliver(change);
        change_log_pass_live(changes, 1);
    }
}

static const struct change *next_history(void)
{
    const struct change *change;
    while (change_log_peek_history(changes, &change) == 0)
        if (!machine_run_call())
            return NULL;
    change_log_pass_history(changes, 1);
    return change;
}

/* All values from `first` on, in order, and no other. */
static void replay_from(value_t first)
{
    for (const struct change *change; (change = next_history()) != NULL; deliver(change))
        assert_int_equal(change->reading.value, first++);
    assert_int_equal(first, next_value);
    change_log_settle(changes);
    pass(3 * SECOND);
    assert_int_equal(count_of(MQTT_HELD) + count_of(MQTT_PENDING), 0);
    assert_int_equal(machine.logged_lost, count_of(MQTT_LOST));
}

static size_t size_of(const char *suffix)
{
    char name[96];
    struct stat file = {0};
    snprintf(name, sizeof name, "%s%s", machine.spool, suffix);
    stat(name, &file);
    return (size_t)file.st_size;
}

static void changes_that_are_confirmed_in_time_are_never_written(void **state)
{
    (void)state;
    unsigned long writes = machine.disk_writes;
    for (int i = 0; i < 100; i++) {
        add(1);
        pass(TICK);
        deliver_live();
    }
    assert_true(writes > 0 && machine.disk_writes == writes && count_of(MQTT_DELIVERED) > 80);
}

static void an_outage_is_written_once_in_each_flush_time(void **state)
{
    (void)state;
    int visits = 0;
    for (int i = 0; i < 400; i++) {
        unsigned long writes = machine.disk_writes;
        add(1);
        pass(TICK);
        visits += machine.disk_writes > writes;
        assert_in_range(count_of(MQTT_PENDING), 0, SECOND / TICK - 1);
    }
    assert_int_equal(visits, 400 * TICK / SECOND);
}

static void late_changes_are_written_but_not_replayed_once_confirmed(void **state)
{
    (void)state;
    add(5);
    pass(SECOND);
    assert_int_equal(count_of(MQTT_HELD), 5);
    deliver_live();
    replay_from(next_value);
    restart();
    assert_int_equal(count_of(MQTT_TAKEN), 0);
}

static void what_was_confirmed_just_before_a_loss_is_replayed(void **state)
{
    (void)state;
    for (int i = 0; i < 40; i++) {
        add(1);
        deliver_live();
        pass(TICK);
    }
    pass(MINUTE); /* a dead link shows late */
    change_log_rewind(changes, BROKER_DOUBT);
    uint64_t again = count_of(MQTT_PENDING);
    assert_in_range(again, BROKER_DOUBT / TICK, 2 * BROKER_DOUBT / TICK);
    replay_from(next_value - again);
}

/* As after a freeze: the answer may have lain in the socket since before the broker died. */
static void one_late_answer_makes_no_change_delivered(void **state)
{
    (void)state;
    add(5);
    deliver_live();
    pass(MINUTE);
    change_log_heard_broker(changes);
    pass(TICK);
    change_log_rewind(changes, BROKER_DOUBT);
    replay_from(0);
}

static void changes_and_notes_outlast_restarts_in_order(void **state)
{
    (void)state;
    change_log_keep_note(changes, NOTE_TOPICS, "note");
    hold(3000);
    restart();
    assert_string_equal(change_log_status(changes)->found_notes[NOTE_TOPICS], "note");
    add(2000);
    restart();
    for (int i = 0; i < 1500; i++)
        deliver(next_history());
    change_log_settle(changes);
    restart();
    replay_from(1500);
}

static void changes_that_are_left_block_no_others_and_come_again(void **state)
{
    (void)state;
    hold(3000);
    for (const struct change *change; (change = next_history()) != NULL;)
        if (change->reading.value % 100 != 0)
            deliver(change);
    change_log_settle(changes);
    pass(SECOND);
    assert_int_equal(count_of(MQTT_HELD), 30);
    assert_null(next_history());
    change_log_revisit(changes);
    for (value_t value = 0; value < 3000; value += 100)
        assert_int_equal(next_history()->reading.value, value);
}

static void when_the_spool_is_full_the_oldest_go_and_are_counted(void **state)
{
    (void)state;
    for (int i = 0; i < 6; i++) {
        hold(30000);
        assert_in_range(size_of(""), 1, 1 << 20);
        assert_in_range(size_of("-wal"), 0, 3 << 19);
    }
    assert_true(count_of(MQTT_LOST) > 0 && size_of("") > (9 << 20) / 10);
    replay_from(count_of(MQTT_LOST));
    restart();
    assert_in_range(size_of(""), 1, (1 << 20) / 20);
}

static void a_spool_that_its_notes_fill_keeps_the_sum(void **state)
{
    (void)state;
    static char topics[2 << 20];
    memset(topics, 'x', sizeof topics - 1);
    change_log_keep_note(changes, NOTE_TOPICS, topics);
    for (int i = 0; i < 3; i++)
        hold(3000);
    replay_from(count_of(MQTT_LOST));
}

static void more_than_the_spool_takes_is_written_once_when_the_disk_returns(void **state)
{
    (void)state;
    machine.disk_full = true;
    for (int i = 0; i < 3; i++)
        hold(100000);
    machine.disk_full = false;
    pass(3 * SECOND);
    assert_in_range(count_of(MQTT_LOST), 1, next_value - 1);
    replay_from(count_of(MQTT_LOST));
}

static void more_than_the_spool_takes_does_not_hold_up_a_stop(void **state)
{
    (void)state;
    settings.resend_s = 3600;
    restart();
    for (int i = 0; i < 3; i++) {
        add(100000);
        deliver_live();
    }
    restart();
    assert_in_range(machine.logged_lost, 1, next_value - 1);
    assert_int_equal(machine.logged_lost + count_of(MQTT_HELD), next_value);
    assert_int_equal(next_history()->reading.value, machine.logged_lost);
}

static void a_spool_on_a_full_disk_drains_once_and_gives_its_room_back(void **state)
{
    (void)state;
    hold(2000);
    machine.disk_full = true;
    hold(3000);
    assert_true(change_log_status(changes)->problem[0] && count_of(MQTT_HELD) == 5000);
    replay_from(0);
    change_log_rewind(changes, NEVER);
    assert_null(next_history());
    assert_int_equal(size_of("") + size_of("-wal"), 0);
    machine.disk_full = false;
    pass(3 * SECOND);
    assert_string_equal(change_log_status(changes)->problem, "");
}

static void without_a_disk_memory_is_bounded(void **state)
{
    (void)state;
    machine.disk_full = true;
    for (int i = 0; i < 10; i++)
        hold(100000);
    assert_in_range(count_of(MQTT_HELD), LOG_BYTES / 16, LOG_BYTES / 10);
    replay_from(count_of(MQTT_LOST));
}

static void full_memory_makes_no_change_delivered_while_it_is_in_doubt(void **state)
{
    (void)state;
    machine.disk_full = true;
    for (int i = 0; i < 7; i++)
        hold(100000);
    add(5);
    deliver_live();
    pass(TICK);
    assert_int_equal(count_of(MQTT_DELIVERED), 0);
}

static void a_fast_plant_shortens_the_resend_time_and_loses_nothing(void **state)
{
    (void)state;
    static char text[1000], name[] = "gateway.text";
    struct mqtt_tag tag = {name, name, .type = TYPE_TEXT};
    memset(text, 'x', sizeof text - 1);
    settings.resend_s = 3600;
    restart();
    for (int tick = 0; tick < 60; tick++) {
        for (int i = 0; i < 1000; i++)
            change_log_add(changes, &tag, &(struct reading){EPOCH, .text = text}, false);
        deliver_live();
        pass(TICK);
    }
    assert_in_range(count_of(MQTT_PENDING) * sizeof text, LOG_BYTES_WITH_RESEND / 2,
                    LOG_BYTES_WITH_RESEND);
    assert_int_equal(count_of(MQTT_LOST) + count_of(MQTT_HELD), 0);
    change_log_settle(changes);
    change_log_skip_live(changes);
    free(tag.newest.text);
    free(tag.current.reading.text);
}

static void change_file(const char *sql)
{
    sqlite3 *database;
    close_log();
    sqlite3_open(machine.spool, &database);
    assert_int_equal(sqlite3_exec(database, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(database);
    open_log();
}

static void a_damaged_batch_costs_only_itself_and_gives_no_wrong_value(void **state)
{
    (void)state;
    hold(100);
    hold(100);
    change_file("UPDATE batch SET bytes = substr(bytes, 1, 99) || x'55' || substr(bytes, 101) "
                "WHERE id = 1");
    replay_from(100);
    assert_int_equal(count_of(MQTT_LOST), 100);
}

static void a_file_that_is_damaged_within_is_set_aside(void **state)
{
    static const uint8_t zeros[8192];
    (void)state;
    hold(20000);
    close_log();
    int fd = open(machine.spool, O_WRONLY | O_CLOEXEC);
    assert_int_equal(pwrite(fd, zeros, sizeof zeros, 8192), sizeof zeros);
    close(fd);
    open_log();
    hold(10);
    assert_true(strstr(machine.last_error, "was damaged") && size_of(".damaged") > 0);
    replay_from(20000);
}

static void a_file_that_is_emptied_is_missed(void **state)
{
    (void)state;
    hold(10);
    assert_int_equal(truncate(machine.spool, 0), 0);
    hold(5);
    assert_true(strstr(machine.last_error, "emptied") && count_of(MQTT_LOST) == 10);
    replay_from(10);

    close_log();
    machine.last_error[0] = '\0';
    assert_int_equal(truncate(machine.spool, 0), 0);
    open_log();
    assert_non_null(strstr(machine.last_error, "emptied"));
}

static void a_file_of_a_later_version_or_another_program_is_left_alone(void **state)
{
    (void)state;
    hold(1);
    change_file("PRAGMA user_version = 2");
    assert_non_null(strstr(change_log_status(changes)->problem, "later version"));
    change_file("PRAGMA user_version = 1; PRAGMA application_id = 7");
    assert_non_null(strstr(change_log_status(changes)->problem, "another program's"));
    change_file("PRAGMA application_id = 0x6D626773");
    replay_from(0);
}

static void two_publishers_cannot_share_a_file(void **state)
{
    (void)state;
    struct change_log *second =
        change_log_create(NULL, &machine.clock, &settings, &set, ignore, NULL);
    machine_run_call();
    assert_string_equal(change_log_status(second)->problem, "another program is using it");
    assert_true(change_log_destroy(second));
}

static void history_stays_with_its_node_but_not_with_its_format(void **state)
{
    (void)state;
    hold(7);
    strcpy(settings.group, "g"); /* NOLINT(clang-analyzer-security.insecureAPI.strcpy) */
    restart();
    assert_int_equal(count_of(MQTT_HELD), 7);
    settings.group[0] = 'h';
    restart();
    hold(3);
    settings.node[0] = 'm';
    restart();
    pass(TICK);
    assert_true(count_of(MQTT_HELD) == 0 && machine.logged_lost == 10);
}

static void times_follow_the_clock_when_it_is_set(void **state)
{
    (void)state;
    usec_t recorded = machine.now, step = MINUTE * 60 * 24 * 30;
    hold(1);
    change_log_set_clock(changes, EPOCH + step);
    assert_int_equal(next_history()->reading.time, EPOCH + step + recorded);

    /* A batch of another boot, 5, with the offset 100 s. The clock was then set 20 s ahead. */
    struct change change = {set.tags, {EPOCH}};
    struct batch *batch = batch_pack(1, &change, 1, (struct time_base){5, 100 * SECOND});
    char sql[512] =
        "UPDATE note SET text = '5 120000000' WHERE id = 4; UPDATE batch SET bytes = x'";
    for (size_t i = 0; i < batch->size; i++)
        snprintf(sql + strlen(sql), 4, "%02x%s", batch->bytes[i], i + 1 == batch->size ? "'" : "");
    free(batch);
    change_file(sql);
    assert_int_equal(next_history()->reading.time, EPOCH + 20 * SECOND);
}

/* Every later release must read this. */
static void a_batch_of_version_1_is_read(void **state)
{
    (void)state;
    change_file(
        "DELETE FROM note; INSERT INTO batch VALUES (9, 2, "
        "x'0a0d0a036d2e6312037533321a015612060800101220051206080010012006d1b80beb1fbbc364')");
    next_value = 7;
    replay_from(5);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(changes_that_are_confirmed_in_time_are_never_written),
        TEST(an_outage_is_written_once_in_each_flush_time),
        TEST(late_changes_are_written_but_not_replayed_once_confirmed),
        TEST(what_was_confirmed_just_before_a_loss_is_replayed),
        TEST(one_late_answer_makes_no_change_delivered),
        TEST(changes_and_notes_outlast_restarts_in_order),
        TEST(changes_that_are_left_block_no_others_and_come_again),
        TEST(when_the_spool_is_full_the_oldest_go_and_are_counted),
        TEST(a_spool_that_its_notes_fill_keeps_the_sum),
        TEST(more_than_the_spool_takes_is_written_once_when_the_disk_returns),
        TEST(more_than_the_spool_takes_does_not_hold_up_a_stop),
        TEST(a_spool_on_a_full_disk_drains_once_and_gives_its_room_back),
        TEST(without_a_disk_memory_is_bounded),
        TEST(full_memory_makes_no_change_delivered_while_it_is_in_doubt),
        TEST(a_fast_plant_shortens_the_resend_time_and_loses_nothing),
        TEST(a_damaged_batch_costs_only_itself_and_gives_no_wrong_value),
        TEST(a_file_that_is_damaged_within_is_set_aside),
        TEST(a_file_that_is_emptied_is_missed),
        TEST(a_file_of_a_later_version_or_another_program_is_left_alone),
        TEST(two_publishers_cannot_share_a_file),
        TEST(history_stays_with_its_node_but_not_with_its_format),
        TEST(times_follow_the_clock_when_it_is_set),
        TEST(a_batch_of_version_1_is_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
