#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

/* The state of one walk over a request. */
struct request_reader {
    const struct device_settings *device;
    const struct image *image;
    const struct write_request *request;
    struct items *items;
    uint16_t *free_words;
    struct outcome *outcome;
};

static struct item *add_item(struct request_reader *reader, const struct point *point,
                             struct span span)
{
    struct item *item = &reader->items->list[reader->items->count++];
    *item = (struct item){.point = point, .span = span, .raw = reader->free_words};
    reader->free_words += span.count;
    return item;
}

static bool take_text(struct item *item, const struct register_form *form, const uint16_t *words)
{
    uint8_t bytes[2 * TEXT_WORDS_MAX];
    size_t length = 2U * form->words;
    for (unsigned i = 0; i < form->words; i++)
        put_be16(bytes + 2 * i, form->swap_bytes ? __builtin_bswap16(words[i]) : words[i]);
    while (length > 0 && bytes[length - 1] == 0)
        length--;
    item->raw_given = true;
    return text_to_raw(item->point, bytes, length, item->raw);
}

/* What a register reads must be what is in force, or the bits that are kept would be an order. */
static bool shows_what_is_in_force(const struct point *point)
{
    return !point || (point_is_polled(point) && !point->unverified && !point->command &&
                      !point->sequence && point->type != TYPE_TEXT);
}

/* `meaning` has the bits of the client's register that say anything about the item. */
static void take_mask(struct request_reader *reader, struct item *item, uint16_t meaning)
{
    item->kept_bits = reader->request->kept_bits & meaning;
    if (!item->kept_bits)
        return;
    item->merge = item->kept_bits == meaning ? MERGE_KEEPS_ALL : MERGE_DUE;
    if (item->merge == MERGE_DUE && !shows_what_is_in_force(item->point))
        outcome_fail(reader->outcome, EXCEPTION_ADDRESS,
                     "it does not read as it is written, so a mask has no bits to keep");
}

/* Whether the client's register is the device's, bit for bit. */
static bool is_whole_register(const struct point *point, const struct register_form *form)
{
    bool plain_point = (point->type == TYPE_U16 || point->type == TYPE_I16) &&
                       point->raw == point->type && !point->mask && !point->swap_bytes &&
                       !point->bcd && !point->decode && (point->scale == 0 || point->scale == 1) &&
                       point->bias == 0;
    return plain_point && (form->type == TYPE_U16 || form->type == TYPE_I16) && !form->mask &&
           !form->bcd && !form->swap_bytes && form->scale == 1 && form->bias == 0;
}

static void take_number(struct request_reader *reader, struct item *item,
                        const struct register_form *form, const uint16_t *words)
{
    bool on_or_off =
        form->type == TYPE_BOOL ||
        (item->point->type == TYPE_BOOL && form->scale == 1 && form->bias == 0 && !form->mask);
    uint16_t lowest_bit = form->swap_bytes ? 0x100 : 1;
    item->form = *form;
    memcpy(item->spelled, words, form->words * sizeof *words);
    item->unparsed = !form_take(form, item->point->type, words, &item->value);
    /* A switch is never written with what it reads: that may lag behind an order. */
    take_mask(reader, item, on_or_off && !form->mask ? lowest_bit : form_wire_mask(form));
    if (item->merge == MERGE_DUE)
        item->unparsed = false;
    else if (item->unparsed)
        item->merge = MERGE_NONE;
    /* It is known at once which of the device's bits such a mask sets, and so whether it is a stop.
     */
    if (item->merge == MERGE_DUE && is_whole_register(item->point, form)) {
        item->raw[0] = words[0];
        item->raw_given = true;
    }
}

static void add_value(struct request_reader *reader, const struct spelled_value *value)
{
    const struct point *point = value->point;
    struct item *item = add_item(reader, point, point->source);
    if (!point_writable_in_table(point))
        outcome_fail(reader->outcome, EXCEPTION_ADDRESS, "the point is read-only");
    check_permission(reader->device, item, reader->outcome);
    /* A client that writes back what it has read must not turn a mark into a setpoint. */
    if (reader->device->owner->on_stale == ON_STALE_MARK && !reader->request->text &&
        !reader->request->kept_bits && form_is_mark(value->form, value->words))
        outcome_fail(reader->outcome, EXCEPTION_VALUE, "it is the mark of a missing value");
    if (reader->request->text) {
        item->unparsed = !item_parse(item, reader->request->text);
    } else if (point->type == TYPE_TEXT) {
        item->unparsed = !take_text(item, value->form, value->words);
        take_mask(reader, item, UINT16_MAX);
    } else {
        take_number(reader, item, value->form, value->words);
    }
}

/* For the log, where a request gives no whole value. */
static void add_fragment(struct request_reader *reader, const struct point *point, unsigned address)
{
    const struct write_request *request = reader->request;
    struct item *item = add_item(reader, point, span_of(SPACE_NONE, address, 1));
    item->raw[0] = request->values[address - request->span.address];
    item->raw_given = true;
}

