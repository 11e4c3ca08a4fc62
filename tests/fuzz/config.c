/* A configuration is either refused with a reason, or fit to be mapped. */
#include "fuzz.h"

#include <mbgate/admin/tag_list/export.h>
#include <mbgate/config/config.h>

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static FILE *nowhere;
    if (!nowhere)
        nowhere = fopen("/dev/null", "w");
    struct report report = {0};
    struct settings *settings =
        config_parse("/nonexistent/fuzz.conf", (const char *)data, size, &report);
    if (!settings == !report.errors)
        abort();
    for (size_t i = 0; settings && export_formats[i]; i++) {
        struct export_file file = {export_formats[i], settings->unit};
        if (export_write_part(nowhere, settings, &file))
            export_write_part(nowhere, settings, &file);
    }
    settings_release(settings);
    report_release(&report);
    return 0;
}
