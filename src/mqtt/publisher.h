/* The way from the gateway's control socket to the change log, under the gateway's settings. */
#pragma once

#include <mbgate/base/clock.h>

#include <event2/event.h>

/* The configuration at `path` tells only where the socket is. */
struct publisher *publisher_create(struct event_base *base, struct clock *clock, const char *path);
/* Looks for the socket in that file. False if the file has errors. */
bool publisher_read_file(struct publisher *publisher, bool log_errors);
/* Marks all values as stale, signs off and spools the rest. Then it breaks the event loop. */
void publisher_stop(struct publisher *publisher);
/* False if a thread is stuck, and lives on. */
bool publisher_destroy(struct publisher *publisher);
