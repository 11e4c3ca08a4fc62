/* The rows of maps, as the tag list shows them. */
#pragma once

#include <mbgate/model/settings/map.h>

/* It must not move: `point` refers to the texts. */
struct listed_row {
    struct point point; /* as a client sees it: in the row's type, and in steps of its scale */
    char tag[256], units[96], description[1024];
    unsigned reference;
};

void list_map_row(const struct settings *settings, const struct map_settings *map,
                  const struct map_row *row, struct listed_row *listed);
