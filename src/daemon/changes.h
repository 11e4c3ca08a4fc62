#pragma once

#include <mbgate/base/report.h>
#include <mbgate/model/settings/settings.h>
#include <mbgate/server/tls/credentials.h>

/* Adds a note for each difference, and a warning where a SCADA's tags would read something else. */
void describe_changes(const struct settings *old, const struct settings *next,
                      struct report *report);
/* Either is NULL without TLS. */
void describe_credentials(const struct credentials *old, const struct credentials *next,
                          struct report *report);
