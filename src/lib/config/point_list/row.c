/* One row as a point. */
#include "loader.h"

void read_entry(struct loader *loader, struct entry *entry)
{
    size_t errors = loader->report->errors;
    struct point *point = &entry->point;
    struct type_form form;
    entry->row = sheet_row_number(loader->sheet);
    entry->position = UNSET;

    double units_factor = read_labels(loader, entry);
    read_access(loader, point);
    sheet_read_count(loader->sheet, COLUMN_POSITION, loader->options->base ? FIRST_ADDED_OFFSET : 0,
                     BLOCK_WORDS - 1, &entry->position);
    bool typed = sheet_read_type(loader->sheet, &form);
    bool located = read_source(loader, &form, entry);
    /* With its width unknown, the widest type raises no false alarm about the other cells. */
    if (!typed || (form.width_open && !located))
        point->raw = TYPE_F64;
    read_scaling(loader, entry, units_factor);
    if (located && typed && point->access != ACCESS_READ)
        check_writable(loader, point);
    read_conversion(loader, entry);
    read_behaviour(loader, entry);
    entry->sound = located && loader->report->errors == errors;
    if (entry->sound && loader->options->base)
        take_base_spaces(loader, entry);
}
