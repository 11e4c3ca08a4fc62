/* Polling that follows the clients, in virtual time. Ages are multiples of one exchange. */
#include "fixture.h"
#include "random.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>

#define EXCHANGE 37190.0 /* ten registers of a PAC46 at 19200 baud */
#define WATCHED 0x100
#define OTHER 0x10A
#define SCANNERS_MAX 17

static struct scanner {
    struct client *client;
    struct timer timer;
    unsigned first_unit, last_unit, count, scans;
    usec_t period, jitter, grid;
    double ages;
} scanners[SCANNERS_MAX];
static size_t scanner_count;
static uint64_t random_state;

static struct polls {
    unsigned count;
    usec_t last, shortest, longest;
} watched[3], other[3];

static void count_poll(struct slave *slave, const struct request *request, const struct pdu *reply)
{
    (void)reply;
    unsigned address = request->span.address;
    struct polls *polls = address == WATCHED ? &watched[slave->unit - 1]
                          : address == OTHER ? &other[slave->unit - 1]
                                             : NULL;
    if (!polls)
        return;
    if (polls->count++) {
        polls->shortest = usec_min(polls->shortest, world->now - polls->last);
        polls->longest = usec_max(polls->longest, world->now - polls->last);
    }
    polls->last = world->now;
}

static void scan(void *owner)
{
    struct scanner *scanner = owner;
    for (unsigned unit = scanner->first_unit; unit <= scanner->last_unit; unit++) {
        client_start_read(scanner->client, unit, span_of(SPACE_HOLDING, WATCHED, scanner->count));
        assert_int_equal(scanner->client->outcome, 0);
        usec_t stamp = get_be16(scanner->client->reply.bytes + 2);
        scanner->ages += (double)((world->now / STAMP_UNIT - stamp) % STAMP_RANGE * STAMP_UNIT);
        scanner->scans++;
    }
    scanner->grid += scanner->period;
    timer_arm(&scanner->timer, scanner->grid + random_between(&random_state, (int)-scanner->jitter,
                                                              (int)scanner->jitter));
}

static struct scanner *add_scanner(unsigned first_unit, unsigned last_unit, usec_t period_ms,
                                   usec_t jitter_ms)
{
    struct scanner *scanner = &scanners[scanner_count++];
    *scanner = (struct scanner){
        client_create(world), .first_unit = first_unit,          .last_unit = last_unit,
        .count = 10,          .period = period_ms * MILLISECOND, .jitter = jitter_ms * MILLISECOND};
    scanner->grid = world->now + random_between(&random_state, 0, (int)scanner->period);
    timer_init(&scanner->timer, &world->clock, scan, scanner);
    timer_arm(&scanner->timer, scanner->grid);
    return scanner;
}

static void stop_scanners(void)
{
    while (scanner_count) {
        timer_cancel(&scanners[--scanner_count].timer);
        client_destroy(scanners[scanner_count].client);
    }
}

static void start_heaters(unsigned count, const char *keys)
{
    char config[1024] =
        "lines=({name=\"l\"; serial=\"/virtual/1\"; baud=19200; format=\"8N1\";}); devices=(";
    for (unsigned n = 1; n <= count; n++)
        text_append(config, sizeof config,
                    "{name=\"h%u\"; driver=\"shimaden-pac46\"; line=\"l\"; address=%u; block=%u; "
                    "unit=1%u; options={rated_current=100;}; %s},",
                    n, n, n, n, keys);
    text_append(config, sizeof config, ");");
    stop_scanners();
    fixture_tear_down(NULL);
    world = world_create(config);
    client = client_create(world);
    for (unsigned i = 0; i < count; i++) {
        world->wires[0].slaves[i].observe = count_poll;
        model_control(world->wires[0].slaves[i].model, "stamp", WATCHED);
    }
    world_run(world, 2150 * MILLISECOND);
}

static void measure(usec_t settling, usec_t duration)
{
    world_run(world, settling);
    for (size_t i = 0; i < COUNT_OF(watched); i++)
        watched[i] = other[i] = (struct polls){.shortest = NEVER};
    for (size_t i = 0; i < scanner_count; i++)
        scanners[i].ages = scanners[i].scans = 0;
    world_run(world, duration);
}

static double mean_age(const struct scanner *scanner)
{
    return scanner->ages / scanner->scans / EXCHANGE;
}

