/* Whose reply it is, on a whole plant: beside another master, and after a lost reply. */
#include "../../../src/lib/master/line/reply_guard.h"
#include "fixture.h"

#include <mbgate/base/memory.h>

#include <string.h>

#define SERIAL "serial=\"/virtual/1\"; baud=19200; format=\"8N1\";"
#define SCATTERED "a,0300h,rw\nb,0302h,rw\nc,0304h,rw\n"
#define SLAVE_MS 45

static const struct line_status *the_line(void)
{
    return line_status(plant_line(world->plant, 0));
}

static struct {
    struct timer timer;
    struct span span;
    usec_t period;
} other;

static void on_other_master(void *owner)
{
    (void)owner;
    wire_read_as_other_master(world_slave(world, "m"), other.span, SLAVE_MS);
    timer_arm(&other.timer, world->now + other.period);
}

/* Returns in how many of 1000 looks all values were good. None may be wrong. */
static unsigned watch_beside_other_master(const char *line, unsigned count, int period_ms,
                                          bool deaf)
{
    fixture_start_generic(line, SCATTERED, "poll_ms=300;");
    poke("m", SPACE_HOLDING, 0x10B, 999);
    stage("m", MISHAP_LATE, SLAVE_MS, -1, NULL);
    world_slave(world, "m")->deaf_while_busy = deaf;
    other.span = span_of(SPACE_HOLDING, 0x10B, count);
    other.period = period_ms * MILLISECOND;
    timer_init(&other.timer, &world->clock, on_other_master, NULL);
    on_other_master(NULL);
    unsigned good = fixture_watch_generic(20 * SECOND);
    timer_cancel(&other.timer);
    assert_int_equal(world_log_count(world, "another master is on it,"), 1);
    assert_true(the_line()->other_master);
    return good;
}

static void another_masters_values_are_never_served(void **state)
{
    (void)state;
    static const char *const lines[] = {SERIAL, SERIAL "framing=\"ascii\";"};
    for (int i = 0; i < 4; i++)
        for (int period_ms = 80; period_ms < 400; period_ms += 50)
            watch_beside_other_master(lines[i % 2], 1, period_ms, i / 2);
}

static void values_that_can_be_told_apart_are_still_served(void **state)
{
    (void)state;
    assert_in_range(watch_beside_other_master(SERIAL, 5, 230, true), 900, 1000);
    assert_in_range(watch_beside_other_master(SERIAL, 1, 230, true), 800, 1000);
    world_run(world, 2 * MINUTE);
    assert_false(the_line()->other_master);
    assert_state("m", DEVICE_ONLINE);
}

static struct mishap crossed_by_other_master(struct slave *slave, const struct request *request)
{
    if (request->span.count == 1)
        wire_read_as_other_master(slave, span_of(SPACE_HOLDING, 0x10B, 1), 0);
    return (struct mishap){request->span.count == 1 ? MISHAP_DEAF : MISHAP_NONE};
}

static void the_rest_go_stale_with_that_cause(void **state)
{
    (void)state;
    fixture_start_generic(SERIAL, SCATTERED, "");
    world_run(world, 2 * SECOND);
    world_slave(world, "m")->decide = crossed_by_other_master;
    fixture_watch_generic(30 * SECOND);
    assert_int_equal(fixture_watch_generic(10 * SECOND), 0);
    assert_non_null(strstr(world_status(world, "m")->cause, "another master"));
    assert_true(the_line()->results[RESULT_AMBIGUOUS] > 0);
}

/* Each stump lacks one byte, which the other master's request happens to begin with. */
static void the_stump_of_a_reply_does_not_hide_another_masters_request(void **state)
{
    (void)state;
    unsigned stumps = 0;
    for (unsigned i = 0; i < 247 * 8; i++) {
        struct frame frame = {.unit = (uint8_t)(1 + i / 8)};
        uint8_t bytes[FRAME_MAX];
        frame.pdu.length = (uint16_t)pdu_put_exception(frame.pdu.bytes, 3 + i % 2, 1 + i / 2 % 4);
        size_t stump = frame_encode(FRAMING_RTU, &frame, bytes) - 1;
        if (bytes[stump] != 1)
            continue;
        stumps++;
        fixture_start_generic(SERIAL, SCATTERED, "");
        poke("m", SPACE_HOLDING, 0x10B, 999);
        world_run(world, 2500 * MILLISECOND);
        struct transport *end = world->wires->open_end;
        end->events->received(end->owner, bytes, stump);
        world_slave(world, "m")->decide = crossed_by_other_master;
        fixture_watch_generic(3 * SECOND);
    }
    assert_true(stumps > 0);
}

