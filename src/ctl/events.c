/* `events`. */
#include "ctl.h"

#define TIME_WIDTH 23

static struct phrase moment_at(const json_t *event, const char *key)
{
    time_t seconds = (time_t)number_at(event, key);
    struct tm local = {0};
    char date[32];
    localtime_r(&seconds, &local);
    strftime(date, sizeof date, "%F", &local);
    return phrase_of("%s %s", date, time_of_day(number_at(event, key)).text);
}

static void print_values(const json_t *values)
{
    size_t index;
    json_t *value;
    json_array_foreach (values, index, value) {
        const char *units = text_at(value, "units");
        print_line(stdout, "%*s%s = %s%s%s, %s before", TIME_WIDTH + 11, "", text_at(value, "name"),
                   text_at(value, "shown"), units[0] ? " " : "", units,
                   duration_at(value, "age").text);
    }
}

static void print_event(const json_t *event)
{
    const char *client = text_at(event, "client");
    const char *subject = text_at(event, "tag");
    if (!subject[0])
        subject = text_at(event, "device");
    if (!subject[0])
        subject = text_at(event, "kind");
    struct phrase repeats = {""};
    if (number_at(event, "repeats") > 0)
        repeats = phrase_of(" (and %.0f more like it, until %s)", number_at(event, "repeats"),
                            moment_at(event, "last_time").text);
    print_line(stdout, "%s  %-7s  %s%s%s%s: %s%s", moment_at(event, "time").text,
               text_is(event, "level", "info") ? "" : text_at(event, "level"),
               text_is(event, "kind", "write") ? "write " : "", subject, client[0] ? " by " : "",
               client, text_at(event, "text"), repeats.text);
    print_values(json_object_get(event, "values"));
}

static void print_events(const json_t *answer)
{
    const json_t *event;
    for (size_t i = 0; (event = element_at(answer, "events", i)); i++)
        print_event(event);
    if (!element_at(answer, "events", 0))
        puts("No such event is kept.");
}

int run_events(const struct options *options)
{
    json_t *request =
        json_pack("{s:s, s:s*, s:s*, s:s*}", "command", "events", "device",
                  options->argument_count ? options->arguments[0] : NULL, "kind", options->kinds,
                  "limit", options->count ? phrase_of("%u", options->count).text : NULL);
    return call_once(options, request, CALL_PATIENCE, print_events, NULL);
}
