#include <mbgate/base/memory.h>
#include <mbgate/model/settings/map.h>

#include <stdlib.h>
#include <string.h>

const struct map_settings *settings_find_map(const struct settings *settings, unsigned unit)
{
    const struct unit_use *use = &settings->units[unit];
    return use->kind == UNIT_MAP ? &settings->maps[use->index] : NULL;
}

void map_settings_release(struct map_settings *map)
{
    for (size_t i = 0; i < map->row_count; i++)
        free(map->rows[i].tag);
    free(map->rows);
    free(map->path);
}

bool map_row_is_in(const struct map_row *row, enum space space)
{
    return row->space ? row->space == space : !space_has_bits(space);
}

bool map_rows_agree(const struct map_row *a, const struct map_row *b)
{
    return strcmp(a->tag, b->tag) == 0 && a->space == b->space && a->address == b->address &&
           form_equal(&a->form, &b->form);
}

void map_row_stale_words(const struct map_row *row, uint16_t *words)
{
    for (size_t i = 0; i < row->form.words; i++)
        words[i] = i < COUNT_OF(row->stale) ? row->stale[i] : 0;
}
