/* Gives out the 256 unit ids. Tables, views, maps and routes all claim theirs here. */
#include "sections.h"

#include <mbgate/base/text.h>

#include <stdio.h>

static void describe_holder(const struct settings *settings, unsigned unit, enum unit_kind claimant,
                            char *out, size_t size)
{
    const struct unit_use *use = &settings->units[unit];
    bool same_kind = use->kind == claimant;
    if (use->kind == UNIT_VIEW)
        snprintf(out, size, "is %sthe view of \"%s\"", same_kind ? "taken by " : "",
                 settings->devices[use->index].name);
    else if (use->kind == UNIT_MAP)
        text_copy(out, size, same_kind ? "is taken by another map" : "has a map");
    else if (use->kind == UNIT_ROUTE)
        text_copy(out, size, "has a route already");
    else if (use->index != NO_DEVICE && (unit != settings->unit || claimant == UNIT_ROUTE))
        snprintf(out, size, "is the table of \"%s\"", settings->devices[use->index].name);
    else
        text_copy(out, size,
                  claimant == UNIT_VIEW ? "is the unit id of a unified table"
                                        : "is the unified table, which server.unit can move");
}

bool claim_unit(const struct reader *reader, const char *key, struct settings *settings,
                unsigned unit, struct unit_use use)
{
    struct unit_use *present = &settings->units[unit];
    bool shares_table = present->kind == UNIT_TABLE && use.kind == UNIT_TABLE;
    if (present->kind == UNIT_FREE || shares_table) {
        *present = use;
        return true;
    }
    char holder[2 * NAME_SIZE];
    describe_holder(settings, unit, use.kind, holder, sizeof holder);
    reader_error(reader, key, "unit %u %s; choose a free unit id", unit, holder);
    return false;
}

void place_main_table(const struct reader *root, struct settings *settings)
{
    /* After the id that it had, it tries those to which many clients default, and then any. */
    unsigned unit = settings->unit;
    for (unsigned i = 0; i < UNIT_COUNT && settings->units[unit].kind != UNIT_FREE; i++)
        unit = i == 0 ? UNIT_COUNT - 1 : i == 1 ? 0 : UNIT_COUNT - i;
    if (settings->units[unit].kind != UNIT_FREE) {
        reader_error(root, "routes",
                     "no unit id is left for the gateway's own table; leave one out");
        return;
    }
    settings->unit = unit;
    settings->units[unit] = (struct unit_use){UNIT_TABLE, NO_DEVICE};
}
