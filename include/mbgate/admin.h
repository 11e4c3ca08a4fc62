/* The control socket and the web server: the gateway as people see it. */
#pragma once

#include <mbgate/report.h>
#include <mbgate/server.h>

typedef bool reload_fn(void *context, struct report *report);

struct admin *admin_create(struct event_base *base, struct plant *plant, struct server *server,
                           reload_fn *reload, void *reload_context);
/* Before the plant and the server go. */
void admin_destroy(struct admin *admin);
struct listeners *admin_control_listeners(struct admin *admin);
struct listeners *admin_web_listeners(struct admin *admin);
/* Must follow each plant_apply(). */
void admin_refresh(struct admin *admin);
