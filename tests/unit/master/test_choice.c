/* Whose request goes next on a line. */
#include "cmocka_all.h"

#include <mbgate/base/memory.h>
#include <mbgate/master/bus/choice.h>

#define NOW (100 * SECOND)
#define AT(ms) (NOW + (ms)*MILLISECOND)
#define TAKES (40 * MILLISECOND)
#define NOBODY (-1)

// clang-format off
#define WRITE(ms, ...) {BID_WRITE, AT(ms), __VA_ARGS__}
#define READ(ms)       {BID_READ, AT(ms)}
#define AIMED(ms, ...) {BID_AIMED, AT(ms), TAKES, __VA_ARGS__}
#define SPARE(ms)      {BID_SPARE, AT(ms), TAKES}
#define PATIENT(ms)    {BID_POLL, AT(ms), TAKES, 250 * MILLISECOND}
#define POLL(ms, ...)  {BID_POLL, AT(ms), __VA_ARGS__}

static const struct row {
    const char *rule;
    struct fairness fairness;
    struct bid bids[4]; /* up to the first without a time */
    int winner;
    usec_t wake_at; /* 0: not compared */
} rows[] = {
    {"an empty line rests",                  {0}, {{0}}, NOBODY, NEVER},
    {"a poll waits until it is due",         {0}, {POLL(30), POLL(20)}, NOBODY, AT(20)},
    {"the poll that is due first goes",      {0}, {POLL(-1), POLL(-5), POLL(9)}, 1, AT(9)},
    {"a write goes next",                    {0}, {POLL(-900), READ(-900), WRITE(3000)}, 2},
    {"the earliest deadline goes first",     {0}, {WRITE(3000), WRITE(2000)}, 1},
    {"a poll is owed after a write",         {.read_owed = true}, {WRITE(3000), POLL(0)}, 1},
    {"or a client's read",                   {.read_owed = true}, {WRITE(3000), READ(0)}, 1},
    {"but not a poll that is not due",       {.read_owed = true}, {WRITE(3000), POLL(1)}, 0},
    {"nor a try of a dead station",          {.read_owed = true}, {WRITE(3000), POLL(-1, .offline = true)}, 0},
    {"a write under way is not held up",     {.read_owed = true}, {WRITE(3000, .under_way = true), POLL(-1)}, 0},
    {"a client's read goes before a poll",   {0}, {POLL(-900), READ(0)}, 1},
    {"but not twice in a row",               {.client_read_last = true}, {POLL(0), READ(-900)}, 0},
    {"unless no poll is due",                {.client_read_last = true}, {POLL(1), READ(0)}, 1},
    {"the read that waited longest goes",    {0}, {READ(-1), READ(-2)}, 1},
    {"starving polls get their credit back", {.poll_credit = 1}, {WRITE(3000), READ(0), POLL(-2001)}, 2},
    {"and no more",                          {0}, {WRITE(3000), READ(0), POLL(-2001)}, 0},
    {"a dead station does not starve",       {.poll_credit = 1}, {WRITE(3000), POLL(-2001, .offline = true)}, 0},

    {"an aimed poll waits for its moment",   {0}, {AIMED(30)}, NOBODY, AT(30)},
    {"and then goes",                        {0}, {PATIENT(-100), AIMED(0)}, 1},
    {"early enough for those behind it",     {0}, {AIMED(100), AIMED(101), AIMED(102)}, NOBODY, AT(22)},
    {"but no earlier than it may",           {0}, {AIMED(100, .not_before = AT(70)), AIMED(101)}, NOBODY, AT(70)},
    {"a poll that fits goes before it",      {0}, {PATIENT(0), AIMED(41)}, 0},
    {"one that does not fit gives way",      {0}, {PATIENT(-245), AIMED(39)}, NOBODY, AT(5)},
    {"until its patience is spent",          {0}, {PATIENT(-250), AIMED(0)}, 0},
    {"a write goes before an aimed poll",    {0}, {AIMED(0), WRITE(3000)}, 1},
    {"spare time goes round the stations",   {0}, {SPARE(-40), SPARE(-80)}, 1},
    {"and only if no poll is due",           {0}, {SPARE(-900), POLL(0)}, 1},
    {"nor would be kept from its aim",       {0}, {SPARE(-900), AIMED(39)}, NOBODY, AT(39)},
    {"it is not owed after a write",         {.read_owed = true}, {SPARE(-9000), WRITE(3000)}, 1},
};
// clang-format on

static void each_rule_holds(void **state)
{
    (void)state;
    for (const struct row *row = rows; row < rows + COUNT_OF(rows); row++) {
        size_t count = 0;
        while (count < COUNT_OF(row->bids) && row->bids[count].at)
            count++;
        usec_t wake_at = NEVER;
        const struct bid *chosen = choose_turn(row->bids, count, &row->fairness, NOW, &wake_at);
        if ((chosen ? chosen - row->bids : NOBODY) != row->winner ||
            (row->wake_at && wake_at != row->wake_at))
            fail_msg("%s", row->rule);
    }
}

static void turns_are_remembered(void **state)
{
    (void)state;
    struct fairness fairness = {0};
    note_turn(&fairness, &(struct bid){BID_WRITE, .unattended = true}, 30, true);
    assert_false(fairness.read_owed);
    note_turn(&fairness, &(struct bid){BID_WRITE}, 30, true);
    note_turn(&fairness, &(struct bid){BID_READ}, 30, false);
    assert_true(fairness.read_owed && !fairness.client_read_last);
    note_turn(&fairness, &(struct bid){BID_READ}, 30, true);
    assert_true(!fairness.read_owed && fairness.client_read_last);
    note_turn(&fairness, &(struct bid){BID_POLL}, 100, true);
    assert_int_equal(fairness.poll_credit, 20);
    note_turn(&fairness, &(struct bid){BID_POLL}, 100, true);
    assert_int_equal(fairness.poll_credit, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_rule_holds),
        cmocka_unit_test(turns_are_remembered),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
