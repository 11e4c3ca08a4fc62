/*
 * Tries every order of events on two slaves' reply guards, up to a number of exchanges. It checks
 * the guard's invariant at each reply, and the time to recover from each state that it reaches.
 * It prints the first history that fails. test_reply_guard.py runs it, also on broken guards.
 */
#include "../../../src/lib/master/line/reply_guard.h"

#include <mbgate/base/memory.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define SLAVES 2
#define EXCHANGES_MAX 8
#define TIMEOUT SECOND
/* The guard's fourth assumption, at this timeout. */
#define ALLOWANCE (4 * SECOND)
#define LONGEST_BACKLOG (10 * SECOND)
#define TABLE_SIZE ((size_t)1 << 22)

/* Two reads of one length, one of another, and two writes. */
static const struct pdu requests[] = {
    {5, {3, 0, 0, 0, 1}}, {5, {6, 0, 0, 0, 1}}, {5, {3, 0, 0, 0, 2}},
    {5, {3, 0, 9, 0, 1}}, {5, {6, 0, 0, 0, 0}},
};
/* The other master's: one of ours, a read of the same length, one of another, and a write. */
static const struct pdu foreign_requests[] = {
    {5, {3, 0, 0, 0, 1}}, {5, {3, 0, 99, 0, 1}}, {5, {3, 0, 99, 0, 2}}, {5, {6, 0, 0, 0, 7}}};

enum answer {
    ANSWER_NORMAL,
    ANSWER_REFUSAL,
    ANSWER_BUSY,
    ANSWER_NOISE
};

/* A request that a slave has taken, and will answer. */
struct owed {
    uint8_t head[5];
    bool is_latest; /* the request that we sent last */
    usec_t sent_at;
};

struct slave {
    struct reply_guard guard;
    struct owed owed[EXCHANGES_MAX + 1];
    size_t owed_count;
    usec_t free_at; /* when it turned to the first of them */
    bool has_answered_a_read;
};

struct world {
    usec_t now;
    bool echoes;
    int exchanges_left, foreign_left, busy_left, pauses_left;
    int talking; /* the slave whose exchange is under way, or -1 */
    uint8_t latest[5];
    bool echo_is_late;
    int echo_slave;
    uint8_t echo[5];
    struct slave slaves[SLAVES];
};

/* The history, from its end. */
struct history {
    const struct history *before;
    const char *what;
    int slave;
    const uint8_t *head;
};

static uint64_t *seen;
static size_t seen_count, replies_accepted, replies_doubted;
static usec_t slowest[2][3]; /* after one lost reply or after anything; by temper */

/* NOLINTBEGIN(misc-no-recursion): the limits on events bound the depth */
static void print_history(const struct history *step)
{
    if (!step)
        return;
    print_history(step->before);
    printf("  slave %d: %s", step->slave, step->what);
    for (size_t i = 0; step->head && i < 5; i++)
        printf(" %02X", step->head[i]);
    printf("\n");
}

static void require(bool holds, const char *claim, const struct history *step)
{
    if (holds)
        return;
    printf("FAILED: %s\n", claim);
    print_history(step);
    exit(1);
}

static uint64_t mix(uint64_t hash, uint64_t value)
{
    hash = (hash ^ value) * 0x9E3779B97F4A7C15U;
    return hash ^ hash >> 29;
}

/* States that differ only in what can no longer matter get one hash, and are explored once. */
struct lens {
    usec_t now;
    bool sees_time, sees_addresses;
};

static uint64_t mix_head(uint64_t hash, const uint8_t *head, struct lens lens)
{
    return mix(hash, head[0] + 256U * head[4] + (lens.sees_addresses ? 65536U * head[2] : 0));
}

static uint64_t mix_age(uint64_t hash, usec_t at, struct lens lens)
{
    return lens.sees_time ? mix(hash, (uint64_t)usec_min(lens.now - at, LONGEST_BACKLOG)) : hash;
}

