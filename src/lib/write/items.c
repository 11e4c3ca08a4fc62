/* Turns a write request into items, and refuses it whole before anything is sent. */
#include "check.h"

#include <mbgate/base/memory.h>

#include <string.h>

/* The state of one walk over a request. */
struct reader {
    const struct device_settings *device;
    const struct image *image;
    const struct write_request *request;
    struct items *items;
    uint16_t *free_words;
    struct outcome *outcome;
};

static struct item *add_item(struct reader *reader, const struct point *point, struct span span)
{
    struct item *item = &reader->items->list[reader->items->count++];
    *item = (struct item){.point = point, .span = span, .raw = reader->free_words};
    reader->free_words += span.count;
    return item;
}

static bool take_table_value(const struct reader *reader, struct item *item, unsigned position)
{
    const struct point *point = item->point;
    if (reader->request->text)
        return item_parse(item, reader->request->text);
    item->raw_given = point->type == TYPE_TEXT;
    item->from_words = type_is_float(point->type);
    const uint16_t *words = reader->request->values + position;
    if (item->raw_given) {
        uint8_t bytes[2 * TEXT_WORDS_MAX];
        for (unsigned i = 0; i < point->source.count; i++)
            put_be16(bytes + 2 * i, words[i]);
        return text_to_raw(point, bytes, 2U * point->source.count, item->raw);
    }
    item->value =
        value_from_words(words, point_words(point), reader->image->low_word_first, false);
    return true;
}

/* For the log, where a request gives no whole value. */
static void add_fragment(struct reader *reader, const struct point *point, unsigned address)
{
    const struct write_request *request = reader->request;
    struct item *item = add_item(reader, point, span_of(SPACE_NONE, address, 1));
    item->raw[0] = request->values[address - request->span.address];
    item->raw_given = true;
}

static void read_table_items(struct reader *reader)
{
    const struct write_request *request = reader->request;
    struct outcome *outcome = reader->outcome;
    struct span span = request->span;
    for (unsigned at = span.address; at < span_end(span) && !outcome->code;) {
        const struct point *point = image_point_at(reader->image, at);
        if (!point)
            outcome_fail(outcome, EXCEPTION_ADDRESS, "no point has this address");
        else if (span.space == SPACE_COIL && point->type != TYPE_BOOL)
            outcome_fail(outcome, EXCEPTION_ADDRESS, "the point is not a bit");
        else if (at != point->offset || at + point_words(point) > span_end(span))
            outcome_fail(outcome, EXCEPTION_ADDRESS, "it covers only part of the point's %u words",
                         point_words(point));
        if (!point || outcome->code) {
            add_fragment(reader, point, at);
            return;
        }
        struct item *item = add_item(reader, point, point->source);
        item->unparsed = !take_table_value(reader, item, at - span.address);
        if (!point_writable_in_table(point))
            outcome_fail(outcome, EXCEPTION_ADDRESS, "the point is read-only");
        check_permission(reader->device, item, outcome);
        at += point_words(point);
    }
}

/* Several points can share a register. Higher is the better one to write it through. */
static int view_rank(const struct device_settings *device, const struct point *point, uint16_t word)
{
    bool writes_source = point->access != ACCESS_READ && (!point->sequence || point->command);
    if (!writes_source)
        return 0;
    bool means_word = !point->command || !point->on_word || word == point->on_word;
    return 1 + 8 * means_word + 4 * !point->mask + 2 * settings_permit(device, point) +
           !point->derived;
}

static const struct point *find_view_point(const struct device_settings *device, struct span at,
                                           uint16_t word, uint16_t *free_bits)
{
    const struct point *best = NULL;
    *free_bits = 0;
    for (size_t i = 0; i < device->driver->point_count; i++) {
        const struct point *point = &device->driver->points[i];
        if (!span_overlaps(point->source, at))
            continue;
        int rank = view_rank(device, point, word);
        if (!best || rank > view_rank(device, best, word))
            best = point;
        if (rank && point->mask && settings_permit(device, point))
            *free_bits |= point_wire_mask(point);
    }
    return best;
}

