/* The plant's state in Prometheus's text format. */
#pragma once

#include <mbgate/admin/state/document.h>

extern const struct section metric_sections[];
