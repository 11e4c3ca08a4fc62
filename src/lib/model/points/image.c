/* Values are converted when they arrive, so that a client's read is a check and a copy. */
#include <mbgate/base/memory.h>
#include <mbgate/modbus/pdu.h>
#include <mbgate/model/points/form.h>
#include <mbgate/model/points/image.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void image_init(struct image *image, const struct point *points, size_t count, struct cache cache)
{
    unsigned words = count ? points[count - 1].offset + point_words(&points[count - 1]) : 0;
    *image = (struct image){
        .points = points,
        .point_count = count,
        .values = allocate(count, sizeof *image->values),
        .cache = cache,
        .readings = {.cache = &image->cache, .held = NAN},
        .words = words,
        .bytes = allocate(words, 2),
        .quality = allocate(words, 1),
        .point_at = allocate(words, sizeof *image->point_at),
    };
    memset(image->point_at, -1, words * sizeof *image->point_at);
    for (size_t i = 0; i < count; i++) {
        const struct point *point = &points[i];
        for (unsigned word = 0; word < point_words(point); word++)
            image->point_at[point->offset + word] = (int16_t)i;
        if (point_is_polled(point)) {
            image->values[i].source = cache_find(&image->cache, point->source);
            image->values[i].depends = cache_find(&image->cache, point->depends);
        }
        if (point->power_of_ten && !image->pairs)
            image->pairs = allocate(count, sizeof *image->pairs);
    }
    image_invalidate(image);
}

void image_release(struct image *image)
{
    free(image->values);
    free(image->pairs);
    free(image->cache.cells);
    free(image->bytes);
    free(image->quality);
    free(image->point_at);
}

void image_invalidate(struct image *image)
{
    image->valid_until = INT64_MIN;
    if (image->watch)
        timer_arm(image->watch, 0);
}

void image_mark(struct image *image, struct span span, enum cell_state state)
{
    for (unsigned address = span.address; address < span_end(span); address++) {
        struct cell *cell = cache_find(&image->cache, span_of(span.space, address, 1));
        if (cell && (state != CELL_LAPSED || cell->state == CELL_READ))
            cell->state = (uint8_t)state;
    }
    for (size_t i = 0; image->pairs && i < image->point_count; i++)
        if (span_overlaps(span, image->points[i].source))
            image->pairs[i].known = false;
    image_invalidate(image);
}

void image_set_offline(struct image *image, bool offline)
{
    image->offline = offline;
    for (size_t i = 0; offline && i < image->cache.count; i++)
        if (image->cache.cells[i].state == CELL_READ)
            image->cache.cells[i].state = CELL_LAPSED;
    for (size_t i = 0; offline && image->pairs && i < image->point_count; i++)
        image->pairs[i].known = false;
    image_invalidate(image);
}

/* A register read under the old number of decimals must not be scaled by the new one. */
static bool lapse_dependants(struct image *image, struct span span, const uint16_t *values)
{
    bool any = false;
    for (size_t i = 0; i < image->point_count; i++) {
        const struct point *point = &image->points[i];
        const struct cell *known = image->values[i].depends;
        if (known && !point->power_of_ten && known->state != CELL_UNREAD &&
            span_contains(span, point->depends) &&
            known->value != values[point->depends.address - span.address] &&
            !span_contains(span, point->source)) {
            image_mark(image, point->source, CELL_LAPSED);
            any = true;
        }
    }
    return any;
}

static void keep_pair(struct image *image, const struct point *point, const uint16_t *raw,
                      uint16_t power, usec_t read_at)
{
    struct pair *pair = &image->pairs[point - image->points];
    size_t size = point->source.count * sizeof *raw;
    if (pair->known && read_at < pair->read_at)
        return;
    if (!pair->known || pair->power != power || memcmp(pair->raw, raw, size) != 0 ||
        image->worst != QUALITY_GOOD)
        image_invalidate(image);
    *pair = (struct pair){.power = power, .known = true, .read_at = read_at};
    memcpy(pair->raw, raw, size);
}

void image_store_pairs(struct image *image, struct span span, const uint16_t *values,
                       struct span power, uint16_t word, usec_t read_at)
{
    for (size_t i = 0; i < image->point_count; i++) {
        const struct point *point = &image->points[i];
        if (point->power_of_ten && span_equal(point->depends, power) &&
            span_contains(span, point->source))
            keep_pair(image, point, values + (point->source.address - span.address), word, read_at);
    }
}

