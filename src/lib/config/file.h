/* From a file's text to settings, of which the caller chooses the sections. */
#pragma once

#include "reader.h"

/* Sets `destroy` too. */
typedef void sections_fn(struct reader *root, struct settings *settings);

/*
 * Takes the results of text_file_read(), and frees the text. NULL if the document's report gained
 * an error. The document's source and settings are filled in here.
 */
struct settings *read_document(sections_fn *read_sections, struct config_document document,
                               const char *path, const char *problem, struct text_file *file);

/* The same for a caller that reads only some sections, and needs no advice on misplaced keys. */
static inline struct settings *read_settings(sections_fn *read_sections, const char *path,
                                             const char *problem, struct text_file *file,
                                             struct report *report)
{
    return read_document(read_sections, (struct config_document){.report = report}, path, problem,
                         file);
}
