#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>

/* Allows for the wire time of an exchange, beyond its timeout. */
#define LONGEST_FRAMES SECOND

static struct writer *writer_of(struct work *work)
{
    return CONTAINER_OF(work, struct writer, work);
}

static void bid_for(struct writer *writer, const struct run *run, usec_t deadline, usec_t now)
{
    if (!run || run->resume_at > now)
        return;
    /* A run keeps the line from step to step, so that what it has just read is still true. */
    bool keeps_line = run == writer->last_run && work_had_last_turn(&writer->work);
    bool behind = run == writer->background;
    work_bid(&writer->work,
             (struct bid){BID_WRITE, keeps_line ? 0 : deadline, .under_way = run->exchanged,
                          .unattended = behind, .item = behind});
}

static usec_t bid(struct work *work, usec_t now)
{
    struct writer *writer = writer_of(work);
    if (!writer_is_busy(writer))
        return NEVER;
    usec_t wake_at = jobs_advance(writer, now);
    bid_for(writer, writer->background, 1, now);
    if (writer->foreground)
        bid_for(writer, writer->foreground, TAILQ_FIRST(&writer->jobs)->deadline, now);
    return wake_at;
}

static struct run *run_of(struct work *work, size_t behind)
{
    return behind ? writer_of(work)->background : writer_of(work)->foreground;
}

static void build_request(struct work *work, size_t item, struct pdu *request)
{
    run_build_request(run_of(work, item), request);
}

static void sending(struct work *work, const struct turn *turn)
{
    struct run *run = writer_of(work)->last_run = run_of(work, turn->bid.item);
    run->exchanged = true;
    run->wrote |= !function_reads(turn->request.bytes[0]);
    if (run == writer_of(work)->foreground)
        TAILQ_FIRST(&writer_of(work)->jobs)->begun |= run->wrote;
}

/* A job that has begun must keep moving: after a suspend, say, nobody expects the rest of it. */
static void renew_deadline(struct writer *writer, const struct exchange_result *result)
{
    struct job *job = TAILQ_FIRST(&writer->jobs);
    usec_t longest = station_rules(writer->work.station)->timeout + LONGEST_FRAMES;
    if (job->begun)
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
    if (result->result == RESULT_OK && writer->last_run && writer->last_run->merges &&
        !turn->is_probe)
        pdu_reply_values(&result->reply, asked.span,
                         writer->last_run->computed + writer->last_run->progress);
    if (writer->last_run && writer->last_run == writer->foreground)
        renew_deadline(writer, result);
    if (writer->last_run)
        run_finished(writer->last_run, turn, result);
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
    } else if (event == STATION_LINE_DOWN) {
        jobs_fail(writer, true, EXCEPTION_NO_PATH,
                  line_status(station_line(work->station))->reason);
    } else if (event == STATION_RETIRED) {
        sequence_interrupt(writer, RETIRED_REASON);
        jobs_fail(writer, false, EXCEPTION_BUSY, RETIRED_REASON);
    }
}

struct writer *writer_create(struct station *station, struct poller *poller,
                             const struct device_settings *settings, struct write_log *log)
{
    static const struct work_type writing = {bid, build_request, finished, sending, notice};
    struct writer *writer = allocate(1, sizeof *writer);
    *writer = (struct writer){.poller = poller,
                              .image = poller_image(poller),
                              .settings = settings,
                              .log = log,
                              .sequence_limit = LOG_LIMIT(30, 10 * SECOND)};
    work_attach(&writer->work, &writing, station);
    TAILQ_INIT(&writer->jobs);
    return writer;
}

void writer_destroy(struct writer *writer)
{
    jobs_fail(writer, true, EXCEPTION_BUSY, "the gateway has stopped");
    work_detach(&writer->work);
    free(writer->wear);
    free(writer);
}

bool writer_is_busy(const struct writer *writer)
{
    return !TAILQ_EMPTY(&writer->jobs) || writer->background;
}

enum exception writer_last_result(const struct writer *writer)
{
    return writer->last_result;
}
