#include "sheet_options.h"

#include <mbgate/base/text.h>
#include <mbgate/config/sheet/words.h>

#include <stdlib.h>
#include <string.h>

/* Returns how many there are. One that is no text is reported, and left NULL. */
static size_t read_texts(struct reader *reader, const char *key, const char **texts, unsigned most)
{
    const config_setting_t *list = read_setting(reader, key);
    if (list_length(list) > most) {
        reader_error(reader, key, "%s takes %u entries at most", key, most);
        return 0;
    }
    for (unsigned i = 0; i < list_length(list); i++)
        texts[i] = list_text(reader, list, i);
    return list_length(list);
}

/* SHEET_COLUMNS, with an error, if the kind has no column of that key. */
static unsigned find_column(const struct reader *reader, const char *option,
                            const struct sheet_kind *kind, const char *name)
{
    char keys[512] = "";
    for (unsigned column = 0; column < SHEET_COLUMNS; column++) {
        const char *key = sheet_column(kind, column)->key;
        if (key && strcmp(word_of(key).text, word_of(name).text) == 0)
            return column;
        if (key)
            text_append(keys, sizeof keys, "%s%s", keys[0] ? ", " : "", key);
    }
    reader_error(reader, option, "%s has \"%.60s\", which is no column; the columns are %s", option,
                 name, keys);
    return SHEET_COLUMNS;
}

static void read_header(struct reader *reader, const struct sheet_kind *kind,
                        struct sheet_options *options)
{
    const char *names[HEADER_CELLS_MAX] = {NULL};
    uint32_t named = 0;
    options->header_count = read_texts(reader, "header", names, HEADER_CELLS_MAX);
    for (size_t i = 0; i < options->header_count; i++) {
        bool skips = !names[i] || !names[i][0];
        unsigned column = skips ? SHEET_COLUMNS : find_column(reader, "header", kind, names[i]);
        if (column < SHEET_COLUMNS && named & 1U << column)
            reader_error(reader, "header", "header has \"%.60s\" twice; \"\" skips a column",
                         names[i]);
        named |= 1U << column;
        options->header[i] = (uint8_t)column;
    }
    if (!read_setting(reader, "header"))
        return;
    if (!(named & 1U << COLUMN_NAME) || !(named & 1U << COLUMN_ADDRESS))
        reader_error(reader, "header", "header needs \"%s\" and \"address\"",
                     sheet_column(kind, COLUMN_NAME)->key);
    if (read_setting(reader, "columns"))
        reader_error(reader, "columns", "header names every column already, so remove columns");
}

/* WORD = "meaning" in a group, or [ "column", "word", "meaning" ] in a list. */
static struct synonym read_synonym(const struct reader *reader, const struct sheet_kind *kind,
                                   const config_setting_t *entry)
{
    struct synonym synonym = {0, config_setting_name(entry), config_setting_get_string(entry)};
    const char *key = NULL;
    if (!synonym.word && config_setting_length(entry) == 3) {
        key = config_setting_get_string_elem(entry, 0);
        synonym.word = config_setting_get_string_elem(entry, 1);
        synonym.meaning = key ? config_setting_get_string_elem(entry, 2) : NULL;
    }
    if (!synonym.word || !synonym.meaning) {
        setting_error(reader, entry,
                      "write synonyms = { ENUM8 = \"u8\"; }; or, for any word of any column, "
                      "synonyms = ( [ \"type\", \"3\", \"f32\" ] );");
        return synonym;
    }
    synonym.columns = sheet_keyword_columns(synonym.meaning);
    if (key)
        synonym.columns = 1U << find_column(reader, "synonyms", kind, key);
    if (!synonym.columns || strcmp(synonym.meaning, "?") == 0)
        setting_error(reader, entry,
                      "synonyms gives \"%.60s\" the meaning \"%.60s\"; write a type, a table, an "
                      "access or a word order, such as \"u16\", \"holding\", \"rw\" or \"CDAB\"",
                      synonym.word, synonym.meaning);
    return synonym;
}

static void read_synonyms(struct reader *reader, const struct sheet_kind *kind,
                          struct sheet_options *options)
{
    const config_setting_t *list = read_setting(reader, "synonyms");
    int count = list ? config_setting_length(list) : 0;
    if (count > SYNONYMS_MAX || (list && !config_setting_is_aggregate(list)))
        reader_error(reader, "synonyms", "synonyms is a group or a list of %d entries at most",
                     SYNONYMS_MAX);
    for (int i = 0; i < count && count <= SYNONYMS_MAX; i++)
        options->synonyms[options->synonym_count++] =
            read_synonym(reader, kind, config_setting_get_elem(list, i));
}

