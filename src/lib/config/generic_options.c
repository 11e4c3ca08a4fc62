/* The `options` that name a point list and say how to read it. */
#include "sections.h"
#include "sheet_options.h"

#include <mbgate/base/memory.h>
#include <mbgate/config/point_list/point_list.h>
#include <mbgate/modbus/pdu.h>

#include <stdlib.h>
#include <string.h>

#define CONNECT_PAUSE_MS_MAX 60000

struct loaded_list {
    struct loaded_list *next;
    char *path;
    uint64_t options; /* their digest */
    const struct driver *base;
    const struct driver *driver; /* NULL if the list was refused */
};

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
            setting_error(reader, list_element(list, i),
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
    options->max_gap_stated = read_setting(reader, "max_gap") != NULL;
    options->max_gap = read_whole(reader, "max_gap", 0, 0, MODBUS_MAX_READ_BITS);
    options->write_functions = read_write_functions(reader);
    options->connect_pause_ms = read_whole(reader, "connect_pause_ms", 0, 0, CONNECT_PAUSE_MS_MAX);
}

/* Devices with the same list and options share one driver. Takes over `path`. */
static const struct driver *find_list(const struct reader *reader, struct loaded_list **lists,
                                      char *path, const struct point_list_options *options)
{
    uint64_t digest = reader_digest(reader, 0);
    for (const struct loaded_list *list = *lists; list; list = list->next) {
        if (strcmp(list->path, path) == 0 && list->options == digest &&
            list->base == options->base) {
            free(path);
            return list->driver ? point_list_hold(list->driver) : NULL;
        }
    }
    char *text = read_sheet_file(reader, "points", "point list", path);
    const struct driver *driver =
        text ? point_list_parse(path, text, options, reader->document->report) : NULL;
    free(text);
    struct loaded_list *list = allocate(1, sizeof *list);
    *list = (struct loaded_list){*lists, path, digest, options->base, driver};
    *lists = list;
    return list->driver;
}

const struct driver *read_listed_driver(struct reader *reader, const struct driver *base,
                                        struct loaded_list **lists)
{
    size_t errors = reader->document->report->errors;
    struct point_list_options options = point_list_defaults;
    const char *name = read_required_text(reader, "points", "\"meter.csv\"");
    read_sheet_options(reader, &point_list_kind, &options.sheet);
    options.base = base;
    if (!base)
        read_limits(reader, &options);
    /* Read under the wrong options, a sound list would seem full of mistakes. */
    bool usable = name && reader->document->report->errors == errors;
    reader_finish(reader);
    if (!usable)
        return NULL;
    return find_list(reader, lists, reader_path(reader, "points", name), &options);
}

void forget_lists(struct loaded_list *lists)
{
    for (struct loaded_list *next; lists; lists = next) {
        next = lists->next;
        free(lists->path);
        free(lists);
    }
}
