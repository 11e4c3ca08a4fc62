/* The JSON file that Ignition 8's tag browser imports, with a folder for each device. */
#include "row.h"

#include <mbgate/base/memory.h>

#include <jansson.h>
#include <string.h>

#define DEVICE_NAME "mbgate"

static const struct {
    const char *suffix, *data_type;
} types[] = {
    [TYPE_U16] = {"US", "Int4"},   [TYPE_I16] = {"", "Int2"},      [TYPE_U32] = {"UI", "Int8"},
    [TYPE_I32] = {"I", "Int4"},    [TYPE_U64] = {"UI_64", "Int8"}, [TYPE_I64] = {"I_64", "Int8"},
    [TYPE_F32] = {"F", "Float4"},  [TYPE_F64] = {"D", "Float8"},   [TYPE_BOOL] = {"", "Boolean"},
    [TYPE_TEXT] = {"S", "String"},
};

static const char *const areas[] = {
    [SPACE_COIL] = "C", [SPACE_DISCRETE] = "DI", [SPACE_INPUT] = "IR", [SPACE_HOLDING] = "HR"};

void ignition_write(FILE *out, const struct export_tag *tag, const char *folder)
{
    if (strcmp(folder, tag->folder) == 0)
        fputs(",", out);
    else
        fprintf(out, "%s\n {\"name\": \"%s\", \"tagType\": \"Folder\", \"tags\": [",
                folder[0] ? "\n ]}," : "{\"tags\": [", tag->folder);

    char ending[16] = "";
    char path[96];
    if (tag->bit >= 0)
        snprintf(ending, sizeof ending, ".%d", tag->bit);
    if (tag->type == TYPE_TEXT)
        snprintf(ending, sizeof ending, ":%u", 2 * tag->words);
    snprintf(path, sizeof path, "ns=1;s=[" DEVICE_NAME "]%u.%s%s%u%s", tag->unit, areas[tag->space],
             types[tag->type].suffix, tag->address + 1, ending);
    const char *units = tag->row->cells[UNITS];
    json_t *object = required(json_pack(
        "{s:s, s:s, s:s, s:s, s:s, s:s, s:s*, s:b, s:s}", "name", tag->name, "tagType", "AtomicTag",
        "valueSource", "opc", "opcServer", "Ignition OPC UA Server", "opcItemPath", path,
        "dataType", types[tag->type].data_type, "engUnit", units[0] ? units : NULL, "readOnly",
        !tag->writable, "documentation", tag->row->cells[DESCRIPTION]));
    fputs("\n  ", out);
    json_dumpf(object, out, 0);
    json_decref(object);
}

void ignition_end(FILE *out)
{
    fputs("\n ]}\n]}\n", out);
}

void ignition_notes(const struct settings *settings, struct export_notes *notes)
{
    add_note(notes, "Add a Modbus TCP device named " DEVICE_NAME
                    " with the gateway's address, and import the file in the tag browser.");
    add_note(notes, "Reverse Word Order: %s.", settings->low_word_first ? "on" : "off");
    add_note(notes, "Zero-based Addressing: off.");
    add_note(notes, "Span Gaps: off, so that no read spans two devices.");
    add_note(notes,
             "If the letters of a text come in swapped pairs, change Reverse String Byte Order.");
}
