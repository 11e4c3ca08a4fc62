#include "exports.h"

static void write_list(struct document *document)
{
    struct emitter *json = &document->json;
    struct export_file export;
    emit_open(json, NULL, '{');
    emit_open(json, "exports", '[');
    for (size_t i = 0; export_at(document->settings, i, &export); i++) {
        char path[sizeof EXPORT_FOLDER + EXPORT_NAME_SIZE] = EXPORT_FOLDER;
        export_file_name(&export, path + sizeof EXPORT_FOLDER - 1);
        struct export_notes notes = export_notes(document->settings, &export);
        emit_open(json, NULL, '{');
        emit_text(json, "product", export.format->product);
        if (export.format->per_unit)
            emit_count(json, "unit", export.unit);
        emit_text(json, "path", path);
        emit_open(json, "notes", '[');
        for (size_t k = 0; k < notes.count; k++)
            emit_text(json, NULL, notes.lines[k]);
        emit_close(json, ']');
        emit_close(json, '}');
    }
    emit_close(json, ']');
    emit_end_line(json);
}

static void write_part(struct document *document)
{
    document->exhausted =
        !export_write_part(document->json.out, document->settings, &document->export);
}

const struct section export_list_sections[] = {{ONCE, write_list}, {0}};
const struct section export_file_sections[] = {{UNTIL_EXHAUSTED, write_part}, {0}};