static void read_unknown_address(struct reader *reader, struct span at, uint16_t word)
{
    const struct device_settings *device = reader->device;
    struct items *items = reader->items;
    if (items->count == 0 || items->list[items->count - 1].point)
        add_item(reader, NULL, span_of(at.space, at.address, 0));
    struct item *item = &items->list[items->count - 1];
    item->raw_given = true;
    item->raw[item->span.count++] = word;
    reader->free_words++;
    uint32_t writers =
        space_has_bits(at.space) ? FUNCTION(5) | FUNCTION(15) : FUNCTION(6) | FUNCTION(16);
    if (!(device->driver->functions & writers))
        outcome_fail(reader->outcome, EXCEPTION_FUNCTION,
                     "the device has no function that writes it");
    if (driver_has_region(device->driver, REGION_LOCKED, at))
        outcome_fail(reader->outcome, EXCEPTION_ADDRESS,
                     "address %u is hazardous, and stays locked", at.address);
    check_permission(device, item, reader->outcome);
}

static void read_view_items(struct reader *reader)
{
    const struct write_request *request = reader->request;
    struct span span = request->span;
    for (unsigned at = span.address; at < span_end(span) && !reader->outcome->code;) {
        const uint16_t *words = request->values + (at - span.address);
        struct span here = span_of(span.space, at, 1);
        uint16_t free_bits;
        const struct point *point = find_view_point(reader->device, here, words[0], &free_bits);
        if (!point) {
            read_unknown_address(reader, here, words[0]);
            at++;
            continue;
        }
        if (view_rank(reader->device, point, words[0]) == 0)
            outcome_fail(reader->outcome, EXCEPTION_ADDRESS, "the register is read-only");
        else if (!span_contains(span, point->source) || at != point->source.address)
            outcome_fail(reader->outcome, EXCEPTION_ADDRESS,
                         "it covers only part of the point's %u registers", point->source.count);
        if (reader->outcome->code) {
            add_fragment(reader, point, at);
            return;
        }
        struct item *item = add_item(reader, point, point->source);
        memcpy(item->raw, words, point->source.count * sizeof *words);
        item->raw_given = true;
        item->fixed_bits = point->mask ? (uint16_t)~free_bits : 0;
        check_permission(reader->device, item, reader->outcome);
        at += point->source.count;
    }
}

static void check_early(const struct reader *reader, struct item *item)
{
    const struct image *image = reader->image;
    const struct point *point = item->point;
    /* Until the register that it depends on has been read, only the value's own range is known. */
    const struct cell *depends = point ? image_value(image, point)->depends : NULL;
    bool blind = depends && cell_quality(&image->cache, depends, reader->request->asked_at) != QUALITY_GOOD;
    check_value(reader->device, blind ? NULL : &image->readings, item, reader->outcome);
}

static bool stops(const struct item *item)
{
    return item->point && item->point->stop_first && (item->value != 0) == item->point->command;
}

static void put_stops_first(struct items *items)
{
    for (size_t i = 0, front = 0; i < items->count; i++) {
        struct item item = items->list[i];
        if (!stops(&item))
            continue;
        memmove(&items->list[front + 1], &items->list[front], (i - front) * sizeof item);
        items->list[front++] = item;
    }
}

const struct item *items_read(const struct device_settings *device, const struct image *image,
                              const struct write_request *request, struct items *items,
                              struct outcome *outcome)
{
    /* An item of the table may need more registers than words, and a refused one is whole. */
    items->list = allocate(request->span.count, sizeof *items->list);
    items->words = allocate(4U * request->span.count + TEXT_WORDS_MAX, sizeof *items->words);
    struct reader reader = {device, image, request, items, items->words, outcome};
    if (request->through_view)
        read_view_items(&reader);
    else
        read_table_items(&reader);
    struct item *culprit = &items->list[items->count - 1];
    for (size_t i = 0; i < items->count && !outcome->code; i++)
        check_early(&reader, culprit = &items->list[i]);
    if (!outcome->code)
        put_stops_first(items);
    return culprit;
}
