/* From a file's text to settings, of which the caller chooses the sections. */
#pragma once

#include "reader.h"

/* Sets `destroy` too. */
typedef void sections_fn(struct reader *root, struct settings *settings);

/* Takes the results of text_file_read(), and frees the text. NULL if `report` gained an error. */
struct settings *read_settings(sections_fn *read_sections, const char *path, const char *problem,
                               struct text_file *file, struct report *report);
