/* Whatever the control socket says, the publisher ends with tags that it can spool. */
#include "batch.h"
#include "fuzz.h"
#include "stream.h"

#include <stdlib.h>
#include <string.h>

static void on_began(void *catalog)
{
    (void)catalog;
}

static void on_listed(void *catalog, struct catalog *next)
{
    catalog_equal(catalog, next);
    catalog_release(catalog);
    *(struct catalog *)catalog = *next;
}

static void on_changed(void *catalog, struct tag *tag, const struct datum *datum, uint64_t missed)
{
    (void)missed;
    catalog_find_like(catalog, tag);
    if (tag_has_moved(tag, datum))
        datum_assign(&tag->newest, datum);
    struct batch *batch = batch_pack(1, &(struct change){tag, *datum}, 1);
    struct unpacked unpacked;
    if (!batch_unpack(batch, &unpacked) || unpacked.changes->datum.value != datum->value)
        abort();
    unpacked_release(&unpacked);
    free(batch);
}

static void on_complete(void *catalog, usec_t until)
{
    (void)catalog;
    if (until < 0)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct stream_hooks hooks = {on_began, on_listed, on_changed, on_complete};
    static const struct mqtt_settings settings = {.deadbands = {{"*", 0.5}}, .deadband_count = 1};
    struct catalog catalog = {0};
    struct stream stream = {&hooks, &catalog, &settings, &catalog};
    for (const uint8_t *end; size > 0 && (end = memchr(data, '\n', size)) != NULL;) {
        if (!stream_take(&stream, (const char *)data, end - data))
            stream_reset(&stream);
        size -= end + 1 - data;
        data = end + 1;
    }
    stream_reset(&stream);
    catalog_release(&catalog);
    return 0;
}
