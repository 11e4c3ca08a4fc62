/* The cells of the current row, and messages about them. */
#include "reading.h"

#include <stdio.h>
#include <string.h>

#define MESSAGE_SIZE 640

bool is_blank(const char *text)
{
    return text[strspn(text, "-/")] == '\0' || strcasecmp(text, "n/a") == 0;
}

const char *sheet_cell(const struct sheet *sheet, unsigned column)
{
    const char *text = row_cell(sheet->row, sheet->cell_of[column]);
    return is_blank(text) ? "" : text;
}

unsigned sheet_row_number(const struct sheet *sheet)
{
    return sheet->row->number;
}

const char *sheet_title(const struct sheet *sheet, unsigned column)
{
    const char *title = row_cell(sheet->header, sheet->cell_of[column]);
    return title[0] ? title : sheet_column_key(sheet->kind, column);
}

__attribute__((format(printf, 5, 0))) static void report_list(const struct sheet *sheet,
                                                              enum severity severity, unsigned row,
                                                              const char *title, const char *format,
                                                              va_list arguments)
{
    char message[MESSAGE_SIZE];
    vsnprintf(message, sizeof message, format, arguments);
    report_add(sheet->report, severity, sheet->path, row, "column %.60s: %s", title, message);
}

void sheet_report(const struct sheet *sheet, enum severity severity, unsigned row,
                  const char *title, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report_list(sheet, severity, row, title, format, arguments);
    va_end(arguments);
}

bool sheet_refuse(const struct sheet *sheet, unsigned column, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report_list(sheet, SEVERITY_ERROR, sheet->row->number, sheet_title(sheet, column), format,
                arguments);
    va_end(arguments);
    return false;
}

bool sheet_refuse_once(struct sheet *sheet, unsigned column, enum topic topic, const char *format,
                       ...)
{
    if (sheet->reported[topic])
        return false;
    sheet->reported[topic] = true;
    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return sheet_refuse(sheet, column, "%s (later rows like this one are not listed)", message);
}

static bool is_first_of_its_kind(struct sheet *sheet, struct remark remark)
{
    for (size_t i = 0; i < sheet->remark_count; i++)
        if (sheet->remarks[i].format == remark.format && sheet->remarks[i].column == remark.column)
            return false;
    if (sheet->remark_count < REMARKS_MAX)
        sheet->remarks[sheet->remark_count++] = remark;
    return true;
}

void sheet_remark(struct sheet *sheet, enum severity severity, unsigned row, unsigned column,
                  const char *format, ...)
{
    if (!is_first_of_its_kind(sheet, (struct remark){format, column}))
        return;
    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    const char *title = sheet_title(sheet, column);
    sheet_report(sheet, severity, row, title, "%s (later rows like this one are not listed)",
                 message);
    if (severity == SEVERITY_WARNING)
        report_add(&sheet->doubts, SEVERITY_NOTE, sheet->path, row, "column %.60s: %s", title,
                   message);
}

struct report sheet_take_doubts(struct sheet *sheet)
{
    struct report doubts = sheet->doubts;
    sheet->doubts = (struct report){0};
    return doubts;
}
