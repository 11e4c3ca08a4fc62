/* How people choose tags. */
#pragma once

#include <fnmatch.h>
#include <stdbool.h>
#include <string.h>

/* A glob, or a device's name alone, which stands for all of its tags. */
static inline bool tag_matches(const char *pattern, const char *tag)
{
    size_t length = strlen(pattern);
    return (length == strcspn(tag, ".") && strncmp(pattern, tag, length) == 0) ||
           fnmatch(pattern, tag, 0) == 0;
}
