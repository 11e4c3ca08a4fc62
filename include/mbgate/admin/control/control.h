/* The control socket. The socket file's permissions decide who may call. */
#pragma once

#include <mbgate/admin/state/state.h>
#include <mbgate/base/report.h>

/* Asks for a reload. Returns the number with which control_reloaded() will tell its result. */
typedef uint64_t reload_fn(void *context);

struct control *control_create(struct state *state, reload_fn *reload, void *reload_context);
void control_destroy(struct control *control);
struct listeners *control_listeners(struct control *control);
/* Must follow each plant_apply(). */
void control_refresh(struct control *control);
/* Answers the calls that wait for the reload `number`, or for an earlier one. */
void control_reloaded(struct control *control, uint64_t number, bool good,
                      const struct report *report);
