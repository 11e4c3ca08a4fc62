/* A question for the history, in up to four lines, is understood or refused with a reason. */
#include "fuzz.h"
#include "world.h"

#include <mbgate/admin/state/events.h>
#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct world *world;
    if (!world) {
        world = world_create(standard_config("", ""));
        world_run(world, 10 * SECOND);
    }
    char *text = required(strndup((const char *)data, size));
    char *rest = text;
    struct event_wishes wishes;
    wishes.kinds = strsep(&rest, "\n");
    wishes.after = strsep(&rest, "\n");
    wishes.limit = strsep(&rest, "\n");
    wishes.device = rest;
    struct event_query query;
    char problem[REASON_SIZE] = "";
    bool good =
        event_query_parse(world->plant, wishes, &query, problem, sizeof problem) == QUERY_GOOD;
    if (good == (problem[0] != '\0') || query.limit > HISTORY_SIZE)
        abort();
    free(text);
    return 0;
}
