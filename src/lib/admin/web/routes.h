/* What a request to the web server gets. */
#pragma once

#include <mbgate/admin/state/document.h>

#include <event2/http.h>

/* Unless `sections` is NULL, the headers are set, and the caller must send that document. */
struct long_answer {
    const struct section *sections;
    const struct device_settings *only_device; /* or NULL */
    struct event_query events;
    struct export_file export;
};

struct long_answer routes_answer(const struct plant *plant, struct evhttp_request *request,
                                 bool allowed);
