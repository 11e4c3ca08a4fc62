/* Devices with few registers, or with habits that defeat a simple master. */
#include "fixture.h"

#include <mbgate/base/memory.h>

#include <math.h>

#define SERIAL "serial=\"/virtual/1\"; baud=19200; format=\"8N1\";"
#define ONE_REGISTER "a,0300h,rw\n"
/* Every read has one shape, so no probe can be told from a late reply. */
#define SCATTERED "a,0300h,rw\nb,0302h,rw\nc,0304h,rw\n"

static int lateness_ms[2];

static struct mishap two_slow_replies(struct slave *slave, const struct request *request)
{
    (void)request;
    int turn = slave->mishap_count++;
    return (struct mishap){turn < 2 ? MISHAP_LATE : MISHAP_NONE, lateness_ms[turn % 2]};
}

static void slow_replies_never_swap_values_where_no_probe_is_distinct(void **state)
{
    (void)state;
    for (lateness_ms[0] = 200; lateness_ms[0] <= 600; lateness_ms[0] += 50) {
        for (lateness_ms[1] = 0; lateness_ms[1] <= 600; lateness_ms[1] += 40) {
            fixture_start_generic(SERIAL, SCATTERED, "timeout_ms=200; poll_ms=100;");
            world_run(world, SECOND);
            world_slave(world, "m")->decide = two_slow_replies;
            fixture_watch_generic(8 * SECOND);
            assert_int_equal(fixture_watch_generic(SECOND), 50);
        }
    }
}

static void
a_slave_that_is_always_late_gives_no_wrong_value_and_the_log_names_the_timeout(void **state)
{
    (void)state;
    for (int late_ms = 210; late_ms <= 590; late_ms += 20) {
        fixture_start_generic(SERIAL, SCATTERED, "timeout_ms=200;");
        stage("m", MISHAP_LATE, late_ms, -1, NULL);
        assert_int_equal(fixture_watch_generic(MINUTE), 0);
        assert_true(world_log_count(world, "later than timeout_ms (200) allows") > 0);
        assert_int_equal(world_log_count(world, "no reply at all"), 0);
    }
}

static void a_late_reply_is_not_blamed_for_a_later_outage(void **state)
{
    (void)state;
    static const struct {
        enum mishap_kind kind;
        const char *cause;
    } outages[] = {{MISHAP_DEAF, "no reply at all"}, {MISHAP_CORRUPT, "checksum errors"}};
    for (size_t i = 0; i < COUNT_OF(outages); i++) {
        fixture_start_generic(SERIAL, SCATTERED, "timeout_ms=200;");
        world_run(world, SECOND);
        stage("m", MISHAP_LATE, 220, 1, NULL);
        world_run(world, 5 * SECOND);
        assert_state("m", DEVICE_ONLINE);
        stage("m", outages[i].kind, 3, -1, NULL);
        world_run(world, 10 * SECOND);
        assert_int_equal(world_log_count(world, "later than timeout_ms"), 0);
        assert_int_equal(world_log_count(world, outages[i].cause), 1);
    }
}

static void a_lost_poll_does_not_hold_up_a_write_to_a_single_register(void **state)
{
    (void)state;
    fixture_start_generic(SERIAL, ONE_REGISTER, "timeout_ms=1500;");
    world_run(world, 650 * MILLISECOND);
    stage("m", MISHAP_DEAF, 0, 1, NULL);
    world_run(world, 2200 * MILLISECOND);
    usec_t asked_at = world->now;
    assert_int_equal(client_set(client, "m.a", 5), 0);
    assert_true(world->now - asked_at < 100 * MILLISECOND);
}

static void a_small_device_is_back_within_15_s(void **state)
{
    (void)state;
    fixture_start_generic(SERIAL, SCATTERED, "");
    stage("m", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, 5 * MINUTE);
    stage("m", MISHAP_NONE, 0, 0, NULL);
    fixture_watch_generic(15 * SECOND);
    assert_state("m", DEVICE_ONLINE);
}

static unsigned mute_address;

static bool covers_mute_address(const struct request *request)
{
    return span_overlaps(request->span, span_of(SPACE_HOLDING, mute_address, 1));
}

static void one_address_that_brings_only_silence_does_not_hide_the_others(void **state)
{
    (void)state;
    for (mute_address = 0x300; mute_address <= 0x304; mute_address += 2) {
        fixture_start_generic(SERIAL, SCATTERED, "timeout_ms=200;");
        stage("m", MISHAP_DEAF, 0, -1, covers_mute_address);
        fixture_watch_generic(2 * MINUTE);
        assert_state("m", DEVICE_DEGRADED);
        assert_false(isnan(client_get(client, mute_address == 0x300 ? "m.b" : "m.a")));
        assert_int_equal(world_log_count(world, "offline"), 0);
    }
}

static void ask_again(struct client *asker)
{
    client_start_read(asker, 11, span_of(SPACE_HOLDING, mute_address, 1));
}

