#include "cmocka_all.h"

#include <mbgate/base/memory.h>
#include <mbgate/modbus/framing.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static size_t from_hex(const char *text, uint8_t *bytes)
{
    size_t length = 0;
    for (; *text; text += *text == ' ' ? 1 : 2)
        if (*text != ' ')
            bytes[length++] = (uint8_t)strtoul((char[]){text[0], text[1], 0}, NULL, 16);
    return length;
}

static struct frame frame_of(const char *body)
{
    uint8_t bytes[FRAME_MAX] = {0};
    size_t length = from_hex(body, bytes);
    struct frame frame = {.unit = bytes[0], .pdu.length = (uint16_t)(length - 1)};
    memcpy(frame.pdu.bytes, bytes + 1, length - 1);
    return frame;
}

/* The frames that the manuals print, with their CRC and, where given, their LRC. */
static const struct vector {
    const char *body, *crc, *lrc;
} vectors[] = {
    /* SMC, sections 3.10 to 3.13 */
    {"0106004000EA", NULL, "CF"},
    {"010400300010", "F1C9", "BB"},
    {"010600420002", "A81F", "B5"},
    {"0110004000030600EB015D0001", "91AD", "5C"},
    {"011000400003", "81DC", "AC"},
    {"010401000007", "B034", "F3"},
    {"018402", "C2C1", "79"},
    {"010600430001", "B9DE", "B5"},
    {"010400380001", "B007", "C2"},
    {"01040200FA", "3973", "FF"},
    /* Shimaden, section 5-7 */
    {"010301000001", "85F6", NULL},
    /* Sinclair, section 4.5 */
    {"0A010005000A", "AD77", NULL},
    {"0A0102AA02", "E35C", NULL},
    {"0A0F0006000B02FF07", "97A0", NULL},
    {"0A0F0006000B", "F576", NULL},
    {"0A0300010002", "94B0", NULL},
    {"0A0304AA5555AA", "CE14", NULL},
    {"0A100002000306001200230034", "15DF", NULL},
    {"0A1000020003", "20B3", NULL},
    {"0A8303", "70F3", NULL},
    /* Yamato, section 2.9 */
    {"010600000064", "8821", "95"},
    {"010300000003", "05CB", "F9"},
    {"010306028AFFCE0000", "E8A3", "9D"},
};

static void assert_both_ways(enum framing framing, const struct frame *frame, const void *expected,
                             size_t length)
{
    uint8_t encoded[FRAME_MAX];
    struct frame decoded;
    assert_int_equal(frame_encode(framing, frame, encoded), length);
    assert_memory_equal(encoded, expected, length);
    assert_true(frame_decode(framing, expected, length, &decoded));
    assert_int_equal(decoded.unit, frame->unit);
    assert_int_equal(decoded.pdu.length, frame->pdu.length);
    assert_memory_equal(decoded.pdu.bytes, frame->pdu.bytes, frame->pdu.length);
}

static void the_manuals_frames_encode_and_decode(void **state)
{
    (void)state;
    for (const struct vector *vector = vectors; vector < vectors + COUNT_OF(vectors); vector++) {
        struct frame frame = frame_of(vector->body);
        char text[FRAME_MAX];
        uint8_t bytes[FRAME_MAX];
        if (vector->crc) {
            snprintf(text, sizeof text, "%s%s", vector->body, vector->crc);
            assert_both_ways(FRAMING_RTU, &frame, bytes, from_hex(text, bytes));
        }
        if (vector->lrc) {
            snprintf(text, sizeof text, ":%s%s\r\n", vector->body, vector->lrc);
            assert_both_ways(FRAMING_ASCII, &frame, text, strlen(text));
        }
    }
}

static void assert_pdu(const struct pdu *pdu, const char *hex)
{
    uint8_t bytes[FRAME_MAX];
    assert_int_equal(pdu->length, from_hex(hex, bytes));
    assert_memory_equal(pdu->bytes, bytes, pdu->length);
}

static void requests_are_built_as_the_manuals_print_them(void **state)
{
    (void)state;
    static const uint16_t ones[11] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    struct pdu pdu;
    pdu_build_read(&pdu, span_of(SPACE_INPUT, 0x30, 16));
    assert_pdu(&pdu, "04 0030 0010");
    pdu_build_write(&pdu, 6, span_of(SPACE_HOLDING, 0, 1), (uint16_t[]){100});
    assert_pdu(&pdu, "06 0000 0064");
    pdu_build_write(&pdu, 16, span_of(SPACE_HOLDING, 0x40, 3), (uint16_t[]){235, 349, 1});
    assert_pdu(&pdu, "10 0040 0003 06 00EB 015D 0001");
    pdu_build_write(&pdu, 15, span_of(SPACE_COIL, 6, 11), ones);
    assert_pdu(&pdu, "0F 0006 000B 02 FF07");
    pdu_build_write(&pdu, 5, span_of(SPACE_COIL, 6, 1), ones);
    assert_pdu(&pdu, "05 0006 FF00");

    uint16_t coils[10];
    struct frame reply = frame_of("0A 01 02 AA02");
    pdu_reply_values(&reply.pdu, span_of(SPACE_COIL, 5, 10), coils);
    assert_memory_equal(coils, ((uint16_t[]){0, 1, 0, 1, 0, 1, 0, 1, 0, 1}), sizeof coils);
}

