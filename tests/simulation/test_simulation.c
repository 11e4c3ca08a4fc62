/* Takes a seed as its argument. Without one, it shows that each check can fail. */
#include "cmocka_all.h"
#include "simulation.h"

#include <mbgate/base/memory.h>

#include <inttypes.h>
#include <string.h>

#define DAY (24 * 60 * MINUTE)

static uint64_t seed;

static void a_day_of_faults_breaks_no_promise(void **state)
{
    (void)state;
    struct simulation *result = simulate(seed, DAY);
    print_message("# seed %" PRIu64 ": %lu mishaps, %lu reloads, %lu good values, %lu stale reads, "
                  "%lu good and %lu failed writes\n",
                  seed, result->mishaps, result->reloads, result->good_values, result->stale_reads,
                  result->good_writes, result->failed_writes);
    if (result->violation[0])
        fail_msg("seed %" PRIu64 ": %s", seed, result->violation);
    /* A run in which little happened would prove little. */
    assert_true(result->mishaps > 5000 && result->reloads > 200);
    assert_true(result->good_values > 500000 && result->stale_reads > 2000);
    assert_true(result->good_writes > 5000 && result->failed_writes > 2000);
    assert_true(result->routed_values > 20000 && result->stops > 200 && result->losses > 200 &&
                result->faults > 500);
    assert_true(result->mapped_values > 100000 && result->merges > 200);
    assert_true(result->first_stops > 500 && result->unanswered_stops > 20);
    free(result);
}

static void each_sabotage_is_caught(void **state)
{
    (void)state;
    static const char *const findings[] = {
        [NO_LATE_REPLY_GUARD] = "which the device did not hold that recently",
        [NO_STALENESS_CHECK] = "which the device did not hold that recently",
        [DRIVERS_FORGET] = "a confirmed stop of the chiller was undone",
        [SILENCE_IS_BUSY] = "yet was sent",
        [NO_DEADLINE] = "after its deadline",
        [FAILSAFE_DEAF] = "while it was fed",
        [FAILSAFE_PRETENDS] = "finished without its action",
        [RELOAD_REARMS] = "for one loss",
        [MAP_STANDS_STILL] = "the map served",
        [MASK_KEEPS_NOTHING] = "kept bits",
        [RELOAD_FORGETS_ALARMS] = "the alarm count disagree",
        [STOP_QUEUES] = "went ahead of a stop",
        [STOP_AGES_IN_TURN] = "got 06",
        [START_IS_UNDATED] = "an older start followed a stop",
        [STOP_IS_SENT_ONCE] = "was not repeated",
        [TRIP_HOLDS_NOTHING] = "undid an action",
    };
    for (sabotage = NO_SABOTAGE + 1; sabotage < COUNT_OF(findings); sabotage++) {
        sought_finding = findings[sabotage];
        struct simulation *result = simulate(1, DAY);
        print_message("# caught %s\n", result->violation);
        assert_non_null(strstr(result->violation, findings[sabotage]));
        free(result);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest day[] = {cmocka_unit_test(a_day_of_faults_breaks_no_promise)};
    const struct CMUnitTest sabotages[] = {cmocka_unit_test(each_sabotage_is_caught)};
    if (argc < 2)
        return cmocka_run_group_tests(sabotages, NULL, NULL);
    seed = strtoull(argv[1], NULL, 10);
    return cmocka_run_group_tests(day, NULL, NULL);
}
