/* Plans a run. A plain write is a list of steps like a driver's sequence, built here. */
#include "run.h"
#include "stops.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <assert.h>
#include <stdlib.h>

/* Two reads before the write, and two after. */
#define STEPS_PER_ITEM 4

static size_t most_steps(size_t item_count)
{
    return SEQUENCE_STEPS_MAX + STEPS_PER_ITEM * item_count;
}

static void add_step(struct run *run, struct step step)
{
    assert(run->step_count + 1 < most_steps(run->item_count));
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
    bool alike = last && last->kind == step.kind && last->span.space == step.span.space;
    if (alike && span_equal(last->span, step.span))
        last->mask = last->mask && step.mask ? last->mask | step.mask : 0;
    else if (alike && !last->mask && !step.mask && span_end(last->span) == step.span.address)
        last->span.count += step.span.count;
    else
        add_step(run, step);
}

struct readings *run_readings(const struct run *run)
{
    struct readings *readings = &run->job->writer->image->readings;
    readings->requested = run->point ? value_to_number(run->point->type, run->items->value) : 0;
    readings->wall_time = run->wall_time;
    readings->now = writer_now(run->job->writer);
    return readings;
}

bool run_wears_memory(const struct run *run)
{
    return run->point && run->point->stored && run->point->stored(run_readings(run));
}

static void plan_reads_before(struct run *run, const struct item *item)
{
    const struct point *point = item->point;
    /* A stop has a look of its own, which it takes only if it is likely to be needless. */
    bool spares_memory = run_wears_memory(run) && !run->single_try && !job_only_stops(run->job);
    if (point && point->depends.count)
        add_read(run, (struct step){STEP_READ, point->depends});
    if (item->kept_bits || (point && (point->mask || point->before || spares_memory)))
        add_read(run, (struct step){STEP_READ, item->span});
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
               !cache_find(&run->job->writer->image->cache, span_of(back.space, back.address, 1)))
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
        plan_reads_before(run, item);
    }
    add_step(run, (struct step){STEP_ENCODE});
    add_steps(run, run->point ? run->point->before : NULL);
    run->write_step = run->step_count;
    run->words = reallocate(run->words, write.span.count + STEP_WORDS_MAX, sizeof *run->words);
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
    return item_acts(item) && !(point && (point->sequence || point->held));
}

/* The bits of one register go as one. Some devices act only on all their registers at once. */
static size_t count_joined(const struct driver *driver, const struct job *job)
{
    const struct item *first = &job->items.list[job->next_item];
    bool bits = space_has_bits(first->span.space);
    unsigned function = bits ? MODBUS_FC_WRITE_MULTIPLE_COILS : MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
    unsigned most = bits ? MODBUS_MAX_WRITE_BITS : MODBUS_MAX_WRITE_REGISTERS;
    bool joins = driver->joins_writes && !job->one_by_one && driver->functions & FUNCTION(function);
    size_t count = 1;
    for (; job->next_item + count < job->items.count; count++) {
        const struct item *last = &first[count - 1];
        const struct item *next = &first[count];
        bool follows = joins && next->span.space == first->span.space &&
                       next->span.address == span_end(last->span) &&
                       span_end(next->span) - first->span.address <= most;
        if (!is_plain(last) || !is_plain(next) || last->kept_bits || next->kept_bits ||
            !(follows || items_share_register(last, next)))
            break;
    }
    return count;
}

bool run_need_not_store(const struct run *run)
{
    const struct point *point = run->point;
    if (point && point->stored)
        return run_wears_memory(run) && wear_is_needless(run->job->writer, run->items);
    /* Where the driver cannot tell, a stop that comes in every scan may wear an EEPROM. */
    return point && !point->sequence && !point->unverified && stops_are_confirmed(run->job) &&
           !unsettled_until(run->job->writer, run->items);
}

/* The reads that show whether a stop has taken effect. Its first try starts after them. */
static void plan_look(struct run *run)
{
    const struct driver *driver = run->job->writer->settings->driver;
    for (size_t i = 0; i < driver->point_count; i++)
        if (stops_show_in(run->job, &driver->points[i]))
            add_read(run, (struct step){STEP_READ, driver->points[i].source});
    if (run->step_count)
        add_step(run, (struct step){STEP_END_IF_OFF});
    run->look_steps = run->step_count;
    bool likely_needless = run_need_not_store(run) && stops_are_seen_off(run->job, 0);
    run->step = run->job->is_retry || likely_needless ? 0 : run->look_steps;
}

static void hold_value(struct run *run)
{
    struct writer *writer = run->job->writer;
    struct readings *readings = run_readings(run);
    check_value(writer->settings, readings, run->items, &run->outcome);
    if (!run->outcome.code)
        readings->held = readings->requested;
    image_invalidate(writer->image);
}

struct run *run_create(struct job *job)
{
    struct writer *writer = job->writer;
    struct item *item = &job->items.list[job->next_item];
    const struct point *point = item->point;
    size_t count = count_joined(writer->settings->driver, job);
    struct run *run = job->run = allocate(1, sizeof *run + most_steps(count) * sizeof *run->steps);
    struct clock *clock = station_clock(writer->work.station);
    run->job = job;
    run->point = point;
    run->items = item;
    run->item_count = count;
    run->words = allocate(STEP_WORDS_MAX, sizeof *run->words);
    run->wall_time = clock->wall(clock);
    run->verify = job->verify || (point && sequence_runs_behind(point->sequence));
    run->single_try = station_status(writer->work.station)->offline;
    for (size_t i = 0; i < count; i++)
        describe_present(writer, item[i].point, item[i].old_value, sizeof item->old_value);

    if (point && job_only_stops(job))
        plan_look(run);
    if (!item_acts(item))
        text_copy(run->outcome.reason, sizeof run->outcome.reason,
                  item->merge ? "the mask changes nothing" : "a command ignores 0");
    else if (!point || is_plain(item))
        plan_plain_write(run);
    else if (point->held)
        hold_value(run);
    else
        add_steps(run, point->sequence->steps);
    return run;
}

void run_destroy(struct run *run)
{
    if (run->job->writer->last_run == run)
        run->job->writer->last_run = NULL;
    run->job->run = NULL;
    free(run->words);
    free(run);
}
