/* Carries out a run, step by step. */
#include "run.h"
#include "stops.h"

#include <mbgate/base/text.h>

#define RECHECK_INTERVAL (100 * MILLISECOND)

static usec_t settle_time(const struct run *run)
{
    return run->job->writer->settings->settle_ms * MILLISECOND;
}

static void go_to_step(struct run *run, size_t index)
{
    run->step = index;
    run->progress = run->failures = 0;
    run->expect_by = run->busy_since = 0;
}

static void finish_step(struct run *run, usec_t now)
{
    run->resume_at = now + run->steps[run->step].then_wait_ms * MILLISECOND;
    go_to_step(run, run->step + 1);
}

/* The outcome has been set. */
static void fail_step(struct run *run, usec_t now)
{
    /* What has sent nothing yet is still bound by its deadline, and ends here. */
    if (run->steps[run->step].carry_on && run->wrote)
        finish_step(run, now);
    else
        run->ended = true;
}

static void end_early(struct run *run, const char *why)
{
    if (!run->outcome.code)
        text_copy(run->outcome.reason, sizeof run->outcome.reason, why);
    run->ended = true;
}

static void encode(struct run *run)
{
    bool unchanged = run_encode(run);
    if (unchanged && run_need_not_store(run))
        end_early(run, "the device holds it already");
    run->ended |= run->outcome.code != EXCEPTION_NONE;
    go_to_step(run, unchanged ? run->write_step : run->step + 1);
}

static void end_look(struct run *run)
{
    run->looked = true;
    if (stops_are_seen_off(run->job, run->job->source.taken_at))
        end_early(run, run->wrote ? "the device shows it" : "the device holds it already");
    go_to_step(run, run->step + 1);
}

bool run_will_write(const struct run *run)
{
    for (size_t i = run->step; !run->ended && i < run->step_count; i++)
        if (run->steps[i].kind == STEP_WRITE)
            return true;
    return false;
}

static bool prepares_a_write(const struct step *step)
{
    return step->kind == STEP_READ || step->kind == STEP_CHECK || step->kind == STEP_ENCODE ||
           (step->kind == STEP_EXPECT && step->objection);
}

void run_read_again(struct run *run)
{
    size_t step = run->step;
    /* A value that goes register by register must not change half way. */
    if (!run_will_write(run) || (run->steps[step].kind == STEP_WRITE && run->progress))
        return;
    while (step > run->look_steps && prepares_a_write(&run->steps[step - 1]))
        step--;
    if (step != run->step)
        go_to_step(run, step);
}

void run_move(struct run *run, bool unanswered)
{
    run->point = run->items->point;
    if (run->step < run->look_steps || (unanswered && run->steps[run->step].kind == STEP_WRITE))
        go_to_step(run, 0);
    else
        run_read_again(run);
}

/* Bits are not merged into a register that has yet to follow a write. A stop waits for nothing. */
static void wait_until_settled(struct run *run, usec_t now)
{
    for (size_t i = 0; run->job->kind == JOB_WRITES && !run->wrote && i < run->item_count; i++) {
        usec_t until = unsettled_until(run->job->writer, &run->items[i]);
        if (until > now)
            run->resume_at = usec_min(until, now + RECHECK_INTERVAL);
    }
}

/* A stop may have come since the other bits of the register were merged in. */
static void carry_stops(struct run *run, struct span written)
{
    for (unsigned i = 0; i < written.count; i++) {
        struct span at = span_of(written.space, written.address + i, 1);
        uint16_t own = 0;
        for (size_t k = 0; k < run->item_count; k++)
            own |= span_contains(run->items[k].span, at) ? item_bits(&run->items[k]) : 0;
        run->words[i] = with_bits(stops_carry(run->job, at, run->words[i]), run->words[i], own);
    }
}

static void prepare_write(struct run *run)
{
    const struct step *step = &run->steps[run->step];
    run->write_step = run->step;
    if (!run->point || !run->point->sequence) {
        carry_stops(run, step->span);
        return;
    }
    run->words[0] = step->value;
    if (step->compute)
        step->compute(run_readings(run), run->words);
}

/* A sequence that is repeated leaves out what has taken effect, and keeps its waits. */
static bool skips_write(struct run *run, const struct step *step)
{
    if (!run->looked || !step->output || !stops_see_output_off(run->job, step->output))
        return false;
    prepare_write(run);
    run->job->heard = true;
    return true;
}

