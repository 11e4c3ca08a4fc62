/* Choosing tags by patterns, and the answer to `get`: a line for each tag that is chosen. */
#include <mbgate/admin/state/document.h>

static const char *pattern_at(const struct selection *selection, size_t index)
{
    return json_string_value(json_array_get(selection->patterns, index));
}

bool selection_has(struct selection *selection, struct tag_ref tag)
{
    bool wanted = false;
    for (size_t i = 0; i < json_array_size(selection->patterns); i++)
        if (pattern_selects(pattern_at(selection, i), tag, selection->use))
            wanted = selection->matched[i] = true;
    return wanted;
}

void emit_unmatched(struct emitter *json, const struct selection *selection)
{
    emit_open(json, "unmatched", '[');
    for (size_t i = 0; i < json_array_size(selection->patterns); i++)
        if (!selection->matched[i])
            emit_string(json, NULL, pattern_at(selection, i));
    emit_close(json, ']');
}

static void write_value(struct document *document)
{
    if (!selection_has(&document->selection, document->tag))
        return;
    emit_open(&document->json, NULL, '{');
    emit_tag(&document->json, document->state, document->tag);
    emit_end_line(&document->json);
}

static void write_end(struct document *document)
{
    emit_open(&document->json, NULL, '{');
    emit_unmatched(&document->json, &document->selection);
    emit_end_line(&document->json);
}

const struct section value_sections[] = {{EACH_TAG, write_value}, {ONCE, write_end}, {0}};
