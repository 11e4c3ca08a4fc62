/* The files of the web page, which the build turns into C. */
#pragma once

#include <stddef.h>

struct page_file {
    const char *path; /* as in a URL */
    const char *type;
    const unsigned char *bytes;
    size_t length;
};

/* Ends with a NULL path. */
extern const struct page_file page_files[];
