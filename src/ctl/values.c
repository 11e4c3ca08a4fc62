/* `get` and `watch`. */
#include "ctl.h"

#include <mbgate/base/text.h>

/* A request for the tags that the arguments name, or NULL if they are not UTF-8. */
static json_t *request_for_tags(const struct options *options, const char *command)
{
    json_t *patterns = json_array();
    for (size_t i = 0; i < options->argument_count; i++) {
        if (json_array_append_new(patterns, json_string(options->arguments[i])) != 0) {
            json_decref(patterns);
            return NULL;
        }
    }
    return json_pack("{s:s, s:o}", "command", command, "patterns", patterns);
}

static void refuse_unmatched(struct ctl_call *call)
{
    const char *unmatched = json_string_value(element_at(call->answer, "unmatched", 0));
    if (unmatched)
        call->status = fail(call->options, EXIT_NOT_FOUND,
                            "no tag matches %s; get '*' lists them all", unmatched);
}

static bool is_doubtful(const json_t *point)
{
    return text_is(point, "quality", "stale") || text_is(point, "quality", "unread");
}

static struct phrase describe_raw(const json_t *point)
{
    struct phrase phrase = {""};
    size_t index;
    json_t *word;
    json_array_foreach (json_object_get(point, "raw"), index, word)
        text_append(phrase.text, sizeof phrase.text, "%s%04X", index ? " " : "0x",
                    (unsigned)json_number_value(word));
    return phrase;
}

static void add_row(json_t *table, const json_t *point)
{
    table_add(table, text_at(point, "tag"), describe_value(point).text,
              duration_at(point, "age").text, count_at(point, "unit").text,
              count_at(point, "address").text, text_at(point, "type"), text_at(point, "access"),
              text_at(point, "source"), describe_raw(point).text);
}

static void print_array(const json_t *lines)
{
    for (size_t i = 0; i < json_array_size(lines); i++)
        printf("%s\n%s", i ? "," : "[", json_string_value(json_array_get(lines, i)));
    puts("\n]");
}

int run_get(const struct options *options)
{
    json_t *table = json_array();
    if (!options->json)
        table_add(table, "TAG", "VALUE", "AGE", "UNIT-ID", "ADDRESS", "TYPE", "ACCESS", "SOURCE",
                  "RAW");
    struct ctl_call call = call_open(options, request_for_tags(options, "get"), CALL_PATIENCE);
    bool doubtful = false;
    while (call_next(&call) && json_object_get(call.answer, "tag")) {
        doubtful |= is_doubtful(call.answer);
        if (options->json)
            json_array_append_new(table, json_string(call.line));
        else
            add_row(table, call.answer);
    }
    refuse_unmatched(&call);
    int status = call_close(&call);
    if (!status && options->json)
        print_array(table);
    else if (!status)
        table_print(json_incref(table));
    json_decref(table);
    return status ? status : doubtful ? EXIT_TROUBLE : EX_OK;
}

/* `watch` is a subscription. It begins with all values, and does so again after each reload. */
struct watch {
    const struct options *options;
    size_t printed;
    int tag_width;
    json_t *shown;    /* by tag, as last printed */
    json_t *doubtful; /* the set of tags that are stale or unread */
    json_t *opening;  /* the lines so far, while the daemon is sending all values */
};

static bool wants_more(const struct watch *watch)
{
    return !watch->options->count || watch->printed < watch->options->count;
}

static void print_change(struct watch *watch, const json_t *point, const char *line)
{
    const char *tag = text_at(point, "tag");
    struct phrase value = describe_value(point);
    double missed = number_at(point, "missed");
    if (is_doubtful(point))
        json_object_set_new(watch->doubtful, tag, json_true());
    else
        json_object_del(watch->doubtful, tag);
    if (text_is(watch->shown, tag, value.text) && missed == 0)
        return;
    json_object_set_new(watch->shown, tag, json_string_nocheck(value.text));

    struct phrase raw = describe_raw(point);
    if (watch->options->json)
        puts(line);
    else
        print_line(stdout, "%s  %-*s  %-18s  age %-7s  address %.0f%s%s%s",
                   time_of_day(number_at(point, "time")).text, watch->tag_width, tag, value.text,
                   duration_at(point, "age").text, number_at(point, "address"),
                   raw.text[0] ? "  raw " : "", raw.text,
                   missed > 0 ? phrase_of("  MISSED %.0f before", missed).text : "");
    watch->printed++;
}

/* A reload may remove a tag, whose last value must not be left standing. */
static void print_removed(struct watch *watch, const char *tag)
{
    double now = (double)real_time() / SECOND;
    if (watch->options->json)
        print_json(json_pack("{s:f, s:s, s:s, s:n}", "time", now, "tag", tag, "quality", "removed",
                             "value"));
    else
        print_line(stdout, "%s  %-*s  REMOVED", time_of_day(now).text, watch->tag_width, tag);
    watch->printed++;
    json_object_del(watch->doubtful, tag);
    json_object_del(watch->shown, tag);
}

static void print_opening(struct watch *watch)
{
    const char *tag;
    json_t *line;
    void *next;
    json_object_foreach (watch->opening, tag, line) {
        json_t *point = json_loads(json_string_value(line), JSON_DECODE_INT_AS_REAL, NULL);
        if (wants_more(watch))
            print_change(watch, point, json_string_value(line));
        json_decref(point);
    }
    json_object_foreach_safe (watch->shown, next, tag, line)
        if (wants_more(watch) && !json_object_get(watch->opening, tag))
            print_removed(watch, tag);
}

static void take_line(struct watch *watch, struct ctl_call *call)
{
    const json_t *tag = json_object_get(call->answer, "tag");
    if (tag && watch->opening) {
        int width = (int)json_string_length(tag);
        watch->tag_width = width > watch->tag_width ? width : watch->tag_width;
        json_object_set_new(watch->opening, json_string_value(tag), json_string(call->line));
    } else if (tag) {
        print_change(watch, call->answer, call->line);
    } else if (text_is(call->answer, "kind", "begin")) {
        json_decref(watch->opening);
        watch->opening = json_object();
    } else if (text_is(call->answer, "kind", "ready")) {
        refuse_unmatched(call);
        if (!call->status)
            print_opening(watch);
        json_decref(watch->opening);
        watch->opening = NULL;
    }
}

int run_watch(const struct options *options)
{
    struct watch watch = {options, .shown = json_object(), .doubtful = json_object()};
    json_t *request = request_for_tags(options, "subscribe");
    json_object_set_new(request, "interval_ms", json_integer(options->interval_ms));
    stop_gently(options->seconds);
    struct ctl_call call = call_open(options, request, CALL_PATIENCE);
    while (wants_more(&watch) && !ferror(stdout) && call_next(&call))
        take_line(&watch, &call);
    int status = call_close(&call);
    if (!status && json_object_size(watch.doubtful))
        status = EXIT_TROUBLE;
    json_decref(watch.shown);
    json_decref(watch.doubtful);
    json_decref(watch.opening);
    return status;
}
