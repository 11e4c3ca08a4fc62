/* Which user of this machine is at the other end of a connection, by the kernel's word. */
#pragma once

#define CALLER_NAME_SIZE 48

struct caller {
    char name[CALLER_NAME_SIZE]; /* or its number */
    const char *restriction;     /* why it may not write or reload, or NULL */
};

/* For a Unix socket. */
struct caller caller_of(int fd);
/*
 * For a TCP connection: why it may be the MQTT publisher's, or NULL. Loopback is in `allow_write`
 * by default, and so the address alone would let the publisher write.
 */
const char *suspect_publisher(int fd);
/* Why the call above cannot tell, or NULL. The first call asks the kernel, and logs a problem. */
const char *publisher_guard_problem(void);
