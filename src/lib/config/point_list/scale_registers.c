/* Rows whose scale is a power of ten in another register, against the other rows. */
#include "loader.h"

#include <mbgate/base/memory.h>

#include <string.h>

static void find_scale_row(const struct loader *loader, struct entry *entry)
{
    size_t found = 0;
    for (size_t i = 0; i < loader->count; i++) {
        const struct entry *other = &loader->entries[i];
        if (strcmp(other->name, entry->scale_row) == 0 && found++ == 0)
            entry->point.depends = other->point.source;
    }
    if (found != 1)
        refuse_entry(loader, entry, COLUMN_SCALE_REGISTER,
                     "%s row is named \"%s\"; give the address of the power of ten",
                     found ? "more than one" : "no", entry->scale_row);
}

static bool is_plain_register(const struct point *point)
{
    return point->source.count == 1 && !space_has_bits(point->source.space) && !point->mask &&
           !point->bcd && !point->swap_bytes && point->type != TYPE_TEXT &&
           point->type != TYPE_BOOL && !is_scaled(point) && point_is_polled(point);
}

static void check_link(const struct loader *loader, struct entry *entry)
{
    struct point *point = &entry->point;
    for (size_t i = 0; i < loader->count; i++) {
        const struct entry *other = &loader->entries[i];
        const struct point *rival = &other->point;
        const char *fault = NULL;
        if (other->sound && span_overlaps(rival->source, point->depends) &&
            !is_plain_register(rival))
            fault = "reads its scale register as something other than one plain i16";
        /* A write must suit both rows, and only its own scale is read ahead of it. */
        else if (other->sound && span_overlaps(rival->source, point->source) &&
                 point->access != ACCESS_READ && rival->access != ACCESS_READ &&
                 !span_equal(rival->depends, point->depends))
            fault = "writes the same register under another scale";
        if (!fault)
            continue;
        if (!entry->linked_by_formula && doubt_scale_register(loader, entry)) {
            point->power_of_ten = false;
            point->depends = (struct span){0};
        } else {
            refuse_entry(loader, entry,
                         entry->linked_by_formula ? COLUMN_FORMULA : COLUMN_SCALE_REGISTER,
                         "row %u %s; correct one of them", other->row, fault);
        }
        return;
    }
}

void link_scale_registers(const struct loader *loader)
{
    for (struct entry *entry = loader->entries; entry < loader->entries + loader->count; entry++)
        if (entry->scale_row[0])
            find_scale_row(loader, entry);
    for (struct entry *entry = loader->entries; entry < loader->entries + loader->count; entry++)
        if (entry->sound && entry->point.depends.count)
            check_link(loader, entry);
}

static bool holds_write_only_row(const struct loader *loader, struct span span)
{
    for (size_t i = 0; i < loader->count; i++)
        if (!point_is_polled(&loader->entries[i].point) &&
            span_overlaps(loader->entries[i].point.source, span))
            return true;
    return false;
}

struct region *bridge_scale_registers(const struct loader *loader, size_t *count)
{
    struct region *regions = allocate(loader->count, sizeof *regions);
    *count = 0;
    for (size_t i = 0; i < loader->count && !loader->options->max_gap_stated; i++) {
        struct span both = point_with_power(&loader->entries[i].point);
        if (both.count && both.count <= loader->options->max_read &&
            !holds_write_only_row(loader, both))
            regions[(*count)++] = (struct region){REGION_READABLE, both};
    }
    return reallocate(regions, *count, sizeof *regions);
}