static uint64_t hash_guard(const struct reply_guard *guard, struct lens lens)
{
    uint64_t hash = mix(mix(1, guard->state + 8 * guard->doubts), guard->answers_reads);
    hash = mix(hash, lens.sees_time + 2 * (guard->in_exchange ? 1 + guard->purpose : 0));
    if (guard->count)
        hash = mix_age(hash, usec_max(guard->free_at, guard->open[0].sent_at), lens);
    for (const struct open_request *open = guard->open; open < guard->open + guard->count; open++) {
        bool crossed = open > guard->open && open->round == open[-1].round;
        bool is_current = guard->in_exchange && open->round == guard->round;
        hash = mix_age(mix_head(hash, open->head, lens), open->sent_at, lens);
        hash = mix(hash, 1U + open->foreign + 2U * open->echo_due + 4U * crossed + 8U * is_current);
    }
    return hash;
}

static bool relies_on_time(const struct reply_guard *guard)
{
    return guard->state == GUARD_SILENT || guard->state == GUARD_WAITING;
}

static uint64_t hash_world(const struct world *world)
{
    uint64_t hash = mix(mix(2, world->echoes), (uint64_t)world->talking);
    hash = mix(mix(mix(hash, world->foreign_left), world->busy_left), world->pauses_left);
    hash = mix(hash, world->exchanges_left == 0);
    for (int index = 0; index < SLAVES; index++) {
        const struct slave *slave = &world->slaves[index];
        bool talks = world->talking == index;
        if (world->exchanges_left == 0 && !talks && world->echo_slave != index)
            continue;
        /* Only the end of an exchange makes a guard rely on time, and only the next one shows it.
         */
        int ends = world->exchanges_left + talks;
        struct lens lens = {world->now,
                            ends >= 2 || (world->exchanges_left && relies_on_time(&slave->guard)),
                            world->echoes};
        hash = mix(mix(hash, hash_guard(&slave->guard, lens)), slave->has_answered_a_read);
        if (talks)
            hash = mix_head(hash, world->latest, lens);
        hash = mix(hash, world->echo_is_late && world->echo_slave == index);
        if (slave->owed_count)
            hash = mix_age(hash, usec_max(slave->free_at, slave->owed[0].sent_at), lens);
        for (const struct owed *owed = slave->owed; owed < slave->owed + slave->owed_count; owed++)
            hash = mix(mix_age(mix_head(hash, owed->head, lens), owed->sent_at, lens),
                       owed->is_latest);
    }
    return hash;
}

/* False if the state has been explored before, with at least as many exchanges to go. */
static bool is_new(uint64_t hash, int exchanges_left)
{
    uint64_t key = hash | 0xF;
    size_t at = (hash >> 4) % TABLE_SIZE;
    while (seen[at] && (seen[at] | 0xF) != key)
        at = (at + 1) % TABLE_SIZE;
    if (seen[at] && (int)(seen[at] & 0xF) >= exchanges_left)
        return false;
    seen_count += !seen[at];
    require(seen_count < TABLE_SIZE - TABLE_SIZE / 8, "the table of states is large enough", NULL);
    seen[at] = key - 0xF + (uint64_t)exchanges_left;
    return true;
}

static struct pdu pdu_of(const uint8_t *head)
{
    struct pdu pdu = {5};
    memcpy(pdu.bytes, head, 5);
    return pdu;
}

static struct pdu reply_to(const uint8_t *head, enum answer answer)
{
    struct pdu reply = pdu_of(head);
    if (answer != ANSWER_NORMAL) {
        reply.length = (uint16_t)pdu_put_exception(
            reply.bytes, head[0], answer == ANSWER_BUSY ? EXCEPTION_BUSY : EXCEPTION_ADDRESS);
    } else if (function_reads(head[0])) {
        reply.length = (uint16_t)pdu_reply_length(&reply);
        reply.bytes[1] = (uint8_t)(reply.length - 2);
    }
    return reply;
}

/* What a healthy slave does with any request but the one that it serves. */
enum temper {
    ANSWERS,
    REFUSES,
    IGNORES
};

