/* All that the publisher reads from the file. The gateway tells it the rest. */
#include "sections.h"

#include <mbgate/config/config.h>
#include <mbgate/model/settings/network.h>

#include <regex.h>
#include <stdlib.h>

static void destroy_settings(struct settings *settings)
{
    free(settings);
}

static void read_own(struct reader *root, struct settings *settings)
{
    settings->destroy = destroy_settings;
    read_control(root, settings);
}

/* A draft that nobody has loaded yet must not keep the publisher from the running gateway. */
static void search_text(const char *path, struct endpoint *socket)
{
    struct text_file file;
    if (text_file_read(path, &file))
        return;
    struct report ignored = {0};
    struct config_source source = {0};
    regex_t pattern;
    regmatch_t match[2];
    source_build(&source, path, &file, &ignored);
    regcomp(&pattern, "\\<socket[[:space:]]*[=:][[:space:]]*\"([^\"\n]+)\"", REG_EXTENDED);
    if (source.text && regexec(&pattern, source.text, 2, match, 0) == 0) {
        unsigned line = 1;
        for (regoff_t i = 0; i < match[1].rm_so; i++)
            line += source.text[i] == '\n';
        source.text[match[1].rm_eo] = '\0';
        char *found = path_beside(source_origin(&source, line).file, source.text + match[1].rm_so);
        endpoint_from_path(found, socket);
        free(found);
    }
    regfree(&pattern);
    source_release(&source);
    report_release(&ignored);
    free(file.text);
}

void config_find_control_socket(const char *path, struct endpoint *socket, struct report *report)
{
    struct text_file file;
    struct settings *settings = read_document(read_own, (struct config_document){.report = report},
                                              path, text_file_read(path, &file), &file);
    if (!settings)
        search_text(path, socket);
    else if (settings->control_socket.count)
        *socket = settings->control_socket.endpoints[0];
    settings_release(settings);
}
