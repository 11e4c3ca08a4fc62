/*
 * Takes a seed as its argument. Without one, it shows that the simulation can
 * fail: the linker routes three of the gateway's functions through the wrappers below.
 */
#include "cmocka_all.h"
#include "simulation.h"

#include <inttypes.h>
#include <string.h>

#define DAY (24 * 60 * MINUTE)

static uint64_t seed;
static bool without_late_reply_guard, without_staleness_check;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
typedef bool needs_probe_fn(struct line *line, uint8_t unit, const struct pdu *request);
typedef void attach_fn(struct work *work, const struct work_type *type, struct station *station);
typedef enum quality quality_fn(const struct cache *cache, const struct cell *cell, usec_t now);
needs_probe_fn __real_line_needs_probe, __wrap_line_needs_probe;
attach_fn __real_work_attach, __wrap_work_attach;
quality_fn __real_cell_quality, __wrap_cell_quality;

bool __wrap_line_needs_probe(struct line *line, uint8_t unit, const struct pdu *request)
{
    return !without_late_reply_guard && __real_line_needs_probe(line, unit, request);
}

/* Repeats the request that failed, as a simple master would. */
static bool probe_with_same_request(struct work *work, struct pdu *probe)
{
    (void)work;
    (void)probe;
    return true;
}

void __wrap_work_attach(struct work *work, const struct work_type *type, struct station *station)
{
    static struct work_type unguarded;
    if (without_late_reply_guard && type->find_probe) {
        unguarded = *type;
        unguarded.find_probe = probe_with_same_request;
        type = &unguarded;
    }
    __real_work_attach(work, type, station);
}

enum quality __wrap_cell_quality(const struct cache *cache, const struct cell *cell, usec_t now)
{
    return __real_cell_quality(cache, cell, without_staleness_check ? cell->read_at : now);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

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
    free(result);
}

static void assert_caught(bool *sabotage)
{
    *sabotage = true;
    struct simulation *result = simulate(1, DAY);
    *sabotage = false;
    print_message("# caught %s\n", result->violation);
    assert_non_null(strstr(result->violation, "which the device did not hold that recently"));
    free(result);
}

static void a_broken_late_reply_guard_is_caught(void **state)
{
    (void)state;
    assert_caught(&without_late_reply_guard);
}

static void a_broken_staleness_check_is_caught(void **state)
{
    (void)state;
    assert_caught(&without_staleness_check);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest day[] = {cmocka_unit_test(a_day_of_faults_breaks_no_promise)};
    const struct CMUnitTest sabotage[] = {
        cmocka_unit_test(a_broken_late_reply_guard_is_caught),
        cmocka_unit_test(a_broken_staleness_check_is_caught),
    };
    if (argc < 2)
        return cmocka_run_group_tests(sabotage, NULL, NULL);
    seed = strtoull(argv[1], NULL, 10);
    return cmocka_run_group_tests(day, NULL, NULL);
}
