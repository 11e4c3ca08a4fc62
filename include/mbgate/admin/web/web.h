/* The read-only web server: the page, the API, the metrics and the tag list. */
#pragma once

#include <mbgate/admin/state/state.h>

struct web *web_create(struct state *state);
void web_destroy(struct web *web);
struct listeners *web_listeners(struct web *web);
