/* Plans a run. A plain write is a list of steps like a driver's sequence, built here. */
#include "internal.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <assert.h>
#include <stdlib.h>

/* Two reads before the write, and two after. */
#define STEPS_PER_ITEM 4

static void add_step(struct run *run, struct step step)
{
    assert(run->step_count + 1 < SEQUENCE_STEPS_MAX + STEPS_PER_ITEM * (run->item_count - 1));
    run->steps[run->step_count++] = step;
}

static void add_steps(struct run *run, const struct step *steps)
{
    for (; steps && steps->kind != STEP_END; steps++)
        add_step(run, *steps);
}

/* Joins the step before it, if that reads the same or the neighbouring addresses alike. */
static void add_read(struct run *run, struct step step)
{
    struct step *last = run->step_count ? &run->steps[run->step_count - 1] : NULL;
    bool alike = last && last->kind == step.kind && !last->mask && !step.mask &&
                 last->span.space == step.span.space;
    if (alike && span_end(last->span) == step.span.address)
        last->span.count += step.span.count;
    else if (!alike || !span_equal(last->span, step.span))
        add_step(run, step);
}

struct readings *run_readings(const struct run *run)
{
    struct readings *readings = &run->writer->image->readings;
    readings->requested = run->requested;
    readings->wall_time = run->wall_time;
    readings->now = writer_now(run->writer);
    return readings;
}

bool run_wears_memory(const struct run *run)
{
    return run->point && run->point->stored && run->point->stored(run_readings(run));
}

bool run_reads_source(const struct run *run, const struct item *item)
{
    for (size_t i = 0; i < run->write_step && run->steps[i].kind == STEP_READ; i++)
        if (span_contains(run->steps[i].span, item->span))
            return true;
    return false;
}

static void plan_reads_before(struct run *run, const struct point *point)
{
    const struct writer *writer = run->writer;
    if (point->depends.count)
        add_read(run, (struct step){STEP_READ, point->depends});
    if (point->mask || point->before || (run_wears_memory(run) && !run->single_try))
        add_read(run, (struct step){STEP_READ, point->source});
    if (point->mask && span_overlaps(point->source, writer->unsettled))
        run->resume_at = writer->unsettled_until;
}

static void plan_read_back(struct run *run, const struct item *item)
{
    const struct point *point = item->point;
    struct span back = point && point->read_back.count ? point->read_back : item->span;
    if (point && point_is_polled(point) && !point->unverified) {
        uint16_t mask = item->raw_given ? 0 : point_wire_mask(point);
        add_read(run, (struct step){STEP_EXPECT, back, .mask = mask, .hint = point->hint});
    } else if (point && (point_is_polled(point) || point->read_back.count)) {
        add_read(run, (struct step){STEP_READ, back});
    } else if (!point) {
        /* The polls may cross it, and the view must not go on showing the old value. */
        while (back.count &&
               !cache_find(&run->writer->image->cache, span_of(back.space, back.address, 1)))
            back = span_of(back.space, back.address + 1U, back.count - 1U);
        if (back.count)
            add_read(run, (struct step){STEP_READ, back});
    }
}

static void plan_plain_write(struct run *run)
{
    const struct item *end = run->items + run->item_count;
    struct step write = {STEP_WRITE, run->items->span, .repeatable = true};
    write.span.count = (uint16_t)(span_end(end[-1].span) - write.span.address);
    for (const struct item *item = run->items; item < end; item++) {
        write.repeatable &= item->point && point_is_polled(item->point) && !item->point->once;
        if (item->point)
            plan_reads_before(run, item->point);
    }
    add_step(run, (struct step){STEP_ENCODE});
    add_steps(run, run->point ? run->point->before : NULL);
    run->write_step = run->step_count;
    add_step(run, write);
    for (const struct item *item = run->items; item < end; item++)
        plan_read_back(run, item);
    for (const struct item *item = run->items; item < end; item++)
        if (item->point && item->point->power_of_ten)
            add_read(run, (struct step){STEP_READ, item->point->depends});
}

static bool is_plain(const struct item *item)
{
    const struct point *point = item->point;
    return !item->merge &&
           (!point || !(point->sequence || point->held || (point->command && item->value == 0)));
}

/* Some devices act only on a request that brings all of its registers at once. */
static size_t count_joined(const struct driver *driver, const struct job *job)
{
    const struct item *first = &job->items.list[job->next_item];
    bool bits = space_has_bits(first->span.space);
    unsigned function = bits ? MODBUS_FC_WRITE_MULTIPLE_COILS : MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
    unsigned most = bits ? MODBUS_MAX_WRITE_BITS : MODBUS_MAX_WRITE_REGISTERS;
    size_t count = 1;
    if (!driver->joins_writes || job->one_by_one || !(driver->functions & FUNCTION(function)) ||
        !is_plain(first))
        return 1;
    for (; job->next_item + count < job->items.count; count++) {
        struct span span = first[count].span;
        if (!is_plain(&first[count]) || span.space != first->span.space ||
            span.address != span_end(first[count - 1].span) ||
            span_end(span) - first->span.address > most)
            break;
    }
    return count;
}

struct run *run_create(struct writer *writer, struct job *job)
{
    struct item *item = &job->items.list[job->next_item];
    const struct point *point = item->point;
    size_t count = count_joined(writer->settings->driver, job);
    struct run *run = allocate(
        1, sizeof *run + (SEQUENCE_STEPS_MAX + STEPS_PER_ITEM * (count - 1)) * sizeof *run->steps);
    struct clock *clock = station_clock(writer->work.station);
    run->writer = writer;
    run->point = point;
    run->items = item;
    run->item_count = count;
    run->requested = point ? value_to_number(point->type, item->value) : 0;
    run->wall_time = clock->wall(clock);
    run->verify = job->verify || writer->settings->verify_writes ||
                  (point && sequence_runs_behind(point->sequence));
    run->single_try = station_status(writer->work.station)->offline;
    text_copy(run->client, sizeof run->client, job->client);
    for (size_t i = 0; i < count; i++)
        describe_present(writer, item[i].point, item[i].old_value, sizeof item->old_value);

    if (item->merge) {
        merge_plan(run);
    } else if (!point || is_plain(item)) {
        plan_plain_write(run);
    } else if (point->command && item->value == 0) {
        text_copy(run->outcome.reason, sizeof run->outcome.reason, "a command ignores 0");
    } else if (point->held) {
        check_value(writer->settings, run_readings(run), item, &run->outcome);
        if (!run->outcome.code)
            writer->image->readings.held = run->requested;
        image_invalidate(writer->image);
    } else {
        add_steps(run, point->sequence->steps);
    }
    return run;
}

void run_destroy(struct run *run)
{
    if (run->writer->last_run == run)
        run->writer->last_run = NULL;
    free(run);
}
