#include "reader.h"

#include <mbgate/base/hash.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

struct origin setting_origin(const struct reader *reader, const config_setting_t *setting)
{
    return source_origin(reader->document->source,
                         setting ? config_setting_source_line(setting) : 0);
}

void setting_report(const struct reader *reader, enum severity severity,
                    const config_setting_t *setting, const char *format, ...)
{
    struct origin origin = setting_origin(reader, setting);
    va_list arguments;
    va_start(arguments, format);
    report_add_list(reader->document->report, severity, origin.file, origin.line, format,
                    arguments);
    va_end(arguments);
}

static const config_setting_t *member(const struct reader *reader, const char *key)
{
    return reader->group && key ? config_setting_get_member(reader->group, key) : NULL;
}

const config_setting_t *reader_place(const struct reader *reader, const char *key)
{
    const config_setting_t *setting = member(reader, key);
    return setting ? setting : reader->place;
}

char *reader_path(const struct reader *reader, const char *key, const char *name)
{
    return path_beside(setting_origin(reader, reader_place(reader, key)).file, name);
}

struct reader reader_open(const struct config_document *document, const config_setting_t *setting,
                          const char *title)
{
    struct reader reader = {.document = document, .place = setting, .title = title};
    if (setting && config_setting_is_group(setting))
        reader.group = setting;
    else if (setting)
        reader_error(&reader, NULL, "%s must be a group of settings: { key = value; }", title);
    return reader;
}

/* NOLINTNEXTLINE(misc-no-recursion): source.c limits the depth */
static uint64_t digest_of(const config_setting_t *setting)
{
    if (!setting)
        return 0;
    const char *name = config_setting_name(setting);
    const char *text = config_setting_get_string(setting);
    uint64_t digest = hash_text(HASH_START, name);
    if (text)
        return hash_text(digest, text);
    if (config_setting_is_scalar(setting)) {
        double number = config_setting_get_float(setting);
        digest = hash_number(digest, (uint64_t)config_setting_get_bool(setting));
        digest = hash_number(digest, (uint64_t)config_setting_get_int64(setting));
        return hash_bytes(digest, &number, sizeof number);
    }
    /* The order of a list matters, and that of a group's keys does not. */
    for (int i = 0; i < config_setting_length(setting); i++) {
        uint64_t element = digest_of(config_setting_get_elem(setting, (unsigned)i));
        digest = config_setting_is_group(setting) ? digest + element : hash_number(digest, element);
    }
    return digest;
}

/* `key_count` if it has not been declared. */
static size_t key_index(const struct reader *reader, const char *key)
{
    size_t index = 0;
    while (index < reader->key_count && strcmp(reader->keys[index].name, key) != 0)
        index++;
    return index;
}

static struct declared_key *declare(struct reader *reader, const char *key)
{
    size_t index = key_index(reader, key);
    if (index == reader->key_count) {
        assert(index < READER_KEYS_MAX);
        reader->keys[reader->key_count++] = (struct declared_key){key};
    }
    return &reader->keys[index];
}

void reader_add_to_digest(struct reader *reader, const char *key, uint64_t digest)
{
    struct declared_key *declared = declare(reader, key);
    if (!declared->finished)
        declared->digest = hash_number(declared->digest, digest);
}

uint64_t reader_digest(const struct reader *reader, size_t skipped)
{
    uint64_t digest = HASH_START;
    for (size_t i = skipped; i < reader->key_count; i++)
        digest = hash_number(hash_text(digest, reader->keys[i].name), reader->keys[i].digest);
    return digest;
}

const config_setting_t *read_setting(struct reader *reader, const char *key)
{
    const config_setting_t *setting = member(reader, key);
    reader_add_to_digest(reader, key, digest_of(setting));
    return setting;
}

struct reader reader_enter(struct reader *parent, const char *key)
{
    struct reader reader = reader_open(parent->document, read_setting(parent, key), key);
    reader.place = reader_place(parent, key);
    reader.parent = parent;
    return reader;
}

static void add_home(const struct reader *reader, struct key_homes *homes)
{
    const struct reader *outer = reader->parent;
    char *home = homes->names[homes->count];
    if (strcmp(reader->title, FILE_TITLE) == 0)
        text_copy(home, sizeof *homes->names, "the file itself, outside any group");
    else if (!outer || strcmp(outer->title, FILE_TITLE) == 0)
        text_copy(home, sizeof *homes->names, reader->title);
    else if (outer->parent)
        snprintf(home, sizeof *homes->names, "%s.%s", outer->title, reader->title);
    else
        snprintf(home, sizeof *homes->names, "the %s of %s", reader->title, outer->title);
    size_t first = 0;
    while (strcmp(homes->names[first], home) != 0)
        first++;
    homes->count += first == homes->count && first + 1 < COUNT_OF(homes->names);
}