static void a_client_that_keeps_asking_for_such_an_address_cannot_stop_the_polls(void **state)
{
    (void)state;
    mute_address = 0x500;
    stage("heater", MISHAP_DEAF, 0, -1, covers_mute_address);
    struct client *asker = client_create(world);
    asker->answered = ask_again;
    ask_again(asker);
    for (int second = 0; second < 120; second++) {
        world_run(world, SECOND);
        assert_state("heater", DEVICE_ONLINE);
        assert_state("heater2", DEVICE_ONLINE);
    }
    client_destroy(asker);
}

static struct mishap one_reply_for_each_connection(struct slave *slave,
                                                   const struct request *request)
{
    (void)request;
    bool used = slave->mishap_count == (int)slave->wire->opens;
    slave->mishap_count = (int)slave->wire->opens;
    return (struct mishap){used ? MISHAP_DROP_LINK : MISHAP_NONE};
}

static void a_device_that_closes_after_each_reply_is_read(void **state)
{
    (void)state;
    fixture_start_generic("tcp=\"virtual.invalid\";", SCATTERED, "retries=0;");
    world_slave(world, "m")->decide = one_reply_for_each_connection;
    world_run(world, SECOND);
    assert_int_equal(fixture_watch_generic(MINUTE), 3000);
    assert_int_equal(world_log_count(world, "offline"), 0);
}

static void a_device_that_only_ever_drops_the_connection_is_offline(void **state)
{
    (void)state;
    stage("ssa", MISHAP_DROP_LINK, 0, -1, NULL);
    world_run(world, 2 * SECOND);
    assert_state("ssa", DEVICE_OFFLINE);
    unsigned opens = world_slave(world, "ssa")->wire->opens;
    world_run(world, MINUTE);
    assert_in_range(world_slave(world, "ssa")->wire->opens - opens, 5, 30);
}

static void a_moment_of_refusals_changes_no_value_and_no_read(void **state)
{
    (void)state;
    fixture_start_generic(SERIAL, SCATTERED, "");
    world_run(world, 1500 * MILLISECOND);
    stage("m", MISHAP_EXCEPTION, 2, 6, NULL);
    assert_int_equal(fixture_watch_generic(10 * SECOND), 500);
    assert_int_equal(world_log_count(world, "degraded"), 0);
}

static void a_spell_of_refusals_never_turns_a_set_bit_into_0(void **state)
{
    (void)state;
    for (int seconds = 1; seconds <= 14; seconds++) {
        fixture_restart("", "");
        stage("ssa", MISHAP_EXCEPTION, 2, -1, NULL);
        for (int look = 0; look < 600; look++) {
            if (look == 10 * seconds)
                stage("ssa", MISHAP_NONE, 0, 0, NULL);
            assert_true(client_get(client, "ssa.ac_on") != 0);
            world_run(world, 100 * MILLISECOND);
        }
        assert_state("ssa", DEVICE_ONLINE);
    }
}

static void a_device_that_refuses_everything_gives_no_zeros_and_is_still_watched(void **state)
{
    (void)state;
    stage("heater", MISHAP_EXCEPTION, 2, -1, NULL);
    world_run(world, 30 * SECOND);
    client_get(client, "heater.fuse_fault");
    assert_int_equal(client->outcome, EXCEPTION_NO_ANSWER);
    assert_int_equal(world_log_count(world, "it refuses every read"), 1);
    stage("heater", MISHAP_DEAF, 0, -1, NULL);
    world_run(world, 5 * SECOND);
    assert_state("heater", DEVICE_OFFLINE);

    stage("heater", MISHAP_NONE, 0, 0, NULL);
    world_run(world, 15 * SECOND);
    assert_state("heater", DEVICE_ONLINE);
    unsigned requests = world_slave(world, "heater")->requests;
    world_run(world, 10 * SECOND);
    assert_int_equal(world_slave(world, "heater")->requests - requests,
                     4 * 10 + 2); /* whole again */
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(slow_replies_never_swap_values_where_no_probe_is_distinct),
        WORLD_TEST(a_slave_that_is_always_late_gives_no_wrong_value_and_the_log_names_the_timeout),
        WORLD_TEST(a_late_reply_is_not_blamed_for_a_later_outage),
        WORLD_TEST(a_lost_poll_does_not_hold_up_a_write_to_a_single_register),
        WORLD_TEST(a_small_device_is_back_within_15_s),
        WORLD_TEST(one_address_that_brings_only_silence_does_not_hide_the_others),
        WORLD_TEST(a_client_that_keeps_asking_for_such_an_address_cannot_stop_the_polls),
        WORLD_TEST(a_device_that_closes_after_each_reply_is_read),
        WORLD_TEST(a_device_that_only_ever_drops_the_connection_is_offline),
        WORLD_TEST(a_moment_of_refusals_changes_no_value_and_no_read),
        WORLD_TEST(a_spell_of_refusals_never_turns_a_set_bit_into_0),
        WORLD_TEST(a_device_that_refuses_everything_gives_no_zeros_and_is_still_watched),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
