#include "sheet_options.h"

#include <mbgate/config/sheet/notation.h>

#include <string.h>

static void read_columns(struct reader *parent, const struct sheet_kind *kind,
                         struct sheet_options *options)
{
    struct reader reader = reader_enter(parent, "columns");
    for (unsigned column = 0; column < SHEET_COLUMNS_MAX; column++)
        if (sheet_column_key(kind, column))
            options->headers[column] = read_text(&reader, sheet_column_key(kind, column));
    const config_setting_t *ignored = read_setting(&reader, "ignore");
    if (list_length(ignored) > IGNORED_COLUMNS_MAX)
        reader_error(&reader, "ignore", "ignore takes %d headers at most", IGNORED_COLUMNS_MAX);
    for (unsigned i = 0; i < list_length(ignored) && i < IGNORED_COLUMNS_MAX; i++)
        options->ignored[i] = list_text(reader.document, ignored, i);
    reader_finish(&reader);
}

/* `by_access` is NULL for a key that does not take it. */
static enum space read_table(struct reader *reader, const char *key, bool *by_access)
{
    const char *text = read_text(reader, key);
    enum space space = text ? sheet_parse_table(text) : SPACE_NONE;
    if (text && by_access && strcasecmp(text, "by-access") == 0)
        *by_access = true;
    else if (text && !space)
        reader_error(reader, key,
                     "%s is \"%.60s\"; it must be %s\"holding\", \"input\", \"coil\" or "
                     "\"discrete\"",
                     key, text, by_access ? "\"by-access\", " : "");
    return space;
}

static void read_notation(struct reader *reader, struct sheet_options *options)
{
    static const char *const addressings[] = {"wire", "reference", NULL};
    static const enum addressing meanings[] = {ADDRESSING_WIRE, ADDRESSING_REFERENCE,
                                               ADDRESSING_UNSTATED};
    static const char *const decimals[] = {"point", "comma", NULL};
    options->addressing = meanings[read_choice(reader, "addressing", addressings, 2)];
    options->table = read_table(reader, "table", &options->table_by_access);
    options->bit_table = read_table(reader, "bit_table", NULL);
    options->decimal_mark = ".,"[read_choice(reader, "decimal", decimals, 2)];
    const char *order = read_text(reader, "word_order");
    if (order && !sheet_parse_order(order, &options->order))
        reader_error(reader, "word_order",
                     "word_order is \"%.60s\"; it must be \"ABCD\" (or \"high-first\"), \"CDAB\" "
                     "(or \"low-first\"), \"BADC\" or \"DCBA\"",
                     order);
}

void read_sheet_options(struct reader *reader, const struct sheet_kind *kind,
                        struct sheet_options *options)
{
    read_columns(reader, kind, options);
    read_notation(reader, options);
    options->picks_slave = read_setting(reader, "slave") != NULL;
    options->slave = read_whole(reader, "slave", 0, 0, UNIT_COUNT - 1);
}

char *read_sheet_file(const struct reader *reader, const char *key, const char *what,
                      const char *path)
{
    struct text_file file;
    const char *problem = text_file_read(path, &file);
    if (problem)
        reader_error(reader, key, "the %s %s %s; %s names a CSV file, from this file's folder",
                     what, path, problem, key);
    else if (file.guessed_code_page)
        report_add(reader->document->report, SEVERITY_NOTE, path, 0,
                   "read as Windows-1252; if names or units look wrong, save it as UTF-8");
    return file.text;
}
