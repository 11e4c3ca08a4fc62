/* The state of reading one list, and the parts that share it. */
#pragma once

#include <mbgate/config/point_list/point_list.h>
#include <mbgate/config/sheet/notation.h>
#include <mbgate/config/sheet/words.h>

#define NO_VALUES_MAX 8
#define UNITS_SIZE 48
#define DESCRIPTION_SIZE 512

/* A point, and the storage that it will point to. */
struct entry {
    struct point point;
    unsigned row;
    int position;           /* or UNSET */
    bool dotted_bit;        /* written as 256.1, which is also what a spreadsheet makes of 256.10 */
    bool sound;             /* its row had no error */
    bool needs_address;     /* its name is empty, cut short or shared */
    bool sized_by_guess;    /* string[N], where N may count characters or registers */
    bool linked_by_formula; /* to its scale register */
    char address[24];       /* as written, to tell names apart */
    char scale_row[POINT_NAME_MAX + 1]; /* the name of the row that holds its power of ten */
    struct choice *choices;             /* with their names, in one allocation */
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
    bool has_rw_cells;     /* in the access column */
    bool scales_are_whole; /* no cell of the scale column is a fraction, as a multiplier's would be
                            */
    bool scale_registers_are_ones;
};

/* value = raw * scale + bias, with the scale times a register's power of ten if one is named. */
struct formula {
    double scale, bias;
    bool constant; /* it names no value: "1/10" */
    char scale_register[16];
};

#define refuse_entry(loader, entry, column, ...) \
    sheet_report((loader)->sheet, SEVERITY_ERROR, (entry)->row, \
                 sheet_title((loader)->sheet, column), __VA_ARGS__)

/* One row. Functions that report an error return false. */
void read_entry(struct loader *loader, struct entry *entry);
/* access.c */
void survey_access(struct loader *loader);
void read_access(const struct loader *loader, struct point *point);
void check_writable(const struct loader *loader, const struct point *point);
/* source.c: its registers and bits, and their type and order. */
bool read_source(const struct loader *loader, const struct type_form *form, struct entry *entry);
/* labels.c. Returns the factor that stood in the units, or 1. */
double read_labels(const struct loader *loader, struct entry *entry);
/* scaling.c: the scale, the offset and the scale register, from all columns that can give them. */
void survey_scaling(struct loader *loader);
void read_scaling(const struct loader *loader, struct entry *entry, double units_factor);
/* True, with a warning, if the column may not be meant as one of scale registers. */
bool doubt_scale_register(const struct loader *loader, const struct entry *entry);
/* formula.c. False for anything but a scale, an offset and a scale register. */
bool parse_formula(const char *text, struct formula *formula);
/* conversion.c: no-value codes, range and the type in the table. */
void read_conversion(const struct loader *loader, struct entry *entry);
bool is_served_as_float(const struct loader *loader, const struct entry *entry);
/* behaviour.c: choices, alarm level and poll rate. */
void read_behaviour(const struct loader *loader, struct entry *entry);
void keep_polling(const struct loader *loader);

/* names.c */
void copy_whole_characters(char *out, size_t size, const char *text);
/* False if it had to be cut short. `name` holds POINT_NAME_MAX + 1. */
bool normalise_name(const char *text, char *name);
void make_names_unique(const struct loader *loader);

/* The entries together. scale_registers.c: */
void link_scale_registers(const struct loader *loader);
/* The gaps that reads may cross to take a value with its scale. The caller frees them. */
struct region *bridge_scale_registers(const struct loader *loader, size_t *count);
/* addition.c: the entries against the built-in driver that they add to. */
void take_base_spaces(const struct loader *loader, struct entry *entry);
void check_additions(const struct loader *loader);
/* layout.c: checks the entries against each other, and gives each its offset. */
void lay_out(struct loader *loader);
