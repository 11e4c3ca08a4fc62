/* The bytes are a stored.Batch, then a checksum: SQLite would not notice a flipped bit in them. */
#include "batch.h"
#include "batch.pb-c.h"

#include <mbgate/base/hash.h>
#include <mbgate/base/memory.h>

#include <endian.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define CHECKSUM_SIZE sizeof(uint64_t)
#define TIME_MAX (253402300799 * SECOND) /* the end of the year 9999 */

_Static_assert(SAMPLE_GOOD == 0 && SAMPLE_STALE == 1 && SAMPLE_UNREAD == 2 &&
                   SAMPLE_NO_VALUE == 3 && SAMPLE_ABSENT == 4,
               "spools hold these numbers");

struct batch *batch_create(int64_t number, size_t count, const void *bytes, size_t size)
{
    struct batch *batch = allocate(1, sizeof *batch + size);
    batch->number = number;
    batch->count = count;
    batch->size = size;
    if (bytes)
        memcpy(batch->bytes, bytes, size);
    return batch;
}

void batch_list_clear(struct batch_list *list)
{
    for (struct batch *batch = STAILQ_FIRST(list), *next; batch; batch = next) {
        next = STAILQ_NEXT(batch, link);
        free(batch);
    }
    STAILQ_INIT(list);
}

struct draft {
    Stored__Batch message;
    const struct tag *sources[BATCH_CHANGES_MAX];
    Stored__Tag tags[BATCH_CHANGES_MAX], *tag_list[BATCH_CHANGES_MAX];
    Stored__Change changes[BATCH_CHANGES_MAX], *change_list[BATCH_CHANGES_MAX];
};

static uint32_t slot_of(struct draft *draft, struct tag *tag)
{
    if (tag->batch_slot >= draft->message.n_tags || draft->sources[tag->batch_slot] != tag) {
        tag->batch_slot = draft->message.n_tags++;
        draft->sources[tag->batch_slot] = tag;
        Stored__Tag *stored = draft->tag_list[tag->batch_slot] = &draft->tags[tag->batch_slot];
        stored__tag__init(stored);
        stored->name = tag->name;
        stored->type = (char *)type_name(tag->type);
        stored->units = tag->units;
    }
    return (uint32_t)tag->batch_slot;
}

struct batch *batch_pack(int64_t number, const struct change *changes, size_t count)
{
    struct draft *draft = allocate(1, sizeof *draft);
    stored__batch__init(&draft->message);
    draft->message.tags = draft->tag_list;
    draft->message.changes = draft->change_list;
    draft->message.n_changes = count;
    for (size_t i = 0; i < count; i++) {
        const struct datum *datum = &changes[i].datum;
        Stored__Change *stored = draft->change_list[i] = &draft->changes[i];
        stored__change__init(stored);
        stored->tag = slot_of(draft, changes[i].tag);
        stored->microseconds = datum->time - (i ? changes[i - 1].datum.time : 0);
        stored->has_quality = datum->quality != SAMPLE_GOOD;
        stored->quality = datum->quality;
        stored->has_bits = datum->value != 0;
        stored->bits = datum->value;
        stored->text = datum->text;
    }
    size_t size = stored__batch__get_packed_size(&draft->message);
    struct batch *batch = batch_create(number, count, NULL, size + CHECKSUM_SIZE);
    stored__batch__pack(&draft->message, batch->bytes);
    uint64_t checksum = htole64(hash_of(batch->bytes, size));
    memcpy(batch->bytes + size, &checksum, CHECKSUM_SIZE);
    free(draft);
    return batch;
}

static bool unpack_change(const Stored__Change *stored, usec_t before, struct unpacked *unpacked)
{
    if (stored->tag >= unpacked->tags.count || stored->quality > SAMPLE_ABSENT ||
        stored->microseconds < -before || stored->microseconds > TIME_MAX - before)
        return false;
    struct change *change = &unpacked->changes[unpacked->count++];
    change->tag = &unpacked->tags.tags[stored->tag];
    datum_assign(&change->datum, &(struct datum){before + stored->microseconds, stored->bits,
                                                 stored->text, stored->quality});
    if (stored->quality != SAMPLE_GOOD)
        return true;
    return change->tag->type == TYPE_TEXT
               ? stored->text != NULL
               : isfinite(value_to_number(change->tag->type, stored->bits));
}

bool batch_unpack_unchecked(const uint8_t *bytes, size_t size, struct unpacked *unpacked)
{
    *unpacked = (struct unpacked){0};
    Stored__Batch *message = stored__batch__unpack(NULL, size, bytes);
    if (!message)
        return false;
    bool good = true;
    for (size_t i = 0; good && i < message->n_tags; i++) {
        struct tag tag = {.name = message->tags[i]->name, .units = message->tags[i]->units};
        good = type_from_name(message->tags[i]->type, &tag.type);
        catalog_add(&unpacked->tags, &tag);
    }
    unpacked->changes = allocate(message->n_changes, sizeof *unpacked->changes);
    for (size_t i = 0; good && i < message->n_changes; i++)
        good = unpack_change(message->changes[i], i ? unpacked->changes[i - 1].datum.time : 0,
                             unpacked);
    stored__batch__free_unpacked(message, NULL);
    return good;
}

bool batch_unpack(const struct batch *batch, struct unpacked *unpacked)
{
    *unpacked = (struct unpacked){0};
    if (batch->size < CHECKSUM_SIZE)
        return false;
    size_t size = batch->size - CHECKSUM_SIZE;
    uint64_t checksum = htole64(hash_of(batch->bytes, size));
    return memcmp(&checksum, batch->bytes + size, CHECKSUM_SIZE) == 0 &&
           batch_unpack_unchecked(batch->bytes, size, unpacked);
}

void unpacked_release(struct unpacked *unpacked)
{
    for (size_t i = 0; i < unpacked->count; i++)
        free(unpacked->changes[i].datum.text);
    free(unpacked->changes);
    catalog_release(&unpacked->tags);
    *unpacked = (struct unpacked){0};
}
