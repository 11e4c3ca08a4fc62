/* The tags of a configuration as a file: a plain list for people, or what a SCADA imports. */
#pragma once

#include <mbgate/model/tags/catalogue.h>

#include <stdio.h>

#define EXPORT_NOTES_MAX 10
#define EXPORT_NAME_SIZE 32

/* What must be set in the SCADA's driver for the file to read right. */
struct export_notes {
    size_t count;
    char lines[EXPORT_NOTES_MAX][256];
};

/* One file, and how far it has been written. Set the first two members, and zero the rest. */
struct export_file {
    const struct export_format *format;
    unsigned unit; /* for a format that is `per_unit`; in one that is `by_table`, how far it is */

    size_t part, tags_written;
    char last_folder[2 * NAME_SIZE]; /* of the tag written last */
};

struct listed_tag;

struct export_format {
    const char *name;       /* as in --map=NAME */
    const char *product;    /* that imports it; NULL for a plain list */
    const char *tried_with; /* the product's release that has imported it, or NULL */
    const char *extension, *media_type;
    bool per_unit; /* the product takes one file for each unit id */
    bool by_table; /* one file has the tables in turn, with a `begin` for each, and has no maps */

    /* The texts that open and close the file, and `begin` for what varies. Each may be NULL. */
    const char *opening, *ending;
    void (*begin)(FILE *out, const struct settings *settings, const struct export_file *file);
    void (*write)(FILE *out, const struct export_file *file, const struct listed_tag *tag);
    /* Only for a product. */
    void (*notes)(const struct settings *settings, const struct export_file *file,
                  struct export_notes *notes);
};

/* Ends with NULL. */
extern const struct export_format *const export_formats[];
extern const struct export_format csv_export;

/* The files for all products, counted from 0. False past the last. */
bool export_at(const struct settings *settings, size_t index, struct export_file *file);
/* `name` holds EXPORT_NAME_SIZE. */
void export_file_name(const struct export_file *file, char *name);
struct export_notes export_notes(const struct settings *settings, const struct export_file *file);
/*
 * Writes the next part, and returns whether more follows. A part is about one device, so a server
 * can send a long file without holding up the loop.
 */
bool export_write_part(FILE *out, const struct settings *settings, struct export_file *file);

/* For any CSV file: quotes the cell, and keeps a spreadsheet from taking a text for a formula. */
void write_csv_cell(FILE *out, const char *cell, bool numeric);
