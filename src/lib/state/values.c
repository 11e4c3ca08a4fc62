/* The answer to `get`: a line for each tag that matches, then one of unmatched patterns. */
#include <mbgate/state/document.h>
#include <mbgate/state/point_json.h>

#include <mbgate/server/status_block.h>

#include <fnmatch.h>
#include <string.h>

/* A device's name alone stands for all of its tags. */
static bool matches(const char *pattern, const char *tag)
{
    size_t length = strlen(pattern);
    return (length == strcspn(tag, ".") && strncmp(pattern, tag, length) == 0) ||
           fnmatch(pattern, tag, 0) == 0;
}

static const char *pattern_at(const struct document *document, size_t index)
{
    return json_string_value(json_array_get(document->patterns, index));
}

static bool is_wanted(struct document *document, const char *tag)
{
    bool wanted = false;
    for (size_t i = 0; i < json_array_size(document->patterns); i++)
        if (matches(pattern_at(document, i), tag))
            wanted = document->matched[i] = true;
    return wanted;
}

static void write_status_points(struct document *document, const struct point *points,
                                const char *prefix, unsigned unit, unsigned base)
{
    struct emitter *json = &document->json;
    for (const struct point *point = points; point->name; point++) {
        char tag[TAG_SIZE];
        snprintf(tag, sizeof tag, "gateway.%s%s%s", prefix, prefix[0] ? "_" : "", point->name);
        if (!is_wanted(document, tag))
            continue;
        struct sample sample =
            sample_of_value(point, server_status_value(document->state->server, unit,
                                                       base + point->offset, point->type));
        emit_open(json, NULL, '{');
        emit_text(json, "tag", tag);
        emit_sample(json, &sample);
        emit_literal(json, "raw", "[]");
        emit_point(json, point, unit, base);
        emit_text(json, "access", "r");
        emit_end_line(json);
    }
}

static void write_gateway(struct document *document)
{
    write_status_points(document, gateway_points, "", plant_settings(document->state->plant)->unit,
                        0);
}

static void write_block_status(struct document *document)
{
    const struct device_settings *device = device_settings(document->device);
    write_status_points(document, block_status_points, device->name, device->table,
                        device->block * STATUS_WORDS_PER_BLOCK);
}

static void write_value(struct document *document)
{
    char tag[TAG_SIZE];
    snprintf(tag, sizeof tag, "%s.%s", device_settings(document->device)->name,
             document->point->name);
    if (!is_wanted(document, tag))
        return;
    emit_open(&document->json, NULL, '{');
    emit_device_point(&document->json, document->device, document->point);
    emit_end_line(&document->json);
}

static void write_end(struct document *document)
{
    struct emitter *json = &document->json;
    emit_open(json, NULL, '{');
    emit_open(json, "unmatched", '[');
    for (size_t i = 0; i < json_array_size(document->patterns); i++)
        if (!document->matched[i])
            emit_string(json, NULL, pattern_at(document, i));
    emit_close(json, ']');
    emit_end_line(json);
}

const struct section value_sections[] = {
    {ONCE, write_gateway},
    {EACH_DEVICE, write_block_status},
    {EACH_POINT, write_value},
    {ONCE, write_end},
    {0},
};
