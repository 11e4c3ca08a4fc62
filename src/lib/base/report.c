#include <mbgate/base/memory.h>
#include <mbgate/base/report.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <stdlib.h>

void report_add_list(struct report *report, enum severity severity, const char *file, unsigned line,
                     const char *format, va_list arguments)
{
    bool first_error = severity == SEVERITY_ERROR && report->errors++ == 0;
    if (report->count > REPORT_LINES_MAX && !first_error)
        return;
    char text[1024] = "";
    if (report->count == REPORT_LINES_MAX && !first_error) {
        text_copy(text, sizeof text, "and more, which are not listed");
    } else {
        char message[sizeof text];
        vsnprintf(message, sizeof message, format, arguments);
        if (file && line)
            snprintf(text, sizeof text, "%s:%u: ", file, line);
        else if (file)
            snprintf(text, sizeof text, "%s: ", file);
        text_append(text, sizeof text, "%s%s", severity == SEVERITY_WARNING ? "warning: " : "",
                    message);
    }
    text_make_printable(text);
    report->lines = reallocate(report->lines, report->count + 1, sizeof *report->lines);
    report->lines[report->count++] = (struct report_line){severity, duplicate(text)};
}

void report_add(struct report *report, enum severity severity, const char *file, unsigned line,
                const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report_add_list(report, severity, file, line, format, arguments);
    va_end(arguments);
}

void report_cut(struct report *report, size_t count)
{
    while (report->count > count)
        free(report->lines[--report->count].text);
}

void report_release(struct report *report)
{
    report_cut(report, 0);
    free(report->lines);
    *report = (struct report){0};
}
