/* The state of reading one list, and the parts that share it. */
#pragma once

#include <mbgate/config/point_list/point_list.h>

#define NO_VALUES_MAX 8
#define UNITS_SIZE 48
#define DESCRIPTION_SIZE 512

/* A point, and the storage that it will point to. */
struct entry {
    struct point point;
    unsigned row;
    int position; /* or UNSET */
    struct placement place;
    bool sound;                         /* its row had no error */
    bool needs_address;                 /* its name is empty, cut short or shared */
    bool linked_by_formula;             /* to its scale register */
    unsigned twins;                     /* earlier rows with the same name and address */
    char address[ADDRESS_IN_NAME_SIZE]; /* as written, to tell names apart */
    char scale_row[POINT_NAME_MAX + 1]; /* the name of the row that holds its power of ten */
    struct choice *choices;             /* with their names, in one allocation */
    char name[POINT_NAME_MAX + 1];
    char units[UNITS_SIZE];
    char description[DESCRIPTION_SIZE];
    value_t no_values[NO_VALUES_MAX];
};

struct loader {
    const struct point_list_options *options;
    struct sheet *sheet;
    struct entry *entries;
    size_t count;
    bool has_rw_cells; /* in the access column */
    bool scale_registers_are_ones;
};

#define refuse_entry(loader, entry, column, ...) \
    sheet_say((loader)->sheet, ABOUT(column, .row = (entry)->row), __VA_ARGS__)

/* row.c: one row as a point. */
void read_entry(const struct loader *loader, unsigned row, struct entry *entry);
bool says_read_and_write(const char *text);
/* scaling.c: the units, scale, offset and scale register. */
void read_scaling(const struct loader *loader, struct entry *entry);
/* True, with a warning, if the column may not be meant as one of scale registers. */
bool doubt_scale_register(const struct loader *loader, const struct entry *entry);
/* conversion.c: no-value codes, range and the type in the table. */
void read_conversion(const struct sheet *sheet, struct entry *entry);
bool is_scaled(const struct point *point);
bool is_served_as_float(const struct sheet *sheet, const struct entry *entry);
/* behaviour.c: choices, alarm level and poll rate. */
void read_behaviour(const struct loader *loader, struct entry *entry);
void keep_polling(const struct loader *loader);

/* The entries together. scale_registers.c: */
void link_scale_registers(const struct loader *loader);
/* The gaps that reads may cross to take a value with its scale. The caller frees them. */
struct region *bridge_scale_registers(const struct loader *loader, size_t *count);
/* addition.c: the entries against the built-in driver that they add to. */
bool take_base_space(const struct loader *loader, unsigned column, struct span *span);
void check_additions(const struct loader *loader);
/* layout.c: checks the entries against each other, and gives each its offset. */
void lay_out(struct loader *loader);
/* explain.c */
void explain_row(FILE *out, const char *device_name, unsigned row, const struct point *point);
