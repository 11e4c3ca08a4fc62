/* A row of the tag list, for each form that is written from it. */
#pragma once

#include <mbgate/admin/tag_list/export.h>
#include <mbgate/model/settings/map.h>

enum column {
    TAG,
    UNIT,
    ADDRESS,
    REFERENCE,
    TYPE,
    WORDS,
    ACCESS,
    UNITS,
    MIN,
    MAX,
    SOURCE,
    DESCRIPTION,
    COLUMN_COUNT,
};

#define CELL_SIZE 1024

struct row {
    char cells[COLUMN_COUNT][CELL_SIZE];
    const struct map_row *mapped; /* NULL in the unified tables */
};

typedef void row_fn(void *context, const struct row *row);

/* tag_list.c */
/* Visits the rows of one part, as map_write_part() counts them. Returns whether more follow. */
bool walk_part(const struct settings *settings, size_t part, row_fn *visit, void *context);
void write_csv_cell(FILE *out, const char *cell, bool numeric);

/* A row in the terms that imports share. */
struct export_tag {
    char folder[2 * NAME_SIZE], name[CELL_SIZE];
    unsigned unit, address, words;
    enum space space;
    int bit; /* of a register, or -1 */
    enum type type;
    bool writable;
    const struct row *row;
};

/* notes.c */
void add_note(struct export_notes *notes, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* kepware.c */
void kepware_begin(FILE *out);
void kepware_write(FILE *out, const struct export_tag *tag);
void kepware_notes(const struct settings *settings, unsigned unit, struct export_notes *notes);

/* ignition.c. `folder` is the one that is open, or empty. */
void ignition_write(FILE *out, const struct export_tag *tag, const char *folder);
void ignition_end(FILE *out);
void ignition_notes(const struct settings *settings, struct export_notes *notes);
