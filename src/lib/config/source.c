#include "source.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <ctype.h>
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INCLUDE_DEPTH_MAX 8
#define INCLUDES_MAX 1024
#define NESTING_MAX 8
#define WORD_MAX 100
/* libconfig takes quadratic time over the keys of one group. */
#define GROUP_KEYS_MAX 100

struct cursor {
    const char *at;
    char *text; /* to free; NULL for the main file */
    struct origin origin;
};

struct bracket {
    char closer;
    unsigned keys;
    struct origin origin;
};

struct scanner {
    struct config_source *source;
    struct report *report;
    struct cursor cursors[INCLUDE_DEPTH_MAX];
    struct cursor *cursor;
    struct bracket brackets[NESTING_MAX + 1]; /* the first is the file itself */
    size_t depth;
    size_t last_token; /* where it ends in the output; 0 before the first */
    bool hopeless;
};

static void complain(struct scanner *scanner, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

static void complain(struct scanner *scanner, const char *format, ...)
{
    struct origin origin = scanner->cursor->origin;
    va_list arguments;
    va_start(arguments, format);
    report_add_list(scanner->report, SEVERITY_ERROR, origin.file, origin.line, format, arguments);
    va_end(arguments);
}

static void put(struct config_source *source, const char *bytes, size_t length)
{
    if (source->length + length >= source->capacity) {
        source->capacity = 2 * (source->length + length) + 256;
        source->text = reallocate(source->text, source->capacity, 1);
    }
    memcpy(source->text + source->length, bytes, length);
    source->length += length;
    source->text[source->length] = '\0';
}

static void put_token(struct scanner *scanner, const char *bytes, size_t length)
{
    put(scanner->source, bytes, length);
    scanner->last_token = scanner->source->length;
}

static char last_character(const struct scanner *scanner)
{
    if (scanner->last_token == 0)
        return '\0';
    return scanner->source->text[scanner->last_token - 1];
}

static bool expects_value(const struct scanner *scanner)
{
    char last = last_character(scanner);
    char closer = scanner->brackets[scanner->depth].closer;
    return last == '=' || last == ':' || last == '(' || (last == ',' && closer && closer != '}');
}

static void begin_line(struct scanner *scanner)
{
    struct config_source *source = scanner->source;
    put(source, "\n", source->line_count > 0);
    if (source->line_count == source->line_capacity) {
        source->line_capacity = 2 * source->line_capacity + 64;
        source->origins =
            reallocate(source->origins, source->line_capacity, sizeof *source->origins);
    }
    source->origins[source->line_count++] = scanner->cursor->origin;
}

static void skip_to(struct scanner *scanner, const char *end)
{
    for (struct cursor *cursor = scanner->cursor; cursor->at < end; cursor->at++) {
        if (*cursor->at == '\n') {
            cursor->origin.line++;
            begin_line(scanner);
        }
    }
    put(scanner->source, " ", 1);
}

static size_t length_among(const char *at, const char *const *texts)
{
    for (; *texts; texts++)
        if (strncmp(at, *texts, strlen(*texts)) == 0)
            return strlen(*texts);
    return 0;
}

static size_t space_length(const char *at)
{
    static const char *const pasted[] = {"\u00A0", "\u2007", "\u2009", "\u200B",
                                         "\u202F", "\u3000", "\uFEFF", NULL};
    return isspace((unsigned char)*at) ? 1 : *at & 0x80 ? length_among(at, pasted) : 0;
}

static size_t quote_length(const char *at)
{
    static const char *const curly[] = {"\u201C", "\u201D", "\u201E", NULL};
    return *at == '"' ? 1 : *at & 0x80 ? length_among(at, curly) : 0;
}

/* Finds the text between the quotes at the cursor, and moves past them. */
static bool take_string(struct scanner *scanner, const char **text, size_t *length)
{
    struct cursor *cursor = scanner->cursor;
    bool curly = *cursor->at != '"';
    const char *end = *text = cursor->at + quote_length(cursor->at);
    const char *curly_end = NULL;
    for (; *end && *end != '\n' && *end != '"' && !(curly && curly_end); end++) {
        if (!curly_end && quote_length(end))
            curly_end = end;
        end += end[0] == '\\' && end[1] && end[1] != '\n';
    }
    if (curly_end && (curly || *end != '"'))
        end = curly_end;
    *length = (size_t)(end - *text);
    cursor->at = end + quote_length(end);
    if (!quote_length(end) || (*length && end[-1] == '\\' && *end != '"'))
        complain(scanner, "a string is not closed: its \" is missing before the end of the line");
    else if (memmem(*text, *length, "\\x00", 4) || memmem(*text, *length, "\\X00", 4))
        complain(scanner, "a string cannot hold \\x00");
    else
        return true;
    return false;
}

/* A backslash that libconfig 1.5 takes as it stands is doubled, since later versions know more. */
static void put_string(struct config_source *source, const char *text, size_t length)
{
    for (const char *at = text; at < text + length; at++) {
        put(source, at, 1);
        if (*at != '\\')
            continue;
        if (at + 1 < text + length && strchr("\\\"fnrtxX", at[1]))
            put(source, ++at, 1);
        else
            put(source, at, 1);
    }
}

static void scan_string(struct scanner *scanner)
{
    const char *text;
    size_t length;
    /* libconfig would silently join the two, as C does, and leaks a string that it rejects. */
    if (last_character(scanner) == '"')
        complain(scanner, "two strings follow each other: a comma or a quote is missing");
    else if (!expects_value(scanner))
        complain(scanner, "a string stands where none can: write key = \"text\"; with no quotes "
                          "around the key, and commas in lists");
    if (take_string(scanner, &text, &length)) {
        put(scanner->source, "\"", 1);
        put_string(scanner->source, text, length);
        put_token(scanner, "\"", 1);
    }
}

static const char *keep_name(struct config_source *source, char *path)
{
    source->files = reallocate(source->files, source->file_count + 1, sizeof *source->files);
    return source->files[source->file_count++] = path;
}

static void scan_include(struct scanner *scanner)
{
    struct cursor *cursor = scanner->cursor;
    struct config_source *source = scanner->source;
    const char *text;
    size_t length;
    cursor->at += strlen("@include");
    cursor->at += strspn(cursor->at, " \t");
    if (!quote_length(cursor->at)) {
        complain(scanner, "@include needs a file name in quotes");
        return;
    }
    if (!take_string(scanner, &text, &length))
        return;
    char *name = required(strndup(text, length));
    const char *path = keep_name(source, path_beside(cursor->origin.file, name));
    free(name);

    struct text_file file = {0};
    const char *problem = "is included too deeply or too often: does it include itself, in a loop?";
    scanner->hopeless =
        cursor == &scanner->cursors[INCLUDE_DEPTH_MAX - 1] || source->file_count > INCLUDES_MAX;
    if (!scanner->hopeless)
        problem = text_file_read(path, &file);
    if ((source->bytes_read += file.length) > TEXT_FILE_LIMIT) {
        problem = "takes the configuration past the limit of 1 MiB";
        scanner->hopeless = true;
    }
    if (problem) {
        complain(scanner, "@include: %s %s", path, problem);
        free(file.text);
        return;
    }
    *++scanner->cursor = (struct cursor){file.text, file.text, {path, 1}};
    begin_line(scanner);
}

static void check_value(struct scanner *scanner, const char *word)
{
    const char *digits = word + (*word == '-' || *word == '+');
    char *end;
    errno = 0;
    long long number = strtoll(word, &end, *digits && tolower(digits[1]) == 'x' ? 16 : 10);
    if (end != word && end[strspn(end, "L")] == '\0') {
        if (errno || number < INT32_MIN || number > INT32_MAX)
            complain(scanner, "the number %s is too large: nothing here needs more than 32 bits",
                     word);
        return;
    }
    (void)strtod(word, &end);
    if (*end == '\0' || strcasecmp(word, "true") == 0 || strcasecmp(word, "false") == 0)
        return;
    const char *rest = scanner->cursor->at;
    if (rest[strspn(rest, " \t")] == '=')
        complain(scanner, "the setting before %s has no value after its =", word);
    else
        complain(
            scanner,
            "%s is not a number, true or false; text needs \"quotes\", and numbers take no unit",
            word);
}

/* Some versions of libconfig read 010 as eight. */
static void put_value(struct scanner *scanner, const char *word, size_t length)
{
    size_t skipped = *word == '-' || *word == '+';
    put(scanner->source, word, skipped);
    while (word[skipped] == '0' && isdigit((unsigned char)word[skipped + 1]))
        skipped++;
    put_token(scanner, word + skipped, length - skipped);
}

static void scan_word(struct scanner *scanner)
{
    struct cursor *cursor = scanner->cursor;
    const char *start = cursor->at;
    while (isalnum((unsigned char)*cursor->at) || (*cursor->at && strchr("_*.+-", *cursor->at)))
        cursor->at++;
    size_t length = (size_t)(cursor->at - start);
    char word[WORD_MAX + 1];
    text_copy(word, length < WORD_MAX ? length + 1 : sizeof word, start);
    bool is_value = expects_value(scanner);
    if (length > WORD_MAX)
        complain(scanner, "%s... is too long for a key or a number", word);
    else if (is_value)
        check_value(scanner, word);
    (is_value ? put_value : put_token)(scanner, start, length);
}

/* Arrays become lists, which may mix types, and commas that libconfig rejects are dropped. */
static void scan_punctuation(struct scanner *scanner)
{
    char character = *scanner->cursor->at++;
    struct bracket *open = &scanner->brackets[scanner->depth];
    const char *opener = strchr("{([", character) ? strchr("{}()[]", character) : NULL;
    if (opener && scanner->depth == NESTING_MAX) {
        complain(scanner, "brackets are nested more than %d deep", NESTING_MAX);
        scanner->hopeless = true;
    } else if (opener) {
        if (character == '{' && last_character(scanner) == '}')
            complain(scanner, "a comma is missing before this entry");
        scanner->brackets[++scanner->depth] =
            (struct bracket){opener[1], 0, scanner->cursor->origin};
    } else if (strchr("})]", character) && character != open->closer) {
        if (scanner->depth)
            complain(scanner, "found %c, but the bracket from line %u needs its %c first",
                     character, open->origin.line, open->closer);
        else
            complain(scanner, "this %c closes nothing", character);
        scanner->hopeless = true;
    } else if (character == open->closer) {
        if (last_character(scanner) == ',')
            scanner->source->text[scanner->last_token - 1] = ' ';
        scanner->depth--;
    } else if (strchr("=:", character) && ++open->keys > GROUP_KEYS_MAX) {
        complain(scanner, "more than %d settings in one group", GROUP_KEYS_MAX);
        scanner->hopeless = true;
    }
    put_token(scanner, character == '[' ? "(" : character == ']' ? ")" : &character, 1);
}

static void scan_other(struct scanner *scanner)
{
    const char *at = scanner->cursor->at;
    static const char *const single_quotes[] = {"'", "\u2018", "\u2019", NULL};
    char character[5] = {*at};
    for (size_t i = 1; i < 4 && (at[i] & 0xC0) == 0x80; i++)
        character[i] = at[i];
    if (length_among(at, single_quotes))
        complain(scanner, "%s is a single quote; strings take double ones: \"like this\"",
                 character);
    else
        complain(scanner, "the character %s does not belong here; text needs \"quotes\"",
                 character);
    scanner->hopeless = true;
}

static void scan_token(struct scanner *scanner)
{
    const char *at = scanner->cursor->at;
    if (space_length(at)) {
        skip_to(scanner, at + space_length(at));
    } else if (*at == '#' || strncmp(at, "//", 2) == 0) {
        skip_to(scanner, at + strcspn(at, "\n"));
    } else if (strncmp(at, "/*", 2) == 0) {
        const char *end = strstr(at + 2, "*/");
        if (!end)
            complain(scanner, "this /* comment is never closed with */");
        skip_to(scanner, end ? end + 2 : at + strlen(at));
    } else if (quote_length(at)) {
        scan_string(scanner);
    } else if (strncmp(at, "@include", strlen("@include")) == 0) {
        scan_include(scanner);
    } else if (isalnum((unsigned char)*at) || strchr("_*.+-", *at)) {
        scan_word(scanner);
    } else if (strchr("{}()[]=:;,", *at)) {
        scan_punctuation(scanner);
    } else {
        scan_other(scanner);
    }
}

bool source_build(struct config_source *source, const char *path, const struct text_file *file,
                  struct report *report)
{
    size_t errors = report->errors;
    struct scanner scanner = {.source = source, .report = report};
    scanner.cursor = scanner.cursors;
    *scanner.cursor = (struct cursor){file->text, NULL, {keep_name(source, duplicate(path)), 1}};
    source->bytes_read = file->length;
    begin_line(&scanner);
    for (;;) {
        while (*scanner.cursor->at && !scanner.hopeless)
            scan_token(&scanner);
        if (scanner.cursor == scanner.cursors)
            break;
        free(scanner.cursor--->text);
        begin_line(&scanner);
    }
    if (scanner.depth && report->errors == errors) {
        const struct bracket *open = &scanner.brackets[scanner.depth];
        report_add(report, SEVERITY_ERROR, open->origin.file, open->origin.line,
                   "a bracket opens here, but its %c never comes", open->closer);
    }
    return report->errors == errors;
}

struct origin source_origin(const struct config_source *source, unsigned line)
{
    size_t index = line ? line - 1 : 0;
    return source->origins[index < source->line_count ? index : source->line_count - 1];
}

void source_line_text(const struct config_source *source, unsigned line, char *out, size_t size)
{
    const char *at = source->text;
    for (; line > 1 && strchr(at, '\n'); line--)
        at = strchr(at, '\n') + 1;
    at += strspn(at, " ");
    size_t length = strcspn(at, "\n");
    while (length > 0 && at[length - 1] == ' ')
        length--;
    text_copy(out, length < size ? length + 1 : size, at);
}

void source_release(struct config_source *source)
{
    for (size_t i = 0; i < source->file_count; i++)
        free(source->files[i]);
    free(source->files);
    free(source->origins);
    free(source->text);
}