static void keep_whole_pairs(struct image *image, struct span span, const uint16_t *values,
                             usec_t read_at)
{
    for (size_t i = 0; image->pairs && i < image->point_count; i++) {
        const struct point *point = &image->points[i];
        if (point->power_of_ten && span_contains(span, point->source) &&
            span_contains(span, point->depends))
            keep_pair(image, point, values + (point->source.address - span.address),
                      values[point->depends.address - span.address], read_at);
    }
}

bool image_store(struct image *image, struct span span, const uint16_t *values, usec_t read_at)
{
    bool outdated = lapse_dependants(image, span, values);
    keep_whole_pairs(image, span, values, read_at);
    struct cell *whole = cache_find(&image->cache, span);
    for (unsigned i = 0; i < span.count; i++) {
        struct cell *cell =
            whole ? &whole[i] : cache_find(&image->cache, span_of(span.space, span.address + i, 1));
        if (!cell || cell->state == CELL_SKIPPED)
            continue;
        if (cell->value != values[i] || cell_quality(&image->cache, cell, read_at) != QUALITY_GOOD)
            image_invalidate(image);
        cell->value = values[i];
        cell->state = CELL_READ;
        cell->read_at = read_at;
    }
    /* A cell may have aged out while its request was on the line. */
    if (image->worst != QUALITY_GOOD)
        image_invalidate(image);
    return outdated;
}

static void weigh_cell(struct image *image, const struct point *point, const struct cell *cell,
                       usec_t now, struct point_value *value)
{
    enum quality quality = cell_quality(&image->cache, cell, now);
    usec_t max_age = image->cache.max_age[cell->rate];
    if (cell->state == CELL_REFUSED) {
        value->refused = true;
        /* NaN says "no value", but a 0 in place of what the device once gave would be a lie. */
        bool would_lie = cell->read_at != 0 && !type_is_float(point->type) && !point->optional;
        quality = image->offline || would_lie ? QUALITY_STALE : QUALITY_GOOD;
    } else if (quality == QUALITY_GOOD && max_age != NEVER) {
        image->valid_until = usec_min(image->valid_until, cell->read_at + max_age);
    }
    if (quality > value->quality)
        value->quality = quality;
}

/* A pair ages as its value's register would. */
static void weigh_pair(struct image *image, const struct point *point, usec_t now,
                       struct point_value *value)
{
    const struct pair *pair = &image->pairs[point - image->points];
    struct cell cell = {.rate = value->source->rate,
                        .state = pair->known ? CELL_READ : CELL_LAPSED,
                        .read_at = pair->read_at};
    weigh_cell(image, point, &cell, now, value);
}

static bool decode_pair(const struct image *image, const struct point *point, value_t *value)
{
    const struct pair *pair = &image->pairs[point - image->points];
    struct point fixed;
    return point_at_power(point, pair->power, &fixed) &&
           point_decode(&fixed, &image->readings, pair->raw, value);
}

static void convert(struct image *image, const struct point *point, struct point_value *value)
{
    uint16_t raw[TEXT_WORDS_MAX];
    for (unsigned i = 0; value->source && i < point->source.count; i++)
        raw[i] = value->source[i].value;
    bool absent = point->source.space != SPACE_NONE && (!value->source || value->refused);
    if (point->command || absent) {
        value->has_value = point->command;
        value->value = 0;
        memset(image->bytes + 2 * point->offset, 0, 2 * point_words(point));
    } else if (point->type == TYPE_TEXT) {
        value->has_value = true;
        point_decode_text(point, raw, image->bytes + 2 * point->offset);
    } else if (point->power_of_ten) {
        value->has_value = decode_pair(image, point, &value->value);
    } else {
        value->has_value = point_decode(point, &image->readings, raw, &value->value);
    }
    if (!value->has_value)
        value_from_number(point->type, type_is_float(point->type) ? NAN : 0, &value->value);
}

static enum sample_quality verdict_on(const struct point *point, const struct point_value *value)
{
    if (value->quality != QUALITY_GOOD)
        return value->quality == QUALITY_STALE ? SAMPLE_STALE : SAMPLE_UNREAD;
    if (value->refused)
        return SAMPLE_ABSENT;
    bool finite =
        !type_is_float(point->type) || isfinite(value_to_number(point->type, value->value));
    return value->has_value && finite ? SAMPLE_GOOD : SAMPLE_NO_VALUE;
}

