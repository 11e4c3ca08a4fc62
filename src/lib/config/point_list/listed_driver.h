/* A driver that was built from a list, and what it keeps of the list. */
#pragma once

#include "loader.h"

struct listed_driver {
    struct driver driver;
    _Atomic unsigned holders; /* old settings let go of it in a thread of their own */
    char *path;
    struct entry *entries; /* the texts and codes of the last `entry_count` points */
    size_t entry_count;
    struct region *regions;
    struct report doubts;
    const char **doubt_texts;
    struct point points[];
};

/* NULL for a built-in driver. */
const struct listed_driver *listed_driver_of(const struct driver *driver);
