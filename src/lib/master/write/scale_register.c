/* A write of a value with a scale register stands between two reads of that register. */
#include "internal.h"

static const struct cell *power_cell(const struct run *run, const struct item *item)
{
    bool has_one = item->point && item->point->power_of_ten;
    return has_one ? image_value(run->writer->image, item->point)->depends : NULL;
}

void power_note(struct run *run, struct item *item)
{
    const struct cell *power = power_cell(run, item);
    if (!power)
        return;
    item->power = power->value;
    if (span_overlaps(run->steps[run->write_step].span, item->point->depends))
        outcome_fail(&run->outcome, EXCEPTION_VALUE,
                     "a value cannot be written together with its scale register");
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

void power_confirm(struct run *run)
{
    for (size_t i = 0; run->wrote && !run->outcome.code && i < run->item_count; i++) {
        const struct item *item = &run->items[i];
        const struct cell *power = power_cell(run, item);
        if (power && power->state != CELL_READ)
            outcome_fail(&run->outcome, EXCEPTION_NO_ANSWER,
                         "it was sent, but its scale register could not be read again");
        else if (power && power->value != item->power)
            outcome_fail(&run->outcome, EXCEPTION_FAILURE,
                         "it was sent, but its scale register changed meanwhile; write it again");
        else if (power)
            keep_read_back(run->writer->image, item);
    }
}
