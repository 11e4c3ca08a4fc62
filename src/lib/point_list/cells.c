/* The cells of the current row, and messages about them. */
#include "loader.h"

#include <stdio.h>
#include <string.h>

#define MESSAGE_SIZE 640

bool is_blank(const char *text)
{
    return text[strspn(text, "-/")] == '\0' || strcasecmp(text, "n/a") == 0;
}

const char *cell(const struct loader *loader, enum list_column column)
{
    const char *text = row_cell(loader->row, loader->cell_of[column]);
    return is_blank(text) ? "" : text;
}

const char *column_title(const struct loader *loader, enum list_column column)
{
    const char *title = row_cell(loader->header, loader->cell_of[column]);
    return title[0] ? title : point_list_column_key(column);
}

__attribute__((format(printf, 5, 0))) static void report_list(const struct loader *loader,
                                                              enum severity severity, unsigned row,
                                                              const char *title, const char *format,
                                                              va_list arguments)
{
    char message[MESSAGE_SIZE];
    vsnprintf(message, sizeof message, format, arguments);
    report_add(loader->report, severity, loader->path, row, "column %.60s: %s", title, message);
}

void report_cell(const struct loader *loader, enum severity severity, unsigned row,
                 const char *title, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report_list(loader, severity, row, title, format, arguments);
    va_end(arguments);
}

bool refuse(const struct loader *loader, enum list_column column, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report_list(loader, SEVERITY_ERROR, loader->row->number, column_title(loader, column), format,
                arguments);
    va_end(arguments);
    return false;
}

bool refuse_once(struct loader *loader, enum topic topic, const char *format, ...)
{
    if (loader->reported[topic])
        return false;
    loader->reported[topic] = true;
    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return refuse(loader, topic == TOPIC_NAMES ? COLUMN_NAME : COLUMN_ADDRESS,
                  "%s (later rows like this one are not listed)", message);
}
