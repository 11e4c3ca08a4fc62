/* `get`. */
#include "values.h"
#include "table.h"

#include <mbgate/base/text.h>

json_t *request_for_tags(const struct options *options, const char *command)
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

void refuse_unmatched(struct ctl_call *call)
{
    const json_t *unmatched = json_object_get(call->answer, "unmatched");
    if (json_array_size(unmatched))
        call->status =
            fail(call->options, EXIT_NOT_FOUND, "no tag matches %s; get '*' lists them all",
                 json_string_value(json_array_get(unmatched, 0)));
}

bool is_doubtful(const json_t *point)
{
    return text_is(point, "quality", "stale") || text_is(point, "quality", "unread");
}

struct phrase describe_raw(const json_t *point)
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
              duration_at(point, "age").text, phrase_of("%.0f", number_at(point, "unit")).text,
              phrase_of("%.0f", number_at(point, "address")).text, text_at(point, "type"),
              text_at(point, "access"), text_at(point, "source"), describe_raw(point).text);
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
