/* Writes a sheet's options again, with the reader's questions as choices to fill in. */
#include "sheet_options.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ITEMS_IN_A_LINE 4

static void put_quoted(FILE *out, const char *text)
{
    fputc('"', out);
    for (; *text; text++)
        fprintf(out, strchr("\"\\", *text) ? "\\%c" : "%c", *text);
    fputc('"', out);
}

/* NOLINTNEXTLINE(misc-no-recursion): libconfig's parser bounds the depth */
static void put_value(FILE *out, const config_setting_t *setting)
{
    double number;
    if (config_setting_get_string(setting)) {
        put_quoted(out, config_setting_get_string(setting));
    } else if (setting_as_number(setting, &number)) {
        fprintf(out, "%.15g", number);
    } else if (!config_setting_is_aggregate(setting)) {
        fputs(config_setting_get_bool(setting) ? "true" : "false", out);
    } else {
        const char *brackets = config_setting_is_group(setting)  ? "{}"
                               : config_setting_is_list(setting) ? "()"
                                                                 : "[]";
        fputc(brackets[0], out);
        for (int i = 0; i < config_setting_length(setting); i++) {
            const config_setting_t *item = config_setting_get_elem(setting, i);
            const char *name = config_setting_name(item);
            fprintf(out, "%s%s%s%s", i && !name ? "," : "",
                    i && i % ITEMS_IN_A_LINE == 0 ? "\n    " : " ", name ? name : "",
                    name ? " = " : "");
            put_value(out, item);
            fputs(name ? ";" : "", out);
        }
        fprintf(out, " %c", brackets[1]);
    }
}

/* The questions about an option, or about one of its keys. */
static size_t count_questions(const struct sheet_questions *asked, const char *option,
                              const char *key)
{
    size_t count = 0;
    for (const struct sheet_question *it = asked->items; it < asked->items + asked->count; it++)
        count += strcmp(it->option, option) == 0 && (!key || (it->key && !strcmp(it->key, key)));
    return count;
}

static void put_setting(FILE *out, const char *indent, const config_setting_t *setting)
{
    fprintf(out, "%s%s = ", indent, config_setting_name(setting));
    put_value(out, setting);
    fputs(";\n", out);
}

static void put_synonym(FILE *out, const char *key, const char *word, const char *meaning)
{
    fprintf(out, "    [ \"%s\", ", key);
    put_quoted(out, word);
    fputs(", ", out);
    put_quoted(out, meaning);
    fputs(" ]", out);
}

/* What an option that gains lines has already. */
static void put_present(FILE *out, const char *option, const config_setting_t *group,
                        const struct sheet_kind *kind, const struct sheet_options *options)
{
    const config_setting_t *present = config_setting_get_member(group, option);
    if (strcmp(option, "columns") == 0) {
        for (int i = 0; present && i < config_setting_length(present); i++) {
            const config_setting_t *item = config_setting_get_elem(present, i);
            if (!count_questions(options->questions, option, config_setting_name(item)))
                put_setting(out, "    ", item);
        }
        fputs(present && config_setting_get_member(present, "ignore") ? "" : "    ignore = [ ];\n",
              out);
    }
    for (size_t i = 0; strcmp(option, "only") == 0 && i < options->only_count; i++) {
        fputs("    ", out);
        put_quoted(out, options->only[i]);
        fputs(",\n", out);
    }
    for (size_t i = 0; strcmp(option, "synonyms") == 0 && i < options->synonym_count; i++) {
        const struct synonym *synonym = &options->synonyms[i];
        for (unsigned column = 0; column < SHEET_COLUMNS; column++) {
            if (synonym->columns & 1U << column && sheet_column(kind, column)->key) {
                put_synonym(out, sheet_column(kind, column)->key, synonym->word, synonym->meaning);
                fputs(",\n", out);
            }
        }
    }
}

static void put_question(FILE *out, const struct sheet_question *question, const char *comma)
{
    const char *key = question->key ? question->key : "?";
    if (strcmp(question->option, "columns") == 0) {
        fprintf(out, "    %s = ", key);
        put_quoted(out, question->word);
        fprintf(out, ";  # %s%s\n", question->choices,
                question->key ? "" : "; or move it to ignore");
    } else if (strcmp(question->option, "synonyms") == 0) {
        put_synonym(out, key, question->word, "?");
        fprintf(out, "%s  # %s\n", comma, question->choices);
    } else if (strcmp(question->option, "header") == 0) {
        fprintf(out, "    \"%s\"%s  # %s\n", key, comma, question->word);
    } else {
        fprintf(out, "    \"%s%s\"%s  # %s\n", question->word ? "!" : "?",
                question->word ? question->word : "", comma, question->choices);
    }
}

static void put_group(FILE *out, const config_setting_t *group, const struct sheet_kind *kind,
                      const struct sheet_options *options)
{
    static const char *const lists[][3] = {
        {"header", "[", "]"}, {"columns", "{", "}"}, {"synonyms", "(", ")"}, {"only", "[", "]"}};
    const struct sheet_questions *asked = options->questions;
    const struct sheet_question *end = asked->items + asked->count;
    fputs(config_setting_name(group) ? "options = {\n" : "{\n", out);
    for (int i = 0; i < config_setting_length(group); i++) {
        const config_setting_t *setting = config_setting_get_elem(group, i);
        if (!count_questions(asked, config_setting_name(setting), NULL))
            put_setting(out, "  ", setting);
    }
    for (const struct sheet_question *it = asked->items; it < end; it++)
        if (!word_listed("header columns synonyms only", it->option))
            fprintf(out, "  %s = \"?\";  # %s\n", it->option, it->choices);
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        size_t left = count_questions(asked, lists[i][0], NULL);
        if (!left)
            continue;
        fprintf(out, "  %s = %s\n", lists[i][0], lists[i][1]);
        put_present(out, lists[i][0], group, kind, options);
        for (const struct sheet_question *it = asked->items; it < end; it++)
            if (strcmp(it->option, lists[i][0]) == 0)
                put_question(out, it, --left ? "," : "");
        fprintf(out, "  %s;\n", lists[i][2]);
    }
    fputs(config_setting_name(group) ? "};\n" : "}\n", out);
}

void propose_sheet_options(const config_setting_t *group, const struct sheet_kind *kind,
                           const struct sheet_options *options, const char *path,
                           struct report *report)
{
    if (options->questions->count == 0)
        return;
    char *text;
    size_t length;
    FILE *out = required(open_memstream(&text, &length));
    put_group(out, group, kind, options);
    fclose(out);
    report_add(report, SEVERITY_NOTE, path, 0,
               "to settle this, paste the group below in place of the present one. Replace each ? "
               "with your choice, and check the guesses against the manual");
    for (char *rest = required(text), *line; (line = strsep(&rest, "\n")) && rest;)
        report_add(report, SEVERITY_NOTE, NULL, 0, "%s", line);
    free(text);
    sheet_questions_release(options->questions);
}