static void echoes_and_late_replies_are_not_taken_for_another_master(void **state)
{
    (void)state;
    for (enum mishap_kind kind = MISHAP_NONE; kind < MISHAP_KIND_COUNT; kind++) {
        for (int declared = 0; declared <= 1; declared++) {
            fixture_start_generic(declared ? SERIAL "echo=true;" : SERIAL, SCATTERED,
                                  "timeout_ms=200;");
            world->wires[0].echoes = true;
            for (int round = 0; round < 4; round++) {
                stage("m", kind, kind == MISHAP_LATE ? 300 : 4, 2,
                      round % 2 ? request_writes : NULL);
                fixture_watch_generic(2 * SECOND);
                client_set(client, "m.a", 111);
            }
            assert_true(fixture_watch_generic(15 * SECOND) > 0);
            assert_int_equal(the_line()->foreign_requests, 0);
        }
    }
}

static void late_bits_that_look_like_a_request_accuse_nobody(void **state)
{
    (void)state;
    for (enum space space = SPACE_COIL; space <= SPACE_DISCRETE; space++) {
        for (unsigned count = 1; count <= 32; count++) {
            struct reply_guard guard = {0};
            struct exchange exchange = {.timeout = SECOND};
            pdu_build_read(&exchange.request, span_of(space, 0, count));
            guard_sent(&guard, &exchange, false, 0);
            guard_timed_out(&guard);
            struct pdu heard = {5, {(uint8_t)space, 3, 0, 0, 1}};
            assert_int_equal(guard_overheard(&guard, &heard, SECOND), count < 17 || count > 24);
            assert_true(guard_blocks(&guard, &exchange.request, SECOND));
        }
    }
}

static unsigned served_count;

static bool is_not_served(const struct request *request)
{
    return !request->writes && (request->function != 3 || request->span.count != served_count);
}

static void a_routed_slave_that_refuses_probes_is_served_again_at_once(void **state)
{
    (void)state;
    static const struct {
        struct mishap to_probes;
        usec_t bound;
    } slaves[] = {{{MISHAP_EXCEPTION, 1}, 200 * MILLISECOND},
                  {{MISHAP_EXCEPTION, 2}, 200 * MILLISECOND},
                  {{MISHAP_EXCEPTION, 3}, 200 * MILLISECOND},
                  {{MISHAP_EXCEPTION, 4}, 200 * MILLISECOND},
                  {{MISHAP_DEAF}, 4500 * MILLISECOND}};
    served_count = 10;
    for (size_t i = 0; i < COUNT_OF(slaves); i++) {
        fixture_tear_down(NULL);
        world = world_create("lines=({name=\"l\"; " SERIAL "}); routes=({unit=20; line=\"l\";});");
        client = client_create(world);
        stage("unit20", MISHAP_MUTE, 0, 1, NULL);
        client_start_read(client, 20, span_of(SPACE_HOLDING, 0x100, 10));
        assert_int_equal(client_finish(client), EXCEPTION_NO_ANSWER);
        stage("unit20", slaves[i].to_probes.kind, slaves[i].to_probes.amount, -1, is_not_served);
        usec_t lost_at = world->now;
        do {
            world_run(world, 10 * MILLISECOND);
            client_start_read(client, 20, span_of(SPACE_HOLDING, 0x100, 10));
        } while (client_finish(client) && world->now - lost_at < MINUTE);
        assert_in_range(world->now - lost_at, 0, slaves[i].bound);
    }
}

static void a_device_of_one_register_is_read_again_at_once(void **state)
{
    (void)state;
    served_count = 1;
    fixture_start_generic(SERIAL, "a,0300h,rw\n", "");
    world_run(world, 1500 * MILLISECOND);
    stage("m", MISHAP_MUTE, 0, 1, NULL);
    while (world_status(world, "m")->failures == 0)
        world_step(world, NEVER);
    stage("m", MISHAP_EXCEPTION, 2, -1, is_not_served);
    poke("m", SPACE_HOLDING, 0x300, 5);
    world_run(world, 300 * MILLISECOND);
    assert_true(client_get(client, "m.a") == 5);
}

