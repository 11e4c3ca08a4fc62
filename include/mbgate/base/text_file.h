/* Reads a text file as editors and spreadsheets save it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define TEXT_FILE_LIMIT ((size_t)1024 * 1024)

struct text_file {
    char *text; /* UTF-8 with LF line ends, without BOM or NUL; the caller frees it */
    size_t length;
    bool guessed_code_page; /* it was not Unicode, and was read as Windows-1252 */
};

/* Both return NULL, or what is wrong: words that can follow the file's name. */
const char *text_file_read(const char *path, struct text_file *file);
const char *text_file_decode(const char *bytes, size_t length, struct text_file *file);

/* For /proc and /sys: what follows `prefix` on the first line that starts with it, or "". */
const char *read_system_line(const char *path, const char *prefix, char *line, int size);

/* `name` as it is if absolute, else in the folder of the file `beside`. The caller frees it. */
char *path_beside(const char *beside, const char *name);
