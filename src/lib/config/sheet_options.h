/* What the configuration says about a spreadsheet, whichever kind of list it holds. */
#pragma once

#include "reader.h"

#include <mbgate/config/sheet/sheet.h>

/* `columns`, `addressing`, `table` and the like. The texts in `options` belong to the document. */
void read_sheet_options(struct reader *reader, const struct sheet_kind *kind,
                        struct sheet_options *options);
/* The text of the file that `key` names, for the caller to free; NULL after an error. */
char *read_sheet_file(const struct reader *reader, const char *key, const char *what,
                      const char *path);