static void report_unknown_key(const struct reader *reader, const char *key)
{
    struct nearest nearest = {.word = key};
    char known[512] = "";
    for (size_t i = 0; i < reader->key_count; i++) {
        nearest_offer(&nearest, reader->keys[i].name);
        text_append(known, sizeof known, "%s%s", i ? ", " : "", reader->keys[i].name);
    }
    struct key_homes homes = {key};
    if (reader->document->find_homes && reader->document->report->count < REPORT_LINES_MAX)
        reader->document->find_homes(&homes);

    char advice[sizeof homes + sizeof known] = "";
    for (size_t i = 0; i < homes.count; i++)
        text_append(advice, sizeof advice, "%s %s", i ? " or" : "; it belongs in", homes.names[i]);
    if (nearest_is_close(&nearest))
        text_append(advice, sizeof advice, "%s did you mean \"%s\"?", homes.count ? ", or" : ";",
                    nearest.best);
    else if (!homes.count)
        snprintf(advice, sizeof advice, ", which takes %s", known[0] ? known : "none");
    reader_error(reader, key, "unknown key \"%.60s\" in %s%s", key, reader->title, advice);
}

static void hand_on_digests(const struct reader *reader)
{
    struct settings *settings = reader->document->settings;
    for (size_t i = 0; reader->prefix && i < reader->key_count; i++) {
        assert(settings->key_count < COUNT_OF(settings->keys));
        struct key_digest *key = &settings->keys[settings->key_count++];
        snprintf(key->name, sizeof key->name, "%s%s", reader->prefix, reader->keys[i].name);
        key->digest = reader->keys[i].digest;
    }
    /* What was read from a group replaces its text, so a default that is written out is no change.
     * A group whose keys are named one by one changes only if it declares other keys. */
    uint64_t digest =
        reader->prefix ? reader->key_count : hash_number(reader_digest(reader, 0), !reader->group);
    if (reader->parent)
        *declare(reader->parent, reader->title) =
            (struct declared_key){reader->title, digest, true};
}

void reader_finish(const struct reader *reader)
{
    const struct config_document *document = reader->document;
    if (document->sought && key_index(reader, document->sought->key) < reader->key_count)
        add_home(reader, document->sought);
    for (int i = 0; reader->group && i < config_setting_length(reader->group); i++) {
        const char *key = config_setting_name(config_setting_get_elem(reader->group, i));
        if (key_index(reader, key) == reader->key_count)
            report_unknown_key(reader, key);
    }
    hand_on_digests(reader);
}

bool read_required(struct reader *reader, const char *key, const char *example)
{
    bool present = read_setting(reader, key) != NULL;
    if (!present)
        reader_error(reader, key, "%s is missing from %s; add, for example, %s = %s;", key,
                     reader->title, key, example);
    return present;
}

static const char *text_at(const struct reader *reader, const char *key)
{
    const config_setting_t *setting = member(reader, key);
    const char *text = setting ? config_setting_get_string(setting) : NULL;
    if (setting && !text)
        reader_error(reader, key, "%s must be text in quotes: %s = \"...\";", key, key);
    return text;
}

const char *read_text(struct reader *reader, const char *key)
{
    read_setting(reader, key);
    return text_at(reader, key);
}

const char *read_required_text(struct reader *reader, const char *key, const char *example)
{
    return read_required(reader, key, example) ? read_text(reader, key) : NULL;
}

const config_setting_t *read_list(struct reader *reader, const char *key, unsigned most,
                                  const char *advice)
{
    const config_setting_t *list = read_setting(reader, key);
    if (list_length(list) <= most)
        return list;
    if (advice)
        reader_error(reader, key, "%s has more than %u entries; %s", key, most, advice);
    else
        reader_error(reader, key, "there are %u %s; the limit is %u", list_length(list), key, most);
    return NULL;
}

char *read_file_path(struct reader *reader, const char *key)
{
    const char *name = read_text(reader, key);
    if (!name)
        return NULL;
    char *path = reader_path(reader, key, name);
    reader_add_to_digest(reader, key, hash_text(HASH_START, path));
    return path;
}

