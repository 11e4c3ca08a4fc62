/* The CSV file that one device of Kepware's Modbus TCP/IP Ethernet driver imports. */
#include "format.h"

#include <mbgate/base/text.h>

#include <string.h>

#define DESCRIPTION_MAX 255
#define LARGEST_BLOCK 120

/* Eng Units counts only with scaling, so the units lead the description. */
static void write_description(FILE *out, const struct listed_tag *tag)
{
    char text[TAG_SIZE + DESCRIPTION_SIZE] = "";
    if (tag->units[0])
        text_append(text, sizeof text, "[%s] ", tag->units);
    text_append(text, sizeof text, "%s", tag->description);
    size_t length = strnlen(text, DESCRIPTION_MAX);
    while (length && (text[length] & 0xC0) == 0x80)
        length--;
    text[length] = '\0';
    write_csv_cell(out, text, false);
}

static void write_tag(FILE *out, const struct export_file *file, const struct listed_tag *tag)
{
    (void)file;
    static const char *const types[] = {
        [TYPE_U16] = "Word",    [TYPE_I16] = "Short",  [TYPE_U32] = "DWord",
        [TYPE_I32] = "Long",    [TYPE_U64] = "QWord",  [TYPE_I64] = "LLong",
        [TYPE_F32] = "Float",   [TYPE_F64] = "Double", [TYPE_BOOL] = "Boolean",
        [TYPE_TEXT] = "String",
    };
    static const char areas[] = {
        [SPACE_COIL] = '0', [SPACE_DISCRETE] = '1', [SPACE_INPUT] = '3', [SPACE_HOLDING] = '4'};
    struct import_address at = import_address(tag);
    fprintf(out, "\"%s.%s\",\"%c%05u", tag->folder, tag->name_in_folder, areas[at.space],
            tag->address + 1);
    if (at.bit >= 0)
        fprintf(out, ".%d", at.bit);
    if (at.type == TYPE_TEXT)
        fprintf(out, ".%uH", 2 * tag->form.words);
    fprintf(out, "\",%s,1,%s,1000,,,,,,,,,,", types[at.type],
            strchr(tag->access, 'w') ? "R/W" : "RO");
    write_description(out, tag);
    fputs(",\r\n", out);
}

/* The longest read that cannot hold tags of two devices, of which one might be stale. */
static unsigned safe_block(const struct settings *settings, unsigned unit)
{
    unsigned longest = LARGEST_BLOCK;
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct driver *driver = settings->devices[i].driver;
        if (settings->devices[i].table != unit || !driver->point_count)
            continue;
        const struct point *last = &driver->points[driver->point_count - 1];
        unsigned gap = BLOCK_WORDS - last->offset - point_words(last);
        longest = gap + 1 < longest ? gap + 1 : longest;
    }
    return longest;
}

static void add_notes(const struct settings *settings, const struct export_file *file,
                      struct export_notes *notes)
{
    ADD_NOTE(notes,
             "Import the file into a device of the Modbus TCP/IP Ethernet driver, with the ID "
             "<ADDRESS>.%u, where ADDRESS is the gateway's.",
             file->unit);
    ADD_NOTE(notes, "First Word Low and First DWord Low: %s.",
             settings->low_word_first
                 ? "Enable"
                 : "Disable. Both are enabled by default, which gives wrong values");
    ADD_NOTE(notes,
             "Zero-Based Addressing, Zero-Based Bit Addressing and Modbus Byte Order: Enable.");
    ADD_NOTE(notes,
             "Block sizes for holding registers and output coils: at most %u, so that no read "
             "spans two devices.",
             safe_block(settings, file->unit));
}

const struct export_format kepware_export = {
    .name = "kepware",
    .product = "Kepware",
    .extension = "csv",
    .media_type = "text/csv; charset=utf-8",
    .per_unit = true,
    .opening =
        "Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,Scaling,Raw Low,"
        "Raw High,Scaled Low,Scaled High,Scaled Data Type,Clamp Low,Clamp High,Eng Units,"
        "Description,Negate Value\r\n",
    .write = write_tag,
    .notes = add_notes,
};
