/*
 * Works out the registers of a plain write. Bits that the client has left alone come from a read
 * just before, and must undo neither an earlier write nor a stop.
 */
#include "run.h"
#include "stops.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

/* Bits that one write has set, and that the device may not show yet. No bit is in two of these. */
struct unsettled {
    struct unsettled *next;
    struct span at;
    uint16_t word, bits;
    bool awaited; /* false for a stop, which holds up nothing */
    usec_t until;
};

static void forget_settled(struct writer *writer)
{
    for (struct unsettled **place = &writer->unsettled, *entry; (entry = *place) != NULL;) {
        if (entry->bits && entry->until > writer_now(writer)) {
            place = &entry->next;
        } else {
            *place = entry->next;
            free(entry);
        }
    }
}

static bool is_about(const struct writer *writer, const struct unsettled *entry, struct span at)
{
    return span_equal(entry->at, at) && entry->until > writer_now(writer);
}

static struct span register_of(const struct item *item, unsigned index)
{
    return span_of(item->span.space, item->span.address + index, 1);
}

void unsettled_add(struct writer *writer, const struct item *item, bool is_stop)
{
    usec_t until = writer_now(writer) + writer->settings->settle_ms * MILLISECOND;
    unsettled_remove(writer, item);
    for (unsigned i = 0; i < item->span.count && !space_has_bits(item->span.space); i++) {
        struct unsettled *entry = allocate(1, sizeof *entry);
        *entry = (struct unsettled){writer->unsettled, register_of(item, i),
                                    item->raw[i],      item_bits(item),
                                    !is_stop,          until};
        writer->unsettled = entry;
    }
}

void unsettled_remove(struct writer *writer, const struct item *item)
{
    for (struct unsettled *entry = writer->unsettled; entry; entry = entry->next)
        if (span_contains(item->span, entry->at))
            entry->bits &= (uint16_t)~item_bits(item);
    forget_settled(writer);
}

usec_t unsettled_until(const struct writer *writer, const struct item *item)
{
    bool keeps_bits = item->kept_bits || (item->point && item->point->mask);
    usec_t until = 0;
    for (const struct unsettled *entry = writer->unsettled; entry && keeps_bits;
         entry = entry->next)
        if (entry->awaited && is_about(writer, entry, register_of(item, 0)))
            until = usec_max(until, entry->until);
    return until;
}

void unsettled_release(struct writer *writer)
{
    for (struct unsettled *entry = writer->unsettled; entry; entry = entry->next)
        entry->bits = 0;
    forget_settled(writer);
}

/* What the register will hold once the device has followed all that it was told. */
static uint16_t word_in_force(const struct run *run, struct span at, uint16_t as_read)
{
    const struct writer *writer = run->job->writer;
    uint16_t word = as_read;
    for (const struct unsettled *entry = writer->unsettled; entry; entry = entry->next)
        if (is_about(writer, entry, at))
            word = with_bits(word, entry->word, entry->bits);
    return stops_carry(run->job, at, word);
}

/* FC22 on a value that is scaled: the mask is on the client's form of it. */
static void merge_in_form(struct run *run, struct item *item, const uint16_t *in_force)
{
    const struct point *point = item->point;
    value_t present;
    uint16_t word;
    if (!point_decode(point, run_readings(run), in_force, &present) ||
        !form_spell(&item->form, point->type, present, &word)) {
        outcome_fail(&run->outcome, EXCEPTION_FAILURE,
                     "the point has no value now whose bits the mask could keep");
        return;
    }
    item->spelled[0] =
        with_bits(item->spelled[0] & form_wire_mask(&item->form), word, item->kept_bits);
    /* A map's scale may be coarser than the device's step. */
    if (item->spelled[0] == word)
        item->value = present;
    else
        item->unparsed = !form_take(&item->form, point->type, item->spelled, &item->value);
    item->merge = MERGE_NONE;
}

/* It may be done again, after a new read. */
static void merge(struct run *run, struct item *item)
{
    uint16_t in_force[STEP_WORDS_MAX] = {0};
    for (unsigned i = 0; i < item->span.count; i++)
        in_force[i] = word_in_force(run, register_of(item, i), run->to_merge[i]);
    if (item->raw_given) {
        item->raw[0] = with_bits(item->raw[0], in_force[0], item->kept_bits);
        item->merge = MERGE_NONE;
    } else {
        merge_in_form(run, item, in_force);
    }
}