static enum result search(enum framing framing, const char *request, const uint8_t *bytes,
                          size_t length)
{
    struct frame asked = frame_of(request);
    struct pdu reply;
    asked.transaction = 0x1234;
    return frame_find_reply(framing, 0, &asked, bytes, length, &reply).result;
}

static enum result search_hex(enum framing framing, const char *request, const char *hex)
{
    uint8_t bytes[2 * FRAME_MAX];
    return search(framing, request, bytes, from_hex(hex, bytes));
}

static void the_amplifiers_fc6_reply_counts_with_a_length_of_6_or_8(void **state)
{
    (void)state;
    assert_int_equal(search_hex(FRAMING_MBAP, "00 06 0002 0103", "1234 0000 0008 00 06 0002 0103"),
                     RESULT_OK);
    assert_int_equal(search_hex(FRAMING_MBAP, "00 06 0002 0103", "1234 0000 0006 00 06 0002 0103"),
                     RESULT_OK);
    assert_int_equal(search_hex(FRAMING_MBAP, "00 06 0002 0103", "1233 0000 0006 00 06 0002 0103"),
                     RESULT_NOISE);
}

static void a_bent_frame_is_taken_only_where_its_values_are_certain(void **state)
{
    (void)state;
    enum {
        T = QUIRK_TRANSACTION_ID,
        U = QUIRK_UNIT_ID,
        L = QUIRK_LENGTH,
        NEVER_TAKEN = 1 << 8
    };
    static const struct {
        const char *input;
        unsigned needs;
    } cases[] = {
        {"1234 0000 0008 01 03 04 11112222 00", 0},       /* padded */
        {"1234 0000 000B 01 03 04 11112222 ABCDABCD", 0}, /* and not with zeros */
        {"1234 0000 0009 01 03 04 11112222", 0},          /* a CRC is counted, not sent */
        {"1234 0000 0006 01 03 04 11112222", 0},          /* the unit id is not counted */
        {"00 1234 0000 0008 01 03 04 11112222", 0},       /* after the last reply's padding */
        {"1234 0000 0700 01 03 04 11112222", L},
        {"1234 0000 0000 01 03 04 11112222", L},
        {"1234 0000 0005 01 03 04 11112222", L},
        {"1234 0000 000C 01 03 04 11112222 0000000000", L},
        {"0000 0000 0007 01 03 04 11112222", T},
        {"00 0000 0000 0008 01 03 04 11112222 00", T},
        {"0000 0000 0005 01 03 02 3333 0000 0000 0007 01 03 04 11112222", T},
        {"1234 0000 0007 FF 03 04 11112222", U},
        {"3412 0000 0700 00 03 04 11112222", T | U | L},
        {"0000 3412 0000 0700 00 03 04 11112222", T | U | L},
        /* A short frame, and what follows it. */
        {"1234 0000 0006 01 03 04 111122 1234 0000 0003 01 84 02", NEVER_TAKEN},
        {"1234 0000 0005 01 03 04 1111 1234 0000 0003 01 84 02", NEVER_TAKEN},
        /* The byte count is what vouches for the data. */
        {"1234 0000 0007 01 03 02 1111 0000", NEVER_TAKEN},
        {"1234 0000 0009 01 03 06 111122223333", NEVER_TAKEN},
        {"1234 0000 0008 01 03 0004 11112222", NEVER_TAKEN},
        {"1234 0000 0007 01 03 05 11112222", NEVER_TAKEN},
        {"1234 0000 0008 01 04 04 11112222 00", NEVER_TAKEN},
        {"1234 0001 0007 01 03 04 11112222", NEVER_TAKEN},
    };
    struct frame asked = frame_of("01 03 0000 0002");
    asked.transaction = 0x1234;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t bytes[FRAME_MAX];
        size_t length = from_hex(cases[i].input, bytes);
        for (unsigned quirks = 0; quirks <= ALL_QUIRKS; quirks++) {
            struct pdu reply;
            struct reply_search found =
                frame_find_reply(FRAMING_MBAP, quirks, &asked, bytes, length, &reply);
            if (result_is_reply(found.result) != !(cases[i].needs & ~quirks))
                fail_msg("%s with quirks %u: %s", cases[i].input, quirks,
                         result_name(found.result));
            if (result_is_reply(found.result)) {
                assert_pdu(&reply, "03 04 11112222");
                assert_true(found.tolerated);
                assert_int_equal(found.quirks, cases[i].needs);
            }
        }
    }
}

