/* The `options` of the generic driver, and the lists that they name. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/modbus/pdu.h>
#include <mbgate/point_list/point_list.h>

#include <stdlib.h>
#include <string.h>

#define CONNECT_PAUSE_MS_MAX 60000

struct loaded_list {
    struct loaded_list *next;
    char *path;
    struct point_list_options options; /* its texts belong to the document */
    const struct driver *driver;       /* NULL if the list was refused */
};

static void read_columns(struct reader *parent, struct point_list_options *options)
{
    struct reader reader = reader_enter(parent, "columns");
    for (enum list_column column = 0; column < LIST_COLUMN_COUNT; column++)
        options->headers[column] = read_text(&reader, point_list_column_key(column));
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
    enum space space = text ? point_list_parse_table(text) : SPACE_NONE;
    if (text && by_access && strcasecmp(text, "by-access") == 0)
        *by_access = true;
    else if (text && !space)
        reader_error(reader, key,
                     "%s is \"%.60s\"; it must be %s\"holding\", \"input\", \"coil\" or "
                     "\"discrete\"",
                     key, text, by_access ? "\"by-access\", " : "");
    return space;
}

static void read_notation(struct reader *reader, struct point_list_options *options)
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
    if (order && !point_list_parse_order(order, &options->order))
        reader_error(reader, "word_order",
                     "word_order is \"%.60s\"; it must be \"ABCD\" (or \"high-first\"), \"CDAB\" "
                     "(or \"low-first\"), \"BADC\" or \"DCBA\"",
                     order);
}

static uint32_t read_write_functions(struct reader *reader)
{
    const config_setting_t *list = read_setting(reader, "write_functions");
    uint32_t functions = list ? 0 : point_list_defaults.write_functions;
    for (unsigned i = 0; i < list_length(list); i++) {
        double code;
        if (setting_as_number(list_element(list, i), &code) &&
            (code == 5 || code == 6 || code == 15 || code == 16))
            functions |= FUNCTION((unsigned)code);
        else
            setting_report(reader->document, SEVERITY_ERROR, list_element(list, i),
                           "write_functions takes some of 5, 6, 15 and 16, as in [ 6, 16 ]");
    }
    return functions;
}

static void read_limits(struct reader *reader, struct point_list_options *options)
{
    options->max_read =
        read_whole(reader, "max_read", options->max_read, 1, MODBUS_MAX_READ_REGISTERS);
    options->max_read_bits =
        read_whole(reader, "max_read_bits", options->max_read_bits, 1, MODBUS_MAX_READ_BITS);
    options->max_gap = read_whole(reader, "max_gap", 0, 0, MODBUS_MAX_READ_BITS);
    options->write_functions = read_write_functions(reader);
    options->connect_pause_ms = read_whole(reader, "connect_pause_ms", 0, 0, CONNECT_PAUSE_MS_MAX);
}

static bool texts_equal(const char *const *a, const char *const *b, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (a[i] && b[i] ? strcmp(a[i], b[i]) != 0 : a[i] != b[i])
            return false;
    return true;
}

static bool options_equal(const struct point_list_options *a, const struct point_list_options *b)
{
    return texts_equal(a->headers, b->headers, LIST_COLUMN_COUNT) &&
           texts_equal(a->ignored, b->ignored, IGNORED_COLUMNS_MAX) &&
           a->addressing == b->addressing && a->table == b->table && a->bit_table == b->bit_table &&
           a->table_by_access == b->table_by_access && a->order.swap_words == b->order.swap_words &&
           a->order.swap_bytes == b->order.swap_bytes && a->decimal_mark == b->decimal_mark &&
           a->max_read == b->max_read && a->max_read_bits == b->max_read_bits &&
           a->max_gap == b->max_gap && a->connect_pause_ms == b->connect_pause_ms &&
           a->write_functions == b->write_functions;
}

static const struct driver *load_list(const struct reader *reader, const struct loaded_list *list)
{
    struct report *report = reader->document->report;
    struct text_file file;
    const char *problem = text_file_read(list->path, &file);
    if (problem) {
        reader_error(reader, "points",
                     "the point list %s %s; points names a CSV file, from this file's folder",
                     list->path, problem);
        return NULL;
    }
    if (file.guessed_code_page)
        report_add(report, SEVERITY_NOTE, list->path, 0,
                   "read as Windows-1252; if names or units look wrong, save it as UTF-8");
    const struct driver *driver = point_list_parse(list->path, file.text, &list->options, report);
    free(file.text);
    return driver;
}

/* Takes over `path`. */
static const struct driver *find_list(const struct reader *reader, struct loaded_list **lists,
                                      char *path, const struct point_list_options *options)
{
    for (const struct loaded_list *list = *lists; list; list = list->next) {
        if (strcmp(list->path, path) == 0 && options_equal(&list->options, options)) {
            free(path);
            return list->driver ? point_list_hold(list->driver) : NULL;
        }
    }
    struct loaded_list *list = allocate(1, sizeof *list);
    *list = (struct loaded_list){*lists, path, *options};
    *lists = list;
    list->driver = load_list(reader, list);
    return list->driver;
}

const struct driver *read_generic_driver(struct reader *reader, struct loaded_list **lists)
{
    size_t errors = reader->document->report->errors;
    struct point_list_options options = point_list_defaults;
    const char *name =
        read_required(reader, "points", "\"meter.csv\"") ? read_text(reader, "points") : NULL;
    read_columns(reader, &options);
    read_notation(reader, &options);
    read_limits(reader, &options);
    /* Read under the wrong options, a sound list would seem full of mistakes. */
    bool usable = name && reader->document->report->errors == errors;
    reader_finish(reader);
    if (!usable)
        return NULL;
    struct origin origin = setting_origin(reader->document, reader_place(reader, "points"));
    return find_list(reader, lists, path_beside(origin.file, name), &options);
}

void forget_lists(struct loaded_list *lists)
{
    for (struct loaded_list *next; lists; lists = next) {
        next = lists->next;
        free(lists->path);
        free(lists);
    }
}
