/* Carries out one item, step by step. A plain write is a sequence too, built here. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <assert.h>
#include <stdlib.h>

#define SETTLE_TIME SECOND
#define RECHECK_INTERVAL (100 * MILLISECOND)

static void add_step(struct run *run, struct step step)
{
    assert(run->step_count + 1 < SEQUENCE_STEPS_MAX); /* the rest stays STEP_END */
    run->steps[run->step_count++] = step;
}

static void add_steps(struct run *run, const struct step *steps)
{
    for (; steps && steps->kind != STEP_END; steps++)
        add_step(run, *steps);
}

static const struct readings *readings_of(const struct run *run)
{
    struct readings *readings = &run->writer->image->readings;
    const struct point *point = run->item.point;
    readings->requested = point ? value_to_number(point->type, run->item.value) : 0;
    readings->wall_time = run->wall_time;
    return readings;
}

static bool wears_memory(const struct run *run)
{
    const struct point *point = run->item.point;
    return point && point->stored && point->stored(readings_of(run));
}

static void plan_plain_write(struct run *run)
{
    const struct point *point = run->item.point;
    if (point->depends.count)
        add_step(run, (struct step){STEP_READ, point->depends});
    run->source_read = point->mask || point->before || (wears_memory(run) && !run->single_try);
    if (run->source_read)
        add_step(run, (struct step){STEP_READ, point->source});
    add_step(run, (struct step){STEP_ENCODE});
    add_steps(run, point->before);

    run->write_step = run->step_count;
    bool polled = point_is_polled(point);
    add_step(run, (struct step){STEP_WRITE, point->source, .repeatable = polled && !point->once});
    struct span back = point->read_back.count ? point->read_back : point->source;
    uint16_t mask = point_wire_mask(point);
    if (polled && !point->unverified)
        add_step(run, (struct step){STEP_EXPECT, back, .mask = run->item.raw_given ? 0 : mask,
                                    .hint = point->hint});
    else if (polled || point->read_back.count)
        add_step(run, (struct step){STEP_READ, back});
}

static void plan_raw_write(struct run *run)
{
    struct span span = run->item.span;
    add_step(run, (struct step){STEP_WRITE, span});
    /* The polls may cross it, and the view must not go on showing the old value. */
    for (unsigned address = span.address; address < span_end(span); address++) {
        if (cache_find(&run->writer->image->cache, span_of(span.space, address, 1))) {
            add_step(run, (struct step){STEP_READ,
                                        span_of(span.space, address, span_end(span) - address)});
            return;
        }
    }
}

struct run *run_create(struct writer *writer, const struct item *item, const char *client)
{
    struct run *run = allocate(1, sizeof *run);
    struct clock *clock = station_clock(writer->work.station);
    run->writer = writer;
    run->item = *item;
    run->wall_time = clock->wall(clock);
    run->single_try = station_status(writer->work.station)->offline;
    text_copy(run->client, sizeof run->client, client);
    record_old_value(writer, item, run->old_value, sizeof run->old_value);

    const struct point *point = item->point;
    if (!point) {
        plan_raw_write(run);
    } else if (point->command && item->value == 0) {
        text_copy(run->outcome.reason, sizeof run->outcome.reason, "a command ignores 0");
    } else if (point->held) {
        writer->image->readings.held = value_to_number(point->type, item->value);
        image_invalidate(writer->image);
    } else if (point->sequence) {
        add_steps(run, point->sequence->steps);
    } else {
        plan_plain_write(run);
    }
    return run;
}

void run_destroy(struct run *run)
{
    if (run->writer->last_run == run)
        run->writer->last_run = NULL;
    free(run);
}

bool run_is_on_the_line(const struct run *run)
{
    return run && run->writer->last_run == run && work_has_line(&run->writer->work);
}

bool sequence_runs_behind(const struct sequence *sequence)
{
    for (const struct step *step = sequence ? sequence->steps : NULL; step && step->kind; step++)
        if (step->kind == STEP_ACCEPT)
            return true;
    return false;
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
    if (run->steps[run->step].carry_on)
        finish_step(run, now);
    else
        run->ended = true;
}

static void encode(struct run *run)
{
    struct writer *writer = run->writer;
    struct item *item = &run->item;
    const struct point *point = item->point;
    write_check_value(writer, item, &run->outcome);
    const struct cell *present =
        run->source_read ? cache_find(&writer->image->cache, item->span) : NULL;
    if (present && point->mask && !item->raw_given) {
        item->raw[0] |= present->value & (uint16_t)~point_wire_mask(point);
        write_check_neighbours(writer, item, &run->outcome);
    }
    if (present && (present->value ^ item->raw[0]) & item->fixed_bits)
        outcome_fail(&run->outcome, EXCEPTION_ADDRESS,
                     "it would change bits that may not be written");

    bool unchanged = present != NULL;
    for (unsigned i = 0; present && i < item->span.count; i++)
        unchanged &= present[i].value == item->raw[i];
    if (present)
        record_old_value(writer, item, run->old_value, sizeof run->old_value);
    if (!run->outcome.code && unchanged && wears_memory(run)) {
        text_copy(run->outcome.reason, sizeof run->outcome.reason, "the device holds it already");
        run->ended = true;
    }
    run->ended |= run->outcome.code != EXCEPTION_NONE;
    go_to_step(run, unchanged ? run->write_step : run->step + 1);
}

