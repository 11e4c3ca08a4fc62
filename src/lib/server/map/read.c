/* A row is converted when its device's image has changed, so that a read is a check and a copy. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

/* How often a range that is read without pause tells the polls, and reads block 0 anew. */
#define FULL_READ_INTERVAL (4 * MILLISECOND)

static void put_words(struct map *map, const struct slot *slot, const uint16_t *words)
{
    uint16_t mask = form_wire_mask(&slot->row->form);
    for (enum space space = SPACE_COIL; space <= SPACE_INPUT; space++) {
        const struct plane *plane = &map->planes[space];
        if (!map_row_is_in(slot->row, space))
            continue;
        uint8_t *at = plane->bytes + 2 * (slot->address - plane->first);
        for (unsigned i = 0; i < slot->row->form.words; i++, at += 2)
            put_be16(at, (get_be16(at) & ~mask) | (words[i] & mask));
    }
}

static enum showing stand_in(const struct map_row *row, bool no_value, uint16_t *words)
{
    const struct register_form *form = &row->form;
    value_t nan;
    if (row->has_stale) {
        for (size_t i = 0; i < form->words; i++)
            words[i] = i < COUNT_OF(row->stale) ? row->stale[i] : 0;
    } else if (no_value && type_is_float(form->type)) {
        value_from_number(form->type, NAN, &nan);
        value_to_words(nan, form->words, form->swap_words, form->swap_bytes, words);
    } else {
        return SHOWS_NOTHING;
    }
    return SHOWS_CODE;
}

static void show(struct map *map, struct slot *slot, enum sample_quality verdict, value_t value)
{
    const struct point *point = slot->point;
    const struct register_form *form = &slot->row->form;
    uint16_t words[TEXT_WORDS_MAX];
    bool spelled = verdict == SAMPLE_GOOD &&
                   (slot->source && point->type == TYPE_TEXT
                        ? form_spell_text(form, slot->source->image->bytes + 2 * point->offset,
                                          2 * point_words(point), words)
                        : form_spell(form, point->type, value, words));
    bool no_value = verdict == SAMPLE_NO_VALUE || verdict == SAMPLE_ABSENT;
    slot->showing = spelled ? SHOWS_VALUE : stand_in(slot->row, no_value, words);
    if (slot->showing != SHOWS_NOTHING)
        put_words(map, slot, words);
}

static void refresh_own(struct map *map, struct slot *slot)
{
    value_t value = map->own.read(map->own.owner, slot->row);
    if (slot->as_of != value + 1)
        show(map, slot, SAMPLE_GOOD, value);
    slot->as_of = value + 1;
}

/* True if it is the first row of its device in this read. */
static bool refresh(struct map *map, struct slot *slot)
{
    struct source *source = slot->source;
    bool first = source && source->asked_in != map->reads;
    if (first) {
        source->asked_in = map->reads;
        source->image = device_image(source->device);
    }
    if (!source || slot->own) {
        refresh_own(map, slot);
    } else if (slot->as_of != source->image->generation) {
        const struct point_value *value = image_value(source->image, slot->point);
        slot->as_of = source->image->generation;
        show(map, slot, value->verdict, value->value);
    }
    return first;
}

static void copy_out(const struct plane *plane, struct span span, uint8_t *out)
{
    unsigned from = span.address > plane->first ? span.address : plane->first;
    unsigned to = span_end(span) < plane->end ? span_end(span) : plane->end;
    bool bits = space_has_bits(span.space);
    if (bits || from != span.address || to != span_end(span))
        memset(out, 0, pdu_data_size(span));
    if (!bits && from < to)
        memcpy(out + 2 * (from - span.address), plane->bytes + 2 * (from - plane->first),
               2 * (to - from));
    for (unsigned at = from; bits && at < to; at++)
        if (get_be16(plane->bytes + 2 * (at - plane->first)))
            out[(at - span.address) / 8] |= (uint8_t)(1U << (at - span.address) % 8);
}

static void read_in_full(struct map *map, struct recent *recent, usec_t asked_at, usec_t now)
{
    struct span span = recent->span;
    const struct plane *plane = &map->planes[span.space];
    recent->whole = true;
    recent->until = now + FULL_READ_INTERVAL;
    recent->outcomes = *map->own.outcomes;
    recent->count = 0;
    map->reads++;
    for (size_t i = plane_find(plane, span.address);
         i < plane->count && plane->slots[i]->address < span_end(span); i++) {
        struct slot *slot = plane->slots[i];
        bool first = refresh(map, slot);
        if (first && recent->count == COUNT_OF(recent->seen)) {
            recent->until = INT64_MIN;
        } else if (first) {
            recent->seen[recent->count].image = slot->source->image;
            recent->seen[recent->count++].generation = slot->source->image->generation;
        }
        recent->whole &= slot->showing != SHOWS_NOTHING;
        if (!slot->own && now >= slot->demand_due_at) {
            slot->demand_due_at = now + FULL_READ_INTERVAL;
            device_note_demand(slot->source->device, slot->point, asked_at);
        }
    }
}

static bool still_stands(const struct map *map, const struct recent *recent, usec_t now)
{
    bool stands = now < recent->until && recent->outcomes == *map->own.outcomes;
    for (size_t i = 0; stands && i < recent->count; i++)
        stands = now <= recent->seen[i].image->valid_until &&
                 recent->seen[i].image->generation == recent->seen[i].generation;
    return stands;
}

static struct recent *find_recent(struct map *map, struct span span)
{
    for (size_t i = 0; i < RECENT_MAX; i++)
        if (span_equal(map->recent[i].span, span))
            return &map->recent[i];
    struct recent *recent = &map->recent[map->next_recent++ % RECENT_MAX];
    recent->span = span;
    recent->until = INT64_MIN;
    return recent;
}

bool map_read(struct map *map, struct span span, usec_t asked_at, uint8_t *out)
{
    usec_t now = clock_now(plant_clock(map->plant));
    struct recent *recent = find_recent(map, span);
    if (!still_stands(map, recent, now))
        read_in_full(map, recent, asked_at, now);
    if (recent->whole)
        copy_out(&map->planes[span.space], span, out);
    return recent->whole;
}

static const char *what_it_lacks(const struct slot *slot)
{
    static const char *const lacks[] = {
        [SAMPLE_GOOD] = "does not fit the row's type", [SAMPLE_STALE] = "is stale",
        [SAMPLE_UNREAD] = "has not been read yet",     [SAMPLE_NO_VALUE] = "has no value",
        [SAMPLE_ABSENT] = "is refused by the device",
    };
    return lacks[!slot->own ? image_value(slot->source->image, slot->point)->verdict : SAMPLE_GOOD];
}

struct map_status map_status(struct map *map)
{
    struct map_status status = {0};
    map->reads++;
    for (struct slot *slot = map->slots; slot < map->slots + map->settings->row_count; slot++) {
        refresh(map, slot);
        status.coded += slot->showing == SHOWS_CODE;
        if (slot->showing == SHOWS_NOTHING && status.failing++ == 0)
            snprintf(status.cause, sizeof status.cause, "%.100s %s, and row %u has no stale code",
                     slot->row->tag, what_it_lacks(slot), slot->row->number);
    }
    return status;
}
