/* Errors, warnings and questions about a sheet. Each is said once, however many rows share it. */
#include "reading.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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

static void ask_for_message(const struct sheet *sheet, struct sheet_message *message,
                            const char *title, const char *cell)
{
    const char *key = sheet_column_key(sheet->kind, message->column);
    if (message->asks == ASKS_COLUMN && message->choices)
        sheet_ask(sheet, "columns", NULL, title, message->choices);
    if (message->asks == ASKS_MEANING && !sheet_ask(sheet, "synonyms", key, cell, message->choices))
        message->most = 0;
    /* A map's row is never proposed: without it, its address would read 0. */
    if (message->asks == ASKS_ROW && !sheet->kind->is_map &&
        sheet->findings->questions.count < ROWS_TO_LEAVE_OUT)
        sheet_ask(sheet, "only", NULL, full_name(sheet).text, "leaves out a row that was refused");
}

bool sheet_say(const struct sheet *sheet, struct sheet_message message, const char *format, ...)
{
    const char *title = message.title ? message.title : sheet_title(sheet, message.column);
    const char *cell = message.row ? "" : sheet_cell(sheet, message.column);
    unsigned row = message.row ? message.row : sheet->row->number;
    bool is_error = message.severity == SEVERITY_ERROR;
    ask_for_message(sheet, &message, title, cell);
    sheet->findings->errors += is_error;
    size_t count = message.most ? count_message(sheet->findings, format, title) : 1;
    if (count > message.most)
        return !is_error;
    char text[800] = "";
    if (message.quotes_cell)
        text_append(text, sizeof text, "\"%.80s\" ", cell);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + strlen(text), sizeof text - strlen(text), format, arguments);
    va_end(arguments);
    if (message.asks == ASKS_MEANING)
        text_append(text, sizeof text, "; write %s, here or in options.synonyms", message.choices);
    else if (message.choices)
        text_append(text, sizeof text,
                    ". In options, map the column, or set columns = { ignore = \"%.60s\"; };",
                    title);
    report_add(sheet->report, message.severity, sheet->path, row, "column %.60s: %s%s", title, text,
               count == message.most ? " (later rows like this one are not listed)" : "");
    if (message.severity == SEVERITY_WARNING && message.most == 1)
        report_add(&sheet->findings->doubts, SEVERITY_NOTE, sheet->path, row, "column %.60s: %s",
                   title, text);
    return !is_error;
}

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcasecmp(a, b) == 0 : a == b;
}

bool sheet_ask(const struct sheet *sheet, const char *option, const char *key, const char *word,
               const char *choices)
{
    struct sheet_questions *asked = &sheet->findings->questions;
    for (size_t i = 0; i < asked->count; i++)
        if (same_text(asked->items[i].option, option) && same_text(asked->items[i].key, key) &&
            same_text(asked->items[i].word, word))
            return false;
    if (asked->count < QUESTIONS_MAX) {
        asked->items = reallocate(asked->items, asked->count + 1, sizeof *asked->items);
        asked->items[asked->count++] =
            (struct sheet_question){option, key, word ? duplicate(word) : NULL, choices};
    }
    return true;
}

void sheet_questions_release(struct sheet_questions *questions)
{
    for (size_t i = 0; i < questions->count; i++)
        free(questions->items[i].word);
    free(questions->items);
}

size_t sheet_error_count(const struct sheet *sheet)
{
    return sheet->findings->errors;
}

struct report sheet_take_doubts(struct sheet *sheet)
{
    struct report doubts = sheet->findings->doubts;
    sheet->findings->doubts = (struct report){0};
    return doubts;
}
