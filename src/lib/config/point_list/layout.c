/* The points together: unique names, shared registers, and places in the block. */
#include "loader.h"

#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>

static void mark_shared_names(const struct loader *loader)
{
    for (struct entry *entry = loader->entries; entry < loader->entries + loader->count; entry++) {
        for (struct entry *earlier = loader->entries; earlier < entry; earlier++) {
            if (strcmp(earlier->name, entry->name) != 0)
                continue;
            earlier->needs_address = entry->needs_address = true;
            entry->twins += strcmp(earlier->address, entry->address) == 0;
        }
    }
}

/* A name that waits for its address is not yet anyone's. */
static bool is_taken(const struct loader *loader, const char *name)
{
    for (size_t i = 0; i < loader->count; i++)
        if (!loader->entries[i].needs_address && strcmp(loader->entries[i].name, name) == 0)
            return true;
    return false;
}

/* All rows that share a name lose it, or a row put in above would take over the first one's tag. */
static void make_names_unique(const struct loader *loader)
{
    struct entry *end = loader->entries + loader->count;
    mark_shared_names(loader);
    const struct entry *first = NULL;
    size_t count = 0;
    for (struct entry *entry = loader->entries; entry < end; entry++) {
        if (!entry->needs_address || !entry->sound)
            continue;
        struct point_name name;
        do
            name = name_with_address(entry->name, entry->address, entry->twins++);
        while (is_taken(loader, name.text));
        text_copy(entry->name, sizeof entry->name, name.text);
        entry->needs_address = false;
        first = count++ ? first : entry;
    }
    if (first)
        sheet_say(loader->sheet, ABOUT(COLUMN_NAME, SAY_NOTE, .row = first->row),
                  "%zu repeated, empty or overlong name%s given the address, as in \"%s\"; "
                  "--explain lists them",
                  count, count == 1 ? " was" : "s were", first->name);
}

/* If another row begins within N registers of a string[N], N cannot count registers. */
static void check_text_size(const struct loader *loader, const struct entry *entry)
{
    struct span text = entry->point.source;
    for (size_t i = 0; i < loader->count; i++) {
        struct span other = loader->entries[i].point.source;
        if (other.space == text.space && other.address >= span_end(text) &&
            other.address < span_end(text) + text.count - 1U)
            return;
    }
    sheet_say(loader->sheet, ABOUT(COLUMN_TYPE, SAY_DOUBT, .row = entry->row),
              "its size is taken as characters, which fill %u registers, but some programs count "
              "registers there; give the registers in a length column",
              text.count);
}

/* In some manuals, "offset" is the register's distance from the first. */
static void check_offset_column(const struct loader *loader)
{
    const struct entry *first = loader->entries;
    bool varies = false;
    for (const struct entry *entry = first; entry < first + loader->count; entry++) {
        const struct point *point = &entry->point;
        if (!entry->sound ||
            point->bias - first->point.bias != point->source.address - first->point.source.address)
            return;
        varies |= point->bias != first->point.bias;
    }

    if (varies && !sheet_is_mapped(loader->sheet, COLUMN_OFFSET))
        sheet_say(loader->sheet, ABOUT(COLUMN_OFFSET, SAY_ONCE, "offset", first->row),
                  "it rises with the address, but would be added to each value");
}

static int compare_sources(const void *left, const void *right)
{
    const struct entry *a = left;
    const struct entry *b = right;
    if (a->point.source.space != b->point.source.space)
        return a->point.source.space - b->point.source.space;
    if (a->point.source.address != b->point.source.address)
        return a->point.source.address - b->point.source.address;
    return a->point.mask != b->point.mask ? a->point.mask - b->point.mask
                                          : (int)a->row - (int)b->row;
}

static void check_overlap(const struct loader *loader, const struct entry *entry,
                          const struct entry *before)
{
    if (!span_overlaps(entry->point.source, before->point.source))
        return;
    if (entry->place.dotted_bit && before->place.dotted_bit)
        refuse_entry(loader, entry, COLUMN_ADDRESS,
                     "row %u has bit 1 too, and a spreadsheet saves .10 as .1; write :1 or :10",
                     before->row);
    else if (!span_equal(entry->point.source, before->point.source) && !entry->point.mask &&
             !before->point.mask &&
             (entry->point.access == ACCESS_READ || before->point.access == ACCESS_READ))
        sheet_say(loader->sheet, ABOUT(COLUMN_ADDRESS, SAY_WARNING, .row = entry->row),
                  "it overlaps part of \"%s\" in row %u; check both addresses and types",
                  before->name, before->row);
}

