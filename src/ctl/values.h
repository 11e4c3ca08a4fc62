/* What `get` and `watch` share. */
#pragma once

#include "call.h"

/* A request for the tags that the arguments name, or NULL if they are not UTF-8. */
json_t *request_for_tags(const struct options *options, const char *command);
/* Fails the call if its answer lists a pattern that matched nothing. */
void refuse_unmatched(struct ctl_call *call);
bool is_doubtful(const json_t *point);
struct phrase describe_raw(const json_t *point);
