/* The state of reading one list, and the parts that share it. */
#pragma once

#include <mbgate/point_list/point_list.h>
#include <mbgate/sheet/notation.h>
#include <mbgate/sheet/words.h>

#define NO_VALUES_MAX 8
#define UNITS_SIZE 48
#define DESCRIPTION_SIZE 512

/* A point, and the storage that it will point to. */
struct entry {
    struct point point;
    unsigned row;
    int position;    /* or UNSET */
    bool dotted_bit; /* written as 256.1, which is also what a spreadsheet makes of 256.10 */
    bool sound;      /* its row had no error */
    char name[POINT_NAME_MAX + 1];
    char units[UNITS_SIZE];
    char description[DESCRIPTION_SIZE];
    value_t no_values[NO_VALUES_MAX];
};

struct loader {
    const char *path;
    const struct point_list_options *options;
    struct report *report;

    struct sheet *sheet;
    struct entry *entries;
    size_t count;
};

/* row.c */
void read_entry(struct loader *loader, struct entry *entry);
/* labels.c */
void read_labels(struct loader *loader, struct entry *entry);
/* conversion.c: scale, offset, no-value codes, range and the type in the table. */
void read_conversion(const struct loader *loader, struct entry *entry);
/* layout.c: checks the entries against each other, and gives each its offset. */
void lay_out(struct loader *loader);
