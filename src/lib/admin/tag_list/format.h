/* What a format of export is given, and the helpers that formats share. */
#pragma once

#include <mbgate/admin/tag_list/export.h>
#include <mbgate/model/settings/map.h>

#include <assert.h>

#define DESCRIPTION_SIZE 1024

/* A tag of a table or a row of a map, as a Modbus client sees it. Its texts are printable. */
struct listed_tag {
    char name[TAG_SIZE];
    /* The name's two parts, in only such characters as every product takes. */
    char folder[2 * NAME_SIZE], name_in_folder[TAG_SIZE];
    const struct map_row *row; /* NULL in a table */
    unsigned unit, address;
    enum space space; /* SPACE_NONE: both holding and input registers */
    struct register_form form;
    const char *access; /* "r", "rw" or "w" */
    bool has_range;
    struct range range; /* in steps of the form's scale */
    char units[TAG_SIZE], source[TAG_SIZE], description[DESCRIPTION_SIZE];
};

/* How a SCADA's driver should fetch a tag. */
struct import_address {
    enum space space;
    int bit; /* of a register, or -1 */
    enum type type;
};

/* listed_tag.c */
void list_tag(const struct settings *settings, struct tag_ref tag, struct listed_tag *listed);
void list_map_row(const struct map_settings *map, const struct map_row *row,
                  struct listed_tag *listed);
struct import_address import_address(const struct listed_tag *tag);

static inline char *next_note(struct export_notes *notes)
{
    assert(notes->count < EXPORT_NOTES_MAX);
    return notes->lines[notes->count++];
}

#define ADD_NOTE(notes, ...) snprintf(next_note(notes), sizeof *(notes)->lines, __VA_ARGS__)

extern const struct export_format json_export, markdown_export, kepware_export, ignition_export,
    fuxa_export;
