/* The read-only web server. */
#pragma once

#include "document.h"

#include <event2/http.h>

/* web.c keeps the connections within bounds. */
struct web *web_create(struct admin *admin);
void web_destroy(struct web *web);
struct listeners *web_listeners(struct web *web);
/* Answers with 200 and the document, whose first part is yet to be written. */
struct document *web_stream(struct web *web, struct evhttp_request *request,
                            const struct section *sections);

/* routes.c decides what a request gets. */
void routes_answer(struct admin *admin, struct evhttp_request *request, bool allowed);
