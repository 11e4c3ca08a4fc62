/* The JSON file that Ignition 8's tag browser imports, with a folder for each device. */
#include "format.h"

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

static void write_tag(FILE *out, const struct export_file *file, const struct listed_tag *tag)
{
    if (strcmp(file->last_folder, tag->folder) == 0)
        fputs(",", out);
    else
        fprintf(out, "%s\n {\"name\": \"%s\", \"tagType\": \"Folder\", \"tags\": [",
                file->tags_written ? "\n ]}," : "", tag->folder);

    struct import_address at = import_address(tag);
    char ending[16] = "";
    char path[96];
    if (at.bit >= 0)
        snprintf(ending, sizeof ending, ".%d", at.bit);
    if (at.type == TYPE_TEXT)
        snprintf(ending, sizeof ending, ":%u", 2 * tag->form.words);
    snprintf(path, sizeof path, "ns=1;s=[" DEVICE_NAME "]%u.%s%s%u%s", tag->unit, areas[at.space],
             types[at.type].suffix, tag->address + 1, ending);
    json_t *object = required(json_pack(
        "{s:s, s:s, s:s, s:s, s:s, s:s, s:s*, s:b, s:s}", "name", tag->name_in_folder, "tagType",
        "AtomicTag", "valueSource", "opc", "opcServer", "Ignition OPC UA Server", "opcItemPath",
        path, "dataType", types[at.type].data_type, "engUnit", tag->units[0] ? tag->units : NULL,
        "readOnly", !strchr(tag->access, 'w'), "documentation", tag->description));
    /* The range is for gauges. A value outside it must still be shown as it is. */
    if (tag->has_range && tag->form.type != TYPE_BOOL && tag->form.type != TYPE_TEXT)
        json_object_update_new(object,
                               json_pack("{s:f, s:f, s:s}", "engLow", tag->range.min, "engHigh",
                                         tag->range.max, "engLimitMode", "No_Clamp"));
    fputs("\n  ", out);
    json_dumpf(object, out, JSON_REAL_PRECISION(15));
    json_decref(object);
}

static void add_notes(const struct settings *settings, const struct export_file *file,
                      struct export_notes *notes)
{
    (void)file;
    ADD_NOTE(notes, "Add a Modbus TCP device named " DEVICE_NAME
                    " with the gateway's address, and import the file in the tag browser.");
    ADD_NOTE(notes, "Reverse Word Order: %s.", settings->low_word_first ? "on" : "off");
    ADD_NOTE(notes, "Zero-based Addressing: off.");
    ADD_NOTE(notes, "Span Gaps: off, so that no read spans two devices.");
    ADD_NOTE(notes,
             "If the letters of a text come in swapped pairs, change Reverse String Byte Order.");
}

const struct export_format ignition_export = {
    .name = "ignition",
    .product = "Ignition",
    .extension = "json",
    .media_type = "application/json",
    .opening = "{\"tags\": [",
    .write = write_tag,
    .ending = "\n ]}\n]}\n",
    .notes = add_notes,
};
