/*
 * Whose reply is it? Without a transaction id, a reply does not say which request it answers.
 * This state machine decides that for one slave. It does no I/O and reads no clock.
 *
 * INVARIANT. A reply with VERDICT_OURS answers the request that we sent last, provided that:
 *  1. The slave answers each request once at most, and in order. Only the exceptions that mean
 *     "not now" (05, 06, 0A and 0B) may overtake earlier replies.
 *  2. We hear each request of another master whole, and as a request: it is no valid reply to ours,
 *     and no copy of ours while an echo is due. We hear an adapter's echo if it has one. No reply
 *     is owed when the guard begins.
 *  3. A reply comes before GUARD_CAPACITY further requests have gone to the slave, or never.
 *  4. Where probes settle nothing (GUARD_SILENT and GUARD_WAITING), and only there: the slave needs
 *     at most its allowance for each request, and no reply comes later after its request than
 *     LONGEST_BACKLOG or one allowance, whichever is longer.
 * One case is exempt, so that a stop can be repeated at once to a slave that takes only writes.
 * If a slave has never answered a read in time and has ignored a probe, a confirmation may be that
 * of our earlier write with the same function, address, and value or count.
 *
 * METHOD. Each request stays open until a reply shows that the slave is past it. A reply is ours if
 * it fits no other open request. If it fits several, only the oldest of them is surely done. A
 * request whose normal reply would fit an open one is blocked. A probe goes in its place: a read of
 * another length, whose values are not used. Even a refusal of the probe closes the oldest request.
 */
#include "reply_guard.h"

#include <string.h>

/* A slave's allowance for one request is this many timeouts, and never less than the shortest. */
#define ALLOWED_TIMEOUTS 4
#define SHORTEST_ALLOWANCE (4 * SECOND)
#define LONGEST_BACKLOG (10 * SECOND)
/* All exceptions to one function look alike. After so many doubts, probes use another function. */
#define DOUBTS_TO_CHANGE_FUNCTION 2
#define DOUBTS_TO_WAIT 6

static bool is_exception(const struct pdu *pdu)
{
    return pdu->bytes[0] & FC_EXCEPTION_FLAG;
}

static bool may_overtake(const struct pdu *reply)
{
    unsigned code = is_exception(reply) ? reply->bytes[1] : 0;
    return code == MODBUS_EXCEPTION_ACKNOWLEDGE || code == EXCEPTION_BUSY ||
           code == EXCEPTION_NO_PATH || code == EXCEPTION_NO_ANSWER;
}

/* `start` is the start of a normal reply of this length, or of its request. */
static bool has_shape(const struct open_request *open, const uint8_t *start, size_t length)
{
    if (confirmation_length(start[0]))
        return memcmp(open->head, start, sizeof open->head) == 0;
    return open->head[0] == start[0] && (!open->reply_length || open->reply_length == length);
}

static bool fits(const struct open_request *open, const struct pdu *reply)
{
    return is_exception(reply) ? (open->head[0] | FC_EXCEPTION_FLAG) == reply->bytes[0]
                               : has_shape(open, reply->bytes, reply->length);
}

static bool collides(const struct open_request *open, const struct pdu *request)
{
    return has_shape(open, request->bytes, pdu_reply_length(request));
}

/* When a request lapses, by assumption 4. */
static usec_t lapses_at(const struct reply_guard *guard, const struct open_request *request)
{
    usec_t allowance = usec_max(ALLOWED_TIMEOUTS * guard->timeout, SHORTEST_ALLOWANCE);
    usec_t longest = usec_max(LONGEST_BACKLOG, allowance);
    usec_t at = guard->free_at;
    for (size_t i = 0; i < guard->count && guard->open[i].round <= request->round; i++) {
        usec_t sent_at = guard->open[i].sent_at;
        at = usec_min(usec_max(at, sent_at) + allowance, sent_at + longest);
    }
    return at;
}

static bool trusts_time(const struct reply_guard *guard)
{
    return guard->state == GUARD_SILENT || guard->state == GUARD_WAITING;
}