/* All that is still to be written, so that a sequence is refused before it is half done. */
static bool limits_forbid_rest(struct run *run)
{
    const struct sequence *sequence =
        run->point && !item_stops(run->items) ? run->point->sequence : NULL;
    struct outcome outcome = {0};
    for (size_t i = run->step; sequence && i < run->step_count; i++)
        check_step(run->job->writer->settings, run_readings(run), sequence, &run->steps[i],
                   &outcome);
    if (outcome.code)
        outcome_fail(&run->outcome, outcome.code, "%s", outcome.reason);
    return outcome.code != EXCEPTION_NONE;
}

enum run_need run_advance(struct run *run, usec_t now)
{
    while (!run->ended) {
        const struct step *step = &run->steps[run->step];
        bool under_way = run->progress || run->failures;
        bool commits = step->kind == STEP_WRITE || step->kind == STEP_ACCEPT;
        const char *objection;
        if (run->step == 0)
            wait_until_settled(run, now);
        if (now < run->resume_at)
            return RUN_WAITS;
        if (step->only_if && !under_way && !step->only_if(run_readings(run))) {
            go_to_step(run, run->step + 1);
        } else if (step->kind == STEP_END) {
            if (!run->point || !run->point->sequence)
                run_confirm_scale(run);
            run->ended = true;
        } else if (commits && limits_forbid_rest(run)) {
            run->ended = true;
        } else if (step->kind == STEP_FINISH) {
            end_early(run, step->hint);
        } else if (step->kind == STEP_END_IF_OFF) {
            end_look(run);
        } else if (step->kind == STEP_ACCEPT) {
            finish_step(run, now);
            if (!run->job->accepted)
                return RUN_ACCEPTED;
        } else if (step->kind == STEP_ENCODE) {
            encode(run);
        } else if (step->kind != STEP_CHECK && !skips_write(run, step)) {
            return RUN_SENDS;
        } else if (step->objection && (objection = step->objection(run_readings(run))) != NULL) {
            outcome_fail(&run->outcome, EXCEPTION_FAILURE, "%s", objection);
            fail_step(run, now);
        } else {
            finish_step(run, now);
        }
    }
    return RUN_ENDED;
}

/* Translates to the write functions that the device has. May shorten the span to one address. */
static unsigned choose_function(const struct driver *driver, struct span *span)
{
    bool bits = space_has_bits(span->space);
    unsigned single = bits ? MODBUS_FC_WRITE_SINGLE_COIL : MODBUS_FC_WRITE_SINGLE_REGISTER;
    unsigned multiple = bits ? MODBUS_FC_WRITE_MULTIPLE_COILS : MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
    bool has_single = driver->functions & FUNCTION(single);
    if (driver->functions & FUNCTION(multiple) && (span->count > 1 || !has_single))
        return multiple;
    span->count = 1;
    return single;
}

void run_build_request(struct run *run, struct pdu *request)
{
    const struct step *step = &run->steps[run->step];
    const struct driver *driver = run->job->writer->settings->driver;
    struct span rest = span_of(step->span.space, step->span.address + run->progress,
                               step->span.count - run->progress);
    if (step->kind == STEP_WRITE) {
        prepare_write(run);
        unsigned function = choose_function(driver, &rest);
        pdu_build_write(request, function, rest, run->words + run->progress);
    } else {
        if (rest.count > driver_read_limit(driver, rest.space))
            rest.count = (uint16_t)driver_read_limit(driver, rest.space);
        pdu_build_read(request, rest);
    }
    run->asked = rest;
}

/* Looks at the registers written, if the step covers any, or else at a status register. */
static bool shows_written(const struct run *run, const struct step *step)
{
    struct span written = run->steps[run->write_step].span;
    if (!span_overlaps(step->span, written))
        written.address = step->span.address;
    for (unsigned i = 0; i < written.count; i++) {
        struct span at = span_of(written.space, written.address + i, 1);
        uint16_t found = reading(run_readings(run), at.space, at.address);
        /* A later stop may have changed a bit that this write had only kept. */
        uint16_t kept = run->items->raw_given ? run->items->kept_bits : 0;
        uint16_t overtaken = (stops_carry(run->job, at, run->words[i]) ^ run->words[i]) & kept;
        if (span_overlaps(step->span, at) &&
            (found ^ run->words[i]) & (step->mask ? step->mask : 0xFFFF) & ~overtaken)
            return false;
    }
    return true;
}