static void a_bit_is_written_soon_after_a_lost_poll(void **state)
{
    (void)state;
    served_count = 1;
    fixture_start_generic(SERIAL, "a,0300h.4,rw\n", "");
    world_run(world, 1500 * MILLISECOND);
    unsigned requests = world_slave(world, "m")->requests;
    stage("m", MISHAP_MUTE, 0, 1, NULL);
    while (world_slave(world, "m")->requests == requests)
        world_step(world, NEVER);
    stage("m", MISHAP_EXCEPTION, 2, -1, is_not_served);
    usec_t asked_at = world->now;
    assert_int_equal(client_set(client, "m.a", 1), 0);
    assert_in_range(world->now - asked_at, 0, 1500 * MILLISECOND);
    assert_writes("m", "6:768=127");
}

static void data_that_looks_like_a_frame_does_not_hide_a_bad_checksum(void **state)
{
    (void)state;
    static const uint8_t inner[][5] = {{0xFF, 0xFF, 0, 0, 0}, {0x02, 0x83, 0x02, 0x30, 0xF1}};
    for (size_t i = 0; i < COUNT_OF(inner); i++) {
        struct frame request = {.unit = 1};
        struct frame reply = {.unit = 1, .pdu = {10, {3, 8}}};
        uint8_t bytes[FRAME_MAX];
        assert_int_equal(rtu_crc(inner[i], 5), 0);
        pdu_build_read(&request.pdu, span_of(SPACE_HOLDING, 0, 4));
        memcpy(reply.pdu.bytes + 3, inner[i], 5);
        size_t length = frame_encode(FRAMING_RTU, &reply, bytes);
        bytes[length - 1] ^= 1;
        assert_int_equal(
            frame_find_reply(FRAMING_RTU, 0, &request, bytes, length, &reply.pdu).result,
            RESULT_BAD_CHECKSUM);
    }
}

static void a_request_inside_the_data_of_a_write_is_not_carried_out(void **state)
{
    (void)state;
    struct frame inner = {.unit = 1, .pdu = {5, {6, 0, 1, 0, 1}}};
    struct frame outer = {.unit = 1, .pdu = {26, {16, 0, 0, 0, 10, 20}}};
    uint8_t bytes[2 * FRAME_MAX];
    size_t inner_size = frame_encode(FRAMING_RTU, &inner, bytes);
    memcpy(outer.pdu.bytes + 8, bytes, inner_size);
    size_t size = frame_encode(FRAMING_RTU, &outer, bytes);
    size_t start;
    for (size_t length = 1; length < size; length++) {
        assert_int_equal(rtu_find_request(bytes, length, length - 1, &start), 0);
        assert_int_equal(rtu_find_request(bytes, length, 0, &start), 0);
    }
    assert_int_equal(rtu_find_request(bytes, size, size - 1, &start), size);
    /* Nor later, when the write turns out damaged: by then it could be of any age. */
    bytes[size - 1] ^= 1;
    assert_int_equal(rtu_find_request(bytes, size, size - 1, &start), 0);
    /* A client that gives up a write and asks anew is served. */
    frame_encode(FRAMING_RTU, &inner, bytes + 8);
    assert_int_equal(rtu_find_request(bytes, 8 + inner_size, 8, &start), inner_size);
    assert_int_equal(start, 8);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(another_masters_values_are_never_served),
        WORLD_TEST(values_that_can_be_told_apart_are_still_served),
        WORLD_TEST(the_rest_go_stale_with_that_cause),
        WORLD_TEST(the_stump_of_a_reply_does_not_hide_another_masters_request),
        WORLD_TEST(echoes_and_late_replies_are_not_taken_for_another_master),
        WORLD_TEST(late_bits_that_look_like_a_request_accuse_nobody),
        WORLD_TEST(a_routed_slave_that_refuses_probes_is_served_again_at_once),
        WORLD_TEST(a_device_of_one_register_is_read_again_at_once),
        WORLD_TEST(a_bit_is_written_soon_after_a_lost_poll),
        cmocka_unit_test(data_that_looks_like_a_frame_does_not_hide_a_bad_checksum),
        cmocka_unit_test(a_request_inside_the_data_of_a_write_is_not_carried_out),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
