/* No input can stall a scheduler, so the linker puts a stand-in in place of the plant's verdict. */
#include "systemd.h"

#include <mbgate/base/log.h>
#include <mbgate/config/config.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

static usec_t now;
static const char *stalled_line;
static unsigned feeds, critical_messages;

int count_feeds(int unset_environment, const char *state) __asm__("__wrap_sd_notify");
const char *staged_stall(const struct plant *plant) __asm__("__wrap_plant_stalled_line");

int count_feeds(int unset_environment, const char *state)
{
    (void)unset_environment;
    feeds += strcmp(state, "WATCHDOG=1") == 0;
    return 1;
}

const char *staged_stall(const struct plant *plant)
{
    (void)plant;
    return stalled_line;
}

static void count_critical(int priority, const struct log_subject *subject, const char *message)
{
    (void)message;
    critical_messages += priority == LOG_CRIT && strcmp(subject->line, "bus1") == 0;
}

static usec_t read_clock(const struct clock *clock)
{
    (void)clock;
    return now;
}

static unsigned feeds_in_ten_seconds(struct clock *clock)
{
    feeds = 0;
    for (usec_t end = now + 10 * SECOND; now < end;) {
        now += 100 * MILLISECOND;
        clock_run(clock);
    }
    return feeds;
}

static void a_stalled_scheduler_starves_the_watchdog(void **state)
{
    (void)state;
    setenv("WATCHDOG_USEC", "15000000", true);
    unsetenv("WATCHDOG_PID");
    log_set_sink(count_critical);
    struct clock clock = {.now = read_clock};
    struct report report = {0};
    struct settings *settings = config_parse("empty.conf", "\n", 1, &report);
    struct plant *plant = plant_create(&clock, NULL, NULL);
    plant_apply(plant, settings);
    struct supervision *supervision = supervision_create(plant);
    supervision_ready(supervision, false);

    assert_int_equal(feeds_in_ten_seconds(&clock), 10);
    stalled_line = "bus1";
    assert_int_equal(feeds_in_ten_seconds(&clock), 0);
    assert_int_equal(critical_messages, 1);
    stalled_line = NULL;
    assert_int_equal(feeds_in_ten_seconds(&clock), 10);

    supervision_destroy(supervision);
    plant_destroy(plant);
    settings_release(settings);
    report_release(&report);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_stalled_scheduler_starves_the_watchdog)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