static void blame_device(struct run *run, const struct step *step)
{
    char held[VALUE_TEXT_MAX] = "did not follow it";
    if (run->item_count == 1 && !run->point->command) {
        text_copy(held, sizeof held, "holds ");
        describe_present(run->job->writer, run->point, held + 6, sizeof held - 6);
    }
    bool stands = run->job->kind != JOB_WRITES && !run->job->heard;
    outcome_fail(&run->outcome, stands ? EXCEPTION_NO_ANSWER : EXCEPTION_FAILURE,
                 "the device confirmed %s but %s%s%s",
                 run->doubted ? "something else," : "the write", held, step->hint ? "; " : "",
                 step->hint ? step->hint : "");
}

static void note_settled(struct run *run, const struct step *step)
{
    struct writer *writer = run->job->writer;
    for (size_t i = 0; i < run->item_count; i++)
        if (span_overlaps(step->span, run->items[i].span))
            unsettled_remove(writer, &run->items[i]);
    if (run->started)
        writer->start_in_doubt_until = 0;
}

static void judge_expectation(struct run *run, const struct exchange_result *result, usec_t now)
{
    const struct step *step = &run->steps[run->step];
    const char *objection = step->objection ? step->objection(run_readings(run)) : NULL;
    bool met = step->objection ? !objection : shows_written(run, step);
    bool verified = run->verify || run->doubted || step->objection;
    if (run->expect_by == 0)
        run->expect_by = result->sent_at + settle_time(run);
    /* Even unverified, a sequence waits for its effect: the next one may act on that status. */
    bool settling = result->sent_at < run->expect_by && (verified || run->point->sequence);
    if (met && !step->objection)
        note_settled(run, step);
    if (met || (!verified && !settling)) {
        finish_step(run, now);
    } else if (settling) {
        run->progress = 0;
        run->resume_at = usec_min(now + RECHECK_INTERVAL, run->expect_by);
    } else {
        if (objection)
            outcome_fail(&run->outcome, EXCEPTION_FAILURE, "%s", objection);
        blame_device(run, step);
        fail_step(run, now);
    }
}

bool writer_note_write(struct writer *writer, const struct item *item, const uint16_t *words,
                       const struct write_source *source, bool is_stop)
{
    const struct point *point = item->point;
    if (point && (point->command || point->sequence || point->once))
        poller_hurry(writer->poller, (struct span){0});
    if (!point || (!point->sequence && point_is_polled(point)))
        unsettled_add(writer, item, is_stop);
    if (point && point->hazardous && point->command)
        wear_forget_all(writer);
    if (point && point->restart_ms)
        station_expect_silence(writer->work.station,
                               writer_now(writer) + point->restart_ms * MILLISECOND);
    writer->image->readings.now = writer_now(writer);
    if (point && point->note_write)
        point->note_write(&writer->image->readings, words);
    return stops_note_sent(writer, item, source);
}

/* Whatever the reply was, the device may have acted, unless it has refused. */
static void note_write(struct run *run, const struct exchange_result *result)
{
    struct writer *writer = run->job->writer;
    const struct point *point = run->point;
    bool is_stop = run->job->kind != JOB_WRITES;
    /* A wrong confirmation may be the late reply to another write. */
    run->job->heard |=
        station_answered(result) && result->result != RESULT_WRONG_ECHO && !run->busy_since;
    if (result->result == RESULT_EXCEPTION && station_answered(result))
        return;
    if (result->result != RESULT_OK)
        poller_hurry(writer->poller, run->asked);
    if (point && point->stored)
        wear_note(writer, point,
                  run_wears_memory(run) && result->result == RESULT_OK ? run->words : NULL);
    if (run_wears_memory(run))
        wear_count(writer, point);
    /* The device takes its writes in order, so no earlier start can follow this stop. */
    if (is_stop && result->result == RESULT_OK)
        writer->start_in_doubt_until = 0;
    for (size_t i = 0; i < run->item_count; i++)
        run->started |=
            writer_note_write(writer, &run->items[i], run->words, &run->job->source, is_stop);
}

