/*
 * What to do about a read that does not work, so that one bad register does not cost its
 * neighbours.
 *
 * - The device refuses the read with exception 02 or 03. The read is halved until the missing
 *   register, or the device's limit on length, is found. The halves stay apart.
 * - The read fails in another way, although the device answers other reads. It is halved too. The
 *   cause may pass, so halves that work again are tried as one from time to time.
 * - The device is silent, or a late reply may be on its way. This file chooses the short read, the
 *   probe, that the bus then sends.
 */
#include "internal.h"

/* A refused register is tried again, since an option may be fitted later. The wait doubles. */
#define FIRST_REFUSAL_RETRY MINUTE
#define FIRST_RETRY_IF_ONCE_READ (10 * SECOND)
#define DOUBLINGS 6
#define LONGEST_FAILURE_RETRY (30 * SECOND)
/* The longest pause for a device that raises an alarm when it gets no requests. */
#define WATCHED_RETRY (2 * SECOND)
/* An exception comes back at once. Without a pause, a short fault would use up all the tries. */
#define EXCEPTION_PAUSE (250 * MILLISECOND)
#define LONGEST_BUSY (10 * SECOND)
#define FIRST_REJOIN_WAIT (15 * SECOND)

static usec_t retry_interval(const struct poller *poller, const struct read *read)
{
    usec_t interval = usec_min(poll_interval(poller->settings, read->rate),
                               poll_interval(poller->settings, RATE_FAST));
    return poller->settings->driver->longest_silence_ms ? usec_min(interval, WATCHED_RETRY)
                                                        : interval;
}

bool failures_all_refused(const struct poller *poller)
{
    EACH_READ (read, &poller->plan)
        if (!read->refused && read->rate != RATE_IDENTITY)
            return false;
    return true;
}

/* Returns the first half. */
static struct read *split(struct poller *poller, size_t index)
{
    poller->plan.reads[index].proven = false;
    read_make_due(&poller->plan.reads[index], poller_now(poller));
    image_mark(&poller->image, plan_split(&poller->plan, index), CELL_SKIPPED);
    return &poller->plan.reads[index];
}

static void note_refusal(struct poller *poller, size_t index, usec_t now)
{
    struct read *read = &poller->plan.reads[index];
    /* A device that is starting up may refuse for a moment what it has always answered. */
    if (read->proven && ++read->failures < FAILURES_TO_GIVE_UP) {
        read_make_due(read, now + retry_interval(poller, read));
        return;
    }
    read->failures = 0;
    read->proven = false;
    if (read->atom_count > 1) {
        split(poller, index)->split_by_failure = false;
        return;
    }
    read->refused = read->tried = true;
    read_make_due(read, now + ((read->done_at ? FIRST_RETRY_IF_ONCE_READ : FIRST_REFUSAL_RETRY)
                               << read->refusals));
    read->refusals += read->refusals < DOUBLINGS;
    image_mark(&poller->image, read->span, CELL_REFUSED);
    /* A device that refuses every register is not working. Mark it offline, so that clients get 0B
     * and not zeros. */
    if (failures_all_refused(poller)) {
        image_set_offline(&poller->image, true);
        read->due = now + usec_max(retry_interval(poller, read), SECOND);
    }
}

/* The device answers, but this read keeps failing. Its values become stale. */
static void give_up(struct poller *poller, size_t index, const struct exchange_result *result,
                    usec_t now)
{
    struct read *read = &poller->plan.reads[index];
    image_mark(&poller->image, read->span, CELL_LAPSED);
    read->tried = true;
    poller->rejoin_wait = FIRST_REJOIN_WAIT;
    poller->rejoin_at = now + FIRST_REJOIN_WAIT;
    if (read->atom_count > 1) {
        read->failures = FAILURES_TO_GIVE_UP - 1; /* each half gets one try */
        split(poller, index)->split_by_failure = true;
        return;
    }
    unsigned doublings = read->failures - FAILURES_TO_GIVE_UP;
    usec_t wait = station_backoff(poller->work.station, result)
                  << (doublings < DOUBLINGS ? doublings : DOUBLINGS);
    read_make_due(
        read, now + usec_max(retry_interval(poller, read), usec_min(wait, LONGEST_FAILURE_RETRY)));
}

/* "Busy" is not a failure at first. The values stay good until they are too old. */
static bool waits_while_busy(const struct poller *poller, struct read *read,
                             const struct exchange_result *result)
{
    usec_t retry_at =
        station_retry_if_busy(poller->work.station, result, LONGEST_BUSY, &read->busy_since);
    if (retry_at)
        read_make_due(read, retry_at);
    return retry_at != 0;
}

/* When to repeat a read that has failed, and has not been given up. */
static usec_t next_try(const struct poller *poller, const struct read *read,
                       const struct exchange_result *result, usec_t now)
{
    unsigned retries = poller->settings->retries;
    bool retries_spent = read->failures > retries || poller->station->failures_in_a_row > retries;
    bool exception = result->result == RESULT_EXCEPTION && result->reply.bytes[1];
    bool link_lost = result->result == RESULT_LINK_LOST;
    if (retries_spent && !link_lost && !read_is_untested_half(read))
        return now + usec_max(retry_interval(poller, read), exception ? EXCEPTION_PAUSE : 0);
    /* If this read breaks the connection each time, a pause lets the other reads get through. */
    if (exception || (link_lost && read->failures > 1))
        return now + EXCEPTION_PAUSE;
    return usec_min(read->due + read->shift, now);
}

