/*
 * FC22. The bits that it keeps come from a read of the device, in a run of its own that hands the
 * line straight to the run that writes.
 */
#include "internal.h"

#include <mbgate/base/text.h>

#include <string.h>

void merge_plan(struct run *run)
{
    const struct writer *writer = run->writer;
    const struct item *item = run->items;
    if (item->merge == MERGE_KEEPS_ALL) {
        text_copy(run->outcome.reason, sizeof run->outcome.reason, "the mask changes nothing");
        return;
    }
    if (!item->raw_given && item->point->depends.count)
        run->steps[run->step_count++] = (struct step){STEP_READ, item->point->depends};
    run->steps[run->step_count++] = (struct step){STEP_READ, item->span};
    run->merges = true;
    if (span_overlaps(item->span, writer->unsettled))
        run->resume_at = writer->unsettled_until;
}

static void merge_in_view(const struct run *run, struct job *job, struct outcome *outcome)
{
    const struct item *item = run->items;
    uint16_t word = (run->computed[0] & item->kept_bits) | item->raw[0];
    struct items before = job->items;
    /* The word decides which point it means, so it is taken as if it had just come. */
    items_read(run->writer->settings, run->writer->image,
               &(struct write_request){.through_view = true,
                                       .span = item->span,
                                       .values = &word,
                                       .asked_at = writer_now(run->writer)},
               &job->items, outcome);
    items_release(&before);
}

static void merge_in_form(const struct run *run, struct outcome *outcome)
{
    struct item *item = run->items;
    const struct point *point = item->point;
    value_t present;
    uint16_t word;
    if (!point_decode(point, run_readings(run), run->computed, &present) ||
        !form_spell(&item->form, point->type, present, &word)) {
        outcome_fail(outcome, EXCEPTION_FAILURE,
                     "the point has no value now whose bits the mask could keep");
        return;
    }
    item->spelled[0] = (word & item->kept_bits) | (item->spelled[0] & form_wire_mask(&item->form));
    /* A map's scale may be coarser than the device's step. */
    if (item->spelled[0] == word)
        item->value = present;
    else
        item->unparsed = !form_take(&item->form, point->type, item->spelled, &item->value);
    item->merge = MERGE_NONE;
    check_value(run->writer->settings, run_readings(run), item, outcome);
}

void merge_finish(const struct run *run, struct job *job, struct outcome *outcome)
{
    if (run->items->raw_given)
        merge_in_view(run, job, outcome);
    else
        merge_in_form(run, outcome);
}