static void update_point(struct image *image, const struct point *point, struct point_value *value,
                         usec_t now)
{
    value->quality = QUALITY_GOOD;
    value->refused = false;
    for (unsigned i = 0; value->source && i < point->source.count; i++)
        weigh_cell(image, point, &value->source[i], now, value);
    if (value->depends)
        weigh_cell(image, point, value->depends, now, value);
    if (point->power_of_ten && value->source && !value->refused)
        weigh_pair(image, point, now, value);
    /* A stale point keeps the last value that was made from fresh registers, if it ever had one. */
    if (value->quality == QUALITY_GOOD) {
        convert(image, point, value);
        value->converted = true;
    } else if (!value->converted) {
        value->quality = QUALITY_UNREAD;
    }
    value->verdict = verdict_on(point, value);
    if (value->quality > image->worst)
        image->worst = value->quality;

    uint16_t words[4];
    unsigned count = type_words(point->type);
    value_to_words(value->value, count, image->low_word_first, false, words);
    for (unsigned i = 0; i < count; i++)
        put_be16(image->bytes + 2 * (point->offset + i), words[i]);
    memset(image->quality + point->offset, (int)value->quality, point_words(point));
}

void image_update(struct image *image, usec_t now)
{
    if (now <= image->valid_until)
        return;
    image->generation++;
    image->valid_until = NEVER;
    image->worst = QUALITY_GOOD;
    for (size_t i = 0; i < image->point_count; i++)
        update_point(image, &image->points[i], &image->values[i], now);
}

bool image_read_words(const struct image *image, unsigned offset, unsigned count,
                      enum quality tolerated, uint8_t *out)
{
    unsigned used = offset >= image->words ? 0 : image->words - offset;
    if (used > count)
        used = count;
    for (unsigned i = 0; image->worst > tolerated && i < used; i++)
        if (image->quality[offset + i] > tolerated)
            return false;
    if (used)
        memcpy(out, image->bytes + 2 * offset, 2 * used);
    if (used < count)
        memset(out + 2 * used, 0, 2 * (count - used));
    return true;
}

bool image_read_bits(const struct image *image, unsigned offset, unsigned count,
                     enum quality tolerated, uint16_t *out)
{
    for (unsigned i = 0; i < count; i++) {
        const struct point *point = image_point_at(image, offset + i);
        bool is_bit = point && point->type == TYPE_BOOL;
        if (is_bit && image->quality[offset + i] > tolerated)
            return false;
        out[i] = is_bit ? get_be16(image->bytes + 2 * (offset + i)) : 0;
    }
    return true;
}

void image_read_marked(const struct image *image, unsigned offset, unsigned count, uint8_t *out)
{
    image_read_words(image, offset, count, QUALITY_UNREAD, out);
    for (unsigned i = 0; i < count; i++) {
        const struct point *point = image_point_at(image, offset + i);
        if (!point || image_value(image, point)->verdict == SAMPLE_GOOD || point->command ||
            point->access == ACCESS_WRITE)
            continue;
        struct register_form form = form_in_table(point, image->low_word_first);
        put_be16(out + 2 * i, form_mark_word(&form, offset + i - point->offset));
    }
}

const struct point *image_point_at(const struct image *image, unsigned offset)
{
    if (offset >= image->words || image->point_at[offset] < 0)
        return NULL;
    return &image->points[image->point_at[offset]];
}

const struct point_value *image_value(const struct image *image, const struct point *point)
{
    return &image->values[point - image->points];
}

void image_format(const struct image *image, const struct point *point, char *out, size_t size)
{
    const struct point_value *value = image_value(image, point);
    if (!value->has_value)
        out[0] = '\0';
    else if (point->type == TYPE_TEXT)
        snprintf(out, size, "%.*s", 2 * (int)point_words(point),
                 (const char *)image->bytes + 2 * point->offset);
    else
        value_format(point->type, value->value, out, size);
}

usec_t image_read_at(const struct image *image, const struct point *point)
{
    const struct point_value *value = image_value(image, point);
    usec_t oldest = NEVER;
    if (!value->source || value->refused || value->quality == QUALITY_UNREAD)
        return NEVER;
    if (point->power_of_ten)
        return image->pairs[point - image->points].read_at;
    for (unsigned i = 0; i < point->source.count; i++)
        oldest = usec_min(oldest, value->source[i].read_at);
    return oldest;
}