bool setting_as_number(const config_setting_t *setting, double *number)
{
    const char *text = config_setting_get_string(setting);
    char *end = NULL;
    if (text)
        *number = strtod(text, &end);
    else if (config_setting_type(setting) == CONFIG_TYPE_FLOAT)
        *number = config_setting_get_float(setting);
    else if (config_setting_is_number(setting))
        *number = (double)config_setting_get_int64(setting);
    else
        return false;
    return isfinite(*number) && (!text || (end != text && end[strspn(end, " ")] == '\0'));
}

bool read_number(struct reader *reader, const char *key, double *number)
{
    const config_setting_t *setting = read_setting(reader, key);
    if (setting && setting_as_number(setting, number))
        return true;
    if (setting)
        reader_error(reader, key, "%s must be a number", key);
    return false;
}

bool setting_as_switch(const config_setting_t *setting, bool *value)
{
    const char *text = config_setting_get_string(setting);
    double number;
    if (config_setting_type(setting) == CONFIG_TYPE_BOOL)
        *value = config_setting_get_bool(setting);
    else if (text && word_listed("true yes on false no off", text))
        *value = word_listed("true yes on", text);
    else if (setting_as_number(setting, &number) && (number == 0 || number == 1))
        *value = number == 1;
    else
        return false;
    return true;
}

/* The next three digest their result, so a default counts the same whether written out or not. */

unsigned read_whole(struct reader *reader, const char *key, unsigned fallback, unsigned min,
                    unsigned max)
{
    const config_setting_t *setting = member(reader, key);
    unsigned value = fallback;
    double number;
    if (setting && !setting_as_number(setting, &number))
        reader_error(reader, key, "%s must be a number", key);
    else if (setting && (number < min || number > max || number != floor(number)))
        reader_error(reader, key, "%s is %.10g; it must be a whole number from %u to %u", key,
                     number, min, max);
    else if (setting)
        value = (unsigned)number;
    reader_add_to_digest(reader, key, value);
    return value;
}

bool read_switch(struct reader *reader, const char *key, bool fallback)
{
    const config_setting_t *setting = member(reader, key);
    bool value = fallback;
    if (setting && !setting_as_switch(setting, &value))
        reader_error(reader, key, "%s must be true or false", key);
    reader_add_to_digest(reader, key, value);
    return value;
}

unsigned read_choice(struct reader *reader, const char *key, const char *const *choices,
                     unsigned fallback)
{
    const char *text = text_at(reader, key);
    char known[256] = "";
    unsigned i = 0;
    for (; text && choices[i] && strcasecmp(text, choices[i]) != 0; i++) {
        const char *before = choices[i + 1] ? ", " : " or ";
        text_append(known, sizeof known, "%s\"%s\"", i ? before : "", choices[i]);
    }
    if (text && !choices[i])
        reader_error(reader, key, "%s is \"%.60s\"; it must be %s", key, text, known);
    unsigned value = text && choices[i] ? i : fallback;
    reader_add_to_digest(reader, key, value);
    return value;
}

void read_name(struct reader *reader, char *out)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-";
    const char *name = read_required_text(reader, "name", "\"north\"");
    if (!name)
        return;
    size_t length = strlen(name);
    if (length > 0 && length < NAME_SIZE && strspn(name, allowed) == length && name[0] != '-')
        text_copy(out, NAME_SIZE, name);
    else
        reader_error(reader, "name",
                     "the name \"%.60s\" will not do: use 1 to %d ASCII letters, digits, _ and -, "
                     "and no - first",
                     name, NAME_SIZE - 1);
}

static bool is_list(const config_setting_t *setting)
{
    return config_setting_is_list(setting) || config_setting_is_array(setting);
}

unsigned list_length(const config_setting_t *setting)
{
    return !setting ? 0 : is_list(setting) ? (unsigned)config_setting_length(setting) : 1;
}

const config_setting_t *list_element(const config_setting_t *setting, unsigned index)
{
    return is_list(setting) ? config_setting_get_elem(setting, index) : setting;
}

const char *list_text(const struct reader *reader, const config_setting_t *setting, unsigned index)
{
    const config_setting_t *element = list_element(setting, index);
    const char *text = config_setting_get_string(element);
    if (!text)
        setting_error(reader, element, "%s takes text in quotes: [ \"...\", \"...\" ]",
                      config_setting_name(setting));
    return text;
}