static bool tries_again(struct run *run, bool was_write, const struct exchange_result *result,
                        usec_t busy_until)
{
    const struct job *job = run->job;
    const struct writer *writer = job->writer;
    /* A stop that stands has its own pauses between tries. */
    unsigned retries = run->single_try || job->is_retry ? 0 : writer->settings->retries;
    bool is_stop = job_only_stops(job);
    if (was_write && !run->steps[run->step].repeatable && !is_stop)
        return false;
    if (busy_until) {
        run->resume_at = busy_until;
        return true;
    }
    if (station_answered(result))
        return false;
    if (was_write && is_stop) {
        if (run->repeats++ >= retries)
            return false;
        go_to_step(run, 0); /* only the reply may have been lost, so it looks first */
        return true;
    }
    if (run->wrote && writer_now(writer) < station_status(writer->work.station)->away_until)
        return true;
    return run->step >= run->look_steps && run->failures++ < retries;
}

static void give_up_step(struct run *run, const struct exchange_result *result, usec_t now)
{
    struct writer *writer = run->job->writer;
    const struct step *step = &run->steps[run->step];
    /* A stop does not depend on its look, as long as anything answers. */
    if (run->step < run->look_steps && !station_status(writer->work.station)->offline) {
        go_to_step(run, run->look_steps);
        return;
    }
    /* "Busy", or an exception to a read before it, is no refusal of the stop, which therefore
     * stands. */
    if (run->job->kind != JOB_WRITES && !run->job->heard && result->result == RESULT_EXCEPTION)
        outcome_fail(&run->outcome, EXCEPTION_NO_ANSWER,
                     "the device did not get to it, and answered %02X: %s", result->reply.bytes[1],
                     exception_text(result->reply.bytes[1]));
    if (step->kind != STEP_WRITE && run->wrote && run->step >= run->look_steps) {
        /* What the cache holds may be from before the write. */
        image_mark(writer->image, step->span, CELL_LAPSED);
        poller_hurry(writer->poller, step->span);
        bool plain = !run->point || !run->point->sequence;
        bool needless = step->kind == STEP_READ || (plain && !run->verify && !run->doubted);
        if (needless && (plain || step[1].kind == STEP_END)) {
            finish_step(run, now);
            return;
        }
        /* Its exception to a read must not pass for a refusal of the write. */
        if (result->result == RESULT_EXCEPTION)
            outcome_fail(&run->outcome, EXCEPTION_NO_ANSWER,
                         "it was sent, but the device then refused a read with its code %02X",
                         result->reply.bytes[1]);
    }
    outcome_from_result(&run->outcome, writer->settings->driver, result);
    fail_step(run, now);
}

static bool will_read_back(const struct run *run)
{
    unsigned covered = 0;
    for (size_t i = run->step + 1;
         run->steps[i].kind == STEP_EXPECT || run->steps[i].kind == STEP_ACCEPT; i++)
        covered += run->steps[i].objection ? 0 : run->steps[i].span.count;
    return covered >= run->steps[run->write_step].span.count;
}

/* The cache would not do, since FC22 also works on a register that is not polled. */
static void keep_for_merge(struct run *run, const struct exchange_result *result)
{
    uint16_t values[MODBUS_MAX_READ_REGISTERS];
    struct span wanted = run->items->span;
    pdu_reply_values(&result->reply, run->asked, values);
    for (unsigned i = 0; i < run->asked.count; i++)
        if (span_contains(wanted, span_of(wanted.space, run->asked.address + i, 1)))
            run->to_merge[run->asked.address + i - wanted.address] = values[i];
}

void run_finished(struct run *run, const struct turn *turn, const struct exchange_result *result)
{
    const struct step *step = &run->steps[run->step];
    usec_t now = writer_now(run->job->writer);
    bool was_write = step->kind == STEP_WRITE && !turn->is_probe;
    usec_t busy_until = station_retry_if_busy(run->job->writer->work.station, result,
                                              usec_max(settle_time(run), SECOND), &run->busy_since);
    if (was_write)
        note_write(run, result);
    /* The read-back will tell more than sending it again would. */
    bool misconfirmed = was_write && result->result == RESULT_WRONG_ECHO && will_read_back(run);
    run->doubted |= misconfirmed;
    if (result->result != RESULT_OK && !misconfirmed) {
        if (!tries_again(run, was_write, result, busy_until))
            give_up_step(run, result, now);
        return;
    }
    run->single_try = false;
    if (run->items->kept_bits && step->kind == STEP_READ &&
        span_overlaps(step->span, run->items->span))
        keep_for_merge(run, result);
    run->progress += run->asked.count;
    if (run->progress < step->span.count)
        return;
    if (step->kind == STEP_EXPECT)
        judge_expectation(run, result, now);
    else
        finish_step(run, now);
}
