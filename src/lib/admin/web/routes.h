/* What a request to the web server gets. */
#pragma once

#include <mbgate/admin/state/document.h>

#include <event2/http.h>

/* Answers the request and returns NULL, or sets the headers and returns a document to be sent. */
struct document *routes_answer(struct state *state, struct evhttp_request *request, bool allowed);
