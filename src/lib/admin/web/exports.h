/* The files that a SCADA imports, and the list of them with their driver settings. */
#pragma once

#include <mbgate/admin/state/document.h>

#define EXPORT_FOLDER "export/"

extern const struct section export_list_sections[], export_file_sections[];
