/*
 * A list that adds to a built-in driver may write only registers of which the driver knows nothing.
 * So no route to one of its points, the view included, leads round a lock, a range or a sequence.
 */
#include "loader.h"

static bool steps_touch(const struct step *steps, struct span span)
{
    for (; steps && steps->kind != STEP_END; steps++)
        if (span_overlaps(steps->span, span))
            return true;
    return false;
}

/* Whether the point's value, or any check or step of writing it, involves the span. */
static bool relies_on(const struct point *point, struct span span)
{
    return span_overlaps(point->source, span) || span_overlaps(point->depends, span) ||
           span_overlaps(point->read_back, span) || steps_touch(point->before, span) ||
           (point->sequence && steps_touch(point->sequence->steps, span));
}

/* Reading within a polled point leaves the driver's reads as they are. */
static bool disturbs_reading(const struct point *point, struct span span)
{
    return span_overlaps(point->source, span) &&
           (!span_contains(point->source, span) || !point_is_polled(point) || point->network_only);
}

static void check_span(const struct loader *loader, const struct entry *entry, unsigned column,
                       struct span span, bool written)
{
    const struct driver *base = loader->options->base;
    for (size_t i = 0; i < base->region_count; i++) {
        const struct region *region = &base->regions[i];
        bool barred = region->kind == REGION_RESERVED || (region->kind == REGION_LOCKED && written);
        if (barred && span_overlaps(region->span, span)) {
            refuse_entry(loader, entry, column, "%s keeps %s:%u to %u %s", base->name,
                         space_name(span.space), region->span.address, span_end(region->span) - 1,
                         region->kind == REGION_LOCKED ? "locked; a list can only read there"
                                                       : "reserved; remove the row");
            return;
        }
    }
    for (size_t i = 0; i < base->point_count; i++) {
        const struct point *point = &base->points[i];
        if (written ? relies_on(point, span) : disturbs_reading(point, span)) {
            refuse_entry(loader, entry, column,
                         "%s:%u belongs to the point \"%s\" of %s, so a list cannot %s; use "
                         "that point",
                         space_name(span.space), span.address, point->name, base->name,
                         written ? "write it" : "read it like this");
            return;
        }
    }
}

/* As in the device view, both tables of a device with one register space mean that one. */
bool take_base_space(const struct loader *loader, unsigned column, struct span *span)
{
    const struct driver *base = loader->options->base;
    if (!base || !span->count)
        return true;
    enum space written = span->space;
    span->space = (uint8_t)driver_view_space(base, written);
    return span->space || sheet_say(loader->sheet, ABOUT(column), "%s has no %s table", base->name,
                                    space_name(written));
}

void check_additions(const struct loader *loader)
{
    const struct driver *base = loader->options->base;
    for (struct entry *entry = loader->entries; entry < loader->entries + loader->count; entry++) {
        struct point *point = &entry->point;
        if (!entry->sound)
            continue;
        if (driver_find_point(base, entry->name))
            refuse_entry(loader, entry, COLUMN_NAME,
                         "%s has a point \"%s\" already; rename the row", base->name, entry->name);
        check_span(loader, entry, COLUMN_ADDRESS, point->source, point->access != ACCESS_READ);
        if (point->depends.count)
            check_span(loader, entry, COLUMN_SCALE_REGISTER, point->depends, false);
    }
}
