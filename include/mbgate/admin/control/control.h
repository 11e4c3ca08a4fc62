/* The control socket. The socket file's permissions decide who may call. */
#pragma once

#include <mbgate/admin/state/state.h>
#include <mbgate/base/report.h>

typedef bool reload_fn(void *context, struct report *report);

struct control *control_create(struct state *state, reload_fn *reload, void *reload_context);
void control_destroy(struct control *control);
struct listeners *control_listeners(struct control *control);
/* Must follow each plant_apply(). */
void control_refresh(struct control *control);
