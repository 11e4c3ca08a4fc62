/* A map is either refused with a reason, or answers every read and write of each of its rows. */
#include "fuzz.h"
#include "world.h"

#include <mbgate/base/text_file.h>
#include <mbgate/config/map_file/map_file.h>
#include <mbgate/server/map/map.h>

#include <stdlib.h>
#include <string.h>

static bool answered;

static void on_done(struct ticket *ticket, const struct outcome *outcome, const uint16_t *values)
{
    (void)ticket;
    (void)outcome;
    (void)values;
    answered = true;
}

static value_t read_own(void *owner, const struct map_row *row)
{
    (void)owner;
    return row->number;
}

static void write_back(struct world *world, struct map *map, struct span span, const uint8_t *bytes,
                       uint16_t kept_bits)
{
    uint16_t values[TEXT_WORDS_MAX];
    struct ticket ticket = {on_done};
    for (unsigned i = 0; i < span.count; i++)
        values[i] = (space_has_bits(span.space) ? bytes[0] : get_be16(bytes + 2 * i)) & ~kept_bits;
    answered = false;
    map_write(map,
              &(struct write_request){.span = span,
                                      .values = values,
                                      .kept_bits = kept_bits,
                                      .client = "fuzzer",
                                      .client_allowed = true,
                                      .origin = ORIGIN_SCADA,
                                      .from = &in6addr_loopback,
                                      .asked_at = world->now},
              &ticket);
    for (usec_t limit = world->now + 10 * MINUTE; !answered; world_step(world, limit))
        if (world->now >= limit)
            abort();
}

static void serve(struct world *world, const struct map_settings *settings)
{
    struct map *map = map_create(
        world->plant, settings,
        (struct own_points){read_own, NULL, service_failsafe(world->service), &(uint64_t){0}});
    size_t failing = 0;
    size_t said_to_fail = map_status(map).failing;
    for (size_t i = 0; i < settings->row_count; i++) {
        const struct map_row *row = &settings->rows[i];
        struct span span =
            span_of(row->space ? row->space : SPACE_HOLDING, row->address, row->form.words);
        uint8_t bytes[2 * TEXT_WORDS_MAX] = {0};
        if (!map_has(map, span))
            abort();
        failing += !map_read(map, span, world->now, bytes);
        if (i + 1 == settings->row_count && !failing != !said_to_fail)
            abort();
        if (i + 1 == settings->row_count && span.space != SPACE_INPUT &&
            span.space != SPACE_DISCRETE)
            write_back(world, map, span, bytes,
                       span.space == SPACE_HOLDING && span.count == 1 && i % 2 ? 0xFF0F : 0);
    }
    map_destroy(map);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct world *world;
    if (!world) {
        world = world_create(standard_config("", "poll_ms=20000; slow_poll_ms=60000;"));
        world_run(world, 10 * SECOND);
    }
    struct text_file file;
    if (size == 0 || text_file_decode((const char *)data, size, &file))
        return 0;
    struct sheet_options options = {.addressing = size % 3};
    struct map_settings settings = {.path = strdup("fuzz.csv")};
    struct report report = {0};
    map_file_parse(&settings, file.text, &options, plant_settings(world->plant), &report);
    if (!report.errors && !settings.row_count)
        abort();
    if (!report.errors)
        serve(world, &settings);
    map_settings_release(&settings);
    report_release(&report);
    free(file.text);
    return 0;
}
