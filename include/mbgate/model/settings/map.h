/* The list `maps` of a checked configuration: the site's own addresses for points of any device. */
#pragma once

#include <mbgate/model/points/form.h>
#include <mbgate/model/tags/catalogue.h>

#define MAPS_MAX 32
#define MAP_ROWS_MAX 10000

struct map_row {
    char *tag;
    struct tag_ref ref;
    bool state_as_bit; /* a device's state as a bool, which says whether it answers */
    unsigned repeats;  /* rows before it with the same tag */
    unsigned number;   /* as a spreadsheet shows it */
    enum space space;  /* SPACE_NONE: both tables of registers */
    unsigned address;
    struct register_form form;

    bool has_stale;
    bool stale_is_value; /* the point can really have it, so it may be written */
    uint16_t stale[4];   /* as on the wire; text has zeros */
};

struct map_settings {
    unsigned unit;
    char *path;
    struct map_row *rows; /* in order of address */
    size_t row_count;
};

/* NULL if no map has the unit id. */
const struct map_settings *settings_find_map(const struct settings *settings, unsigned unit);
void map_settings_release(struct map_settings *map);

bool map_row_is_in(const struct map_row *row, enum space space);
