/* Whatever the control socket says, the publisher ends with tags that it can spool. */
#include "batch.h"
#include "fuzz.h"
#include "stream.h"

#include <stdlib.h>
#include <string.h>

static void spool_and_compare(struct change *change)
{
    if (tag_has_moved(change->tag, &change->reading))
        reading_assign(&change->tag->newest, &change->reading);
    struct batch *batch = batch_pack(1, change, 1, (struct time_base){0});
    struct unpacked_batch unpacked;
    if (!batch_unpack(batch, &unpacked) || unpacked.changes->reading.value != change->reading.value)
        abort();
    batch_release_unpacked(&unpacked);
    free(batch);
}

static void take(struct telemetry_parser *parser, const json_t *line, struct tag_set *set)
{
    enum telemetry_event event = stream_take(parser, line, set);
    if (event == STREAM_NONSENSE)
        stream_reset(parser);
    if (event == STREAM_LISTED) {
        tag_set_equal(set, &parser->listed);
        tag_set_release(set);
        *set = parser->listed;
        parser->listed = (struct tag_set){0};
    }
    if (event == STREAM_CHANGE && tag_set_find(set, parser->change.tag))
        spool_and_compare(&parser->change);
    if (parser->time < 0)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct tag_set set = {0};
    struct telemetry_parser parser = {0};
    for (const uint8_t *end; size > 0 && (end = memchr(data, '\n', size)) != NULL;) {
        json_t *line = json_loadb((const char *)data, end - data, JSON_DECODE_INT_AS_REAL, NULL);
        take(&parser, line, &set);
        json_decref(line);
        size -= end + 1 - data;
        data = end + 1;
    }
    stream_reset(&parser);
    tag_set_release(&set);
    return 0;
}