static void assert_at_most(double value, double most)
{
    if (!(value <= most))
        fail_msg("%.3f is more than %.3f", value, most);
}

static void assert_others_keep_their_interval(unsigned devices, usec_t duration)
{
    for (unsigned i = 0; i < devices; i++) {
        assert_in_range(other[i].count, 97 * duration / SECOND / 100, duration / SECOND + 1);
        assert_at_most((double)other[i].longest / SECOND, 1.3);
    }
}

static void a_steady_client_gets_a_poll_just_before_each_scan(void **state)
{
    (void)state;
    static const usec_t periods[] = {100, 130, 250, 333, 700, 1000, 1020};
    for (size_t i = 0; i < 5 * COUNT_OF(periods); i++) {
        start_heaters(1, "");
        const struct scanner *scanner = add_scanner(11, 11, periods[i / 5], 5);
        measure(4 * scanner->period, 2 * MINUTE);
        assert_at_most(mean_age(scanner), 1.5);
        assert_at_most(watched[0].count, 1.05 * scanner->scans);
        assert_others_keep_their_interval(1, 2 * MINUTE);
    }
    stop_scanners();
}

static void a_slow_client_is_met_too_and_the_interval_still_holds(void **state)
{
    (void)state;
    for (usec_t period = 1500; period < 20000; period *= 3) {
        start_heaters(1, "");
        const struct scanner *scanner = add_scanner(11, 11, period, 5);
        measure(4 * scanner->period, 5 * MINUTE);
        assert_at_most(mean_age(scanner), 1.7);
        assert_at_most((double)watched[0].longest, 1.3 * SECOND);
    }
    stop_scanners();
}

static void many_clients_or_an_unsteady_one_get_the_spare_time(void **state)
{
    (void)state;
    for (int round = 0; round < 10; round++) {
        bool crowd = round % 2;
        double sum = 0;
        start_heaters(1, "");
        for (int i = 0; i < (crowd ? 16 : 1); i++)
            add_scanner(11, 11, 250, crowd ? 1 : 120);
        measure(3 * SECOND, MINUTE);
        for (size_t i = 0; i < scanner_count; i++)
            sum += mean_age(&scanners[i]);
        assert_at_most(sum / (double)scanner_count, crowd ? 2.2 : 3);
        assert_true(watched[0].shortest >= 50 * MILLISECOND);
        assert_others_keep_their_interval(1, MINUTE);
    }
    stop_scanners();
}

static void devices_on_one_line_take_turns_before_a_scan(void **state)
{
    (void)state;
    for (int round = 0; round < 20; round++) {
        double sum = 0;
        start_heaters(3, "");
        for (unsigned unit = 11; unit <= (round % 2 ? 13 : 11); unit++)
            add_scanner(unit, round % 2 ? unit : 13, 250, 2);
        measure(5 * SECOND, MINUTE);
        for (size_t i = 0; i < scanner_count; i++)
            sum += mean_age(&scanners[i]);
        assert_at_most(sum / (double)scanner_count, 3);
        assert_others_keep_their_interval(3, MINUTE);
    }
    stop_scanners();
}

static void it_follows_a_client_that_drifts_pauses_and_changes_its_rate(void **state)
{
    (void)state;
    start_heaters(1, "");
    struct scanner *scanner = add_scanner(11, 11, 500, 2);
    measure(3 * SECOND, 0);
    for (int step = 0; step < 100; step++) {
        scanner->period += step < 50 ? 500 : -500;
        world_run(world, SECOND);
    }
    assert_at_most(mean_age(scanner), 1.5);
    static const usec_t periods[] = {200, 400, 900, 150, 300, 600};
    for (size_t i = 0; i < COUNT_OF(periods); i++) {
        scanner->period = periods[i] * MILLISECOND;
        measure(8 * scanner->period, 20 * SECOND);
        assert_at_most(mean_age(scanner), 1.6);
        scanner->grid += random_between(&random_state, 50, 8000) * MILLISECOND;
        measure(scanner->grid - world->now + 3 * scanner->period, 20 * SECOND);
        assert_at_most(mean_age(scanner), 1.6);
        assert_at_most(watched[0].count, 1.2 * scanner->scans);
    }
    stop_scanners();
}