/* A value is never read in two pieces, nor are values that share a register. */
static void check_sources(struct loader *loader)
{
    qsort(loader->entries, loader->count, sizeof *loader->entries, compare_sources);
    const struct entry *before = NULL;
    const struct entry *writer = NULL;
    struct span group = {0};
    for (const struct entry *entry = loader->entries; entry < loader->entries + loader->count;
         entry++) {
        struct span source = entry->point.source;
        if (!entry->sound)
            continue;
        if (before)
            check_overlap(loader, entry, before);
        before = entry;
        /* Writing part of a value would get round its limits. */
        bool writes = entry->point.access != ACCESS_READ;
        if (writes && (!writer || !span_overlaps(source, writer->point.source)))
            writer = entry;
        else if (writes && !span_equal(source, writer->point.source))
            refuse_entry(loader, entry, COLUMN_ADDRESS,
                         "it overlaps part of \"%s\" in row %u, and both are writable; correct an "
                         "address or type, or make one read-only",
                         writer->name, writer->row);
        if (!point_is_polled(&entry->point))
            continue;
        if (!span_overlaps(group, source))
            group = source;
        else if (span_end(source) > span_end(group))
            group.count = (uint16_t)(span_end(source) - group.address);
        if (group.count > loader->options->max_read) {
            refuse_entry(loader, entry, COLUMN_ADDRESS,
                         "%u registers must be read in one piece here, but %s is %u; shorten the "
                         "value and those that overlap it",
                         group.count,
                         loader->options->base ? "the driver's limit" : "options.max_read",
                         loader->options->max_read);
            group = (struct span){0};
        }
    }
}

static bool is_aligned(const struct point *point, unsigned offset)
{
    return type_words(point->type) < 2 || offset % 2 == 0;
}

static const struct entry *find_rival(const struct entry *const *holders, const struct entry *entry,
                                      unsigned offset)
{
    for (unsigned word = offset; word < offset + point_words(&entry->point); word++)
        if (holders[word] && holders[word] != entry)
            return holders[word];
    return NULL;
}

static void place(const struct entry **holders, struct entry *entry, unsigned offset)
{
    entry->point.offset = (uint16_t)offset;
    for (unsigned word = 0; word < point_words(&entry->point); word++)
        holders[offset + word] = entry;
}

static void pin(const struct loader *loader, const struct entry **holders, struct entry *entry)
{
    unsigned offset = (unsigned)entry->position;
    unsigned words = point_words(&entry->point);
    const struct entry *rival =
        offset + words <= BLOCK_WORDS ? find_rival(holders, entry, offset) : NULL;
    if (offset + words > BLOCK_WORDS)
        refuse_entry(loader, entry, COLUMN_POSITION,
                     "its %u words run past the end of the block; choose %u or less", words,
                     BLOCK_WORDS - words);
    else if (!is_aligned(&entry->point, offset))
        refuse_entry(loader, entry, COLUMN_POSITION,
                     "%u is odd, but the point is served as %s; choose an even position", offset,
                     type_name(entry->point.type));
    else if (rival)
        refuse_entry(loader, entry, COLUMN_POSITION,
                     "\"%s\" in row %u holds positions %d to %u; choose a free one", rival->name,
                     rival->row, rival->position, rival->position + point_words(&rival->point) - 1);
    else
        place(holders, entry, offset);
}

static void assign_offsets(const struct loader *loader)
{
    struct entry *end = loader->entries + loader->count;
    const struct entry *holders[BLOCK_WORDS] = {NULL}; /* of each word of the block */
    for (struct entry *entry = loader->entries; entry < end; entry++)
        if (entry->sound && entry->position != UNSET)
            pin(loader, holders, entry);
    unsigned first = loader->options->base ? FIRST_ADDED_OFFSET : 0;
    unsigned next = first;
    for (struct entry *entry = loader->entries; entry < end; entry++) {
        unsigned words = point_words(&entry->point);
        unsigned room = next;
        while (room + words <= BLOCK_WORDS &&
               (!is_aligned(&entry->point, room) || find_rival(holders, entry, room)))
            room++;
        bool fits = room + words <= BLOCK_WORDS;
        /* Pinning a point where it stands already must not move the rows below it. */
        if (!entry->sound || (entry->position != UNSET && (!fits || entry->position != (int)room)))
            continue;
        if (!fits) {
            refuse_entry(loader, entry, COLUMN_NAME,
                         "the block's %u free words are used up before \"%s\"; pick the points "
                         "that you need with options.only",
                         BLOCK_WORDS - first, entry->name);
            sheet_ask(loader->sheet, "only", NULL, NULL, "names or globs of the points to take");
            return;
        }
        place(holders, entry, room);
        next = room + words;
    }
}

static int compare_offsets(const void *a, const void *b)
{
    return ((const struct entry *)a)->point.offset - ((const struct entry *)b)->point.offset;
}

void lay_out(struct loader *loader)
{
    link_scale_registers(loader);
    make_names_unique(loader);
    if (loader->options->base)
        check_additions(loader);
    for (size_t i = 0; i < loader->count; i++)
        if (loader->entries[i].place.sized_by_guess)
            check_text_size(loader, &loader->entries[i]);
    keep_polling(loader);
    check_offset_column(loader);
    assign_offsets(loader);
    check_sources(loader);
    qsort(loader->entries, loader->count, sizeof *loader->entries, compare_offsets);
}