static const struct cell *scale_cell(const struct run *run, const struct item *item)
{
    bool has_one = item->point && item->point->power_of_ten;
    return has_one ? image_value(run->job->writer->image, item->point)->depends : NULL;
}

static void convert(struct run *run, struct item *item)
{
    const struct cell *scale = scale_cell(run, item);
    if (item->kept_bits)
        merge(run, item);
    if (scale)
        item->power = scale->value;
    if (scale && span_overlaps(run->steps[run->write_step].span, item->point->depends))
        outcome_fail(&run->outcome, EXCEPTION_VALUE,
                     "a value cannot be written together with its scale register");
    if (!run->outcome.code)
        check_value(run->job->writer->settings, run_readings(run), item, &run->outcome);
}

/* NULL unless the run has just read the item's registers. */
static const struct cell *fresh_cells(const struct run *run, const struct item *item)
{
    for (size_t i = run->look_steps; item->point && run->steps[i].kind == STEP_READ; i++)
        if (span_contains(run->steps[i].span, item->span))
            return cache_find(&run->job->writer->image->cache, item->span);
    return NULL;
}

static uint16_t *words_of(const struct run *run, const struct item *item)
{
    return run->words + (item->span.address - run->items->span.address);
}

static void place(struct run *run, const struct item *item)
{
    const struct cell *present = fresh_cells(run, item);
    uint16_t *words = words_of(run, item);
    if (item->raw_given || !item->point->mask) {
        memcpy(words, item->raw, item->span.count * sizeof *words);
        return;
    }
    if (item == run->items || !items_share_register(item - 1, item))
        words[0] = present ? word_in_force(run, item->span, present->value) : 0;
    words[0] = with_bits(words[0], item->raw[0], item_bits(item));
}

/* Returns whether the device holds the item's registers already. */
static bool compare_with_device(struct run *run, struct item *item)
{
    struct writer *writer = run->job->writer;
    const struct cell *present = fresh_cells(run, item);
    struct item whole = {item->point, item->span, .raw = words_of(run, item)};
    if (!present)
        return false;
    /* What the device has put into the other bits is no reason to refuse a stop. */
    if (item->point->mask && !item->raw_given && !job_only_stops(run->job))
        check_neighbours(writer->settings, run_readings(run), &whole, &run->outcome);
    if ((present->value ^ whole.raw[0]) & item->fixed_bits & ~item->kept_bits)
        outcome_fail(&run->outcome, EXCEPTION_ADDRESS,
                     "it would change bits that may not be written");
    describe_present(writer, item->point, item->old_value, sizeof item->old_value);
    bool unchanged = true;
    for (unsigned i = 0; i < item->span.count; i++)
        unchanged &= present[i].value == whole.raw[i];
    return unchanged;
}

bool run_encode(struct run *run)
{
    struct item *end = run->items + run->item_count;
    bool unchanged = true;
    for (struct item *item = run->items; item < end; item++) {
        convert(run, item);
        place(run, item);
    }
    for (struct item *item = run->items; item < end; item++)
        unchanged &= compare_with_device(run, item);
    return unchanged;
}

/* So that a client that has written the value reads the new one at once. */
static void keep_read_back(struct image *image, const struct item *item)
{
    const struct cell *source = image_value(image, item->point)->source;
    uint16_t raw[STEP_WORDS_MAX];
    for (unsigned i = 0; i < item->span.count; i++) {
        if (source[i].state != CELL_READ)
            return;
        raw[i] = source[i].value;
    }
    image_store_pairs(image, item->span, raw, item->point->depends, item->power, source->read_at);
}

void run_confirm_scale(struct run *run)
{
    for (size_t i = 0; run->wrote && !run->outcome.code && i < run->item_count; i++) {
        const struct item *item = &run->items[i];
        const struct cell *scale = scale_cell(run, item);
        if (scale && scale->state != CELL_READ)
            outcome_fail(&run->outcome, EXCEPTION_NO_ANSWER,
                         "it was sent, but its scale register could not be read again");
        else if (scale && scale->value != item->power)
            outcome_fail(&run->outcome, EXCEPTION_FAILURE,
                         "it was sent, but its scale register changed meanwhile; write it again");
        else if (scale)
            keep_read_back(run->job->writer->image, item);
    }
}
