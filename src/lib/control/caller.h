/* Who is at the other end of a call, by the kernel's word. */
#pragma once

#include <mbgate/plant/device.h>

struct caller {
    char name[CLIENT_NAME_SIZE]; /* as the log has it */
    /* Why it may not write or reload, or NULL. */
    const char *restriction;
};

struct caller caller_of(int fd);
