/* Carries out a run, step by step. */
#include "internal.h"

#include <mbgate/base/text.h>

#define RECHECK_INTERVAL (100 * MILLISECOND)
#define INSISTENT_REPEATS 2

bool run_is_on_the_line(const struct run *run)
{
    return run && run->writer->last_run == run && work_has_line(&run->writer->work);
}

static usec_t settle_time(const struct run *run)
{
    return run->writer->settings->settle_ms * MILLISECOND;
}

static void go_to_step(struct run *run, size_t index)
{
    run->step = index;
    run->progress = run->failures = 0;
    run->expect_by = 0;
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

/* Returns whether a fresh read has shown the device to hold it already. */
static bool encode_item(struct run *run, struct item *item)
{
    struct writer *writer = run->writer;
    const struct point *point = item->point;
    power_note(run, item);
    check_value(writer->settings, run_readings(run), item, &run->outcome);
    const struct cell *present =
        point && run_reads_source(run, item) ? cache_find(&writer->image->cache, item->span) : NULL;
    if (!present)
        return false;
    if (point->mask && !item->raw_given) {
        item->raw[0] |= present->value & (uint16_t)~point_wire_mask(point);
        check_neighbours(writer->settings, run_readings(run), item, &run->outcome);
    }
    if ((present->value ^ item->raw[0]) & item->fixed_bits)
        outcome_fail(&run->outcome, EXCEPTION_ADDRESS,
                     "it would change bits that may not be written");
    describe_present(writer, point, item->old_value, sizeof item->old_value);
    bool unchanged = true;
    for (unsigned i = 0; i < item->span.count; i++)
        unchanged &= present[i].value == item->raw[i];
    return unchanged;
}

static void encode(struct run *run)
{
    bool unchanged = true;
    for (size_t i = 0; i < run->item_count; i++)
        unchanged &= encode_item(run, &run->items[i]);
    if (unchanged && run_wears_memory(run) && wear_is_needless(run->writer, run->items))
        end_early(run, "the device holds it already");
    run->ended |= run->outcome.code != EXCEPTION_NONE;
    go_to_step(run, unchanged ? run->write_step : run->step + 1);
}

/* All that is still to be written, so that a sequence is refused before it is half done. */
static bool limits_forbid_rest(struct run *run)
{
    const struct sequence *sequence = run->point ? run->point->sequence : NULL;
    struct outcome outcome = {0};
    for (size_t i = run->step; sequence && i < run->step_count; i++)
        if (!run->steps[i].insistent)
            check_step(run->writer->settings, run_readings(run), sequence, &run->steps[i],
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
        if (now < run->resume_at)
            return RUN_WAITS;
        if (step->only_if && !under_way && !step->only_if(run_readings(run))) {
            go_to_step(run, run->step + 1);
        } else if (step->kind == STEP_END) {
            if (!run->point || !run->point->sequence)
                power_confirm(run);
            run->ended = true;
        } else if (commits && limits_forbid_rest(run)) {
            run->ended = true;
        } else if (step->kind == STEP_FINISH) {
            end_early(run, step->hint);
        } else if (step->kind == STEP_ACCEPT) {
            finish_step(run, now);
            return RUN_ACCEPTED;
        } else if (step->kind == STEP_ENCODE) {
            encode(run);
        } else if (step->kind != STEP_CHECK) {
            return RUN_SENDS;
        } else if ((objection = step->objection(run_readings(run))) != NULL) {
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
    const struct driver *driver = run->writer->settings->driver;
    struct span rest = span_of(step->span.space, step->span.address + run->progress,
                               step->span.count - run->progress);
    if (step->kind == STEP_WRITE) {
        run->computed[0] = step->value;
        if (step->compute)
            step->compute(run_readings(run), run->computed);
        run->write_step = run->step;
        run->written = run->point && run->point->sequence ? run->computed : run->items->raw;
        run->written_span = step->span;
        unsigned function = choose_function(driver, &rest);
        pdu_build_write(request, function, rest, run->written + run->progress);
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
    struct span written = run->written_span;
    if (!span_overlaps(step->span, written))
        written.address = step->span.address;
    for (unsigned i = 0; i < written.count; i++) {
        struct span at = span_of(written.space, written.address + i, 1);
        uint16_t found = reading(run_readings(run), at.space, at.address);
        if (span_overlaps(step->span, at) &&
            (found ^ run->written[i]) & (step->mask ? step->mask : 0xFFFF))
            return false;
    }
    return true;
}

static void blame_device(struct run *run, const struct step *step)
{
    char held[VALUE_TEXT_MAX] = "did not follow it";
    if (run->item_count == 1 && !run->point->command) {
        text_copy(held, sizeof held, "holds ");
        describe_present(run->writer, run->point, held + 6, sizeof held - 6);
    }
    outcome_fail(&run->outcome, EXCEPTION_FAILURE, "the device confirmed %s but %s%s%s",
                 run->doubted ? "something else," : "the write", held, step->hint ? "; " : "",
                 step->hint ? step->hint : "");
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
    if (met && span_overlaps(step->span, run->writer->unsettled))
        run->writer->unsettled_until = 0;
    if (met || (!verified && !settling)) {
        finish_step(run, now);
    } else if (settling) {
        run->progress = 0;
        run->resume_at = usec_min(now + RECHECK_INTERVAL, run->expect_by);
    } else if (step->insistent && run->rounds++ < INSISTENT_REPEATS) {
        run->resume_at = now;
        go_to_step(run, run->write_step);
    } else {
        if (objection)
            outcome_fail(&run->outcome, EXCEPTION_FAILURE, "%s", objection);
        blame_device(run, step);
        fail_step(run, now);
    }
}

/* Whatever the reply was, the device may have acted. */
static void note_write(struct run *run, const struct exchange_result *result, usec_t now)
{
    struct writer *writer = run->writer;
    const struct point *point = run->point;
    if (result->result == RESULT_EXCEPTION && station_answered(result))
        return;
    if (point && (point->command || point->sequence || point->once))
        poller_hurry(writer->poller, (struct span){0});
    else if (result->result != RESULT_OK)
        poller_hurry(writer->poller, run->asked);
    if (!point || (!point->sequence && point_is_polled(point))) {
        writer->unsettled = run->written_span;
        writer->unsettled_until = now + settle_time(run);
    }
    if (!point)
        return;
    if (point->stored)
        wear_note(writer, point,
                  run_wears_memory(run) && result->result == RESULT_OK ? run->written : NULL);
    if (run_wears_memory(run))
        wear_count(writer, point);
    if (point->hazardous && point->command)
        wear_forget_all(writer);
    if (point->restart_ms)
        station_expect_silence(writer->work.station, now + point->restart_ms * MILLISECOND);
    if (point->note_write)
        point->note_write(run_readings(run), run->written);
}

static bool tries_again(struct run *run, const struct turn *turn,
                        const struct exchange_result *result, usec_t now)
{
    const struct step *step = &run->steps[run->step];
    const struct writer *writer = run->writer;
    bool harmless =
        turn->is_probe || step->kind != STEP_WRITE || step->repeatable || step->insistent;
    if (!harmless)
        return false;
    if (result_is_busy(result)) {
        if (run->expect_by == 0)
            run->expect_by = now + usec_max(settle_time(run), SECOND);
        run->resume_at = now + RECHECK_INTERVAL;
        return now < run->expect_by;
    }
    if (station_answered(result) && (!step->insistent || step->carry_on))
        return false;
    if (run->wrote && now < station_status(writer->work.station)->away_until)
        return true;
    unsigned retries = writer->settings->retries;
    if (step->insistent && retries < INSISTENT_REPEATS)
        retries = INSISTENT_REPEATS;
    return !run->single_try && run->failures++ < retries;
}

static void give_up_step(struct run *run, const struct exchange_result *result, usec_t now)
{
    struct writer *writer = run->writer;
    const struct step *step = &run->steps[run->step];
    if (step->kind != STEP_WRITE && run->wrote) {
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
    return covered >= run->written_span.count;
}

void run_finished(struct run *run, const struct turn *turn, const struct exchange_result *result)
{
    const struct step *step = &run->steps[run->step];
    usec_t now = writer_now(run->writer);
    bool was_write = step->kind == STEP_WRITE && !turn->is_probe;
    if (was_write)
        note_write(run, result, now);
    /* The device has heard it, so sending it again would tell no more. */
    bool misconfirmed = was_write && result->result == RESULT_WRONG_ECHO && will_read_back(run);
    run->doubted |= misconfirmed;
    if (result->result != RESULT_OK && !misconfirmed) {
        if (!tries_again(run, turn, result, now))
            give_up_step(run, result, now);
        return;
    }
    run->single_try = false;
    run->progress += run->asked.count;
    if (run->progress < step->span.count)
        return;
    if (step->kind == STEP_EXPECT)
        judge_expectation(run, result, now);
    else
        finish_step(run, now);
}
