#include "record.h"

#include <mbgate/base/memory.h>

#include <string.h>

#define TEXT_MAX 511
#define NAME_MAX_LENGTH 127

/* With NULL `bytes` it only measures. */
struct packer {
    char *bytes;
    size_t length;
};

static void put(struct packer *packer, const void *bytes, size_t length)
{
    if (packer->bytes)
        memcpy(packer->bytes + packer->length, bytes, length);
    packer->length += length;
}

static void put_text(struct packer *packer, const char *text, size_t longest)
{
    if (text)
        put(packer, text, strnlen(text, longest));
    put(packer, "", 1);
}

static size_t put_event(struct packer packer, const struct history_event *event)
{
    put_text(&packer, event->device, NAME_MAX_LENGTH);
    put_text(&packer, event->tag, TEXT_MAX);
    put_text(&packer, event->client, NAME_MAX_LENGTH);
    put_text(&packer, event->text, TEXT_MAX);
    for (size_t i = 0; i < event->value_count; i++) {
        const struct history_value *value = &event->values[i];
        put_text(&packer, value->name, NAME_MAX_LENGTH);
        put_text(&packer, value->units, NAME_MAX_LENGTH);
        put_text(&packer, value->exact, NAME_MAX_LENGTH);
        put_text(&packer, value->shown, NAME_MAX_LENGTH);
        put(&packer, &value->wide, sizeof value->wide);
        put(&packer, &value->read_at, sizeof value->read_at);
    }
    return packer.length;
}

struct record *record_pack(const struct history_event *event)
{
    struct record *record = allocate(1, sizeof *record + put_event((struct packer){0}, event));
    record->kind = (uint8_t)event->kind;
    record->level = (uint8_t)event->level;
    record->value_count = (uint8_t)event->value_count;
    put_event((struct packer){record->bytes}, event);
    return record;
}

static void take(const char **at, void *out, size_t length)
{
    memcpy(out, *at, length);
    *at += length;
}

static const char *take_text(const char **at)
{
    const char *text = *at;
    *at += strlen(text) + 1;
    return text;
}

void record_unpack(const struct record *record, struct history_event *event)
{
    *event = (struct history_event){
        .kind = record->kind,
        .level = record->level,
        .value_count = record->value_count,
        .id = record->id,
        .at = record->at,
        .last_at = record->last_at,
        .repeats = record->repeats,
    };
    const char *at = record->bytes;
    event->device = take_text(&at);
    event->tag = take_text(&at);
    event->client = take_text(&at);
    event->text = take_text(&at);
    for (size_t i = 0; i < event->value_count; i++) {
        struct history_value *value = &event->values[i];
        value->name = take_text(&at);
        value->units = take_text(&at);
        value->exact = take_text(&at);
        value->shown = take_text(&at);
        take(&at, &value->wide, sizeof value->wide);
        take(&at, &value->read_at, sizeof value->read_at);
    }
}
