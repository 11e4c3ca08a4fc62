/* What one write means for another: whether it carries the other out, or undoes it. Pure. */
#include <mbgate/model/writes/item.h>

bool item_acts(const struct item *item)
{
    return item->merge != MERGE_KEEPS_ALL &&
           !(item->point && item->point->command && item->value == 0);
}

uint16_t item_bits(const struct item *item)
{
    if (item->raw_given)
        return (uint16_t)~item->kept_bits;
    return item->point->mask ? point_wire_mask(item->point) : UINT16_MAX;
}

/* The bits that FC22 keeps are no part of what the client asks for. */
static bool has_value(const struct item *item)
{
    return item->point && !item->merge &&
           (!item->raw_given || (item->converted && !item->kept_bits));
}

static bool has_raw(const struct item *item)
{
    return item->span.count && (item->raw_given || item->converted);
}

static uint8_t switched_outputs(const struct item *item, bool off)
{
    if (!has_value(item) || !item_acts(item) || point_means_off(item->point, item->value) != off)
        return 0;
    return item->point->outputs;
}

uint8_t item_stops(const struct item *item)
{
    return switched_outputs(item, true);
}

uint8_t item_starts(const struct item *item)
{
    return switched_outputs(item, false);
}

static bool compares_by_value(const struct item *item, const struct item *stop)
{
    return item->point == stop->point && has_value(item) && item->point->type != TYPE_TEXT;
}

/* A float has two zeros. */
static bool has_value_of(const struct item *item, const struct item *stop)
{
    enum type type = item->point->type;
    return type_is_float(type)
               ? value_to_number(type, item->value) == value_to_number(type, stop->value)
               : item->value == stop->value;
}

/* The lowest bit alone tells a plain switch's 0 from its 1. */
static uint16_t telling_bits(const struct item *stop)
{
    const struct point *point = stop->point;
    return point->type == TYPE_BOOL && !point->mask && !point->on_word && !point->swap_bytes
               ? 1
               : item_bits(stop);
}

static bool differs_in_a_register(const struct item *item, const struct item *stop)
{
    for (unsigned i = 0; i < stop->span.count; i++) {
        struct span at = span_of(stop->span.space, stop->span.address + i, 1);
        if (span_contains(item->span, at) &&
            (item->raw[at.address - item->span.address] ^ stop->raw[i]) & item_bits(item) &
                item_bits(stop))
            return true;
    }
    return false;
}

bool item_gives(const struct item *item, const struct item *stop)
{
    if (!item_acts(item))
        return false;
    if (compares_by_value(item, stop))
        return has_value_of(item, stop);
    /* The view may reach a switch through a register that the table does not offer. */
    if (item_stops(item) && item->point->view_only)
        return item_stops(item) == item_stops(stop);
    return has_raw(item) && has_raw(stop) && span_contains(item->span, stop->span) &&
           !(telling_bits(stop) & ~item_bits(item)) && !differs_in_a_register(item, stop);
}

bool item_undoes(const struct item *item, const struct item *stop)
{
    uint8_t stopped = stop->point->outputs ? item_stops(stop) : OUTPUTS_OF_SITE;
    if (!item_acts(item))
        return false;
    if (item_starts(item) & stopped || item_stops(item) & item_starts(stop))
        return true;
    if (compares_by_value(item, stop))
        return !has_value_of(item, stop);
    return has_raw(item) && has_raw(stop) && differs_in_a_register(item, stop);
}
