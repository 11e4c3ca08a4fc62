/* `get` and `watch`. */
#include "call.h"
#include "table.h"

#include <mbgate/base/text.h>

#define DEFAULT_INTERVAL_MS 250

struct listing {
    const struct options *options;
    size_t printed;
    bool whole;              /* this round ran to its end */
    bool doubtful;           /* a value of this round is stale or unread */
    json_t *table;           /* for get */
    json_t *shown, *earlier; /* for watch: by tag, the values of this round and the last */
    int tag_width;
};

/* False ends the round. */
typedef bool visit_fn(struct listing *listing, const struct call *call);

static json_t *build_request(const struct options *options)
{
    json_t *patterns = json_array();
    for (size_t i = 0; i < options->argument_count; i++) {
        if (json_array_append_new(patterns, json_string(options->arguments[i])) != 0) {
            json_decref(patterns);
            return NULL;
        }
    }
    return json_pack("{s:s, s:o}", "command", "get", "patterns", patterns);
}

static int fetch(struct listing *listing, visit_fn *visit)
{
    const struct options *options = listing->options;
    struct call call = call_open(options, build_request(options), CALL_PATIENCE);
    bool doubtful = false;
    while (call_next(&call) && json_object_get(call.answer, "tag")) {
        doubtful |=
            text_is(call.answer, "quality", "stale") || text_is(call.answer, "quality", "unread");
        if (!visit(listing, &call))
            break;
    }
    if (!stop_requested())
        listing->doubtful = doubtful;
    const json_t *unmatched = json_object_get(call.answer, "unmatched");
    listing->whole = unmatched != NULL;
    if (json_array_size(unmatched))
        call.status = fail(options, EXIT_NOT_FOUND, "no tag matches %s; get '*' lists them all",
                           json_string_value(json_array_get(unmatched, 0)));
    return call_close(&call);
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

static bool add_row(struct listing *listing, const struct call *call)
{
    const json_t *point = call->answer;
    table_add(listing->table, text_at(point, "tag"), describe_value(point).text,
              duration_at(point, "age").text, phrase_of("%.0f", number_at(point, "unit")).text,
              phrase_of("%.0f", number_at(point, "address")).text, text_at(point, "type"),
              text_at(point, "access"), text_at(point, "source"), describe_raw(point).text);
    return true;
}

static bool keep_line(struct listing *listing, const struct call *call)
{
    json_array_append_new(listing->table, json_string(call->line));
    return true;
}

static void print_array(const json_t *lines)
{
    for (size_t i = 0; i < json_array_size(lines); i++)
        printf("%s\n%s", i ? "," : "[", json_string_value(json_array_get(lines, i)));
    puts("\n]");
}

int run_get(const struct options *options)
{
    struct listing listing = {options, .table = json_array()};
    if (!options->json)
        table_add(listing.table, "TAG", "VALUE", "AGE", "UNIT-ID", "ADDRESS", "TYPE", "ACCESS",
                  "SOURCE", "RAW");
    int status = fetch(&listing, options->json ? keep_line : add_row);
    if (!status && options->json)
        print_array(listing.table);
    else if (!status)
        table_print(json_incref(listing.table));
    json_decref(listing.table);
    return status ? status : listing.doubtful ? EXIT_TROUBLE : EX_OK;
}

static bool wants_more(const struct listing *listing)
{
    return !listing->options->count || listing->printed < listing->options->count;
}

static bool measure_tag(struct listing *listing, const struct call *call)
{
    int width = (int)json_string_length(json_object_get(call->answer, "tag"));
    listing->tag_width = width > listing->tag_width ? width : listing->tag_width;
    return true;
}

static double unix_time(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static bool print_change(struct listing *listing, const struct call *call)
{
    const json_t *point = call->answer;
    const char *tag = text_at(point, "tag");
    struct phrase value = describe_value(point);
    json_object_set_new(listing->shown, tag, json_string_nocheck(value.text));
    if (text_is(listing->earlier, tag, value.text))
        return true;

    double now = unix_time();
    struct phrase raw = describe_raw(point);
    if (listing->options->json)
        printf("{\"time\":%.3f,%s\n", now, call->line + 1);
    else
        print_line(stdout, "%s  %-*s  %-18s  age %-7s  address %.0f%s%s", time_of_day(now).text,
                   listing->tag_width, tag, value.text, duration_at(point, "age").text,
                   number_at(point, "address"), raw.text[0] ? "  raw " : "", raw.text);
    listing->printed++;
    return wants_more(listing);
}

/* A reload may remove a tag, whose last value must not be left standing. */
static void print_removed(struct listing *listing)
{
    for (void *each = json_object_iter(listing->earlier); each && wants_more(listing);
         each = json_object_iter_next(listing->earlier, each)) {
        const char *tag = json_object_iter_key(each);
        if (json_object_get(listing->shown, tag))
            continue;
        listing->printed++;
        if (listing->options->json)
            print_json(json_pack("{s:f, s:s, s:s, s:n}", "time", unix_time(), "tag", tag, "quality",
                                 "removed", "value"));
        else
            print_line(stdout, "%s  %-*s  REMOVED", time_of_day(unix_time()).text,
                       listing->tag_width, tag);
    }
}

static int watch_once(struct listing *listing)
{
    listing->earlier = listing->shown;
    listing->shown = json_object();
    int status = fetch(listing, print_change);
    if (!status && listing->whole)
        print_removed(listing);
    json_decref(listing->earlier);
    return status;
}

int run_watch(const struct options *options)
{
    usec_t interval =
        (options->interval_ms ? options->interval_ms : DEFAULT_INTERVAL_MS) * MILLISECOND;
    struct listing listing = {options, .shown = json_object()};
    stop_gently(options->seconds);
    int status = options->json ? EX_OK : fetch(&listing, measure_tag);
    while (!status && !stop_requested()) {
        status = watch_once(&listing);
        if (status || fflush(stdout) != 0 || !wants_more(&listing))
            break;
        wait_for(-1, 0, monotonic_time() + interval);
    }
    json_decref(listing.shown);
    return status ? status : listing.doubtful ? EXIT_TROUBLE : EX_OK;
}
