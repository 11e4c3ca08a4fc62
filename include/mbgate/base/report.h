/* Everything that is wrong with a file, collected so that one run lists it all. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>

#define REPORT_LINES_MAX 200

enum severity {
    SEVERITY_NOTE,
    SEVERITY_WARNING,
    SEVERITY_ERROR,
};

struct report_line {
    enum severity severity;
    char *text; /* printable, on one line */
};

/* Starts zeroed. Past REPORT_LINES_MAX, one last line says that there is more. */
struct report {
    struct report_line *lines;
    size_t count;
    size_t errors;
};

/* Gives "FILE:LINE: message". Without a file, or with line 0, that part is left out. */
void report_add(struct report *report, enum severity severity, const char *file, unsigned line,
                const char *format, ...) __attribute__((format(printf, 5, 6)));
void report_add_list(struct report *report, enum severity severity, const char *file, unsigned line,
                     const char *format, va_list arguments) __attribute__((format(printf, 5, 0)));
/* Drops the lines from `count` on, which must not be errors. */
void report_cut(struct report *report, size_t count);
void report_release(struct report *report);
