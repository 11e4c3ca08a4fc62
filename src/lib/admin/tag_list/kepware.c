/* The CSV file that one device of Kepware's Modbus TCP/IP Ethernet driver imports. */
#include "row.h"

#include <mbgate/base/text.h>

#include <string.h>

#define DESCRIPTION_MAX 255
#define LARGEST_BLOCK 120

void kepware_begin(FILE *out)
{
    fputs("Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,Scaling,Raw Low,"
          "Raw High,Scaled Low,Scaled High,Scaled Data Type,Clamp Low,Clamp High,Eng Units,"
          "Description,Negate Value\r\n",
          out);
}

/* Eng Units counts only with scaling, so the units lead the description. */
static void write_description(FILE *out, const struct row *row)
{
    char text[2 * CELL_SIZE] = "";
    if (row->cells[UNITS][0])
        text_append(text, sizeof text, "[%s] ", row->cells[UNITS]);
    text_append(text, sizeof text, "%s", row->cells[DESCRIPTION]);
    size_t length = strnlen(text, DESCRIPTION_MAX);
    while (length && (text[length] & 0xC0) == 0x80)
        length--;
    text[length] = '\0';
    write_csv_cell(out, text, false);
}

void kepware_write(FILE *out, const struct export_tag *tag)
{
    static const char *const types[] = {
        [TYPE_U16] = "Word",    [TYPE_I16] = "Short",  [TYPE_U32] = "DWord",
        [TYPE_I32] = "Long",    [TYPE_U64] = "QWord",  [TYPE_I64] = "LLong",
        [TYPE_F32] = "Float",   [TYPE_F64] = "Double", [TYPE_BOOL] = "Boolean",
        [TYPE_TEXT] = "String",
    };
    static const char areas[] = {
        [SPACE_COIL] = '0', [SPACE_DISCRETE] = '1', [SPACE_INPUT] = '3', [SPACE_HOLDING] = '4'};
    fprintf(out, "\"%s.%s\",\"%c%05u", tag->folder, tag->name, areas[tag->space], tag->address + 1);
    if (tag->bit >= 0)
        fprintf(out, ".%d", tag->bit);
    if (tag->type == TYPE_TEXT)
        fprintf(out, ".%uH", 2 * tag->words);
    fprintf(out, "\",%s,1,%s,1000,,,,,,,,,,", types[tag->type], tag->writable ? "R/W" : "RO");
    write_description(out, tag->row);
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

void kepware_notes(const struct settings *settings, unsigned unit, struct export_notes *notes)
{
    add_note(notes,
             "Import the file into a device of the Modbus TCP/IP Ethernet driver, with the ID "
             "<ADDRESS>.%u, where ADDRESS is the gateway's.",
             unit);
    add_note(notes, "First Word Low and First DWord Low: %s.",
             settings->low_word_first
                 ? "Enable"
                 : "Disable. Both are enabled by default, which gives wrong values");
    add_note(notes,
             "Zero-Based Addressing, Zero-Based Bit Addressing and Modbus Byte Order: Enable.");
    add_note(notes,
             "Block sizes for holding registers and output coils: at most %u, so that no read "
             "spans two devices.",
             safe_block(settings, unit));
}
