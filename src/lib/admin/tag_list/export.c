/* What the imports share: which files there are, and which rows go into each. */
#include "row.h"

#include <mbgate/base/text.h>

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* The gateway's tags are spread over the list, and a folder must be written in one piece. */
enum {
    GATEWAY_PASS,
    DEVICE_PASS,
    PASS_COUNT,
};

struct walk {
    FILE *out;
    const struct settings *settings;
    struct export *export;
};

static bool is_table(const struct settings *settings, unsigned unit)
{
    for (size_t i = 0; i < settings->device_count; i++)
        if (settings->devices[i].table == unit)
            return true;
    return unit == settings->unit;
}

bool export_at(const struct settings *settings, size_t index, struct export *export)
{
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
        *export = (struct export){EXPORT_KEPWARE, unit};
        if ((is_table(settings, unit) || settings_find_map(settings, unit)) && index-- == 0)
            return true;
    }
    *export = (struct export){EXPORT_IGNITION};
    return index == 0;
}

const char *export_product(const struct export *export)
{
    return export->format == EXPORT_KEPWARE ? "Kepware" : "Ignition";
}

void export_file_name(const struct export *export, char *name)
{
    if (export->format == EXPORT_KEPWARE)
        snprintf(name, EXPORT_NAME_SIZE, "kepware-%u.csv", export->unit);
    else
        text_copy(name, EXPORT_NAME_SIZE, "ignition.json");
}

/* A driver has one word order for all its tags, and reads no fields but single bits. */
static bool is_importable(const struct settings *settings, const struct map_row *row)
{
    const struct register_form *form = &row->form;
    return !form->bcd && !form->swap_bytes && (!form->mask || form->type == TYPE_BOOL) &&
           (type_words(form->type) < 2 || form->swap_words == settings->low_word_first);
}

static void note_maps(const struct settings *settings, const struct export *export,
                      struct export_notes *notes)
{
    size_t rows = 0;
    size_t left_out = 0;
    for (size_t i = 0; i < settings->map_count; i++) {
        const struct map_settings *map = &settings->maps[i];
        if (export->format == EXPORT_KEPWARE && map->unit != export->unit)
            continue;
        rows += map->row_count;
        for (size_t k = 0; k < map->row_count; k++)
            left_out += !is_importable(settings, &map->rows[k]);
    }
    if (rows)
        add_note(notes, "A map's tags are its registers as they stand; each description has the "
                        "scale and the stale code.");
    if (left_out)
        add_note(
            notes,
            "Rows of maps that are left out, for their BCD, field of bits or own byte order: %zu.",
            left_out);
}

struct export_notes export_notes(const struct settings *settings, const struct export *export)
{
    struct export_notes notes = {0};
    if (export->format == EXPORT_KEPWARE)
        kepware_notes(settings, export->unit, &notes);
    else
        ignition_notes(settings, &notes);
    note_maps(settings, export, &notes);
    add_note(&notes, "Then read gateway.check_value, at wire address 4 of a table. Unless it is "
                     "123456, a setting is wrong.");
    add_note(&notes, "This file follows the published format. It was not tried in %s.",
             export_product(export));
    return notes;
}

/* In both products a dot makes a folder, and not every sign may start a name or be part of one. */
static void copy_name(char *out, size_t size, const char *name, size_t length)
{
    bool starts_well = isalnum((unsigned char)name[0]) || name[0] & 0x80;
    snprintf(out, size, "%s%.*s", starts_well ? "" : "x", (int)length, name);
    for (char *at = out; *at; at++)
        if (!isalnum((unsigned char)*at) && !(*at & 0x80) && *at != '-')
            *at = *at == '.' ? '-' : '_';
}

static unsigned number_in(const struct row *row, enum column column)
{
    return (unsigned)strtoul(row->cells[column], NULL, 10);
}

static void place(struct export_tag *tag, const struct map_row *mapped)
{
    bool as_coil = !mapped && tag->type == TYPE_BOOL;
    tag->space = mapped && mapped->space ? mapped->space : as_coil ? SPACE_COIL : SPACE_HOLDING;
    tag->bit = -1;
    if (tag->type != TYPE_BOOL || space_has_bits(tag->space))
        return;
    if (mapped && mapped->form.mask)
        tag->bit = __builtin_ctz(mapped->form.mask);
    else
        tag->type = TYPE_U16;
}

static void take_row(void *context, const struct row *row)
{
    struct walk *walk = context;
    struct export *export = walk->export;
    const char *full = row->cells[TAG];
    const char *dot = strchr(full, '.');
    struct export_tag tag = {
        .unit = number_in(row, UNIT),
        .address = number_in(row, ADDRESS),
        .words = number_in(row, WORDS),
        .writable = strchr(row->cells[ACCESS], 'w') != NULL,
        .row = row,
    };
    if ((row->mapped && !is_importable(walk->settings, row->mapped)) ||
        (export->format == EXPORT_KEPWARE && tag.unit != export->unit))
        return;
    copy_name(tag.folder, sizeof tag.folder, full, (size_t)(dot - full));
    copy_name(tag.name, sizeof tag.name, dot + 1, strlen(dot + 1));
    if ((strcmp(tag.folder, "gateway") == 0) != (export->pass == GATEWAY_PASS))
        return;
    while (tag.type < TYPE_TEXT && strcmp(type_name(tag.type), row->cells[TYPE]) != 0)
        tag.type++;
    place(&tag, row->mapped);

    if (export->format == EXPORT_KEPWARE)
        kepware_write(walk->out, &tag);
    else
        ignition_write(walk->out, &tag, export->folder);
    text_copy(export->folder, sizeof export->folder, tag.folder);
}

bool export_write_part(FILE *out, const struct settings *settings, struct export *export)
{
    if (export->format == EXPORT_KEPWARE && export->pass == GATEWAY_PASS && export->part == 0)
        kepware_begin(out);
    if (!walk_part(settings, export->part++, take_row, &(struct walk){out, settings, export})) {
        export->pass++;
        export->part = 0;
    }
    if (export->format == EXPORT_IGNITION && export->pass == PASS_COUNT)
        ignition_end(out);
    return export->pass < PASS_COUNT;
}
