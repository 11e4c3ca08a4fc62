/* The tag list as a file that a SCADA imports. */
#pragma once

#include <mbgate/model/settings/settings.h>

#include <stdio.h>

#define EXPORT_NOTES_MAX 10
#define EXPORT_NAME_SIZE 32

enum export_format {
    EXPORT_KEPWARE,
    EXPORT_IGNITION,
};

struct export
{
    enum export_format format;
    unsigned unit; /* Kepware takes a file for each */

    /* How far it has been written; zero at first. */
    unsigned pass;
    size_t part;
    char folder[2 * NAME_SIZE];
};

/* What must be set in the SCADA's driver for the file to read right. */
struct export_notes {
    size_t count;
    char lines[EXPORT_NOTES_MAX][256];
};

/* The files of a configuration, counted from 0. False past the last. */
bool export_at(const struct settings *settings, size_t index, struct export *export);
const char *export_product(const struct export *export);
/* `name` holds EXPORT_NAME_SIZE. */
void export_file_name(const struct export *export, char *name);
struct export_notes export_notes(const struct settings *settings, const struct export *export);
/* Writes a device or so, and returns whether more follows. */
bool export_write_part(FILE *out, const struct settings *settings, struct export *export);
