/* From the daemon's JSON to words. */
#include "ctl.h"

#include <mbgate/base/text.h>

#include <math.h>
#include <string.h>

#define LINE_SIZE 16384

void print_line(FILE *out, const char *format, ...)
{
    char line[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    text_make_printable(line);
    fprintf(out, "%s\n", line);
}

void print_json(json_t *value)
{
    json_dumpf(value, stdout, JSON_COMPACT);
    json_decref(value);
    putchar('\n');
}

int fail(const struct options *options, int code, const char *format, ...)
{
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    text_make_printable(message);
    fflush(stdout);
    fprintf(stderr, "mbgatectl: %s\n", message);
    if (options->json)
        print_json(json_pack("{s:s, s:i}", "error", message, "exit_code", code));
    return code;
}

const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

double number_at(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

bool flag_at(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

const json_t *element_at(const json_t *object, const char *key, size_t index)
{
    return json_array_get(json_object_get(object, key), index);
}

bool text_is(const json_t *object, const char *key, const char *expected)
{
    return strcmp(text_at(object, key), expected) == 0;
}

struct phrase phrase_of(const char *format, ...)
{
    struct phrase phrase;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(phrase.text, sizeof phrase.text, format, arguments);
    va_end(arguments);
    return phrase;
}

struct phrase count_at(const json_t *object, const char *key)
{
    return phrase_of("%.0f", number_at(object, key));
}

struct phrase duration_at(const json_t *object, const char *key)
{
    double seconds = number_at(object, key);
    if (!json_is_number(json_object_get(object, key)))
        return phrase_of("-");
    if (seconds < 1)
        return phrase_of("%.0f ms", seconds * 1000);
    if (seconds < 120)
        return phrase_of("%.*f s", seconds < 10, seconds);
    if (seconds < 2 * 3600)
        return phrase_of("%.0f min", seconds / 60);
    if (seconds < 2 * 86400)
        return phrase_of("%.0f h", seconds / 3600);
    return phrase_of("%.0f days", seconds / 86400);
}

struct phrase time_of_day(double unix_time)
{
    time_t seconds = (time_t)unix_time;
    struct tm local = {0};
    localtime_r(&seconds, &local);
    return phrase_of("%02d:%02d:%02d.%03d", local.tm_hour, local.tm_min, local.tm_sec,
                     (int)(fmod(unix_time, 1) * 1000));
}

static struct phrase describe_known(const json_t *point, const char *key, const char *choice_key)
{
    const char *choice = text_at(point, choice_key);
    const char *units = text_at(point, "units");
    if (text_is(point, "type", "text"))
        return phrase_of("\"%s\"", text_at(point, key));
    struct phrase number =
        phrase_of("%s", text_at(point, text_at(point, "shown")[0] ? "shown" : key));
    if (!number.text[0])
        text_exact_number(number.text, sizeof number.text, number_at(point, key));
    if (choice[0])
        return text_is(point, "type", "bool") ? phrase_of("%s", choice)
                                              : phrase_of("%s (%s)", choice, number.text);
    /* "7 0.1 s" would be a riddle. */
    bool scaled = units[0] >= '0' && units[0] <= '9';
    return phrase_of("%s%s%s", number.text, scaled ? " x " : units[0] ? " " : "", units);
}

struct phrase describe_value(const json_t *point)
{
    const char *alarm = text_at(point, "alarm");
    if (text_is(point, "quality", "good"))
        return phrase_of("%s%s%s", describe_known(point, "value", "choice").text,
                         alarm[0] ? " ! " : "", alarm);
    if (json_object_get(point, "last_value"))
        return phrase_of("STALE (was %s)", describe_known(point, "last_value", "last_choice").text);
    if (text_is(point, "quality", "no_value"))
        return phrase_of("no value");
    if (text_is(point, "quality", "absent"))
        return phrase_of("not fitted");
    return phrase_of(text_is(point, "quality", "stale") ? "STALE" : "NOT READ");
}