/* Asks as the bus does, until the slave's answer counts. Returns when that is. */
static usec_t ask_until_served(struct reply_guard *guard, const struct pdu *request,
                               enum answer answer, enum temper temper, usec_t now)
{
    for (int tries = 0; tries < 100; tries++) {
        struct exchange exchange = {.request = *request, .timeout = TIMEOUT};
        now = usec_max(now, guard_waits_until(guard, request));
        if (guard_blocks(guard, request, now)) {
            guard_guess_probe(guard, &exchange.request);
            exchange.purpose = PURPOSE_GUESSED_PROBE;
        }
        guard_sent(guard, &exchange, false, now);
        bool probes = exchange.purpose != PURPOSE_REQUEST;
        if (probes && temper == IGNORES) {
            guard_timed_out(guard);
            now += TIMEOUT + LINE_DRAIN_TIME;
            continue;
        }
        struct pdu reply = reply_to(exchange.request.bytes, !probes             ? answer
                                                            : temper == REFUSES ? ANSWER_REFUSAL
                                                                                : ANSWER_NORMAL);
        now += 20 * MILLISECOND;
        if (guard_replied(guard, &reply, now) == VERDICT_OURS && !probes)
            return now;
        now += LINE_DRAIN_TIME;
    }
    return NEVER;
}

/* From here on the slave is healthy, and whatever it owed is lost. */
static void check_recovery(const struct reply_guard *start, usec_t now, const struct history *step)
{
    static const usec_t bounds[2][3] = {
        {[ANSWERS] = 100 * MILLISECOND,
         [REFUSES] = 100 * MILLISECOND,
         [IGNORES] = 4300 * MILLISECOND},
        {[ANSWERS] = 11 * SECOND, [REFUSES] = 11 * SECOND, [IGNORES] = 12 * SECOND},
    };
    if (!is_new(hash_guard(start, (struct lens){now, true}), 0))
        return;
    bool worse = start->count > 1 || start->state != GUARD_OWED;
    for (enum temper temper = ANSWERS; temper <= IGNORES; temper++) {
        for (size_t i = 0; i < COUNT_OF(requests); i++) {
            struct reply_guard guard = *start;
            usec_t took = ask_until_served(&guard, &requests[i], ANSWER_NORMAL, temper, now) - now;
            slowest[worse][temper] = usec_max(slowest[worse][temper], took);
            require(took <= bounds[worse][temper], "a healthy slave is served in time", step);
        }
    }
    struct reply_guard guard = *start;
    require(ask_until_served(&guard, &requests[0], ANSWER_REFUSAL, REFUSES, now) - now <=
                bounds[worse][REFUSES] + (worse ? ALLOWANCE : 200 * MILLISECOND),
            "the refusal of a slave that refuses everything is believed in time", step);
}

static void explore(const struct world *world, const struct history *step);

static usec_t deadline_of_first(const struct slave *slave)
{
    usec_t sent_at = slave->owed[0].sent_at;
    return usec_min(usec_max(slave->free_at, sent_at) + ALLOWANCE, sent_at + LONGEST_BACKLOG);
}

static void owe(struct slave *slave, size_t place, struct owed owed)
{
    memmove(&slave->owed[place + 1], &slave->owed[place],
            (slave->owed_count++ - place) * sizeof owed);
    slave->owed[place] = owed;
}

static void end_exchange(struct world *world)
{
    struct slave *slave = &world->slaves[world->talking];
    for (size_t i = 0; i < slave->owed_count; i++)
        slave->owed[i].is_latest = false;
    world->talking = -1;
}

static void hear_echo(struct world *world, const struct history *step)
{
    struct pdu echo = pdu_of(world->echo);
    struct reply_guard *guard = &world->slaves[world->echo_slave].guard;
    size_t open = guard->count;
    bool accuses = guard_overheard(guard, &echo, world->now);
    require(!accuses && guard->count == open, "an echo is not taken for another master", step);
    world->echo_is_late = false;
}