static void when_clients_stop_the_line_is_soon_at_its_idle_load(void **state)
{
    (void)state;
    for (usec_t period = 1; period <= 1000; period *= 10) {
        start_heaters(1, "");
        add_scanner(11, 11, period, 0);
        world_run(world, 10 * SECOND);
        stop_scanners();
        measure(4 * SECOND, MINUTE);
        assert_in_range(watched[0].count, 59, 61);
    }
}

static void a_greedy_client_takes_no_freshness_from_a_neighbours(void **state)
{
    (void)state;
    static const usec_t greeds[] = {1, 30, 55, 100};
    for (size_t i = 0; i < COUNT_OF(greeds); i++) {
        start_heaters(2, "");
        const struct scanner *modest = add_scanner(11, 11, 250, 2);
        add_scanner(12, 12, greeds[i], 0)->count = 28;
        measure(3 * SECOND, MINUTE);
        assert_at_most(mean_age(modest), 1.5);
        assert_true(watched[1].count > 2 * 60);
        assert_at_most((double)other[0].longest, 1.4 * SECOND);
    }
    stop_scanners();
}

static void where_the_file_sets_poll_ms_only_the_timing_moves(void **state)
{
    (void)state;
    static const usec_t periods[] = {10, 100, 250, 500, 700, 1000, 2000};
    for (size_t i = 0; i < 3 * COUNT_OF(periods); i++) {
        start_heaters(1, "poll_ms=500;");
        struct scanner *scanner = add_scanner(11, 11, periods[i / 3], 2);
        measure(40 * SECOND, 2 * MINUTE);
        assert_in_range(watched[0].count, 238, 242);
        assert_true(watched[0].shortest >= 400 * MILLISECOND);
        assert_true(watched[0].longest <= 650 * MILLISECOND);
        if (scanner->period % (500 * MILLISECOND) == 0)
            assert_at_most(mean_age(scanner), 1.5);
    }
    stop_scanners();
}

static void fastest_poll_ms_bounds_it(void **state)
{
    (void)state;
    for (usec_t period = 1; period <= 1000; period *= 10) {
        start_heaters(1, "poll_ms=2000; fastest_poll_ms=300;");
        add_scanner(11, 11, period, 0);
        measure(3 * SECOND, MINUTE);
        assert_true(watched[0].shortest >= 300 * MILLISECOND);
        assert_true(watched[0].count >= (period < 1000 ? 140 : 60));
    }
    stop_scanners();
}

static void reads_of_the_table_are_demand_and_samples_are_not(void **state)
{
    (void)state;
    start_heaters(1, "");
    struct device *device = plant_device(world->plant, 0);
    for (int table = 0; table <= 1; table++) {
        measure(0, 0);
        for (int i = 0; i < 100; i++) {
            if (table)
                client_get(client, "h1.output_current");
            else
                device_sample(device, find_tag(world, "h1.output_current").point);
            world_run(world, 200 * MILLISECOND);
        }
        assert_in_range(watched[0].count, table ? 95 : 19, table ? 102 : 21);
        assert_in_range(other[0].count, 19, 21);
    }
}

static void a_write_goes_next_whatever_the_demand(void **state)
{
    (void)state;
    start_heaters(2, "");
    add_scanner(11, 11, 100, 0);
    add_scanner(12, 12, 1, 0);
    for (int i = 0; i < 50; i++) {
        world_run(world, random_between(&random_state, 100, 300) * MILLISECOND);
        usec_t asked_at = world->now;
        assert_int_equal(client_set(client, "h1.power_override", i), 0);
        assert_at_most((double)(world->now - asked_at), 131 * MILLISECOND);
    }
    stop_scanners();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(a_steady_client_gets_a_poll_just_before_each_scan),
        WORLD_TEST(a_slow_client_is_met_too_and_the_interval_still_holds),
        WORLD_TEST(many_clients_or_an_unsteady_one_get_the_spare_time),
        WORLD_TEST(devices_on_one_line_take_turns_before_a_scan),
        WORLD_TEST(it_follows_a_client_that_drifts_pauses_and_changes_its_rate),
        WORLD_TEST(when_clients_stop_the_line_is_soon_at_its_idle_load),
        WORLD_TEST(a_greedy_client_takes_no_freshness_from_a_neighbours),
        WORLD_TEST(where_the_file_sets_poll_ms_only_the_timing_moves),
        WORLD_TEST(fastest_poll_ms_bounds_it),
        WORLD_TEST(reads_of_the_table_are_demand_and_samples_are_not),
        WORLD_TEST(a_write_goes_next_whatever_the_demand),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