static bool is_exempt(const struct reply_guard *guard, const struct open_request *open)
{
    return guard->state == GUARD_SILENT && !guard->answers_reads && !open->foreign &&
           confirmation_length(open->head[0]);
}

static void close_request(struct reply_guard *guard, size_t index)
{
    guard->count--;
    memmove(&guard->open[index], &guard->open[index + 1],
            (guard->count - index) * sizeof *guard->open);
}

static void add_request(struct reply_guard *guard, const struct pdu *request, bool foreign,
                        bool echo_due, usec_t now)
{
    if (guard->count == GUARD_CAPACITY)
        close_request(guard, 0);
    guard->round += !guard->in_exchange;
    struct open_request *open = &guard->open[guard->count++];
    *open = (struct open_request){now, guard->round, .foreign = foreign, .echo_due = echo_due,
                                  .reply_length = (uint8_t)pdu_reply_length(request)};
    memcpy(open->head, request->bytes, sizeof open->head);
}

/* Closes what the slave must be past, whichever of the open requests this reply answers. */
static void close_answered(struct reply_guard *guard, const struct pdu *reply, usec_t now)
{
    size_t oldest = 0;
    while (oldest < guard->count && !fits(&guard->open[oldest], reply))
        oldest++;
    if (oldest == guard->count)
        return;
    uint32_t round = guard->open[oldest].round;
    bool overtakes = may_overtake(reply);
    bool has_rival = false;
    for (size_t i = oldest + 1; i < guard->count; i++)
        has_rival |= fits(&guard->open[i], reply) && (overtakes || guard->open[i].round == round);
    if (!has_rival)
        close_request(guard, oldest);
    while (!overtakes && guard->count && guard->open[0].round < round)
        close_request(guard, 0);
    guard->free_at = now;
}

static void enter(struct reply_guard *guard, enum guard_state state)
{
    guard->state = guard->count ? state : GUARD_CLEAR;
    if (guard->state == GUARD_CLEAR || guard->state == GUARD_OWED)
        guard->doubts = 0;
}

void guard_sent(struct reply_guard *guard, const struct exchange *exchange, bool echo_due,
                usec_t now)
{
    size_t lapsed = 0;
    while (trusts_time(guard) && lapsed < guard->count &&
           lapses_at(guard, &guard->open[lapsed]) <= now)
        lapsed++;
    if (lapsed)
        guard->free_at = lapses_at(guard, &guard->open[lapsed - 1]);
    while (lapsed-- > 0)
        close_request(guard, 0);
    enter(guard, guard->state);
    guard->in_exchange = false;
    guard->purpose = exchange->purpose;
    guard->timeout = usec_max(guard->count ? guard->timeout : 0, exchange->timeout);
    add_request(guard, &exchange->request, false, echo_due, now);
    guard->in_exchange = true;
}

enum verdict guard_replied(struct reply_guard *guard, const struct pdu *reply, usec_t now)
{
    enum verdict verdict = VERDICT_OURS;
    for (const struct open_request *open = guard->open; open < guard->open + guard->count; open++) {
        if (!fits(open, reply))
            continue;
        if (open->foreign)
            verdict = VERDICT_MAYBE_FOREIGN;
        else if (open->round != guard->round && verdict == VERDICT_OURS &&
                 (is_exception(reply) || !is_exempt(guard, open)))
            verdict = VERDICT_MAYBE_LATE;
    }
    close_answered(guard, reply, now);
    guard->in_exchange = false;
    guard->answers_reads |= function_reads(reply->bytes[0] & ~FC_EXCEPTION_FLAG);
    if (guard->state == GUARD_SILENT && !guard->answers_reads)
        enter(guard, GUARD_SILENT);
    else if (guard->state == GUARD_WAITING || ++guard->doubts >= DOUBTS_TO_WAIT)
        enter(guard, GUARD_WAITING);
    else
        enter(guard, GUARD_DOUBTFUL);
    return verdict;
}

