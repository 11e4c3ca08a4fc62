/* What the log is told about a write. */
#include "internal.h"

#include <mbgate/base/text.h>

#include <stdio.h>

void describe_present(struct writer *writer, const struct point *point, char *out, size_t size)
{
    out[0] = '\0';
    image_update(writer->image, writer_now(writer));
    if (point && image_value(writer->image, point)->verdict == SAMPLE_GOOD)
        image_format(writer->image, point, out, size);
    if (!out[0])
        text_copy(out, size, "unknown");
}

static void format_words(const uint16_t *words, unsigned count, char *out, size_t size)
{
    text_copy(out, size, "raw");
    for (unsigned i = 0; i < count && i < 4; i++)
        text_append(out, size, " %u", words[i]);
    if (count > 4)
        text_append(out, size, " ...");
}

static void format_new_value(const struct item *item, const struct outcome *outcome, char *out,
                             size_t size)
{
    const struct point *point = item->point;
    bool has_value = point && point->type != TYPE_TEXT && !(item->raw_given && outcome->code);
    uint16_t given = item->form.words ? item->spelled[0] : item->span.count ? item->raw[0] : 0;
    if (item->merge)
        snprintf(out, size, "mask AND %04X OR %04X", item->kept_bits, given);
    else if (item->unparsed && item->form.words)
        format_words(item->spelled, item->form.words, out, size);
    else if (has_value)
        value_format(point->type, item->value, out, size);
    else
        format_words(item->raw, item->span.count, out, size);
}

void record_unsent(struct writer *writer, const char *client, const struct item *item,
                   enum exception code)
{
    struct outcome outcome = {0};
    outcome_fail(&outcome, code, ANOTHER_POINT_FAILED);
    record_write(writer, client, item, NULL, &outcome);
}

void record_news(struct writer *writer, struct history_event event, const struct point *point,
                 const char *news)
{
    char tag[2 * NAME_SIZE];
    snprintf(tag, sizeof tag, "%s.%s", writer->settings->name, point->name);
    struct log_subject subject = device_subject(writer->settings);
    subject.tag = event.tag = tag;
    subject.client = event.client;
    event.device = subject.device;
    log_limited(&writer->log_limit, writer_now(writer), history_log_priority(event.level), subject,
                "%s %s", tag, news);
    history_add(write_log_history(writer->log), &event);
}

void record_write(struct writer *writer, const char *client, const struct item *item,
                  const char *new_value, const struct outcome *outcome)
{
    const char *name = writer->settings->name;
    char tag[3 * NAME_SIZE];
    if (item->point)
        snprintf(tag, sizeof tag, "%s.%s", name, item->point->name);
    else if (item->span.space)
        snprintf(tag, sizeof tag, "%s.%s:%u", name, space_name(item->span.space),
                 item->span.address);
    else
        snprintf(tag, sizeof tag, "%s.offset:%u", name, item->span.address);

    char formatted[VALUE_TEXT_MAX];
    char left_value[VALUE_TEXT_MAX];
    format_new_value(item, outcome, formatted, sizeof formatted);
    describe_present(writer, item->point, left_value, sizeof left_value);
    write_log_add(writer->log, &(struct write_record){
                                   .client = client,
                                   .device = name,
                                   .tag = tag,
                                   .old_value = item->old_value[0] ? item->old_value : left_value,
                                   .new_value = new_value ? new_value : formatted,
                                   .left_value = left_value,
                                   .outcome = outcome,
                               });
}
