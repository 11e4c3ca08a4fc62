/* Whatever the control socket says, the publisher ends with tags that it can spool. */
#include "batch.h"
#include "fuzz.h"
#include "stream.h"

#include <stdlib.h>
#include <string.h>

static void on_began(void *set, const struct mqtt_settings *settings)
{
    (void)set;
    if (settings && (settings->replay_rate == 0 || settings->tag_count > MQTT_PATTERNS_MAX))
        abort();
}

static void on_listed(void *set, struct tag_set *next)
{
    tag_set_equal(set, next);
    tag_set_release(set);
    *(struct tag_set *)set = *next;
}

static void on_changed(void *set, struct mqtt_tag *tag, const struct reading *reading,
                       uint64_t missed)
{
    (void)missed;
    tag_set_find(set, tag);
    if (tag_has_moved(tag, reading))
        reading_assign(&tag->newest, reading);
    struct batch *batch = batch_pack(1, &(struct change){tag, *reading}, 1, (struct time_base){0});
    struct unpacked_batch unpacked;
    if (!batch_unpack(batch, &unpacked) || unpacked.changes->reading.value != reading->value)
        abort();
    batch_release_unpacked(&unpacked);
    free(batch);
}

static void on_time(void *set, usec_t time)
{
    (void)set;
    if (time < 0)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct stream_hooks hooks = {on_began, on_time, on_listed, on_changed, on_time};
    static const struct mqtt_settings settings = {.deadbands = {{"*", 0.5}}, .deadband_count = 1};
    struct tag_set set = {0};
    struct telemetry_parser stream = {&hooks, &set, &settings, &set};
    for (const uint8_t *end; size > 0 && (end = memchr(data, '\n', size)) != NULL;) {
        if (!stream_take(&stream, (const char *)data, end - data))
            stream_reset(&stream);
        size -= end + 1 - data;
        data = end + 1;
    }
    stream_reset(&stream);
    tag_set_release(&set);
    return 0;
}
