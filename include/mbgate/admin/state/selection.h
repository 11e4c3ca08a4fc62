/* The tags that a caller has asked for by patterns. */
#pragma once

#include <mbgate/admin/state/emit.h>
#include <mbgate/model/tags/catalogue.h>

#include <jansson.h>

#define PATTERNS_MAX 64

struct selection {
    json_t *patterns; /* a list of strings */
    enum tag_use use;
    bool matched[PATTERNS_MAX];
};

/* Also notes which patterns have matched. */
bool selection_has(struct selection *selection, struct tag_ref tag);
/* The member "unmatched": the patterns that have matched nothing so far. */
void emit_unmatched(struct emitter *json, const struct selection *selection);