void failures_note(struct poller *poller, const struct turn *turn,
                   const struct exchange_result *result)
{
    struct read *read = &poller->plan.reads[turn->bid.item];
    usec_t now = poller_now(poller);
    uint8_t code = result->result == RESULT_EXCEPTION ? result->reply.bytes[1] : 0;
    if (code == EXCEPTION_ADDRESS || code == EXCEPTION_VALUE) {
        note_refusal(poller, turn->bid.item, now);
        return;
    }
    if (now < poller->station->away_until || waits_while_busy(poller, read, result))
        return;
    if (!turn->is_probe) {
        read->failures++;
        read->last_failure = result->result;
    }
    if (read->failures >= FAILURES_TO_GIVE_UP && !turn->is_probe)
        give_up(poller, turn->bid.item, result, now);
    else
        read_make_due(read, next_try(poller, read, result, now));
}

bool failures_note_success(struct poller *poller, const struct read *succeeded)
{
    /* The device refused everything, and now answers. Its refusals meant nothing, so start over. */
    if (succeeded->refused && failures_all_refused(poller)) {
        plan_release(&poller->plan);
        plan_build(&poller->plan, poller->settings->driver,
                   poller->settings->line->framing == FRAMING_MBAP);
        EACH_READ (read, &poller->plan)
            image_mark(&poller->image, read->span, CELL_UNREAD);
        image_set_offline(&poller->image, false);
        schedule_restart(poller);
        return false;
    }
    /* A read that had been given up works again. Other such reads may too, so try them now. */
    EACH_READ (read, &poller->plan)
        if (succeeded->failures >= FAILURES_TO_GIVE_UP && read->failures >= FAILURES_TO_GIVE_UP)
            read_make_due(read, poller_now(poller));
    return true;
}

static bool works(const struct read *read)
{
    return read->proven && !read->failures && !read->refused && !read->busy_since;
}

void failures_bid_rejoin(struct poller *poller)
{
    const struct plan *plan = &poller->plan;
    if (!poller->rejoin_at || poller->station->silent || work_has_line(&poller->work))
        return;
    for (size_t i = 0; i < plan->read_count; i++) {
        size_t index = (poller->rejoin_index + i) % plan->read_count;
        const struct read *read = &plan->reads[index];
        if (read->split_by_failure && works(read) && works(read + 1)) {
            poller->rejoin_index = index;
            work_bid(&poller->work, (struct bid){BID_POLL, poller->rejoin_at, 2 * read->duration,
                                                 SECOND, .item = ITEM_REJOIN});
            return;
        }
    }
}

/* A trial that fails does not count against either half, so no value becomes stale by it. */
struct read *failures_finish_rejoin(struct poller *poller, const struct exchange_result *result)
{
    poller->rejoin_at = poller_now(poller);
    if (result->result != RESULT_OK) {
        poller->rejoin_wait = usec_min(2 * poller->rejoin_wait, 60 * MINUTE);
        poller->rejoin_at += poller->rejoin_wait;
        poller->rejoin_index++;
        return NULL;
    }
    image_mark(&poller->image, plan_join(&poller->plan, poller->rejoin_index), CELL_UNREAD);
    return &poller->plan.reads[poller->rejoin_index];
}

/*
 * Some devices ignore a read of an address that they lack, and would seem dead if only that address
 * were probed. So odd probes go to the atom that answered last, and even probes go to others: first
 * to the far end of the plan, then to each atom in turn from the middle on.
 */
static size_t atom_to_probe(const struct poller *poller)
{
    size_t count = poller->plan.atom_count;
    unsigned failures = poller->failed_probes + 1;
    size_t atom = poller->answering_atom;
    if (failures == 2)
        atom = atom < count / 2 ? count - 1 : 0;
    else if (failures > 2 && failures % 2 == 0)
        atom = (count / 2 + failures / 2 - 2) % count;
    for (size_t i = 0; i < poller->plan.read_count; i++) {
        const struct read *read = &poller->plan.reads[i];
        bool known_bad = read->refused || read->failures >= FAILURES_TO_GIVE_UP;
        if (known_bad && read->first_atom == atom && failures <= 2)
            atom = (atom + 1) % count;
    }
    return atom;
}

/* Widens the probe around atom `start` until its reply differs in length from any late reply. */
static bool find_distinct(const struct poller *poller, const struct read *read, size_t start,
                          struct pdu *probe)
{
    const struct atom *atoms = poller->plan.atoms;
    size_t end = read->first_atom + read->atom_count;
    for (size_t count = 1; count <= read->atom_count; count++) {
        size_t first = start + count <= end ? start : end - count;
        struct span span = span_cover(atoms[first].span, atoms[first + count - 1].span);
        pdu_build_read(probe, span);
        if (line_probe_would_settle(station_line(poller->work.station),
                                    (uint8_t)poller->settings->address, span))
            return true;
    }
    return false;
}

bool failures_find_probe(struct poller *poller, struct pdu *probe)
{
    const struct plan *plan = &poller->plan;
    if (plan->atom_count == 0)
        return false;
    size_t atom = atom_to_probe(poller);
    if (poller->station->silent) {
        poller->probed_atom = atom;
        pdu_build_read(probe, plan->atoms[atom].span);
        return true;
    }
    /* Try the reads that work, then the read that holds the chosen atom, then all others. */
    for (int rank = 0; rank <= 2; rank++) {
        EACH_READ (read, plan) {
            bool has_atom = atom - read->first_atom < read->atom_count;
            size_t start = has_atom ? atom : read->first_atom;
            if (rank == (works(read) ? 0
                         : has_atom  ? 1
                                     : 2) &&
                find_distinct(poller, read, start, probe)) {
                poller->probed_atom = start;
                return true;
            }
        }
    }
    return false;
}
