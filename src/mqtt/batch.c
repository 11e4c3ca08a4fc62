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

_Static_assert(SAMPLE_GOOD == 0 && SAMPLE_STALE == 1 && SAMPLE_UNREAD == 2 &&
                   SAMPLE_NO_VALUE == 3 && SAMPLE_ABSENT == 4,
               "spools hold these numbers");

struct batch *batch_create(int64_t number, size_t count, const void *bytes, size_t size)
{
    struct batch *batch = allocate(1, sizeof *batch + size);
    *batch = (struct batch){number, count, size};
    if (bytes)
        memcpy(batch->bytes, bytes, size);
    return batch;
}

struct batch_draft {
    Stored__Batch message;
    const struct mqtt_tag *sources[BATCH_CHANGES_MAX];
    Stored__Tag tags[BATCH_CHANGES_MAX], *tag_list[BATCH_CHANGES_MAX];
    Stored__Change changes[BATCH_CHANGES_MAX], *change_list[BATCH_CHANGES_MAX];
};

static uint32_t slot_of(struct batch_draft *draft, struct mqtt_tag *tag)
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

struct batch *batch_pack(int64_t number, const struct change *changes, size_t count,
                         struct time_base base)
{
    struct batch_draft *draft = allocate(1, sizeof *draft);
    stored__batch__init(&draft->message);
    draft->message.tags = draft->tag_list;
    draft->message.changes = draft->change_list;
    draft->message.n_changes = count;
    draft->message.has_boot = draft->message.has_clock_offset = base.boot != 0;
    draft->message.boot = base.boot;
    draft->message.clock_offset = base.offset;
    for (size_t i = 0; i < count; i++) {
        const struct reading *reading = &changes[i].reading;
        Stored__Change *stored = draft->change_list[i] = &draft->changes[i];
        stored__change__init(stored);
        stored->tag = slot_of(draft, changes[i].tag);
        stored->microseconds = reading->time - (i ? changes[i - 1].reading.time : 0);
        stored->has_quality = reading->quality != SAMPLE_GOOD;
        stored->quality = reading->quality;
        stored->has_bits = reading->value != 0;
        stored->bits = reading->value;
        stored->text = reading->text;
    }
    size_t size = stored__batch__get_packed_size(&draft->message);
    struct batch *batch = batch_create(number, count, NULL, size + CHECKSUM_SIZE);
    stored__batch__pack(&draft->message, batch->bytes);
    uint64_t checksum = htole64(hash_of(batch->bytes, size));
    memcpy(batch->bytes + size, &checksum, CHECKSUM_SIZE);
    free(draft);
    return batch;
}

static bool unpack_change(const Stored__Change *stored, usec_t before,
                          struct unpacked_batch *unpacked)
{
    if (stored->tag >= unpacked->tags.count || stored->quality > SAMPLE_ABSENT ||
        stored->microseconds < -before || stored->microseconds > TIME_MAX - before)
        return false;
    struct change *change = &unpacked->changes[unpacked->count++];
    change->tag = &unpacked->tags.tags[stored->tag];
    reading_assign(&change->reading, &(struct reading){before + stored->microseconds, stored->bits,
                                                       stored->text, stored->quality});
    if (stored->quality != SAMPLE_GOOD)
        return true;
    return change->tag->type == TYPE_TEXT
               ? stored->text != NULL
               : isfinite(value_to_number(change->tag->type, stored->bits));
}

bool batch_unpack(const struct batch *batch, struct unpacked_batch *unpacked)
{
    *unpacked = (struct unpacked_batch){0};
    if (batch->size < CHECKSUM_SIZE)
        return false;
    size_t size = batch->size - CHECKSUM_SIZE;
    uint64_t checksum = htole64(hash_of(batch->bytes, size));
    bool intact = memcmp(&checksum, batch->bytes + size, CHECKSUM_SIZE) == 0;
    Stored__Batch *message = intact ? stored__batch__unpack(NULL, size, batch->bytes) : NULL;
    if (!message)
        return false;
    unpacked->base = (struct time_base){message->boot, message->clock_offset};
    bool good = message->clock_offset >= -TIME_MAX && message->clock_offset <= TIME_MAX;
    for (size_t i = 0; good && i < message->n_tags; i++) {
        struct mqtt_tag tag = {.name = message->tags[i]->name, .units = message->tags[i]->units};
        good = type_from_name(message->tags[i]->type, &tag.type);
        tag_set_add(&unpacked->tags, &tag);
    }
    unpacked->changes = allocate(message->n_changes, sizeof *unpacked->changes);
    for (size_t i = 0; good && i < message->n_changes; i++)
        good = unpack_change(message->changes[i], i ? unpacked->changes[i - 1].reading.time : 0,
                             unpacked);
    stored__batch__free_unpacked(message, NULL);
    return good && unpacked->count == batch->count;
}

void batch_release_unpacked(struct unpacked_batch *unpacked)
{
    for (size_t i = 0; i < unpacked->count; i++)
        free(unpacked->changes[i].reading.text);
    free(unpacked->changes);
    tag_set_release(&unpacked->tags);
    *unpacked = (struct unpacked_batch){0};
}
