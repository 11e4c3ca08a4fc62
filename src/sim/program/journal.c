#include "journal.h"

#include <mbgate/base/clock.h>
#include <mbgate/base/memory.h>

#include <stdarg.h>
#include <stdlib.h>
#include <time.h>

#define RING_SIZE 20000
#define VIOLATIONS_KEPT 1000
#define VIOLATIONS_PRINTED 100

struct journal_entry {
    json_int_t sequence;
    double time;
    const struct sim_device *device;
    uint16_t *values; /* NULL unless it is a write */
    struct span span;
    uint8_t function, answer;
};

struct ring {
    size_t added;
    struct journal_entry entries[RING_SIZE];
};

/* Writes have their own ring, so that polls never push them out. */
struct journal {
    json_int_t sequence;
    json_t *violations;
    struct ring reads, writes;
};

struct journal *journal_create(void)
{
    struct journal *journal = allocate(1, sizeof *journal);
    journal->violations = required(json_array());
    return journal;
}

void journal_destroy(struct journal *journal)
{
    for (size_t i = 0; i < RING_SIZE; i++)
        free(journal->writes.entries[i].values);
    json_decref(journal->violations);
    free(journal);
}

void journal_request(struct journal *journal, const struct sim_device *device,
                     const struct request *request, enum answer answer)
{
    struct ring *ring = request->writes ? &journal->writes : &journal->reads;
    struct journal_entry *entry = &ring->entries[ring->added++ % RING_SIZE];
    free(entry->values);
    *entry = (struct journal_entry){.sequence = ++journal->sequence,
                                    .time = (double)time_on(CLOCK_MONOTONIC) / SECOND,
                                    .device = device,
                                    .span = request->span,
                                    .function = request->function,
                                    .answer = (uint8_t)answer};
    if (request->writes) {
        entry->values = allocate(request->span.count, sizeof *entry->values);
        pdu_request_values(request, entry->values);
    }
}

void journal_violation(struct journal *journal, const char *format, ...)
{
    size_t count = json_array_size(journal->violations);
    if (count == VIOLATIONS_KEPT)
        return;
    va_list arguments;
    va_start(arguments, format);
    json_t *text = required(json_vsprintf(format, arguments));
    va_end(arguments);
    if (count < VIOLATIONS_PRINTED)
        fprintf(stderr, "mbgate-sim: violation: %s\n", json_string_value(text));
    else if (count == VIOLATIONS_PRINTED)
        fputs("mbgate-sim: further violations are not printed\n", stderr);
    json_array_append_new(journal->violations, text);
}

json_int_t journal_mark(const struct journal *journal)
{
    return journal->sequence;
}

static json_t *describe(const struct journal_entry *entry)
{
    static const char *const answers[] = {"ok", "exception", "none"};
    json_t *values = json_array();
    for (size_t i = 0; entry->values && i < entry->span.count; i++)
        json_array_append_new(values, json_integer(entry->values[i]));
    return json_pack("[Ifiiios]", entry->sequence, entry->time, entry->function,
                     entry->span.address, entry->span.count, values, answers[entry->answer]);
}

/* The position of the oldest entry after `since`. */
static size_t first_after(const struct ring *ring, json_int_t since)
{
    size_t position = ring->added;
    while (position > 0 && ring->added - position < RING_SIZE &&
           ring->entries[(position - 1) % RING_SIZE].sequence > since)
        position--;
    return position;
}

static const struct journal_entry *entry_at(const struct ring *ring, size_t position)
{
    return position < ring->added ? &ring->entries[position % RING_SIZE] : NULL;
}

json_t *journal_requests(const struct journal *journal, const struct sim_device *device,
                         json_int_t since, bool writes_only)
{
    json_t *list = json_array();
    size_t next_read = writes_only ? journal->reads.added : first_after(&journal->reads, since);
    size_t next_write = first_after(&journal->writes, since);
    for (;;) {
        const struct journal_entry *read = entry_at(&journal->reads, next_read);
        const struct journal_entry *write = entry_at(&journal->writes, next_write);
        if (!read && !write)
            return list;
        bool read_first = read && (!write || read->sequence < write->sequence);
        const struct journal_entry *entry = read_first ? read : write;
        next_read += read_first;
        next_write += !read_first;
        if (entry->device == device)
            json_array_append_new(list, describe(entry));
    }
}

json_t *journal_violations(const struct journal *journal)
{
    return json_copy(journal->violations);
}