static void read_table_items(struct request_reader *reader)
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
        struct register_form form = form_in_table(point, reader->image->low_word_first);
        add_value(reader,
                  &(struct spelled_value){point, &form, request->values + (at - span.address)});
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

static void read_unknown_address(struct request_reader *reader, struct span at, uint16_t word)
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

static void read_view_items(struct request_reader *reader)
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

static void take_view_mask(struct request_reader *reader)
{
    struct item *item = reader->items->list;
    take_mask(reader, item, UINT16_MAX);
    if (item->merge && driver_has_region(reader->device->driver, REGION_RESERVED, item->span))
        outcome_fail(reader->outcome, EXCEPTION_ADDRESS, "a reserved address is never read");
}

const struct readings *readings_for(const struct image *image, const struct item *item, usec_t now)
{
    const struct cell *depends = item->point ? image_value(image, item->point)->depends : NULL;
    bool blind = depends && cell_quality(&image->cache, depends, now) != QUALITY_GOOD;
    return blind ? NULL : &image->readings;
}

static void check_early(const struct request_reader *reader, struct item *item)
{
    const struct image *image = reader->image;
    if (item->merge)
        return;
    check_value(reader->device, readings_for(image, item, reader->request->asked_at), item,
                reader->outcome);
}

bool items_share_register(const struct item *a, const struct item *b)
{
    return a->point && b->point && a->point->mask && b->point->mask && span_equal(a->span, b->span);
}

/* The bits of one register become neighbours, so that they go as one write. */
static void gather_bits(struct items *items)
{
    for (struct item *item = items->list; item + 1 < items->list + items->count; item++) {
        struct item *other = item + 1;
        while (other < items->list + items->count && !items_share_register(item, other))
            other++;
        if (other == items->list + items->count)
            continue;
        struct item moved = *other;
        memmove(item + 2, item + 1, (size_t)(other - item - 1) * sizeof moved);
        item[1] = moved;
    }
}

const struct item *items_read(const struct device_settings *device, const struct image *image,
                              const struct write_request *request, struct items *items,
                              struct outcome *outcome)
{
    size_t most = request->spelled ? request->spelled_count : request->span.count;
    /* An item of the table may need more registers than words, and a refused one is whole. */
    size_t words = 4U * most + TEXT_WORDS_MAX;
    for (size_t i = 0; request->spelled && i < most; i++)
        words += request->spelled[i].point->source.count;
    *items = (struct items){allocate(most, sizeof *items->list),
                            .words = allocate(words, sizeof *items->words)};
    struct request_reader reader = {device, image, request, items, items->words, outcome};
    if (request->through_view) {
        read_view_items(&reader);
        take_view_mask(&reader);
    } else if (!request->spelled) {
        read_table_items(&reader);
    }
    while (request->spelled && items->count < request->spelled_count && !outcome->code)
        add_value(&reader, &request->spelled[items->count]);
    struct item *culprit = &items->list[items->count - 1];
    for (size_t i = 0; i < items->count && !outcome->code; i++)
        check_early(&reader, culprit = &items->list[i]);
    if (!outcome->code)
        gather_bits(items);
    return culprit;
}

struct items items_of_broadcast(const struct device_settings *device, const struct image *image,
                                const struct request *request)
{
    struct span span = request->span;
    span.space = (uint8_t)driver_view_space(device->driver, span.space);
    struct items items = {allocate(span.count, sizeof *items.list),
                          .words = allocate(span.count, sizeof *items.words)};
    pdu_request_values(request, items.words);
    for (unsigned i = 0; i < span.count;) {
        uint16_t free_bits;
        struct span at = span_of(span.space, span.address + i, 1);
        const struct point *point = find_view_point(device, at, items.words[i], &free_bits);
        if (point && !(view_rank(device, point, items.words[i]) &&
                       point->source.address == at.address && span_contains(span, point->source)))
            point = NULL;
        struct item *item = &items.list[items.count++];
        *item = (struct item){point, point ? point->source : at, .raw = items.words + i,
                              .raw_given = true, .kept_bits = request->kept_bits};
        item->converted = point && point->type != TYPE_TEXT &&
                          point_decode(point, &image->readings, item->raw, &item->value);
        i += item->span.count;
    }
    return items;
}

struct items items_copy(const struct item *list, size_t count)
{
    size_t words = 0;
    for (size_t i = 0; i < count; i++)
        words += list[i].span.count;
    struct items copy = {allocate(count, sizeof *list), count,
                         allocate(words + STEP_WORDS_MAX, sizeof *copy.words)};
    uint16_t *free_words = copy.words;
    for (size_t i = 0; i < count; i++) {
        copy.list[i] = list[i];
        copy.list[i].raw = memcpy(free_words, list[i].raw, list[i].span.count * sizeof *free_words);
        free_words += list[i].span.count;
    }
    return copy;
}

void items_release(struct items *items)
{
    free(items->list);
    free(items->words);
}