static void try_sending(const struct world *before, int index, const struct exchange *exchange,
                        const struct history *history)
{
    static const char *const names[] = {"request", "probe", "guessed probe"};
    const struct slave *slave = &before->slaves[index];
    /* A slave may be as late as it likes, except where the guard says that it relies on time. */
    if (relies_on_time(&slave->guard) && slave->owed_count &&
        deadline_of_first(slave) <= before->now)
        return;
    struct history sent = {history, names[exchange->purpose], index, exchange->request.bytes};
    struct world world = *before;
    world.exchanges_left--;
    world.talking = world.echo_slave = index;
    world.echo_is_late = world.echoes;
    memcpy(world.latest, exchange->request.bytes, 5);
    memcpy(world.echo, world.latest, 5);
    guard_sent(&world.slaves[index].guard, exchange, world.echoes, world.now);
    explore(&world, &(struct history){&sent, "it is lost", index});
    struct owed owed = {.is_latest = true, .sent_at = world.now};
    memcpy(owed.head, world.latest, 5);
    owe(&world.slaves[index], slave->owed_count, owed);
    explore(&world, &sent);
}

static void try_requests(const struct world *world, int index, const struct history *step)
{
    const struct reply_guard *guard = &world->slaves[index].guard;
    /* The guards share nothing, so a read and a write are enough for the second slave. */
    for (size_t i = 0; i < (index == 0 ? COUNT_OF(requests) : 2); i++) {
        struct exchange exchange = {.request = requests[i], .timeout = TIMEOUT};
        usec_t until = guard_waits_until(guard, &exchange.request);
        if (until > world->now) {
            struct world later = *world;
            later.now = until;
            explore(&later, &(struct history){step, "we wait", index});
            continue;
        }
        if (guard_blocks(guard, &exchange.request, world->now)) {
            guard_guess_probe(guard, &exchange.request);
            exchange.purpose = PURPOSE_GUESSED_PROBE;
        }
        try_sending(world, index, &exchange, step);
    }
    /* A poller sends this to a silent slave, whatever the guard says. */
    if (index == 0 && guard->state != GUARD_CLEAR)
        try_sending(world, index,
                    &(struct exchange){
                        .request = requests[0], .timeout = TIMEOUT, .purpose = PURPOSE_PROBE},
                    step);
}

static void try_answer(const struct world *before, int index, size_t place, enum answer answer,
                       const struct history *history)
{
    static const char *const names[] = {"reply to", "refusal of", "busy for", "noise in place of"};
    struct world world = *before;
    struct slave *slave = &world.slaves[index];
    struct owed owed = slave->owed[place];
    struct history step = {history, names[answer], index, owed.head};
    if (place == 0)
        slave->free_at = usec_min(world.now, deadline_of_first(slave));
    memmove(&slave->owed[place], &slave->owed[place + 1],
            (--slave->owed_count - place) * sizeof owed);
    world.busy_left -= answer == ANSWER_BUSY;

    struct pdu reply = reply_to(owed.head, answer);
    struct pdu latest = pdu_of(world.latest);
    if (answer == ANSWER_NOISE) {
        /* The guard hears nothing. */
    } else if (world.talking == index &&
               result_is_reply(pdu_check_reply(&latest, reply.bytes, reply.length))) {
        bool exempt = !slave->has_answered_a_read && slave->guard.state == GUARD_SILENT &&
                      answer == ANSWER_NORMAL && !function_reads(owed.head[0]);
        bool accepted = guard_replied(&slave->guard, &reply, world.now) == VERDICT_OURS;
        require(!accepted || owed.is_latest || exempt, "an accepted reply answers our request",
                &step);
        slave->has_answered_a_read |= function_reads(owed.head[0]);
        replies_accepted += accepted;
        replies_doubted += !accepted;
        end_exchange(&world);
    } else {
        require(!guard_overheard(&slave->guard, &reply, world.now),
                "a reply is not taken for another master", &step);
    }
    explore(&world, &step);
}