void guard_timed_out(struct reply_guard *guard)
{
    bool answers = guard->state == GUARD_DOUBTFUL || guard->state == GUARD_WAITING;
    guard->in_exchange = false;
    if (guard->purpose == PURPOSE_GUESSED_PROBE)
        enter(guard, answers ? GUARD_WAITING : GUARD_SILENT);
    else
        enter(guard, GUARD_OWED);
}

bool guard_overheard(struct reply_guard *guard, const struct pdu *pdu, usec_t now)
{
    struct request request;
    if (pdu_parse_client_request(pdu->bytes, pdu->length, &request) != EXCEPTION_NONE) {
        close_answered(guard, pdu, now);
        enter(guard, guard->state);
        return false;
    }
    /* A copy of our own request may be an echo, and some writes look like their confirmations. */
    bool surely_foreign = !pdu_confirms_by_echo(pdu);
    for (struct open_request *open = guard->open; open < guard->open + guard->count; open++) {
        /* A late reply with three bytes of bits may look like a request too. */
        surely_foreign &= !(function_reads(pdu->bytes[0]) && pdu->bytes[1] == 3 && fits(open, pdu));
        if (open->foreign || memcmp(open->head, pdu->bytes, sizeof open->head) != 0)
            continue;
        surely_foreign = false;
        if (open->echo_due) {
            open->echo_due = false;
            return false;
        }
    }
    add_request(guard, pdu, true, false, now);
    enter(guard, guard->state == GUARD_CLEAR ? GUARD_OWED : guard->state);
    return surely_foreign;
}

/* The newest open request that blocks this one, or NULL. */
static const struct open_request *blocker(const struct reply_guard *guard,
                                          const struct pdu *request)
{
    for (size_t i = guard->count; i-- > 0;)
        if (collides(&guard->open[i], request) && !is_exempt(guard, &guard->open[i]))
            return &guard->open[i];
    return NULL;
}

bool guard_blocks(const struct reply_guard *guard, const struct pdu *request, usec_t now)
{
    const struct open_request *open = blocker(guard, request);
    return open && !(trusts_time(guard) && lapses_at(guard, open) <= now);
}

usec_t guard_waits_until(const struct reply_guard *guard, const struct pdu *request)
{
    const struct open_request *open = blocker(guard, request);
    return open && guard->state == GUARD_WAITING ? lapses_at(guard, open) : 0;
}

bool guard_probe_would_settle(const struct reply_guard *guard, const struct pdu *probe)
{
    for (size_t i = 0; guard->doubts >= DOUBTS_TO_CHANGE_FUNCTION && i < guard->count; i++)
        if (guard->open[i].head[0] == probe->bytes[0])
            return false;
    return !blocker(guard, probe);
}

/* Two registers come first, because many meters refuse half of a value. */
static void build_probe(struct pdu *probe, enum space space, unsigned address, unsigned variant)
{
    unsigned count = space_has_bits(space) ? 1 + 8 * variant : 1 + (variant ^ 1);
    pdu_build_read(probe,
                   span_of(space, address + count > 0x10000 ? 0x10000 - count : address, count));
}

void guard_guess_probe(const struct reply_guard *guard, struct pdu *request)
{
    static const enum space sibling[] = {
        [SPACE_COIL] = SPACE_DISCRETE,
        [SPACE_DISCRETE] = SPACE_COIL,
        [SPACE_HOLDING] = SPACE_INPUT,
        [SPACE_INPUT] = SPACE_HOLDING,
    };
    struct request asked;
    if (pdu_parse_client_request(request->bytes, request->length, &asked) != EXCEPTION_NONE)
        asked.span = span_of(SPACE_HOLDING, 0, 1);
    /* This ends, because there are more lengths than open requests. */
    unsigned variant = 0;
    do
        build_probe(request, asked.span.space, asked.span.address, variant++);
    while (blocker(guard, request));
    struct pdu other;
    build_probe(&other, sibling[asked.span.space], asked.span.address, 0);
    if (!guard_probe_would_settle(guard, request) && guard_probe_would_settle(guard, &other))
        *request = other;
}