static void a_wrong_reply_is_told_by_its_kind(void **state)
{
    (void)state;
    static const struct {
        const char *request, *reply;
        enum result result;
    } cases[] = {
        {"01 03 0100 0001", "01 03 02 07D0", RESULT_OK},
        {"01 03 0100 0001", "01 83 02", RESULT_EXCEPTION},
        {"01 03 0100 0001", "02 03 02 07D0", RESULT_WRONG_UNIT},
        {"01 03 0100 0001", "01 04 02 07D0", RESULT_WRONG_FUNCTION},
        {"01 03 0100 0001", "01 86 02", RESULT_WRONG_FUNCTION},
        {"01 03 0100 0001", "01 03 04 07D0 0000", RESULT_WRONG_LENGTH},
        {"01 06 0300 0001", "01 06 0300 0002", RESULT_WRONG_ECHO},
        {"01 10 0002 0001 02 0005", "01 10 0003 0001", RESULT_WRONG_ECHO},
    };
    for (enum framing framing = FRAMING_RTU; framing <= FRAMING_MBAP; framing++) {
        for (size_t i = 0; i < COUNT_OF(cases); i++) {
            struct frame reply = frame_of(cases[i].reply);
            uint8_t bytes[FRAME_MAX + 4] = {0x00, 0xFF};
            reply.transaction = 0x1234;
            size_t length = 2 + frame_encode(framing, &reply, bytes + 2);
            assert_int_equal(search(framing, cases[i].request, bytes, length + 2), cases[i].result);
            for (size_t cut = 0; cut < length; cut++)
                assert_false(result_is_reply(search(framing, cases[i].request, bytes, cut)));
        }
    }
}

static void no_flipped_bit_gets_through(void **state)
{
    (void)state;
    struct frame reply = frame_of("01 03 04 1234 5678"); /* no letters, whose case is free */
    for (enum framing framing = FRAMING_RTU; framing <= FRAMING_ASCII; framing++) {
        uint8_t bytes[FRAME_MAX];
        size_t length = frame_encode(framing, &reply, bytes);
        for (size_t bit = 0; bit < 8 * length; bit++) {
            bool case_of_letter = framing == FRAMING_ASCII && bytes[bit / 8] >= 'A' && bit % 8 == 5;
            bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
            assert_int_equal(result_is_reply(search(framing, "01 03 0000 0002", bytes, length)),
                             case_of_letter);
            bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
        }
    }
}

static void a_frame_within_the_data_of_an_unfinished_reply_is_not_taken(void **state)
{
    (void)state;
    assert_int_equal(search_hex(FRAMING_RTU, "01 04 0000 0004", "018402C2C1"), RESULT_EXCEPTION);
    assert_int_equal(search_hex(FRAMING_RTU, "01 04 0000 0004", "010408 018402C2C1"),
                     RESULT_WRONG_LENGTH);
}

static void malformed_requests_earn_the_right_exception(void **state)
{
    (void)state;
    static const struct {
        const char *pdu;
        enum exception code;
    } cases[] = {
        {"03 0000 007D", 0},         {"03 0000 007E", 3},
        {"03 0000 0000", 3},         {"01 0000 07D0", 0},
        {"01 0000 07D1", 3},         {"03 FFFF 0001", 0},
        {"03 FFFF 0002", 2},         {"03 0000 00", 3},
        {"03 0000 0001 00", 3},      {"05 0000 FF00", 0},
        {"05 0000 0001", 3},         {"07", 1},
        {"17 0000 0001", 1},         {"00 0000 0001", 1},
        {"10 0000 0001 02", 3},      {"10 0000 0001 04 00000000", 3},
        {"10 0000 0000 00", 3},      {"0F 0000 0009 01 FF", 3},
        {"0F 0000 0009 02 FF01", 0}, {"10 FFFF 0002 04 00000000", 2},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t bytes[FRAME_MAX];
        struct request request;
        assert_int_equal(pdu_parse_request(bytes, from_hex(cases[i].pdu, bytes), &request),
                         cases[i].code);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_manuals_frames_encode_and_decode),
        cmocka_unit_test(requests_are_built_as_the_manuals_print_them),
        cmocka_unit_test(the_amplifiers_fc6_reply_counts_with_a_length_of_6_or_8),
        cmocka_unit_test(a_bent_frame_is_taken_only_where_its_values_are_certain),
        cmocka_unit_test(a_wrong_reply_is_told_by_its_kind),
        cmocka_unit_test(no_flipped_bit_gets_through),
        cmocka_unit_test(a_frame_within_the_data_of_an_unfinished_reply_is_not_taken),
        cmocka_unit_test(malformed_requests_earn_the_right_exception),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