static void try_foreign_requests(const struct world *before, const struct history *history)
{
    for (size_t i = 0; i < COUNT_OF(foreign_requests); i++) {
        const struct pdu *request = &foreign_requests[i];
        struct history step = {history, "another master asks", 0, request->bytes};
        struct world world = *before;
        struct slave *slave = &world.slaves[0];
        world.foreign_left--;
        bool noticed = guard_overheard(&slave->guard, request, world.now);
        require(noticed || request->bytes[2] == 0, "another master is noticed", &step);
        explore(&world, &(struct history){&step, "it is lost"});
        /* It may have been on the wire before our request, although we heard it afterwards. */
        size_t last = slave->owed_count;
        bool may_cross = last && slave->owed[last - 1].is_latest;
        for (size_t place = last - may_cross; place <= last; place++) {
            struct world taken = world;
            struct owed owed = {.sent_at = world.now};
            memcpy(owed.head, request->bytes, 5);
            owe(&taken.slaves[0], place, owed);
            explore(&taken, place == last ? &step : &(struct history){&step, "it came first"});
        }
    }
}

static void explore(const struct world *world, const struct history *step)
{
    if (!is_new(hash_world(world), world->exchanges_left))
        return;
    struct world next = *world;
    if (world->talking >= 0) {
        guard_timed_out(&next.slaves[world->talking].guard);
        end_exchange(&next);
        next.now += TIMEOUT;
        explore(&next, &(struct history){step, "timeout", world->talking});
    } else {
        for (int index = 0; index < SLAVES; index++)
            check_recovery(&world->slaves[index].guard, world->now, step);
    }
    /* The echo comes before anything else does, but perhaps only after the timeout. */
    if (world->echo_is_late) {
        struct history echo = {step, "echo", world->echo_slave};
        next = *world;
        hear_echo(&next, &echo);
        explore(&next, &echo);
        return;
    }
    if (world->talking < 0 && world->exchanges_left == 0)
        return;
    for (int index = 0; index < SLAVES; index++) {
        const struct slave *slave = &world->slaves[index];
        /* To its guard, a slave's reply within the other's exchange is like one just before. */
        if (world->talking >= 0 && world->talking != index)
            continue;
        if (world->talking < 0)
            try_requests(world, index, step);
        if (slave->owed_count) {
            try_answer(world, index, 0, ANSWER_NORMAL, step);
            try_answer(world, index, 0, ANSWER_REFUSAL, step);
            try_answer(world, index, 0, ANSWER_NOISE, step);
        }
        for (size_t place = 0; world->busy_left && place < slave->owed_count; place++)
            try_answer(world, index, place, ANSWER_BUSY, step);
    }
    if (world->foreign_left && world->talking <= 0)
        try_foreign_requests(world, step);
    if (world->talking < 0 && world->pauses_left) {
        next = *world;
        next.pauses_left--;
        next.now += ALLOWANCE - TIMEOUT;
        explore(&next, &(struct history){step, "a pause"});
    }
}

/* NOLINTEND(misc-no-recursion) */

/* Arguments: the most exchanges, foreign requests, busy replies and pauses; 1 for an echo. */
int main(int argc, char **argv)
{
    int limits[5];
    require(argc == 6, "there are five arguments", NULL);
    for (int i = 0; i < 5; i++)
        limits[i] = (int)strtol(argv[i + 1], NULL, 10);
    require(limits[0] + limits[1] <= EXCHANGES_MAX, "the slaves' queues are long enough", NULL);
    seen = mmap(NULL, TABLE_SIZE * sizeof *seen, PROT_READ | PROT_WRITE,
                MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(seen != MAP_FAILED, "there is memory", NULL);
    madvise(seen, TABLE_SIZE * sizeof *seen, MADV_HUGEPAGE); /* each look-up hits another page */
    explore(&(struct world){MINUTE, limits[4], limits[0], limits[1], limits[2], limits[3],
                            .talking = -1},
            NULL);
    require(replies_accepted && replies_doubted, "replies were both accepted and doubted", NULL);
    printf("%zu states\n", seen_count);
    for (int worse = 0; worse <= 1; worse++)
        printf("after %s, a slave that answers, refuses or ignores probes is served within "
               "%lld, %lld or %lld ms\n",
               worse ? "anything" : "one lost reply", (long long)slowest[worse][ANSWERS] / 1000,
               (long long)slowest[worse][REFUSES] / 1000,
               (long long)slowest[worse][IGNORES] / 1000);
    return 0;
}
