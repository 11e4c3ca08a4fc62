/* Turns a write request into items, and refuses it whole before anything is sent. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <string.h>

/* The state of one walk over a request. */
struct reader {
    struct writer *writer;
    const struct write_request *request;
    struct job *job;
    uint16_t *free_words;
    struct outcome *outcome;
};

static struct item *add_item(struct reader *reader, const struct point *point, struct span span)
{
    struct item *item = &reader->job->items[reader->job->item_count++];
    *item = (struct item){.point = point, .span = span, .raw = reader->free_words};
    reader->free_words += span.count;
    return item;
}

static bool text_to_raw(const struct point *point, const uint8_t *bytes, size_t length,
                        uint16_t *raw)
{
    if (length > 2U * point->source.count)
        return false;
    for (size_t i = 0; i < length; i++) {
        if (bytes[i] != 0 && (bytes[i] < ' ' || bytes[i] > '~'))
            return false;
        raw[i / 2] |= (uint16_t)((i % 2 == 0) != point->swap_bytes ? bytes[i] << 8 : bytes[i]);
    }
    return true;
}

static bool take_table_value(const struct reader *reader, struct item *item, unsigned position)
{
    const struct point *point = item->point;
    const char *text = reader->request->text;
    item->raw_given = point->type == TYPE_TEXT;
    if (text)
        return item->raw_given ? text_to_raw(point, (const uint8_t *)text, strlen(text), item->raw)
                               : point_parse(point, text, &item->value);
    const uint16_t *words = reader->request->values + position;
    if (item->raw_given) {
        uint8_t bytes[2 * TEXT_WORDS_MAX];
        for (unsigned i = 0; i < point->source.count; i++)
            put_be16(bytes + 2 * i, words[i]);
        return text_to_raw(point, bytes, 2U * point->source.count, item->raw);
    }
    item->value =
        value_from_words(words, point_words(point), reader->writer->image->low_word_first, false);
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
        const struct point *point = image_point_at(reader->writer->image, at);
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
        write_check_permission(reader->writer, item, outcome);
        at += point_words(point);
    }
}

/* Several points can share a register. Higher is the better one to write it through. */
static int view_rank(const struct writer *writer, const struct point *point, uint16_t word)
{
    bool writes_source = point->access != ACCESS_READ && (!point->sequence || point->command);
    if (!writes_source)
        return 0;
    bool means_word = !point->command || !point->on_word || word == point->on_word;
    return 1 + 8 * means_word + 4 * !point->mask + 2 * settings_permit(writer->settings, point) +
           !point->derived;
}

static const struct point *find_view_point(const struct writer *writer, struct span at,
                                           uint16_t word, uint16_t *free_bits)
{
    const struct point *best = NULL;
    *free_bits = 0;
    for (size_t i = 0; i < writer->settings->driver->point_count; i++) {
        const struct point *point = &writer->settings->driver->points[i];
        if (!span_overlaps(point->source, at))
            continue;
        int rank = view_rank(writer, point, word);
        if (!best || rank > view_rank(writer, best, word))
            best = point;
        if (rank && point->mask && settings_permit(writer->settings, point))
            *free_bits |= point_wire_mask(point);
    }
    return best;
}

static void read_unknown_address(struct reader *reader, struct span at, uint16_t word)
{
    const struct writer *writer = reader->writer;
    struct job *job = reader->job;
    if (job->item_count == 0 || job->items[job->item_count - 1].point)
        add_item(reader, NULL, span_of(at.space, at.address, 0));
    struct item *item = &job->items[job->item_count - 1];
    item->raw_given = true;
    item->raw[item->span.count++] = word;
    reader->free_words++;
    uint32_t writers =
        space_has_bits(at.space) ? FUNCTION(5) | FUNCTION(15) : FUNCTION(6) | FUNCTION(16);
    if (!(writer->settings->driver->functions & writers))
        outcome_fail(reader->outcome, EXCEPTION_FUNCTION,
                     "the device has no function that writes it");
    if (driver_has_region(writer->settings->driver, REGION_LOCKED, at))
        outcome_fail(reader->outcome, EXCEPTION_ADDRESS,
                     "address %u is hazardous, and stays locked", at.address);
    write_check_permission(writer, item, reader->outcome);
}

static void read_view_items(struct reader *reader)
{
    const struct write_request *request = reader->request;
    struct span span = request->span;
    for (unsigned at = span.address; at < span_end(span) && !reader->outcome->code;) {
        const uint16_t *words = request->values + (at - span.address);
        struct span here = span_of(span.space, at, 1);
        uint16_t free_bits;
        const struct point *point = find_view_point(reader->writer, here, words[0], &free_bits);
        if (!point) {
            read_unknown_address(reader, here, words[0]);
            at++;
            continue;
        }
        if (view_rank(reader->writer, point, words[0]) == 0)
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
        write_check_permission(reader->writer, item, reader->outcome);
        at += point->source.count;
    }
}

