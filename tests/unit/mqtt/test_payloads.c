/* Bytes on the wire and in the spool, and when a value counts as changed. */
#include "batch.h"
#include "cmocka_all.h"
#include "sparkplug_payload.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

static char name[] = "d.p", nothing[] = "", text[] = "say \"x\"";

static struct reading good(enum type type, double number)
{
    struct reading reading = {0};
    assert_true(value_from_number(type, number, &reading.value));
    return reading;
}

static void expect_bytes(struct change metric, const char *expected, size_t expected_size)
{
    size_t size;
    uint8_t *bytes = payload_pack(&metric, 1, false, 0, NO_SEQUENCE, &size);
    assert_int_equal(size, expected_size);
    assert_memory_equal(bytes, expected, size);
    free(bytes);
}

#define BYTES(literal) (literal), sizeof(literal) - 1

static void a_death_holds_only_its_birth_number_even_if_that_is_zero(void **state)
{
    (void)state;
    expect_bytes((struct change){&bd_seq_metric},
                 BYTES("\x12\x0b\x0a\x05\x62\x64\x53\x65\x71\x20\x04\x58\x00"));
}

static void a_negative_int16_is_extended_to_32_bits(void **state)
{
    (void)state;
    struct mqtt_tag tag = {name, .type = TYPE_I16};
    expect_bytes((struct change){&tag, good(TYPE_I16, -1)},
                 BYTES("\x12\x0b\x0a\x01p\x20\x02\x50\xff\xff\xff\xff\x0f"));
}

static void only_a_true_rebirth_switch_asks_for_a_rebirth(void **state)
{
    (void)state;
    assert_true(command_asks_rebirth(BYTES("\x12\x18\x0a\x14Node Control/Rebirth\x70\x01")));
    assert_false(command_asks_rebirth(BYTES("\x12\x18\x0a\x14Node Control/Rebirth\x70\x00")));
    assert_false(command_asks_rebirth(BYTES("\x12\x17\x0a\x13Node Control/Reboot\x70\x01")));
    assert_false(command_asks_rebirth(BYTES("\x12\x02\x70\x01")));
    assert_false(command_asks_rebirth(BYTES("\x12\x18\x0a\x14Node")));
    assert_false(command_asks_rebirth(NULL, 0));
}

static void a_hosts_state_needs_both_members(void **state)
{
    int online;
    long long time;
    (void)state;
    assert_true(
        host_state_parse(BYTES("{\"timestamp\":1700000000000,\"online\":true}"), &online, &time));
    assert_true(online && time == 1700000000000);
    assert_false(host_state_parse(BYTES("{\"online\":true}"), &online, &time));
    assert_false(host_state_parse(BYTES("{\"online\":1,\"timestamp\":1}"), &online, &time));
    assert_false(host_state_parse(NULL, 0, &online, &time));
}

static bool moves(enum type type, double deadband, struct reading from, struct reading to)
{
    return tag_has_moved(&(struct mqtt_tag){.type = type, .deadband = deadband, .newest = from},
                         &to);
}

static void a_step_of_exactly_the_deadband_counts(void **state)
{
    (void)state;
    for (int tenths = -3000; tenths < 3000; tenths++) {
        struct reading from = good(TYPE_F32, tenths / 10.0);
        assert_true(moves(TYPE_F32, 0.2, from, good(TYPE_F32, (tenths + 2) / 10.0)));
        assert_false(moves(TYPE_F32, 0.2, from, good(TYPE_F32, (tenths + 1) / 10.0)));
    }
    assert_true(moves(TYPE_I16, 2, good(TYPE_I16, -1), good(TYPE_I16, 1)));
    assert_false(moves(TYPE_I64, 3, good(TYPE_I64, -1), good(TYPE_I64, 1)));
    assert_true(moves(TYPE_U64, 1, (struct reading){.value = UINT64_MAX},
                      (struct reading){.value = UINT64_MAX - 1}));
    assert_false(moves(TYPE_U16, 0, good(TYPE_U16, 7), good(TYPE_U16, 7)));
    assert_true(moves(TYPE_U16, 99, good(TYPE_U16, 0), (struct reading){.quality = SAMPLE_STALE}));
}

static void a_batch_keeps_all_of_a_change_and_any_flipped_bit_shows(void **state)
{
    (void)state;
    struct mqtt_tag words = {name, nothing, .type = TYPE_TEXT},
                    number = {name, text, .type = TYPE_I64};
    struct change changes[] = {
        {&words, {1800000000 * SECOND, .text = text}},
        {&number, {5, UINT64_MAX}}, /* the clock was set back */
        {&words, {6, .quality = SAMPLE_ABSENT}},
    };
    struct batch *batch = batch_pack(1, changes, COUNT_OF(changes), (struct time_base){7, -SECOND});
    struct unpacked_batch unpacked;
    assert_true(batch_unpack(batch, &unpacked));
    assert_true(unpacked.count == COUNT_OF(changes) && unpacked.tags.count == 2);
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        const struct reading *before = &changes[i].reading, *after = &unpacked.changes[i].reading;
        assert_true(before->time == after->time && before->value == after->value &&
                    before->quality == after->quality);
        assert_int_equal(changes[i].tag->type, unpacked.changes[i].tag->type);
        assert_string_equal(changes[i].tag->units, unpacked.changes[i].tag->units);
    }
    assert_true(unpacked.base.boot == 7 && unpacked.base.offset == -SECOND);
    assert_string_equal(unpacked.changes[0].reading.text, text);
    batch_release_unpacked(&unpacked);
    for (size_t bit = 0; bit < 8 * batch->size; bit++) {
        batch->bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
        assert_false(batch_unpack(batch, &unpacked));
        batch->bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
    }
    free(batch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_death_holds_only_its_birth_number_even_if_that_is_zero),
        cmocka_unit_test(a_negative_int16_is_extended_to_32_bits),
        cmocka_unit_test(only_a_true_rebirth_switch_asks_for_a_rebirth),
        cmocka_unit_test(a_hosts_state_needs_both_members),
        cmocka_unit_test(a_step_of_exactly_the_deadband_counts),
        cmocka_unit_test(a_batch_keeps_all_of_a_change_and_any_flipped_bit_shows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