enum run_need run_advance(struct run *run, usec_t now)
{
    while (!run->ended) {
        const struct step *step = &run->steps[run->step];
        bool under_way = run->progress || run->failures;
        const char *objection;
        if (now < run->resume_at)
            return RUN_WAITS;
        if (step->only_if && !under_way && !step->only_if(readings_of(run))) {
            go_to_step(run, run->step + 1);
        } else if (step->kind == STEP_END) {
            run->ended = true;
        } else if (step->kind == STEP_ACCEPT) {
            finish_step(run, now);
            return RUN_ACCEPTED;
        } else if (step->kind == STEP_ENCODE) {
            encode(run);
        } else if (step->kind != STEP_CHECK) {
            return RUN_SENDS;
        } else if ((objection = step->objection(readings_of(run))) != NULL) {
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
        bool plain = !run->item.point || !run->item.point->sequence;
        run->computed[0] = step->value;
        if (step->compute)
            step->compute(readings_of(run), run->computed);
        run->written = plain ? run->item.raw : run->computed;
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

/* Looks at the registers written, if the step covers them, or else at a status register. */
static bool shows_written(const struct run *run, const struct step *step)
{
    struct span compared = run->written_span;
    if (!span_contains(step->span, compared))
        compared.address = step->span.address;
    for (unsigned i = 0; i < compared.count; i++) {
        uint16_t found = reading(readings_of(run), compared.space, compared.address + i);
        if ((found ^ run->written[i]) & (step->mask ? step->mask : 0xFFFF))
            return false;
    }
    return true;
}

static void judge_expectation(struct run *run, const struct exchange_result *result, usec_t now)
{
    const struct step *step = &run->steps[run->step];
    const struct point *point = run->item.point;
    bool verified = run->writer->settings->verify_writes || sequence_runs_behind(point->sequence);
    if (run->expect_by == 0)
        run->expect_by = result->sent_at + SETTLE_TIME;
    /* Even unverified, a sequence waits for its effect: the next one may act on that status. */
    bool settling = result->sent_at < run->expect_by && (verified || point->sequence);
    if (shows_written(run, step) || (!verified && !settling)) {
        finish_step(run, now);
    } else if (settling) {
        run->progress = 0;
        run->resume_at = usec_min(now + RECHECK_INTERVAL, run->expect_by);
    } else {
        char held[VALUE_TEXT_MAX];
        record_old_value(run->writer, &run->item, held, sizeof held);
        outcome_fail(&run->outcome, EXCEPTION_FAILURE,
                     "the device confirmed the write but %s%s%s%s",
                     point->command ? "did not follow it" : "holds ", point->command ? "" : held,
                     step->hint ? "; " : "", step->hint ? step->hint : "");
        fail_step(run, now);
    }
}

/* Whatever the reply was, the device may have acted. */
static void note_write(struct run *run, const struct exchange_result *result)
{
    const struct point *point = run->item.point;
    if (result->result == RESULT_EXCEPTION && station_answered(result))
        return;
    if (wears_memory(run))
        record_wear(run->writer, point);
    if (point && point->restart_ms)
        station_expect_silence(run->writer->work.station,
                               writer_now(run->writer) + point->restart_ms * MILLISECOND);
    if (point && (point->command || point->sequence || point->once))
        poller_hurry(run->writer->poller, (struct span){0});
    else if (result->result != RESULT_OK)
        poller_hurry(run->writer->poller, run->asked);
}

static void handle_failure(struct run *run, const struct turn *turn,
                           const struct exchange_result *result, usec_t now)
{
    struct writer *writer = run->writer;
    const struct step *step = &run->steps[run->step];
    bool may_repeat = turn->is_probe || step->kind != STEP_WRITE || step->repeatable;
    if (!station_answered(result) && may_repeat) {
        bool restarting = run->wrote && now < station_status(writer->work.station)->away_until;
        if (restarting || (!run->single_try && run->failures++ < writer->settings->retries))
            return;
    }
    if (step->kind != STEP_WRITE && run->wrote) {
        /* What the cache holds may be from before the write. */
        image_mark(writer->image, step->span, CELL_LAPSED);
        poller_hurry(writer->poller, step->span);
        bool unverified = step->kind == STEP_READ ||
                          (!writer->settings->verify_writes && !run->item.point->sequence);
        if (unverified && step[1].kind == STEP_END) {
            finish_step(run, now);
            return;
        }
    }
    outcome_from_result(&run->outcome, writer->settings->driver, result);
    fail_step(run, now);
}

void run_finished(struct run *run, const struct turn *turn, const struct exchange_result *result)
{
    const struct step *step = &run->steps[run->step];
    usec_t now = writer_now(run->writer);
    if (step->kind == STEP_WRITE && !turn->is_probe)
        note_write(run, result);
    if (result->result != RESULT_OK) {
        handle_failure(run, turn, result, now);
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
