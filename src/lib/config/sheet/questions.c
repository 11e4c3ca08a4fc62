/* Collects the reader's questions, and writes the options again with them as choices to fill in. */
#include "reading.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <libconfig.h>
#include <stdlib.h>
#include <string.h>

#define ITEMS_IN_A_LINE 4

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcasecmp(a, b) == 0 : a == b;
}

bool sheet_ask(const struct sheet *sheet, const char *option, const char *key, const char *word,
               const char *choices)
{
    struct sheet_findings *found = sheet->findings;
    for (const struct question *it = found->questions; it->option; it++)
        if (same_text(it->option, option) && same_text(it->key, key) && same_text(it->word, word))
            return false;
    if (found->question_count < QUESTIONS_MAX)
        found->questions[found->question_count++] =
            (struct question){option, key, word ? duplicate(word) : NULL, choices};
    return true;
}

/* Whether there is a question about the option, or about that key of it. */
static bool is_asked(const struct sheet *sheet, const char *option, const char *key)
{
    for (const struct question *it = sheet->findings->questions; it->option; it++)
        if (strcmp(it->option, option) == 0 && (!key || same_text(it->key, key)))
            return true;
    return false;
}

static struct escaped {
    char text[1024]; /* a report's line is no longer */
} escaped(const char *text)
{
    struct escaped result = {""};
    for (; *text; text++)
        text_append(result.text, sizeof result.text, strchr("\"\\", *text) ? "\\%c" : "%c", *text);
    return result;
}

/* NOLINTNEXTLINE(misc-no-recursion): source.c limits the depth */
static void put_setting(FILE *out, const char *before, const config_setting_t *setting,
                        const char *after)
{
    const char *name = config_setting_name(setting);
    bool is_group = config_setting_is_group(setting);
    fprintf(out, "%s%s%s", before, name ? name : "", name ? " = " : "");
    if (config_setting_get_string(setting))
        fprintf(out, "\"%s\"", escaped(config_setting_get_string(setting)).text);
    else if (config_setting_type(setting) == CONFIG_TYPE_FLOAT)
        fprintf(out, "%.15g", config_setting_get_float(setting));
    else if (config_setting_is_number(setting))
        fprintf(out, "%lld", config_setting_get_int64(setting));
    else if (config_setting_type(setting) == CONFIG_TYPE_BOOL)
        fputs(config_setting_get_bool(setting) ? "true" : "false", out);
    else
        fputs(is_group ? "{" : "(", out);
    for (int i = 0, count = config_setting_length(setting); i < count; i++)
        put_setting(out, i && i % ITEMS_IN_A_LINE == 0 ? "\n    " : " ",
                    config_setting_get_elem(setting, i), !is_group && i + 1 < count ? "," : "");
    if (config_setting_is_aggregate(setting))
        fputs(is_group ? " }" : " )", out);
    fprintf(out, "%s%s", name ? ";" : "", after);
}

/* What an option that gains lines has already. A list's last comma does no harm. */
static void put_present(FILE *out, const struct sheet *sheet, const char *option)
{
    const struct sheet_options *options = sheet->options;
    const config_setting_t *present = config_setting_get_member(options->group, option);
    if (strcmp(option, "columns") == 0) {
        for (int i = 0; present && i < config_setting_length(present); i++) {
            const config_setting_t *item = config_setting_get_elem(present, i);
            if (!is_asked(sheet, option, config_setting_name(item)))
                put_setting(out, "    ", item, "\n");
        }
        if (!present || !config_setting_get_member(present, "ignore"))
            fputs("    ignore = [ ];\n", out);
    }
    for (size_t i = 0; strcmp(option, "only") == 0 && i < options->only_count; i++)
        fprintf(out, "    \"%s\",\n", escaped(options->only[i]).text);
    for (size_t i = 0; strcmp(option, "synonyms") == 0 && i < options->synonym_count; i++) {
        const struct synonym *synonym = &options->synonyms[i];
        for (unsigned column = 0; column < SHEET_COLUMNS; column++)
            if (synonym->columns & 1U << column && sheet_key(sheet, column))
                fprintf(out, "    [ \"%s\", \"%s\", \"%s\" ],\n", sheet_key(sheet, column),
                        escaped(synonym->word).text, escaped(synonym->meaning).text);
    }
}

static void put_question(FILE *out, const struct question *question)
{
    const char *key = question->key ? question->key : "?";
    struct escaped word = escaped(question->word ? question->word : "");
    if (strcmp(question->option, "columns") == 0)
        fprintf(out, "    %s = \"%s\";  # %s%s\n", key, word.text, question->choices,
                question->key ? "" : "; or move it to ignore");
    else if (strcmp(question->option, "synonyms") == 0)
        fprintf(out, "    [ \"%s\", \"%s\", \"?\" ],  # %s\n", key, word.text, question->choices);
    else if (strcmp(question->option, "header") == 0)
        fprintf(out, "    \"%s\",  # %s\n", key, question->word);
    else
        fprintf(out, "    \"%s%s\",  # %s\n", question->word ? "!" : "?", word.text,
                question->choices);
}

static void put_group(FILE *out, const struct sheet *sheet, const config_setting_t *group)
{
    static const char *const lists[][3] = {
        {"header", "[", "]"}, {"columns", "{", "}"}, {"synonyms", "(", ")"}, {"only", "[", "]"}};
    fputs(config_setting_name(group) ? "options = {\n" : "{\n", out);
    for (int i = 0; i < config_setting_length(group); i++)
        if (!is_asked(sheet, config_setting_name(config_setting_get_elem(group, i)), NULL))
            put_setting(out, "  ", config_setting_get_elem(group, i), "\n");
    for (const struct question *it = sheet->findings->questions; it->option; it++)
        if (!word_listed("header columns synonyms only", it->option))
            fprintf(out, "  %s = \"?\";  # %s\n", it->option, it->choices);
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        if (!is_asked(sheet, lists[i][0], NULL))
            continue;
        fprintf(out, "  %s = %s\n", lists[i][0], lists[i][1]);
        put_present(out, sheet, lists[i][0]);
        for (const struct question *it = sheet->findings->questions; it->option; it++)
            if (strcmp(it->option, lists[i][0]) == 0)
                put_question(out, it);
        fprintf(out, "  %s;\n", lists[i][2]);
    }
    fputs(config_setting_name(group) ? "};" : "}", out);
}

void propose_options(const struct sheet *sheet)
{
    char *text;
    size_t length;
    FILE *out = required(open_memstream(&text, &length));
    put_group(out, sheet, sheet->options->group);
    fclose(out);
    report_add(sheet->report, SEVERITY_NOTE, sheet->path, 0,
               "to settle this, paste the group below in place of the present one. Replace each ? "
               "with your choice, and check the guesses against the manual");
    for (char *rest = required(text); rest;)
        report_add(sheet->report, SEVERITY_NOTE, NULL, 0, "%s", strsep(&rest, "\n"));
    free(text);
}
