/* Joins a device's jobs to the bus. */
#include "run.h"
#include "stops.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

/* Allows for the wire time of an exchange, beyond its timeout. */
#define LONGEST_FRAMES SECOND

static struct writer *writer_of(struct work *work)
{
    return CONTAINER_OF(work, struct writer, work);
}

/* A bid's item is 0 for the first job of the queue, and counts from 1 among those beside it. */
static struct job *job_at(struct work *work, size_t item)
{
    EACH_JOB (job, &writer_of(work)->beside)
        if (item && --item == 0)
            return job;
    return job_of(TAILQ_FIRST(&work->queue));
}

/* A stop that waits for this one must not wait for other work as well. */
static bool holds_up_a_new_stop(const struct job *job)
{
    EACH_JOB (later, &job->writer->beside)
        if (later->kind == JOB_STOPS && !later->just_tried && stops_go_before(later))
            return !job->heard;
    return false;
}

static void bid_for(const struct job *job, size_t item, usec_t now)
{
    const struct run *run = job ? job->run : NULL;
    if (!run || run->resume_at > now || job_is_on_the_line(job) ||
        (!job->begun && stops_go_before(job)))
        return;
    struct work *work = &job->writer->work;
    bool paused = run->expect_by || run->busy_since;
    bool is_stop = job->kind != JOB_WRITES;
    /* Waiting for a device to follow holds up nobody: each further look is a read like any other.
     */
    if (paused && run->steps[run->step].kind == STEP_EXPECT) {
        work_bid(work, (struct bid){BID_READ, run->resume_at, .item = item});
        return;
    }
    /* A run keeps the line from step to step, so that what it has just read is still true. */
    bool under_way = run->exchanged && !paused;
    bool keeps_line = under_way && run == job->writer->last_run && work_had_last_turn(work);
    bool yields = paused || job->just_tried || job->is_retry;
    struct bid bid = {BID_WRITE,
                      job->deadline,
                      .under_way = under_way,
                      .unattended = !job->queued.waiters,
                      .stop = is_stop && run_will_write(run),
                      .repeated = is_stop && yields && !holds_up_a_new_stop(job),
                      .item = item};
    if (is_stop && (run->repeats || run->failures))
        bid.at = NEVER; /* a device that does not answer holds up no other device's stop */
    else if (keeps_line)
        bid.at = 0;
    else if (is_stop || job->accepted)
        bid.at = job->source.taken_at;
    work_bid(work, bid);
}

static usec_t bid(struct work *work, usec_t now)
{
    struct writer *writer = writer_of(work);
    if (!writer_is_busy(writer) && !stops_are_outstanding(writer))
        return NEVER;
    usec_t wake_at = jobs_advance(writer, now);
    size_t item = 0;
    bid_for(job_of(TAILQ_FIRST(&work->queue)), item, now);
    EACH_JOB (job, &writer->beside)
        bid_for(job, ++item, now);
    return wake_at;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    run_build_request(job_at(work, item)->run, request);
}

/* A write has come between the other runs' reads and their own writes. */
static void overtake(struct writer *writer, const struct run *run)
{
    const struct job *first = job_of(TAILQ_FIRST(&writer->work.queue));
    if (first && first->run && first->run != run)
        run_read_again(first->run);
    EACH_JOB (job, &writer->beside)
        if (job->run && job->run != run)
            run_read_again(job->run);
}

static void sending(struct work *work, const struct turn *turn)
{
    struct job *job = job_at(work, turn->bid.item);
    struct run *run = writer_of(work)->last_run = job->run;
    work->sent = job->list == &work->queue ? &job->queued : NULL;
    job->tried = run->exchanged = true;
    if (function_reads(turn->request.bytes[0]))
        return;
    job->begun = run->wrote = true;
    job->written_at = writer_now(job->writer);
    job->queued.deadline = NEVER;
    overtake(writer_of(work), run);
}

/* A job that has begun must keep moving: after a suspend, say, nobody expects the rest of it. */
static void renew_deadline(struct job *job, const struct exchange_result *result)
{
    usec_t longest = station_rules(job->writer->work.station)->timeout + LONGEST_FRAMES;
    if (job->begun && job->kind == JOB_WRITES && job->deadline > result->sent_at)
        job->deadline = result->sent_at + usec_min(result->duration, longest) + START_DEADLINE;
}

static void finished(struct work *work, const struct turn *turn,
                     const struct exchange_result *result)
{
    struct writer *writer = writer_of(work);
    struct request asked;
    pdu_parse_request(turn->request.bytes, turn->request.length, &asked);
    if (result->result == RESULT_OK && !asked.writes)
        poller_learn(writer->poller, asked.span, result);
    if (!writer->last_run)
        return;
    renew_deadline(writer->last_run->job, result);
    run_finished(writer->last_run, turn, result);
}

static void end(struct work *work, struct queued *request, const struct outcome *outcome)
{
    (void)work;
    job_fail(job_of(request), outcome);
}

/* Ends the jobs that `chosen` picks. Those that may have acted get 0B in place of `code`. */
static void fail_jobs(struct writer *writer, bool (*chosen)(const struct job *job),
                      enum exception code, const char *why)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, "%s", why);
    EACH_JOB (job, &writer->work.queue)
        if (!chosen || chosen(job))
            job_fail(job, &outcome);
    EACH_JOB (job, &writer->beside)
        if (!chosen || chosen(job))
            job_fail(job, &outcome);
}

static bool is_no_stop(const struct job *job)
{
    return job->kind == JOB_WRITES;
}

