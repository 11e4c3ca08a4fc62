/* Which files there are, and which tags go into each, in which order. */
#include "format.h"

#include <mbgate/base/text.h>

#define MAP_ROWS_PER_PART 200

const struct export_format *const export_formats[] = {
    &csv_export,  &json_export, &markdown_export, &kepware_export, &ignition_export,
    &fuxa_export, NULL};

static bool has_tags(const struct settings *settings, unsigned unit)
{
    return settings->units[unit].kind == UNIT_TABLE || settings->units[unit].kind == UNIT_MAP;
}

bool export_at(const struct settings *settings, size_t index, struct export_file *file)
{
    for (const struct export_format *const *format = export_formats; *format; format++) {
        for (unsigned unit = 0; (*format)->product && unit < UNIT_COUNT; unit++) {
            *file = (struct export_file){*format, unit};
            if (((*format)->per_unit ? has_tags(settings, unit) : unit == 0) && index-- == 0)
                return true;
        }
    }
    return false;
}

void export_file_name(const struct export_file *file, char *name)
{
    text_copy(name, EXPORT_NAME_SIZE, file->format->name);
    if (file->format->per_unit)
        text_append(name, EXPORT_NAME_SIZE, "-%u", file->unit);
    text_append(name, EXPORT_NAME_SIZE, ".%s", file->format->extension);
}

static bool covers_unit(const struct export_file *file, unsigned unit)
{
    return !(file->format->per_unit || file->format->by_table) || file->unit == unit;
}

/* A SCADA's driver has one word order for all its tags, and reads no fields but single bits. */
static bool is_importable(const struct settings *settings, const struct map_row *row)
{
    const struct register_form *form = &row->form;
    return !form->bcd && !form->swap_bytes && (!form->mask || form->type == TYPE_BOOL) &&
           (type_words(form->type) < 2 || form->swap_words == settings->low_word_first);
}

static void note_maps(const struct settings *settings, const struct export_file *file,
                      struct export_notes *notes)
{
    size_t rows = 0;
    size_t left_out = 0;
    for (size_t i = 0; i < settings->map_count; i++) {
        const struct map_settings *map = &settings->maps[i];
        if (!covers_unit(file, map->unit))
            continue;
        rows += map->row_count;
        for (size_t k = 0; k < map->row_count; k++)
            left_out += !is_importable(settings, &map->rows[k]);
    }
    if (rows)
        ADD_NOTE(notes, "A map's tags are its registers as they stand; each description has the "
                        "scale and the stale code.");
    if (left_out)
        ADD_NOTE(
            notes,
            "Rows of maps that are left out, for their BCD, field of bits or own byte order: %zu.",
            left_out);
}

struct export_notes export_notes(const struct settings *settings, const struct export_file *file)
{
    struct export_notes notes = {0};
    if (!file->format->product)
        return notes;
    file->format->notes(settings, file, &notes);
    if (!file->format->by_table)
        note_maps(settings, file, &notes);
    ADD_NOTE(&notes, "Then read gateway.check_value, at wire address 4 of a table. Unless it is "
                     "123456, a setting is wrong.");
    if (file->format->tried_with)
        ADD_NOTE(&notes, "This format was tried with %s.", file->format->tried_with);
    else
        ADD_NOTE(&notes, "This file follows the published format. It was not tried in %s.",
                 file->format->product);
    return notes;
}

static void write_tag(FILE *out, struct export_file *file, const struct listed_tag *tag)
{
    file->format->write(out, file, tag);
    file->tags_written++;
    text_copy(file->last_folder, sizeof file->last_folder, tag->folder);
}

static void write_group(FILE *out, const struct settings *settings, struct export_file *file,
                        const struct tag_group *group)
{
    for (size_t i = 0; covers_unit(file, group->unit) && i < group->count; i++) {
        struct listed_tag tag;
        list_tag(settings, (struct tag_ref){group, i}, &tag);
        write_tag(out, file, &tag);
    }
}

/* False if the maps have no such part. */
static bool write_map_part(FILE *out, const struct settings *settings, struct export_file *file,
                           size_t part)
{
    for (size_t i = 0; i < settings->map_count; i++) {
        const struct map_settings *map = &settings->maps[i];
        size_t parts = (map->row_count + MAP_ROWS_PER_PART - 1) / MAP_ROWS_PER_PART;
        if (part >= parts) {
            part -= parts;
            continue;
        }
        for (size_t k = part * MAP_ROWS_PER_PART;
             covers_unit(file, map->unit) && k < map->row_count && k / MAP_ROWS_PER_PART == part;
             k++) {
            if (file->format->product && !is_importable(settings, &map->rows[k]))
                continue;
            struct listed_tag tag;
            list_map_row(map, &map->rows[k], &tag);
            write_tag(out, file, &tag);
        }
        return true;
    }
    return false;
}

/* Starts over at the first table with this unit id or a higher one. False if there is none. */
static bool go_to_table(const struct settings *settings, struct export_file *file, unsigned unit)
{
    while (unit < UNIT_COUNT && settings->units[unit].kind != UNIT_TABLE)
        unit++;
    *file = (struct export_file){file->format, unit, .tags_written = file->tags_written};
    return unit < UNIT_COUNT;
}

/*
 * A product needs each folder in one piece, which is the catalogue's order. A plain list puts each
 * device's points right after its status words.
 */
bool export_write_part(FILE *out, const struct settings *settings, struct export_file *file)
{
    const struct catalogue *catalogue = settings->catalogue;
    bool plain = !file->format->product;
    size_t groups = plain ? catalogue->first_device_group : catalogue->group_count;
    if (file->format->opening && file->part == 0 && !file->tags_written)
        fputs(file->format->opening, out);
    if (file->format->by_table && file->part == 0)
        go_to_table(settings, file, file->unit);
    size_t part = file->part++;
    if (part == 0 && file->format->begin)
        file->format->begin(out, settings, file);
    if (part < groups) {
        const struct tag_group *group = &catalogue->groups[part];
        write_group(out, settings, file, group);
        if (plain && group->kind == TAG_OF_STATUS)
            write_group(out, settings, file, catalogue_group_of(group->device, TAG_OF_DEVICE));
    } else if (file->format->by_table ? !go_to_table(settings, file, file->unit + 1)
                                      : !write_map_part(out, settings, file, part - groups)) {
        fputs(file->format->ending ? file->format->ending : "", out);
        return false;
    }
    return true;
}
