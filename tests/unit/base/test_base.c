#include "cmocka_all.h"
#include "random.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>

#include <string.h>

static usec_t now;
static char last_message[256];
static unsigned messages;

static usec_t fake_now(const struct clock *clock)
{
    (void)clock;
    return now;
}

struct alarm {
    struct timer timer;
    usec_t expected; /* NEVER while it must not fire */
};

static void on_alarm(void *owner)
{
    struct alarm *alarm = owner;
    assert_int_equal(alarm->expected, now);
    alarm->expected = NEVER;
}

static void timers_fire_exactly_when_last_armed(void **state)
{
    (void)state;
    struct clock clock = {.now = fake_now};
    struct alarm alarms[50];
    uint64_t random = 1;
    for (size_t i = 0; i < COUNT_OF(alarms); i++) {
        timer_init(&alarms[i].timer, &clock, on_alarm, &alarms[i]);
        alarms[i].expected = NEVER;
    }
    for (int round = 0; round < 50000; round++) {
        struct alarm *alarm = &alarms[random_between(&random, 0, COUNT_OF(alarms) - 1)];
        alarm->expected =
            random_percent(&random, 20) ? NEVER : now + random_between(&random, 0, 99);
        timer_arm(&alarm->timer, alarm->expected);
        usec_t earliest = NEVER;
        for (size_t i = 0; i < COUNT_OF(alarms); i++)
            earliest = usec_min(earliest, alarms[i].expected);
        assert_int_equal(clock_next(&clock), earliest);
        if (earliest != NEVER && random_percent(&random, 30)) {
            now = earliest;
            clock_run(&clock);
            assert_true(clock_next(&clock) > now);
        }
    }
}

static void do_nothing(void *owner)
{
    (void)owner;
}

/* Whatever time another timer is armed for, before or after the pause, and whether it has run. */
static void only_a_pause_of_the_process_is_a_stall(void **state)
{
    (void)state;
    static const usec_t other_times[] = {0, MINUTE - 5 * SECOND, MINUTE, 2 * MINUTE, NEVER};
    for (size_t i = 0; i < 8 * COUNT_OF(other_times); i++) {
        bool pauses = i & 1;
        bool armed_first = i & 2;
        bool runs = i & 4;
        struct clock clock = {.now = fake_now};
        struct timer poll;
        struct timer other;
        now = MINUTE;
        timer_init(&poll, &clock, do_nothing, NULL);
        timer_init(&other, &clock, do_nothing, NULL);
        timer_arm(&poll, now + SECOND);
        if (armed_first)
            timer_arm(&other, other_times[i / 8]);
        now += pauses ? 10 * SECOND : MILLISECOND;
        timer_arm(&other, other_times[i / 8]);
        if (runs)
            clock_run(&clock);
        assert_int_equal(clock_stalled_since(&clock, MINUTE), pauses);
    }
}

static void keep_message(int priority, const struct log_subject *subject, const char *message)
{
    (void)priority;
    (void)subject;
    text_copy(last_message, sizeof last_message, message);
    messages++;
}

static void a_flood_of_messages_is_cut_and_counted(void **state)
{
    (void)state;
    struct log_limit limit = LOG_LIMIT(3, MINUTE);
    log_set_sink(keep_message);
    for (int i = 0; i < 100; i++)
        log_limited(&limit, SECOND, LOG_ERR, NO_SUBJECT, "again");
    assert_int_equal(messages, 3);
    assert_true(log_limited(&limit, SECOND + MINUTE, LOG_ERR, NO_SUBJECT, "again"));
    assert_string_equal(last_message, "again (97 similar messages left out)");
}

static void text_cannot_act_on_a_terminal_or_forge_a_line(void **state)
{
    (void)state;
    log_set_sink(keep_message);
    log_message(
        LOG_ERR, NO_SUBJECT, "%s",
        "a\033[2J\r\nb \xC2\x9B \xFF \xE2\x80\xAE Str\xC3\xB6me\xC3"); /* NOLINT(misc-misleading-bidirectional)
                                                                        */
    assert_string_equal(last_message, "a?[2J??b ? ? ? Str\xC3\xB6me?");
}

static bool allows(const char *rule, const char *client)
{
    struct network network;
    struct endpoint endpoint;
    assert_null(network_parse(rule, &network));
    assert_true(endpoint_parse(client, 1, &endpoint));
    struct in6_addr address = address_of((struct sockaddr *)&endpoint.address);
    return network_list_contains(&(struct network_list){&network, 1}, &address);
}

static void access_rules_cover_both_families_and_mapped_addresses(void **state)
{
    (void)state;
    assert_true(allows("192.0.2.0/25", "192.0.2.127"));
    assert_false(allows("192.0.2.0/25", "192.0.2.128"));
    assert_true(allows("192.0.2.10", "[::ffff:192.0.2.10]"));
    assert_true(allows("::ffff:192.0.2.0/120", "192.0.2.10"));
    assert_false(allows("192.0.2.10", "[::192.0.2.10]"));
    assert_true(allows("2001:db8::/33", "[2001:db8:7fff::1]"));
    assert_false(allows("2001:db8::/33", "[2001:db8:8000::1]"));
    assert_false(allows("::/0", "192.0.2.1"));
    assert_false(allows("0.0.0.0/0", "[2001:db8::1]"));

    static const char *const bad[] = {"",       "host.example", "192.0.2",      "192.0.2.0/33",
                                      "::/129", "192.0.2.0/",   "192.0.2.0/-1", "192.0.2.10/24"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_non_null(network_parse(bad[i], &(struct network){0}));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(timers_fire_exactly_when_last_armed),
        cmocka_unit_test(only_a_pause_of_the_process_is_a_stall),
        cmocka_unit_test(a_flood_of_messages_is_cut_and_counted),
        cmocka_unit_test(text_cannot_act_on_a_terminal_or_forge_a_line),
        cmocka_unit_test(access_rules_cover_both_families_and_mapped_addresses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
