/* Errors, warnings and questions about a sheet. Each is said once, however many rows share it. */
#include "reading.h"

#include <mbgate/base/text.h>

#include <stdio.h>
#include <string.h>

#define ROWS_LISTED 20
#define ROWS_TO_LEAVE_OUT 64

static size_t count_message(struct sheet_findings *findings, const char *format, const char *title)
{
    for (size_t i = 0; i < MESSAGE_KINDS_MAX; i++) {
        struct message_kind *kind = &findings->kinds[i];
        if (!kind->format)
            *kind = (struct message_kind){format, title};
        if (kind->format == format && kind->title == title)
            return ++kind->count;
    }
    return 1;
}

/* False if the question about the cell has been asked before. */
static bool ask_with_message(const struct sheet *sheet, struct sheet_message message)
{
    if (message.flags & ASK_MEANING)
        return sheet_ask(sheet, "synonyms", sheet_key(sheet, message.column),
                         sheet_cell(sheet, message.column), message.choices);
    if (message.choices)
        sheet_ask(sheet, "columns", NULL, message.title, message.choices);
    /* A map's row is never proposed: without it, its address would read 0. */
    if (message.flags & ASK_ROW && !sheet->kind->is_map &&
        sheet->findings->question_count < ROWS_TO_LEAVE_OUT)
        sheet_ask(sheet, "only", NULL, full_name(sheet).text, "leaves out a row that was refused");
    return true;
}

bool sheet_say(const struct sheet *sheet, struct sheet_message message, const char *format, ...)
{
    struct sheet_findings *findings = sheet->findings;
    unsigned flags = message.flags;
    enum severity severity = flags & SAY_NOTE      ? SEVERITY_NOTE
                             : flags & SAY_WARNING ? SEVERITY_WARNING
                                                   : SEVERITY_ERROR;
    size_t most = flags & SAY_ONCE ? 1 : flags & ASK_MEANING ? SYNONYMS_MAX : ROWS_LISTED;
    message.title = message.title ? message.title : sheet_title(sheet, message.column);
    message.row = message.row ? message.row : sheet->row->number;
    size_t count = ask_with_message(sheet, message) ? count_message(findings, format, message.title)
                                                    : SIZE_MAX;
    /* The report must gain an error, or the sheet would load without the row. */
    bool is_first_error = severity == SEVERITY_ERROR && findings->errors++ == 0;
    if (count > most && !is_first_error)
        return severity != SEVERITY_ERROR;
    char text[900] = "";
    text_append(text, sizeof text, "column %.60s: ", message.title);
    if (flags & SAY_CELL)
        text_append(text, sizeof text, "\"%.80s\" ", sheet_cell(sheet, message.column));
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + strlen(text), sizeof text - strlen(text), format, arguments);
    va_end(arguments);
    if (flags & ASK_MEANING)
        text_append(text, sizeof text, "; write %s, here or in options.synonyms", message.choices);
    else if (message.choices)
        text_append(text, sizeof text,
                    ". Map the column, or set columns = { ignore = \"%.60s\"; };", message.title);
    report_add(sheet->report, severity, sheet->path, message.row, "%s%s", text,
               count == most ? " (later rows like this one are not listed)" : "");
    if (flags & SAY_STANDING && sheet->options->doubts)
        report_add(sheet->options->doubts, SEVERITY_NOTE, sheet->path, message.row, "%s", text);
    return severity != SEVERITY_ERROR;
}

size_t sheet_error_count(const struct sheet *sheet)
{
    return sheet->findings->errors;
}
