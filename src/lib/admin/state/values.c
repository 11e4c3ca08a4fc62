/* The answer to `get`: a line for each tag that matches, then one of unmatched patterns. */
#include <mbgate/admin/state/document.h>
#include <mbgate/admin/state/point_json.h>

#include <mbgate/model/points/tag_pattern.h>
#include <mbgate/server/status_block.h>

static const char *pattern_at(const struct document *document, size_t index)
{
    return json_string_value(json_array_get(document->patterns, index));
}

static bool is_wanted(struct document *document, const char *tag)
{
    bool wanted = false;
    for (size_t i = 0; i < json_array_size(document->patterns); i++)
        if (tag_matches(pattern_at(document, i), tag))
            wanted = document->matched[i] = true;
    return wanted;
}

static void write_status_points(struct document *document, const struct point *points,
                                const struct device_settings *device)
{
    for (const struct point *point = points; point->name; point++) {
        char tag[TAG_SIZE];
        name_status_tag(device, point, tag);
        if (!status_point_has_tag(document->settings, point) || !is_wanted(document, tag))
            continue;
        emit_open(&document->json, NULL, '{');
        emit_status_point(&document->json, document->state, device, point);
        emit_end_line(&document->json);
    }
}

static void write_gateway(struct document *document)
{
    write_status_points(document, gateway_points, NULL);
}

static void write_block_status(struct document *document)
{
    write_status_points(document, block_status_points, device_settings(document->device));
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
