#pragma once

#include <mbgate/base/report.h>
#include <mbgate/model/settings/settings.h>

/* Notes the maps that a reload changes, and warns of each row that a client would now misread. */
void describe_maps(const struct settings *old, const struct settings *next, struct report *report);
