/*
 * A value whose power of ten cannot come in the same reply is read between two reads of that power,
 * and counts only if they agree.
 */
#pragma once

#include <mbgate/master/bus/station.h>
#include <mbgate/model/points/image.h>

/* NULL if no point has a power of ten. The other functions take that too. */
struct bracket *bracket_create(struct station *station, struct image *image);
void bracket_destroy(struct bracket *bracket);
/* A poll has read `span`. Its values that came without their power are read again, bracketed. */
void bracket_after_poll(struct bracket *bracket, struct span span);
/* Whether some value waits for its first try since the start, or the last outage. */
bool bracket_is_starting(const struct bracket *bracket);