static bool ends_at_retirement(const struct job *job)
{
    return station_status(job->writer->work.station)->waiting ||
           (is_no_stop(job) && !job->begun && !job->accepted);
}

static void notice(struct work *work, enum station_event event)
{
    struct writer *writer = writer_of(work);
    if (event == STATION_EXCHANGED) {
        sequence_check(writer);
    } else if (event == STATION_UNANSWERED) {
        sequence_interrupt(writer, "a request was not answered in time");
    } else if (event == STATION_LINK_LOST) {
        sequence_interrupt(writer, "the link to the device was lost");
    } else if (event == STATION_BACK) {
        stops_hurry(writer);
    } else if (event == STATION_LINE_DOWN) {
        fail_jobs(writer, NULL, EXCEPTION_NO_PATH,
                  line_status(station_line(work->station))->reason);
    } else if (event == STATION_RETIRED) {
        sequence_interrupt(writer, RETIRED_REASON);
        fail_jobs(writer, ends_at_retirement, EXCEPTION_BUSY, RETIRED_REASON);
    }
}

/* A broadcast is a write to this device too, though not one of its jobs. */

static void check_broadcast(struct work *work, const struct broadcast *broadcast,
                            struct outcome *outcome)
{
    struct writer *writer = writer_of(work);
    struct items items = items_of_broadcast(writer->settings, writer->image, &broadcast->request);
    if (writer->settings->enabled)
        stops_bar(writer, &broadcast->source, items.list, items.count, outcome);
    items_release(&items);
}

static void note_broadcast(struct work *work, const struct broadcast *broadcast)
{
    struct writer *writer = writer_of(work);
    struct items items = items_of_broadcast(writer->settings, writer->image, &broadcast->request);
    writer->was_asked = true;
    overtake(writer, NULL);
    for (const struct item *item = items.list; item < items.list + items.count; item++) {
        poller_hurry(writer->poller, item->span);
        writer_note_write(writer, item, item->raw, &broadcast->source, false);
        if (item->point && item->point->stored)
            wear_note(writer, item->point, NULL);
        if (item->point && item->point->outputs)
            sequence_interrupt(writer, "a broadcast has overruled it");
    }
    items_release(&items);
}

struct writer *writer_create(struct station *station, struct poller *poller,
                             const struct device_settings *settings, struct write_log *log,
                             const struct write_hold *hold)
{
    static const struct work_type writing = {bid,
                                             build_request,
                                             finished,
                                             sending,
                                             notice,
                                             .end = end,
                                             .check_broadcast = check_broadcast,
                                             .note_broadcast = note_broadcast};
    struct writer *writer = allocate(1, sizeof *writer);
    *writer = (struct writer){.poller = poller,
                              .image = poller_image(poller),
                              .settings = settings,
                              .log = log,
                              .hold = hold,
                              .log_limit = LOG_LIMIT(30, 10 * SECOND)};
    work_attach(&writer->work, &writing, station);
    TAILQ_INIT(&writer->beside);
    TAILQ_INIT(&writer->stops);
    writer_configure(writer);
    return writer;
}

void writer_destroy(struct writer *writer)
{
    /* A request that waits for its stops is answered in the pass after theirs. */
    while (writer_is_busy(writer))
        fail_jobs(writer, NULL, EXCEPTION_BUSY, "the gateway has stopped");
    stops_release(writer);
    unsettled_release(writer);
    work_detach(&writer->work);
    free(writer->wear);
    free(writer);
}

/* False if the heir lacks one of its points. */
static bool move_stop(struct job *job, struct writer *heir)
{
    const struct driver *driver = heir->settings->driver;
    struct item *end = job->items.list + job->items.count;
    for (const struct item *item = job->items.list; item < end; item++)
        if (!item->point || !driver_find_twin(driver, item->point))
            return false;
    for (struct item *item = job->items.list; item < end; item++)
        item->point = driver_find_twin(driver, item->point);
    /* The reply to an exchange under way comes to the old writer, so the heir takes it as lost. */
    bool unanswered = job_is_on_the_line(job);
    if (job->run && job->run == job->writer->last_run)
        job->writer->last_run = NULL;
    job_move(job, heir);
    if (job->run)
        run_move(job->run, unanswered);
    return true;
}

void writer_inherit(struct writer *heir, struct writer *writer)
{
    heir->was_asked = true;
    stops_inherit(heir, writer);
    if (!heir->settings->enabled)
        return;
    struct outcome retired = {0};
    outcome_fail(&retired, EXCEPTION_BUSY, RETIRED_REASON);
    EACH_JOB (job, &writer->beside)
        if (!is_no_stop(job) && !move_stop(job, heir))
            job_fail(job, &retired);
    /* A request that waits for those stops follows them. Its other points stay unsent. */
    EACH_JOB (job, &writer->beside) {
        if (!job->parts_pending)
            continue;
        job->last_try = true;
        job_fail(job, &retired);
        job_move(job, heir);
    }
}

void writer_make_way(struct writer *writer)
{
    fail_jobs(writer, is_no_stop, EXCEPTION_BUSY,
              "a reload has replaced the device, and a stop could not wait for this write");
}

void writer_wake(struct writer *writer)
{
    if (writer_is_busy(writer))
        work_wake(&writer->work);
}

bool writer_is_busy(const struct writer *writer)
{
    return writer->work.queue_length || !TAILQ_EMPTY(&writer->beside);
}

bool writer_has_written(const struct writer *writer)
{
    return writer->was_asked || stops_are_outstanding(writer);
}

enum exception writer_last_result(const struct writer *writer)
{
    return writer->last_result;
}
