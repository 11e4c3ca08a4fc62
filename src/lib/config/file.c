/* From a file's text to settings, of which the caller chooses the sections. */
#include "sections.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

static void report_syntax(const struct config_document *document, const config_t *config)
{
    unsigned line = (unsigned)config_error_line(config);
    struct origin origin = source_origin(document->source, line);
    char text[100];
    source_line_text(document->source, line, text, sizeof text);
    bool duplicate_key = strstr(config_error_text(config), "duplicate") != NULL;
    report_add(document->report, SEVERITY_ERROR, origin.file, origin.line, "%s in \"%s\": %s",
               config_error_text(config), text,
               duplicate_key ? "a key may stand only once in a group"
                             : "write key = value; with text in \"quotes\" and commas between the "
                               "entries of a list");
}

static struct settings *read_parsed(sections_fn *read_sections, struct config_document *document,
                                    const config_t *config)
{
    size_t errors = document->report->errors;
    struct settings *settings = settings_hold(allocate(1, sizeof *settings));
    document->settings = settings;
    struct reader root = reader_open(document, config_root_setting(config), FILE_TITLE);
    root.prefix = "";
    settings->blank = config_setting_length(root.group) == 0;
    read_sections(&root, settings);
    if (document->report->errors == errors)
        return settings;
    settings_release(settings);
    return NULL;
}

struct settings *read_document(sections_fn *read_sections, struct config_document document,
                               const char *path, const char *problem, struct text_file *file)
{
    struct report *report = document.report;
    if (problem) {
        report_add(report, SEVERITY_ERROR, path, 0, "the file %s", problem);
        return NULL;
    }
    struct config_source source = {0};
    document.source = &source;
    struct settings *settings = NULL;
    config_t config;
    config_init(&config);
    if (source_build(&source, path, file, report)) {
        if (config_read_string(&config, source.text))
            settings = read_parsed(read_sections, &document, &config);
        else
            report_syntax(&document, &config);
    }
    config_destroy(&config);
    source_release(&source);
    free(file->text);
    return settings;
}
