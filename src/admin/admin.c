#include "document.h"
#include "trace.h"
#include "web.h"

#include <mbgate/memory.h>

#include <event2/event.h>
#include <stdlib.h>

struct admin *admin_create(struct event_base *base, struct plant *plant, struct server *server,
                           reload_fn *reload, void *reload_context)
{
    struct admin *admin = allocate(1, sizeof *admin);
    *admin = (struct admin){base, plant, server, reload, reload_context};
    TAILQ_INIT(&admin->waiting_documents);
    admin->next_part = required(evtimer_new(base, documents_take_turn, admin));
    admin->control = control_create(admin);
    admin->web = web_create(admin);
    return admin;
}

void admin_destroy(struct admin *admin)
{
    web_destroy(admin->web);
    control_destroy(admin->control);
    event_free(admin->next_part);
    free(admin);
}

struct listeners *admin_control_listeners(struct admin *admin)
{
    return control_listeners(admin->control);
}

struct listeners *admin_web_listeners(struct admin *admin)
{
    return web_listeners(admin->web);
}

void admin_refresh(struct admin *admin)
{
    traces_refresh(admin);
}
