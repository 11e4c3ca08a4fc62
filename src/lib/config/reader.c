#include "reader.h"

#include <mbgate/base/text.h>

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

struct origin setting_origin(const struct document *document, const config_setting_t *setting)
{
    return source_origin(document->source, setting ? config_setting_source_line(setting) : 0);
}

void setting_report(const struct document *document, enum severity severity,
                    const config_setting_t *setting, const char *format, ...)
{
    struct origin origin = setting_origin(document, setting);
    va_list arguments;
    va_start(arguments, format);
    report_add_list(document->report, severity, origin.file, origin.line, format, arguments);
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

void reader_error(const struct reader *reader, const char *key, const char *format, ...)
{
    struct origin origin = setting_origin(reader->document, reader_place(reader, key));
    va_list arguments;
    va_start(arguments, format);
    report_add_list(reader->document->report, SEVERITY_ERROR, origin.file, origin.line, format,
                    arguments);
    va_end(arguments);
}

struct reader reader_open(const struct document *document, const config_setting_t *setting,
                          const char *title)
{
    struct reader reader = {.document = document, .place = setting, .title = title};
    if (setting && config_setting_is_group(setting))
        reader.group = setting;
    else if (setting)
        reader_error(&reader, NULL, "%s must be a group of settings: { key = value; }", title);
    return reader;
}

struct reader reader_enter(struct reader *parent, const char *key)
{
    struct reader reader = reader_open(parent->document, read_setting(parent, key), key);
    reader.place = reader_place(parent, key);
    return reader;
}

static bool is_declared(const struct reader *reader, const char *key)
{
    for (size_t i = 0; i < reader->key_count; i++)
        if (strcmp(reader->keys[i], key) == 0)
            return true;
    return false;
}

void reader_finish(const struct reader *reader)
{
    for (int i = 0; reader->group && i < config_setting_length(reader->group); i++) {
        const char *key = config_setting_name(config_setting_get_elem(reader->group, i));
        if (is_declared(reader, key))
            continue;
        struct nearest nearest = {.word = key};
        char known[512] = "";
        for (size_t k = 0; k < reader->key_count; k++) {
            nearest_offer(&nearest, reader->keys[k]);
            text_append(known, sizeof known, "%s%s", k ? ", " : "", reader->keys[k]);
        }
        if (nearest_is_close(&nearest))
            reader_error(reader, key, "unknown key \"%.60s\" in %s; did you mean \"%s\"?", key,
                         reader->title, nearest.best);
        else
            reader_error(reader, key, "unknown key \"%.60s\" in %s, which takes %s", key,
                         reader->title, known[0] ? known : "none");
    }
}

const config_setting_t *read_setting(struct reader *reader, const char *key)
{
    if (!is_declared(reader, key)) {
        assert(reader->key_count < READER_KEYS_MAX);
        reader->keys[reader->key_count++] = key;
    }
    return member(reader, key);
}

bool read_required(struct reader *reader, const char *key, const char *example)
{
    bool present = read_setting(reader, key) != NULL;
    if (!present)
        reader_error(reader, key, "%s is missing from %s; add, for example, %s = %s;", key,
                     reader->title, key, example);
    return present;
}

const char *read_text(struct reader *reader, const char *key)
{
    const config_setting_t *setting = read_setting(reader, key);
    const char *text = setting ? config_setting_get_string(setting) : NULL;
    if (setting && !text)
        reader_error(reader, key, "%s must be text in quotes: %s = \"...\";", key, key);
    return text;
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

unsigned read_whole(struct reader *reader, const char *key, unsigned fallback, unsigned min,
                    unsigned max)
{
    double number;
    if (!read_number(reader, key, &number))
        return fallback;
    if (number >= min && number <= max && number == floor(number))
        return (unsigned)number;
    reader_error(reader, key, "%s is %.10g; it must be a whole number from %u to %u", key, number,
                 min, max);
    return fallback;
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

bool read_switch(struct reader *reader, const char *key, bool fallback)
{
    const config_setting_t *setting = read_setting(reader, key);
    bool value = fallback;
    if (setting && !setting_as_switch(setting, &value))
        reader_error(reader, key, "%s must be true or false", key);
    return value;
}

unsigned read_choice(struct reader *reader, const char *key, const char *const *choices,
                     unsigned fallback)
{
    const char *text = read_text(reader, key);
    char known[256] = "";
    for (unsigned i = 0; text && choices[i]; i++) {
        if (strcasecmp(text, choices[i]) == 0)
            return i;
        text_append(known, sizeof known, "%s\"%s\"",
                    i == 0           ? ""
                    : choices[i + 1] ? ", "
                                     : " or ",
                    choices[i]);
    }
    if (text)
        reader_error(reader, key, "%s is \"%.60s\"; it must be %s", key, text, known);
    return fallback;
}

void read_name(struct reader *reader, char *out)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-";
    const char *name =
        read_required(reader, "name", "\"north\"") ? read_text(reader, "name") : NULL;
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

const char *list_text(const struct document *document, const config_setting_t *setting,
                      unsigned index)
{
    const config_setting_t *element = list_element(setting, index);
    const char *text = config_setting_get_string(element);
    if (!text)
        setting_report(document, SEVERITY_ERROR, element,
                       "%s takes text in quotes: [ \"...\", \"...\" ]",
                       config_setting_name(setting));
    return text;
}
