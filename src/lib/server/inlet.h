/* Reads a client's socket, and tells how long the bytes may have waited in the kernel. */
#pragma once

#include <mbgate/base/clock.h>

#include <sys/types.h>

struct inlet {
    int fd;
    usec_t empty_at;   /* whatever is unread came after this */
    uint32_t segments; /* at least so many have been read to their end */
};

/* How early the bytes of one read may have come. More is often known of the last byte. */
struct arrived {
    usec_t first, last;
};

/* For a connection that has just been accepted, however long it waited for that. */
void inlet_open(struct inlet *inlet, int fd, usec_t now);
/* As recv(). */
ssize_t inlet_read(struct inlet *inlet, const struct clock *clock, void *buffer, size_t room,
                   struct arrived *arrived);
/* Call it every LOOKOUT_INTERVAL, so that a quiet connection's next bytes do not count as old. */
void inlet_look(struct inlet *inlet, usec_t now);