static void read_columns(struct reader *parent, const struct sheet_kind *kind,
                         struct sheet_options *options)
{
    struct reader reader = reader_enter(parent, "columns");
    for (unsigned column = 0; column < SHEET_COLUMNS; column++)
        if (sheet_column(kind, column)->key)
            options->headers[column] = read_text(&reader, sheet_column(kind, column)->key);
    read_texts(&reader, "ignore", options->ignored, IGNORED_COLUMNS_MAX);
    reader_finish(&reader);
}

/* `by_access` is NULL for a key that does not take it. */
static enum space read_table(struct reader *reader, const char *key, bool *by_access)
{
    const char *text = read_text(reader, key);
    enum space space = text ? sheet_parse_table(text, false) : SPACE_NONE;
    if (text && by_access && strcasecmp(text, "by-access") == 0)
        *by_access = true;
    else if (text && !space)
        reader_error(reader, key,
                     "%s is \"%.60s\"; it must be %s\"holding\", \"input\", \"coil\" or "
                     "\"discrete\"",
                     key, text, by_access ? "\"by-access\", " : "");
    return space;
}

static void read_notation(struct reader *reader, struct sheet_options *options)
{
    static const char *const addressings[] = {"wire", "reference", NULL};
    static const enum addressing meanings[] = {ADDRESSING_WIRE, ADDRESSING_REFERENCE,
                                               ADDRESSING_UNSTATED};
    static const char *const decimals[] = {"point", "comma", NULL};
    options->addressing = meanings[read_choice(reader, "addressing", addressings, 2)];
    options->table = read_table(reader, "table", &options->table_by_access);
    options->bit_table = read_table(reader, "bit_table", NULL);
    options->decimal_mark = ".,"[read_choice(reader, "decimal", decimals, 2)];
    options->type = read_text(reader, "type");
    if (options->type && !(sheet_keyword_columns(options->type) & 1U << COLUMN_TYPE))
        reader_error(reader, "type", "type is \"%.60s\"; it must be one of " TYPE_CHOICES,
                     options->type);
    const char *order = read_text(reader, "word_order");
    if (order && !sheet_parse_order(order, &options->order))
        reader_error(reader, "word_order",
                     "word_order is \"%.60s\"; it must be \"ABCD\" (or \"high-first\"), \"CDAB\" "
                     "(or \"low-first\"), \"BADC\" or \"DCBA\"",
                     order);
}

void read_sheet_options(struct reader *reader, const struct sheet_kind *kind,
                        struct sheet_options *options)
{
    options->group = reader->group;
    read_columns(reader, kind, options);
    read_header(reader, kind, options);
    read_synonyms(reader, kind, options);
    options->only_count = read_texts(reader, "only", options->only, ONLY_PATTERNS_MAX);
    read_notation(reader, options);
    options->picks_slave = read_setting(reader, "slave") != NULL;
    options->slave = read_whole(reader, "slave", 0, 0, UNIT_COUNT - 1);
}

/* In quotes for a shell. */
static void append_path(char *command, size_t size, const char *path, const char *ending)
{
    text_append(command, size, " '");
    for (; *path; path++)
        text_append(command, size, *path == '\'' ? "'\\'%c" : "%c", *path);
    text_append(command, size, "%s'", ending);
}

char *read_sheet_file(const struct reader *reader, const char *key, const char *what,
                      const char *path)
{
    struct text_file file;
    const char *problem = text_file_read(path, &file);
    if (problem && strstr(problem, "workbook")) {
        char command[640] = "ssconvert";
        append_path(command, sizeof command, path, "");
        append_path(command, sizeof command, path, ".csv");
        reader_error(reader, key,
                     "the %s %s %s. This command, from the package gnumeric, converts its first "
                     "sheet: %s",
                     what, path, problem, command);
    } else if (problem)
        reader_error(reader, key, "the %s %s %s; %s names a CSV file, from this file's folder",
                     what, path, problem, key);
    else if (file.guessed_code_page)
        report_add(reader->document->report, SEVERITY_NOTE, path, 0,
                   "read as Windows-1252; if names or units look wrong, save it as UTF-8");
    return file.text;
}