void write_check_permission(const struct writer *writer, const struct item *item,
                            struct outcome *outcome)
{
    const struct device_settings *settings = writer->settings;
    const struct point *point = item->point;
    if (!point) {
        if (!settings->raw_writes)
            outcome_fail(outcome, EXCEPTION_ADDRESS,
                         "the driver does not know this address, and raw_writes is off");
    } else if (!settings->writable[point - writer->settings->driver->points]) {
        outcome_fail(outcome, EXCEPTION_ADDRESS, "the device's writable setting leaves it out");
    } else if (!settings_permit(settings, point)) {
        outcome_fail(outcome, EXCEPTION_ADDRESS,
                     "it is hazardous; to allow it, add unlock = [ \"%s\" ]; to the device",
                     point->name);
    }
}

static void refuse_value(const struct point *point, struct outcome *outcome)
{
    char range[REASON_SIZE];
    point_describe_range(point, range, sizeof range);
    outcome_fail(outcome, EXCEPTION_VALUE, "not a value that the point takes: %s", range);
}

/* A raw value is valid if it is how the table would write the value that it stands for. */
static bool check_given(const struct point *point, const struct readings *readings,
                        struct item *item)
{
    uint16_t again[4];
    if (point->type == TYPE_TEXT)
        return true;
    if (!point_decode(point, readings, item->raw, &item->value))
        return false;
    if (point->command && item->raw[0] == 0)
        return true;
    return point_accepts(point, item->value) && point_encode(point, readings, item->value, again) &&
           (point->mask || point->source.count > 1 || again[0] == item->raw[0]);
}

void write_check_neighbours(const struct writer *writer, const struct item *item,
                            struct outcome *outcome)
{
    for (size_t i = 0; i < writer->settings->driver->point_count; i++) {
        const struct point *other = &writer->settings->driver->points[i];
        struct item seen = *item;
        if (other != item->point && other->access != ACCESS_READ && !other->command &&
            !other->sequence && span_equal(other->source, item->span) &&
            !check_given(other, &writer->image->readings, &seen))
            refuse_value(other, outcome);
    }
}

void write_check_value(const struct writer *writer, struct item *item, struct outcome *outcome)
{
    const struct point *point = item->point;
    const struct readings *readings = &writer->image->readings;
    if (!point)
        return;
    bool sends_value = point->source.count && !point->sequence;
    bool valid = item->raw_given
                     ? check_given(point, readings, item)
                     : point_accepts(point, item->value) &&
                           (!sends_value || point_encode(point, readings, item->value, item->raw));
    if (!valid)
        refuse_value(point, outcome);
    else if (sends_value && (item->raw_given || !point->mask))
        write_check_neighbours(writer, item, outcome);
}

/* Until the register that it depends on has been read, only the value's own range is known. */
static void check_value_early(const struct writer *writer, struct item *item,
                              struct outcome *outcome)
{
    const struct point *point = item->point;
    const struct cell *depends = point ? image_value(writer->image, point)->depends : NULL;
    if (!depends ||
        cell_quality(&writer->image->cache, depends, writer_now(writer)) == QUALITY_GOOD)
        write_check_value(writer, item, outcome);
    else if (!item->raw_given && !point_accepts(point, item->value))
        refuse_value(point, outcome);
}

const struct item *write_check(struct writer *writer, const struct write_request *request,
                               struct job *job, struct outcome *outcome)
{
    /* An item of the table may need more registers than words, and a refused one is whole. */
    job->items = allocate(request->span.count, sizeof *job->items);
    job->words = allocate(4U * request->span.count + TEXT_WORDS_MAX, sizeof *job->words);
    struct reader reader = {writer, request, job, job->words, outcome};
    if (request->through_view)
        read_view_items(&reader);
    else
        read_table_items(&reader);
    const struct item *culprit = &job->items[job->item_count - 1];

    for (size_t i = 0; i < job->item_count && !outcome->code; i++) {
        struct item *item = &job->items[i];
        if (item->unparsed)
            refuse_value(item->point, outcome);
        else
            check_value_early(writer, item, outcome);
        culprit = item;
    }
    if (!request->client_allowed) {
        *outcome = (struct outcome){0};
        outcome_fail(outcome, EXCEPTION_FUNCTION,
                     "the client may not write; to let it, add allow_write = [ \"%s\" ]; to server",
                     request->client);
    }
    return culprit;
}
