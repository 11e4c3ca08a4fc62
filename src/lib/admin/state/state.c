#include <mbgate/admin/state/document.h>
#include <mbgate/base/memory.h>

#include <stdlib.h>

struct state *state_create(struct event_base *base, struct plant *plant, struct server *server)
{
    struct state *state = allocate(1, sizeof *state);
    *state = (struct state){base, plant, server, document_queue_create(base)};
    return state;
}

void state_destroy(struct state *state)
{
    document_queue_destroy(state->documents);
    free(state);
}
