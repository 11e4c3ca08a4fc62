/* A configuration is either refused with a reason, or fit to be mapped. */
#include "fuzz.h"

#include <mbgate/admin/tag_list/export.h>
#include <mbgate/admin/tag_list/tag_list.h>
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
    if (settings && map_write_part(nowhere, settings, MAP_JSON, 0))
        map_write_part(nowhere, settings, MAP_CSV, 1);
    struct export export = {EXPORT_IGNITION};
    if (settings && export_write_part(nowhere, settings, &export))
        export_write_part(nowhere, settings, &export);
    settings_release(settings);
    report_release(&report);
    return 0;
}
