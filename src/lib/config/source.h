/*
 * Prepares a configuration's text for libconfig 1.5, which wraps large numbers, exits on a bad
 * @include, and calls much that people type a "syntax error". Later versions read the result alike.
 */
#pragma once

#include <mbgate/base/report.h>
#include <mbgate/base/text_file.h>

struct origin {
    const char *file;
    unsigned line;
};

/* Starts zeroed. */
struct config_source {
    char *text; /* all files in one, without comments */
    size_t length, capacity;
    struct origin *origins; /* by line of `text`, from 0 */
    size_t line_count, line_capacity;
    char **files;
    size_t file_count;
    size_t bytes_read;
};

/* False if `report` gained an error. */
bool source_build(struct config_source *source, const char *path, const struct text_file *file,
                  struct report *report);
/* Where line `line` of `text`, counted from 1, was written. */
struct origin source_origin(const struct config_source *source, unsigned line);
/* That line, without its indentation. */
void source_line_text(const struct config_source *source, unsigned line, char *out, size_t size);
void source_release(struct config_source *source);
